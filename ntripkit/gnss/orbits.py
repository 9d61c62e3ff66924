"""Broadcast orbits and clocks, computed as each system's interface document prescribes.

Times are GPS seconds. Such a float resolves 0.2 µs, in which a satellite moves almost a millimetre,
so a signal's travel time is a separate argument.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ntripkit.gnss.geodesy import Ecef
from ntripkit.gnss.signals import SPEED_OF_LIGHT_M_S

EARTH_ROTATION_RAD_S = 7.2921151467e-5

# By RINEX letter: the gravitational constant and the Earth's rotation that the elements were fitted with.
_CONSTANTS = {
    "G": (3.986005e14, EARTH_ROTATION_RAD_S),
    "J": (3.986005e14, EARTH_ROTATION_RAD_S),
    "E": (3.986004418e14, EARTH_ROTATION_RAD_S),
    "C": (3.986004418e14, 7.292115e-5),
}
_BEIDOU_GEO_TILT = math.radians(-5)

_PZ90_GRAVITY = 3.9860044e14
_PZ90_ROTATION_RAD_S = 7.292115e-5
_PZ90_OBLATENESS = 1.5 * 1.0826257e-3 * _PZ90_GRAVITY * 6378136.0**2
_GLONASS_STEP_S = 30

# No navigation satellite flies outside these distances from the Earth's centre.
_LOWEST_M, _HIGHEST_M = 1.5e7, 5.5e7


class BroadcastState(NamedTuple):
    """Where an ephemeris puts a satellite, Earth-fixed, and what it says of the clock."""

    position_m: Ecef
    velocity_m_s: Ecef
    clock_s: float
    """The clock polynomial alone."""
    relativity_s: float
    """The periodic term from the orbital elements. GLONASS has it in the polynomial, so 0."""


@dataclass(frozen=True, slots=True, kw_only=True)
class KeplerEphemeris:
    """GPS or QZSS LNAV, Galileo I/NAV, or BeiDou D1 and D2. Angles are in radians."""

    satellite: str
    iod: int
    """As SSR names it: IODE, IODnav, or for BeiDou toe / 720 mod 240."""
    iodc: int | None = None
    healthy: bool
    toe: float
    toe_of_week_s: float
    """In the system's own week, as broadcast."""
    toc: float
    af0: float
    af1: float
    af2: float
    sqrt_a: float
    eccentricity: float
    m0: float
    delta_n: float
    omega0: float
    omega_dot: float
    omega: float
    i0: float
    i_dot: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float

    @property
    def is_plausible(self) -> bool:
        """False for the zeroed records that receivers send before they have an ephemeris."""
        return math.sqrt(_LOWEST_M) < self.sqrt_a < math.sqrt(_HIGHEST_M) and 0 <= self.eccentricity < 0.5

    @property
    def is_geostationary(self) -> bool:
        # By the elements, since operators move satellite numbers between kinds of orbit.
        return self.sqrt_a > 6400 and abs(self.i0) < math.radians(20)

    def state(self, time: float, travel_s: float = 0.0) -> BroadcastState:
        """The state at `time - travel_s`."""
        gravity, rotation = _CONSTANTS[self.satellite[0]]
        elapsed = time - self.toe - travel_s
        axis, e = self.sqrt_a**2, self.eccentricity
        motion = math.sqrt(gravity / axis**3) + self.delta_n
        anomaly = _eccentric_anomaly(self.m0 + motion * elapsed, e)
        sin_e, cos_e = math.sin(anomaly), math.cos(anomaly)
        shrink, flattening = 1 - e * cos_e, math.sqrt(1 - e * e)

        argument = math.atan2(flattening * sin_e, cos_e - e) + self.omega
        argument_rate = motion * flattening / shrink**2
        sin_2u, cos_2u = math.sin(2 * argument), math.cos(2 * argument)
        radius = axis * shrink + self.crs * sin_2u + self.crc * cos_2u
        radius_rate = axis * e * sin_e * motion / shrink
        radius_rate += 2 * argument_rate * (self.crs * cos_2u - self.crc * sin_2u)
        tilt = self.i0 + self.i_dot * elapsed + self.cis * sin_2u + self.cic * cos_2u
        tilt_rate = self.i_dot + 2 * argument_rate * (self.cis * cos_2u - self.cic * sin_2u)
        argument += self.cus * sin_2u + self.cuc * cos_2u
        argument_rate *= 1 + 2 * (self.cus * cos_2u - self.cuc * sin_2u)

        position, velocity = (radius, 0.0, 0.0), (radius_rate, 0.0, 0.0)
        position, velocity = _turn_about_z(position, velocity, argument, argument_rate)
        position, velocity = _turn_about_x(position, velocity, tilt, tilt_rate)
        node = self.omega0 + self.omega_dot * elapsed - rotation * self.toe_of_week_s
        position, velocity = _turn_about_z(position, velocity, node, self.omega_dot)
        if self.satellite[0] == "C" and self.is_geostationary:
            position, velocity = _turn_about_x(position, velocity, -_BEIDOU_GEO_TILT, 0.0)
        position, velocity = _turn_about_z(position, velocity, -rotation * elapsed, -rotation)

        since_toc = time - self.toc - travel_s
        clock = self.af0 + (self.af1 + self.af2 * since_toc) * since_toc
        relativity = -2 * math.sqrt(gravity) * self.sqrt_a * e * sin_e / SPEED_OF_LIGHT_M_S**2
        return BroadcastState(position, velocity, clock, relativity)


@dataclass(frozen=True, slots=True, kw_only=True)
class GlonassEphemeris:
    """A state vector at `toe`, integrated by the simplified algorithm that SSR requires."""

    satellite: str
    iod: int
    """tb: quarter hours of the Moscow day."""
    healthy: bool
    toe: float
    clock_s: float
    """Minus tau, as RINEX has it."""
    gamma: float
    position_m: Ecef
    velocity_m_s: Ecef
    acceleration_m_s2: Ecef

    @property
    def is_plausible(self) -> bool:
        return (
            _LOWEST_M < math.hypot(*self.position_m) < _HIGHEST_M
            and 500 < math.hypot(*self.velocity_m_s) < 1e4
        )

    @property
    def is_geostationary(self) -> bool:
        return False

    def state(self, time: float, travel_s: float = 0.0) -> BroadcastState:
        """The state at `time - travel_s`."""
        elapsed = time - self.toe - travel_s
        steps = int(elapsed / _GLONASS_STEP_S)
        x, y, z, vx, vy, vz = self._step(self._node(steps), elapsed - steps * _GLONASS_STEP_S)
        return BroadcastState((x, y, z), (vx, vy, vz), self.clock_s + self.gamma * elapsed, 0.0)

    def _node(self, steps: int) -> tuple[float, ...]:
        """The state after whole steps."""
        step_s = math.copysign(_GLONASS_STEP_S, steps)
        track = _track(self, step_s)
        for index in range(len(track), abs(steps) + 1):
            track[index] = self._step(track[index - 1], step_s)
        return track[abs(steps)]

    def _step(self, state: tuple[float, ...], step_s: float) -> tuple[float, ...]:
        """One fourth-order Runge-Kutta step."""
        k1 = self._rates(state)
        k2 = self._rates(tuple(value + rate * step_s / 2 for value, rate in zip(state, k1, strict=True)))
        k3 = self._rates(tuple(value + rate * step_s / 2 for value, rate in zip(state, k2, strict=True)))
        k4 = self._rates(tuple(value + rate * step_s for value, rate in zip(state, k3, strict=True)))
        return tuple(
            value + (a + 2 * b + 2 * c + d) * step_s / 6
            for value, a, b, c, d in zip(state, k1, k2, k3, k4, strict=True)
        )

    def _rates(self, state: tuple[float, ...]) -> tuple[float, ...]:
        x, y, z, vx, vy, vz = state
        squared = x * x + y * y + z * z
        cubed = squared * math.sqrt(squared)
        oblate = _PZ90_OBLATENESS / (squared * cubed)
        pull = -_PZ90_GRAVITY / cubed - oblate * (1 - 5 * z * z / squared)
        spin = _PZ90_ROTATION_RAD_S
        ax, ay, az = self.acceleration_m_s2
        ax += (pull + spin * spin) * x + 2 * spin * vy
        ay += (pull + spin * spin) * y - 2 * spin * vx
        return vx, vy, vz, ax, ay, az + (pull - 2 * oblate) * z


Ephemeris = KeplerEphemeris | GlonassEphemeris


@lru_cache(maxsize=128)
def _track(ephemeris: GlonassEphemeris, step_s: float) -> dict[int, tuple[float, ...]]:
    """The steps taken so far in one direction, so that a series of epochs does not start over each time."""
    return {0: ephemeris.position_m + ephemeris.velocity_m_s}


def beidou_iod(toe_of_week_s: float) -> int:
    """BeiDou's own issue numbers do not identify an ephemeris, so SSR derives one from toe."""
    return int(toe_of_week_s // 720) % 240


def is_healthy(satellite: str, health_bits: int) -> bool:
    # QZSS flags each signal, and always one of L1 C/A and L1 C/B. Only its top bit is about the satellite.
    return not health_bits & (0x20 if satellite[0] == "J" else -1)


def relativity_from_motion_s(position_m: Ecef, velocity_m_s: Ecef) -> float:
    """The periodic relativistic clock term as -2 r·v / c². It differs from the elements' by about 1 cm."""
    return -2 * dot(position_m, velocity_m_s) / SPEED_OF_LIGHT_M_S**2


def orbit_axes(state: BroadcastState, *, inertial: bool = False) -> tuple[Ecef, Ecef, Ecef]:
    """SSR's radial, along-track and cross-track unit vectors. `inertial` adds the Earth's rotation."""
    x, y, _ = state.position_m
    vx, vy, vz = state.velocity_m_s
    if inertial:
        vx, vy = vx - EARTH_ROTATION_RAD_S * y, vy + EARTH_ROTATION_RAD_S * x
    along = unit((vx, vy, vz))
    cross = unit(_cross(state.position_m, along))
    return _cross(along, cross), along, cross


def dot(a: Ecef, b: Ecef) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def unit(vector: Ecef) -> Ecef:
    length = math.hypot(*vector)
    return vector[0] / length, vector[1] / length, vector[2] / length


def _cross(a: Ecef, b: Ecef) -> Ecef:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _eccentric_anomaly(mean_anomaly: float, eccentricity: float) -> float:
    anomaly = mean_anomaly
    for _ in range(20):
        error = anomaly - eccentricity * math.sin(anomaly) - mean_anomaly
        anomaly -= error / (1 - eccentricity * math.cos(anomaly))
        if abs(error) < 1e-9:  # Newton's step has just squared it.
            break
    return anomaly


def _turn_about_z(position: Ecef, velocity: Ecef, angle: float, rate: float) -> tuple[Ecef, Ecef]:
    sine, cosine = math.sin(angle), math.cos(angle)
    x, y = position[0] * cosine - position[1] * sine, position[0] * sine + position[1] * cosine
    vx, vy = velocity[0] * cosine - velocity[1] * sine, velocity[0] * sine + velocity[1] * cosine
    return (x, y, position[2]), (vx - rate * y, vy + rate * x, velocity[2])


def _turn_about_x(position: Ecef, velocity: Ecef, angle: float, rate: float) -> tuple[Ecef, Ecef]:
    (y, z, x), (vy, vz, vx) = _turn_about_z(
        (position[1], position[2], position[0]), (velocity[1], velocity[2], velocity[0]), angle, rate
    )
    return (x, y, z), (vx, vy, vz)
