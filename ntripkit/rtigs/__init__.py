"""RT-IGS: its records, and the bridge between them and RTCM 3."""

from ntripkit.rtcm.errors import DecodeError, EncodeError
from ntripkit.rtigs.framing import Splitter, split_datagram
from ntripkit.rtigs.from_rtcm import FromRtcm
from ntripkit.rtigs.jsonform import from_dict, to_dict
from ntripkit.rtigs.records import Ephemeris, Observations, Opaque, Record, Station, Weather, decode, encode
from ntripkit.rtigs.soc import SatelliteObservations
from ntripkit.rtigs.to_rtcm import ToRtcm

__all__ = [
    "DecodeError",
    "EncodeError",
    "Ephemeris",
    "FromRtcm",
    "Observations",
    "Opaque",
    "Record",
    "SatelliteObservations",
    "Splitter",
    "Station",
    "ToRtcm",
    "Weather",
    "decode",
    "encode",
    "from_dict",
    "split_datagram",
    "to_dict",
]
