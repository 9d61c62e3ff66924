"""LPP's integrity fields as physical values. Each is an upper bound, so encoding rounds up."""

import bisect
from dataclasses import dataclass
from statistics import NormalDist

import msgspec

from ntripkit.errors import UsageError
from ntripkit.lpp.errors import LppEncodeError


@dataclass(frozen=True, slots=True)
class Scale:
    """What each value of an 8-bit index stands for."""

    values: tuple[float, ...]

    def value(self, index: int) -> float:
        return self.values[index]

    def index(self, value: float) -> int:
        """The index of the least value that is not below `value`."""
        rising = self.values[0] < self.values[-1]
        ordered = self.values if rising else self.values[::-1]
        # The margin keeps 0.1 + 0.2 at 0.3.
        position = bisect.bisect_left(ordered, value * (1 - 1e-12))
        if not value >= 0 or position == len(ordered):
            raise LppEncodeError(f"{value} is outside 0..{ordered[-1]:g}")
        return position if rising else 255 - position


ERROR_M = Scale(tuple(cm / 100 for cm in (*range(200), *range(200, 500, 10), *range(500, 1751, 50))))
RATE_ERROR_M_S = Scale(tuple(index / 1000 for index in range(256)))
CORRELATION_TIME_S = Scale((*range(0, 1800, 10), *range(1800, 7200, 100), *range(7200, 28201, 1000)))
ONSET_PER_HOUR = Scale(tuple(10 ** (-index / 25) for index in range(256)))


def inflation_factor(risk: float) -> float:
    """How many standard deviations a normal error exceeds, either way, with probability `risk`."""
    if not 1e-300 < risk < 1:
        raise UsageError(f"A risk is a probability between 0 and 1, such as 1e-7, not {risk}.")
    return -NormalDist().inv_cdf(risk / 2)


class Bounds(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Normal distributions that overbound the residual error of a clock or of one orbit axis."""

    mean_m: float
    std_dev_m: float
    rate_mean_m_s: float
    rate_std_dev_m_s: float

    def error_m(self, risk: float) -> float:
        """The error that is exceeded with a probability below `risk`."""
        return self.mean_m + inflation_factor(risk) * self.std_dev_m

    def rate_error_m_s(self, risk: float) -> float:
        return self.rate_mean_m_s + inflation_factor(risk) * self.rate_std_dev_m_s


class OrbitBounds(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    radial: Bounds
    along_track: Bounds
    cross_track: Bounds


class CorrelationTime(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Keeps the integer as sent, because no other implementation confirms the scale."""

    index: int
    time_s: float

    @classmethod
    def from_index(cls, index: int) -> "CorrelationTime":
        return cls(index, CORRELATION_TIME_S.value(index))

    @classmethod
    def at_least(cls, time_s: float) -> "CorrelationTime":
        return cls.from_index(CORRELATION_TIME_S.index(time_s))

    def checked_index(self) -> int:
        if CORRELATION_TIME_S.index(self.time_s) != self.index:
            raise LppEncodeError(f"index {self.index} does not stand for {self.time_s:g} s")
        return self.index


class OrbitIntegrity(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    constellation_fault_onset_per_hour: float
    constellation_fault_duration_s: int
    satellite_fault_onset_per_hour: float
    satellite_fault_duration_s: int
    range_correlation: CorrelationTime | None = None
    range_rate_correlation: CorrelationTime | None = None


class ClockIntegrity(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    range_correlation: CorrelationTime
    range_rate_correlation: CorrelationTime
