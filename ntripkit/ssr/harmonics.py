"""Spherical harmonics on a thin shell, and where a line of sight crosses one (IGS SSR 4.5.1)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

EARTH_RADIUS_M = 6370e3
_DAY_S = 86400
_PEAK_SECOND_OF_DAY = 50400


class PiercePoint(NamedTuple):
    """Where a line of sight crosses a layer. The latitude is geocentric."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    slant_factor: float
    """How many times more of the layer the line crosses than a vertical one."""


@dataclass(frozen=True, slots=True)
class Layer:
    """One shell. Coefficients are in wire order: by order, then by degree, with no sines for order 0."""

    height_m: float
    degree: int
    order: int
    cosines: Sequence[float]
    sines: Sequence[float]

    def along_parallel(
        self, latitude_deg: float, longitudes_deg: Iterable[float], time: float
    ) -> list[float]:
        """The expansion at each longitude. The specification replaces negative values with zero."""
        cosines, sines = iter(self.cosines), iter(self.sines)
        terms = [
            (
                order,
                sum(value * next(cosines) for value in column),
                sum(value * next(sines) for value in column) if order else 0.0,
            )
            for order, column in enumerate(legendre(self.degree, self.order, math.radians(latitude_deg)))
        ]
        turn = (time % _DAY_S - _PEAK_SECOND_OF_DAY) * math.tau / _DAY_S
        return [
            max(0.0, sum(c * math.cos(order * angle) + s * math.sin(order * angle) for order, c, s in terms))
            for angle in (math.radians(longitude) + turn for longitude in longitudes_deg)
        ]

    def at(self, latitude_deg: float, longitude_deg: float, time: float) -> float:
        return self.along_parallel(latitude_deg, [longitude_deg], time)[0]


def legendre(degree: int, order: int, latitude: float) -> list[list[float]]:
    """Fully normalised P(n, m) of sin(latitude) without the (-1)^m sign, as `[m][n - m]`."""
    sine, cosine = math.sin(latitude), math.cos(latitude)
    columns = []
    diagonal = 1.0
    for m in range(min(order, degree) + 1):
        if m:
            diagonal *= cosine * math.sqrt(3 if m == 1 else (2 * m + 1) / (2 * m))
        column, before = [diagonal], 0.0
        for n in range(m + 1, degree + 1):
            last = column[-1]
            a, b = _recursion_factors(n, m)
            column.append(a * sine * last - b * before)
            before = last
        columns.append(column)
    return columns


@cache
def _recursion_factors(n: int, m: int) -> tuple[float, float]:
    shared = (2 * n + 1) / (n * n - m * m)
    return math.sqrt(shared * (2 * n - 1)), math.sqrt(shared * ((n - 1) ** 2 - m * m) / abs(2 * n - 3))


def pierce_point(rover: Sequence[float], direction: Sequence[float], height_m: float) -> PiercePoint | None:
    """Where the ray from `rover` along a unit vector leaves the shell, or None from above it.

    Intersecting ray and sphere equals the specification's angles, with no special case at the poles.
    """
    radius = EARTH_RADIUS_M + height_m
    below = radius**2 - sum(axis * axis for axis in rover)
    if below <= 0:
        return None
    rise = sum(axis * step for axis, step in zip(rover, direction, strict=True))
    half_chord = math.sqrt(rise * rise + below)
    x, y, z = (axis + (half_chord - rise) * step for axis, step in zip(rover, direction, strict=True))
    latitude, longitude = math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
    return PiercePoint(math.degrees(latitude), math.degrees(longitude), height_m, radius / half_chord)
