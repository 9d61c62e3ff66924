"""The broadcast ephemerides that corrections refer to, found by satellite and IOD."""

from collections.abc import Iterable
from typing import Any

from ntripkit import rtcm
from ntripkit.gnss.orbits import Ephemeris, GlonassEphemeris, KeplerEphemeris, beidou_iod, is_healthy
from ntripkit.gnss.timescales import WEEK_S, nearest
from ntripkit.ssr.beidou import beidou_iods

# An IOD comes round again, for GPS after as little as six hours.
_REACH_S = 4 * 3600
_GLONASS_REACH_S = 3600
# Galileo issues a new ephemeris every ten minutes, so this is over five hours.
_MOST_PER_SATELLITE = 32
_GALILEO_INAV = 1046
_ELEMENTS = {
    "af0": "af0_s",
    "af1": "af1_s_s",
    "af2": "af2_s_s2",
    "sqrt_a": "sqrt_a",
    "eccentricity": "eccentricity",
    "delta_n": "delta_n_rad_s",
    "omega_dot": "omega_dot_rad_s",
    "i_dot": "idot_rad_s",
    "crc": "crc_m",
    "crs": "crs_m",
    **{name: f"{name}_rad" for name in ("m0", "omega0", "omega", "i0", "cuc", "cus", "cic", "cis")},
}


class Ephemerides:
    """All that it was given to keep, and the recent ones of a stream."""

    def __init__(self, kept: Iterable[Ephemeris] = ()) -> None:
        self._kept: dict[tuple[str, int], list[Ephemeris]] = {}
        self._recent: dict[str, dict[int, Ephemeris]] = {}
        for ephemeris in kept:
            self._kept.setdefault((ephemeris.satellite, ephemeris.iod & 0xFF), []).append(ephemeris)

    @property
    def middle(self) -> float | None:
        """The time that the kept ones are about, if they are from few enough days to tell the week."""
        toes = sorted(each.toe for same in self._kept.values() for each in same)
        # Navigation files often hold a few stale records.
        toes = toes[len(toes) // 10 : len(toes) - len(toes) // 10]
        return toes[len(toes) // 2] if toes and toes[-1] - toes[0] < WEEK_S / 2 else None

    def add(self, message: rtcm.Message, toe: float) -> None:
        if ephemeris := ephemeris_from(message, toe):
            recent = self._recent.setdefault(ephemeris.satellite, {})
            recent.pop(ephemeris.iod & 0xFF, None)
            recent[ephemeris.iod & 0xFF] = ephemeris
            if len(recent) > _MOST_PER_SATELLITE:
                del recent[next(iter(recent))]

    def find(self, satellite: str, iod: int, time: float, *, low_bits: bool = False) -> Ephemeris | None:
        """The one with this IOD that is nearest to `time`. IGS SSR sends only an IOD's 8 `low_bits`."""
        for each in beidou_iods(iod) if satellite[0] == "C" else (iod,):
            if found := self._nearest(satellite, each, time, low_bits):
                return found
        return None

    def _nearest(self, satellite: str, iod: int, time: float, low_bits: bool) -> Ephemeris | None:
        recent = self._recent.get(satellite, {}).get(iod & 0xFF)
        best, reach_s = None, float(_GLONASS_REACH_S if satellite[0] == "R" else _REACH_S)
        for each in (*self._kept.get((satellite, iod & 0xFF), ()), recent):
            if each and (low_bits or each.iod == iod) and abs(each.toe - time) <= reach_s:
                best, reach_s = each, abs(each.toe - time)
        return best


def ephemeris_from(message: rtcm.Message, toe: float) -> Ephemeris | None:
    """None for a message that SSR does not refer to, such as Galileo F/NAV, and for an empty one."""
    ephemeris: Ephemeris | None
    match message:
        case rtcm.GlonassEphemeris():
            ephemeris = _glonass(message, toe)
        case rtcm.GpsEphemeris() | rtcm.QzssEphemeris():
            ephemeris = _kepler(message, toe, message.iode, message.health, message.iodc)
        case rtcm.GalileoEphemeris() if message.type == _GALILEO_INAV:
            flags = (message.e1b_health, message.e1b_validity, message.e5b_health, message.e5b_validity)
            ephemeris = _kepler(message, toe, message.iod_nav, any(flags))
        case rtcm.BeidouEphemeris():
            ephemeris = _kepler(message, toe, beidou_iod(message.toe_s), message.health)
        case _:
            return None
    # The satellite numbers of 1019 and 1020 run on into SBAS, which has no such ephemeris.
    return ephemeris if ephemeris and ephemeris.is_plausible and ephemeris.satellite[0] != "S" else None


def _kepler(
    message: rtcm.KeplerEphemeris, toe: float, iod: int, health: int, iodc: int | None = None
) -> KeplerEphemeris | None:
    elements: dict[str, Any] = {name: getattr(message, field) for name, field in _ELEMENTS.items()}
    if None in elements.values():
        return None
    return KeplerEphemeris(
        satellite=message.satellite,
        iod=iod,
        iodc=iodc,
        healthy=is_healthy(message.satellite, health),
        toe=toe,
        toe_of_week_s=message.toe_s,
        toc=toe + nearest(message.toc_s - message.toe_s, WEEK_S, 0),
        **elements,
    )


def _glonass(message: rtcm.GlonassEphemeris, toe: float) -> GlonassEphemeris:
    return GlonassEphemeris(
        satellite=message.satellite,
        iod=message.tb_s // 900,
        healthy=not message.health,
        toe=toe,
        clock_s=-message.tau_s,
        gamma=message.gamma,
        position_m=(message.ecef_x_m, message.ecef_y_m, message.ecef_z_m),
        velocity_m_s=(message.velocity_x_m_s, message.velocity_y_m_s, message.velocity_z_m_s),
        acceleration_m_s2=(
            message.acceleration_x_m_s2,
            message.acceleration_y_m_s2,
            message.acceleration_z_m_s2,
        ),
    )
