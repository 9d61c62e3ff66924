"""Frames from our own encoder, for tests that need no capture."""

from ntripkit import rtcm
from ntripkit.demo.simulation import SimulatedBase
from ntripkit.gnss.geodesy import Position
from ntripkit.ntrip.gga import Gga
from ntripkit.rtcm.frame import Frame

# A Wednesday noon in 2020, so far from now that health takes it for a recording.
START_GPS_S = 2100 * 604800 + 3 * 86400 + 43200


class Station:
    """A simulated base. Its epochs are 1077, 1097 and 1127, the last of which closes them."""

    def __init__(self, station_id=1, latitude_deg=48.0, longitude_deg=11.0):
        self.id = station_id
        self.place = Position(latitude_deg, longitude_deg, 500.0)
        self._base = SimulatedBase(station_id, self.place)
        self.position = self._base.position_frame()
        self.description = self._base.description_frame()

    def epoch(self, second, satellites=None):
        if satellites is None:
            return self._base.epoch(START_GPS_S + second)
        seen = [rtcm.Observation(f"G{number + 1:02}", "1C", 2e7) for number in range(satellites)]
        return [
            rtcm.encode(each)
            for each in rtcm.build_msm(seen, kind=7, gps_s=START_GPS_S + second, station_id=self.id)
        ]


def filler(number, size=1000):
    """A valid frame of a proprietary type, which differs for each `number`."""
    return Frame.from_payload((4090 << 4).to_bytes(2) + number.to_bytes(4) + bytes(size - 12))


def gga(latitude_deg, longitude_deg, quality=1):
    return Gga.at(Position(latitude_deg, longitude_deg), 0, quality).sentence()
