"""Simulated observations: circular orbits, true geometry and a plain atmosphere. Of no use for surveying."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ntripkit import rtcm
from ntripkit.gnss.geodesy import Ecef, Position
from ntripkit.gnss.systems import System
from ntripkit.rtcm.frame import Frame

_EARTH_GM_M3_S2 = 3.986004418e14
_EARTH_ROTATION_RAD_S = 7.2921151467e-5
_LOWEST_ELEVATION_SINE = math.sin(math.radians(10))
_ZENITH_DELAY_M = 2.4
_LONGEST_LOCK_S = 3600


class _Constellation(NamedTuple):
    system: System
    planes: int
    satellites_per_plane: int
    radius_m: float
    inclination_deg: float
    signals: tuple[str, ...]


_CONSTELLATIONS = (
    _Constellation(System.GPS, 6, 5, 26_560e3, 55, ("1C", "2W")),
    _Constellation(System.GALILEO, 3, 8, 29_600e3, 56, ("1C", "7Q")),
    _Constellation(System.BEIDOU, 3, 8, 27_906e3, 55, ("2I", "6I")),
)


@lru_cache(maxsize=4)
def _sky(gps_s: float) -> dict[str, tuple[Ecef, tuple[str, ...]]]:
    sky = {}
    for system, planes, per_plane, radius_m, inclination_deg, signals in _CONSTELLATIONS:
        tilt = math.radians(inclination_deg)
        first = 19 if system is System.BEIDOU else 1  # BeiDou's lower numbers are not in medium orbit.
        for index in range(planes * per_plane):
            plane, slot = divmod(index, per_plane)
            node = math.tau * plane / planes - _EARTH_ROTATION_RAD_S * gps_s
            along = (
                math.tau * (slot + plane / planes) / per_plane
                + math.sqrt(_EARTH_GM_M3_S2 / radius_m**3) * gps_s
            )
            x, y = radius_m * math.cos(along), radius_m * math.sin(along)
            ecef = (
                x * math.cos(node) - y * math.cos(tilt) * math.sin(node),
                x * math.sin(node) + y * math.cos(tilt) * math.cos(node),
                y * math.sin(tilt),
            )
            sky[f"{system.letter}{first + index:02}"] = ecef, signals
    return sky


@dataclass(frozen=True, slots=True)
class SimulatedBase:
    station_id: int
    position: Position

    def position_frame(self) -> Frame:
        x, y, z = self.position.to_ecef()
        message = rtcm.StationPosition(
            station_id=self.station_id, gps=True, galileo=True, ecef_x_m=x, ecef_y_m=y, ecef_z_m=z
        )
        return rtcm.encode(message)

    def description_frame(self) -> Frame:
        message = rtcm.ReceiverAndAntenna(
            station_id=self.station_id, antenna="ADVNULLANTENNA", receiver="NTRIPKIT SIMULATED"
        )
        return rtcm.encode(message)

    def epoch(self, gps_s: float) -> list[Frame]:
        """MSM7 for GPS, Galileo and BeiDou."""
        messages = rtcm.build_msm(self._observe(gps_s), kind=7, gps_s=gps_s, station_id=self.station_id)
        return [rtcm.encode(message) for message in messages]

    def _observe(self, gps_s: float) -> Iterator[rtcm.Observation]:
        antenna, up = self.position.to_ecef(), self.position.direction()
        later = _sky(gps_s + 1)
        for satellite, (ecef, signals) in _sky(gps_s).items():
            distance_m = math.dist(ecef, antenna)
            sine = sum((s - a) * u for s, a, u in zip(ecef, antenna, up, strict=True)) / distance_m
            if sine < _LOWEST_ELEVATION_SINE:
                continue
            range_m = distance_m + _ZENITH_DELAY_M / sine
            for band, signal in enumerate(signals):
                yield rtcm.Observation(
                    satellite,
                    signal,
                    pseudorange_m=range_m,
                    phaserange_m=range_m,
                    phaserange_rate_m_s=math.dist(later[satellite][0], antenna) - distance_m,
                    lock_time_s=_LONGEST_LOCK_S,
                    half_cycle=False,
                    cn0_dbhz=35 + 15 * sine - 3 * band,
                )
