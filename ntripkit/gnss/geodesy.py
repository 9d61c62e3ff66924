"""Positions on the WGS 84 ellipsoid."""

import math
from typing import NamedTuple

from ntripkit.errors import UsageError

Ecef = tuple[float, float, float]

SEMI_MAJOR_AXIS_M = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_MEAN_RADIUS_M = 6371008.8


class Position(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0
    """Above the ellipsoid."""

    @classmethod
    def parse(cls, text: str) -> "Position":
        """Read `LAT,LON[,HEIGHT]` in degrees and metres."""
        try:
            position = cls(*map(float, text.split(",")))
        except (TypeError, ValueError):
            raise UsageError(
                f'"{text}" is no position. Write LAT,LON in degrees, such as 48.12,11.52.'
            ) from None
        latitude, longitude, height = position
        if not (abs(latitude) <= 90 and -180 <= longitude <= 360 and abs(height) < 1e5):
            raise UsageError(
                f'"{text}" is not on Earth. Latitude comes first (-90 to 90), then longitude (-180 to 180).'
            )
        return cls(latitude, wrap_longitude(longitude), height)

    @classmethod
    def from_ecef(cls, ecef: Ecef) -> "Position":
        x, y, z = ecef
        axis_distance = math.hypot(x, y)
        latitude = math.atan2(z, axis_distance * (1 - _ECCENTRICITY_SQUARED))
        for _ in range(5):
            sine = math.sin(latitude)
            latitude = math.atan2(z + _ECCENTRICITY_SQUARED * _normal_radius(sine) * sine, axis_distance)
        sine = math.sin(latitude)
        height = axis_distance * math.cos(latitude) + z * sine - SEMI_MAJOR_AXIS_M**2 / _normal_radius(sine)
        return cls(math.degrees(latitude), math.degrees(math.atan2(y, x)), height)

    def to_ecef(self) -> Ecef:
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        sine = math.sin(latitude)
        normal = _normal_radius(sine)
        axis_distance = (normal + self.height_m) * math.cos(latitude)
        z = (normal * (1 - _ECCENTRICITY_SQUARED) + self.height_m) * sine
        return axis_distance * math.cos(longitude), axis_distance * math.sin(longitude), z

    def direction(self) -> Ecef:
        """The unit vector of the local vertical."""
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        cosine = math.cos(latitude)
        return cosine * math.cos(longitude), cosine * math.sin(longitude), math.sin(latitude)

    def distance_m(self, other: "Position") -> float:
        """Along the surface of a sphere, which is within 0.6% and enough to choose a base."""
        return arc_m(math.dist(self.direction(), other.direction()))


def arc_m(chord: float) -> float:
    """The surface distance between two directions that are `chord` apart."""
    return 2 * _MEAN_RADIUS_M * math.asin(min(chord / 2, 1.0))


def chord(distance_m: float) -> float:
    """The inverse of `arc_m`."""
    return 2 * math.sin(min(distance_m / _MEAN_RADIUS_M, math.pi) / 2)


def wrap_longitude(degrees: float) -> float:
    return degrees if -180 <= degrees <= 180 else round((degrees + 180) % 360 - 180, 10)


def _normal_radius(sine_of_latitude: float) -> float:
    return SEMI_MAJOR_AXIS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * sine_of_latitude**2)
