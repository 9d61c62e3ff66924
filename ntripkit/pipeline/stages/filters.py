"""The stages that only leave frames out: by type, by system and by time."""

from collections.abc import Collection, Set

from ntripkit.gnss.systems import System
from ntripkit.pipeline.epochs import DAY_MS
from ntripkit.pipeline.stages.closer import EpochCloser
from ntripkit.pipeline.stages.cursor import EpochCursor
from ntripkit.pipeline.stages.patch import with_field
from ntripkit.pipeline.stages.type_table import system_of
from ntripkit.rtcm.frame import OBSERVATION_TYPES, POSITION_TYPES, Frame

# Where 1005 and 1006 say which systems the base serves.
_SERVICE_BITS = {System.GPS: 30, System.GLONASS: 31, System.GALILEO: 32}
# A receiver that does not steer its clock stamps its epochs a few milliseconds off the second.
_CLOCK_SLACK_MS = 9


class _Filter:
    def __init__(self, drops_observations: bool) -> None:
        self._cursor = EpochCursor()
        self._closer = EpochCloser(self._cursor, holds=drops_observations)

    def feed(self, frame: Frame) -> list[Frame]:
        kept = self._keep(frame)
        if frame.is_observation:
            return self._closer.observation(self._cursor.advance(frame), kept)
        return [] if kept is None else self._closer.other(kept)

    def flush(self) -> list[Frame]:
        return self._closer.flush()

    def _keep(self, frame: Frame) -> Frame | None:
        raise NotImplementedError


class TypeFilter(_Filter):
    """Keeps the given types, among which 0 stands for filler frames."""

    def __init__(self, types: Set[int]) -> None:
        super().__init__(drops_observations=not types >= OBSERVATION_TYPES)
        self._types = types

    def _keep(self, frame: Frame) -> Frame | None:
        return frame if (frame.type or 0) in self._types else None


class SystemFilter(_Filter):
    """Drops whatever is about another system: observations, ephemerides, corrections and biases."""

    def __init__(self, systems: Collection[System]) -> None:
        self._dropped = frozenset(System).difference(systems)
        super().__init__(drops_observations=bool(self._dropped))

    def _keep(self, frame: Frame) -> Frame | None:
        if frame.type in POSITION_TYPES:
            for system in self._dropped & _SERVICE_BITS.keys():
                frame = with_field(frame, _SERVICE_BITS[system], 1, 0)
        return None if system_of(frame) in self._dropped else frame


class IntervalFilter:
    """Keeps the first epoch in each interval of GPS time, which is the one that a rover also measures.

    Epochs stay whole and lock times count on through the gaps, so no frame changes or waits.
    """

    def __init__(self, interval_s: float) -> None:
        self._interval_ms = round(interval_s * 1000)
        self._slack_ms = min(_CLOCK_SLACK_MS, self._interval_ms // 4)
        self._cursor = EpochCursor()
        self._slot: int | None = None
        self._keeps = False

    def feed(self, frame: Frame) -> list[Frame]:
        if not frame.is_observation:
            return [frame]
        if self._cursor.advance(frame).starts_epoch:
            time_ms = (self._cursor.time_of_day_ms + self._slack_ms) % DAY_MS
            slot, into_ms = divmod(time_ms, self._interval_ms)
            self._keeps = into_ms <= 2 * self._slack_ms if self._slot is None else slot != self._slot
            self._slot = slot
        return [frame] if self._keeps else []

    def flush(self) -> list[Frame]:
        return []
