"""Keeps each station's epochs in order, and counts what the network did to them."""

from collections import deque
from dataclasses import dataclass, fields

from ntripkit.rtigs import framing
from ntripkit.rtigs.framing import Header

# One record further ahead than this is more likely wrong than the end of a hole in the data.
_LONGEST_LEAP_S = 300
_LONGEST_DELAY_S = 60
_EPOCHS_TO_GO_BACK = 3
_STEPS_TO_CHANGE_RATE = 5
_REMEMBERED_RECORDS = 64
_MOST_HELD_RECORDS = 16


@dataclass(slots=True)
class Tally:
    """What became of the records of one source or station."""

    records: int = 0
    """Passed on."""
    opaque: int = 0
    """Those of them whose layout is unknown."""
    lost: int = 0
    """Epochs that never came."""
    repeated: int = 0
    late: int = 0
    """Came after a newer epoch."""
    malformed: int = 0
    """Datagrams that are no whole records, and records with a time that the next did not bear out."""
    refused: int = 0
    """Datagrams from a sender that is not allowed."""
    over_limit: int = 0
    """Records of stations for which there was no room."""
    iods_changes: int = 0

    def troubles(self) -> dict[str, int]:
        """The counts that should be zero, and are not."""
        names = (each.name for each in fields(self) if each.name not in ("records", "opaque", "iods_changes"))
        return {name: count for name in names if (count := getattr(self, name))}


@dataclass(frozen=True, slots=True)
class Patience:
    """When older epochs are taken for a new start of the station's clock, rather than for stragglers."""

    silence_s: float = 0.0
    """No epoch has passed for this long."""
    behind_s: int = _LONGEST_DELAY_S
    """They are more than this behind."""
    epochs: int = _EPOCHS_TO_GO_BACK
    """So many have come in a row."""


class _Gaps:
    """Counts the epochs that are missing at the station's own rate."""

    __slots__ = ("_epochs", "_former_step_s", "_interval_s", "_missing", "_same_steps", "_span_s")

    def __init__(self) -> None:
        self._interval_s = self._span_s = self._epochs = self._missing = 0
        self._former_step_s = self._same_steps = 0

    def step(self, step_s: int) -> int:
        """By how much the count changes. It falls if what looked like losses is a slower rate."""
        self._same_steps = self._same_steps + 1 if step_s == self._former_step_s else 1
        self._former_step_s = step_s
        self._span_s += step_s
        self._epochs += 1
        if self._same_steps == _STEPS_TO_CHANGE_RATE and step_s > self._interval_s:
            change = -(_STEPS_TO_CHANGE_RATE - 1) * (step_s // self._interval_s - 1)
            self._interval_s, self._span_s, self._epochs, self._missing = step_s, 0, 0, 0
            return change
        if step_s < self._interval_s and self._epochs > _STEPS_TO_CHANGE_RATE:
            self._span_s, self._epochs, self._missing = step_s, 1, 0  # A faster rate, and not a first guess.
        self._interval_s = min(self._interval_s or step_s, step_s)
        return self._recount()

    def fill(self) -> int:
        """A missing epoch has come after all."""
        self._epochs += 1
        return self._recount() if self._interval_s else 0

    def _recount(self) -> int:
        former, self._missing = self._missing, max(self._span_s // self._interval_s - self._epochs, 0)
        return self._missing - former


class _Epochs:
    """The order of one type of observation record."""

    __slots__ = ("gaps", "held", "newest_s", "passed_at", "prns", "times")

    def __init__(self) -> None:
        self.newest_s: int | None = None
        self.passed_at = 0.0
        self.prns: set[int] = set()
        self.times: deque[int] = deque(maxlen=_REMEMBERED_RECORDS)
        """The latest epochs that came, in time or not."""
        self.held: list[tuple[int, bytes]] = []
        """Records far from `newest_s`, until the next show whether the station's time has moved."""
        self.gaps = _Gaps()


class StationOrder:
    """Passes one station's records once each, and no epoch after a newer one."""

    __slots__ = ("_epochs", "_iods_s", "_patience", "_recent", "_tally", "heard_at", "iods", "went_back")

    def __init__(self, tally: Tally, patience: Patience) -> None:
        self.iods: int | None = None
        self.heard_at = 0.0
        self.went_back = False
        """Set when the station's time has started again further back. The caller clears it."""
        self._tally, self._patience = tally, patience
        self._epochs: dict[int, _Epochs] = {}
        self._recent: deque[int] = deque(maxlen=_REMEMBERED_RECORDS)
        self._iods_s = 0

    def take(self, record: bytes, header: Header, now: float) -> list[bytes]:
        """The records to pass on. `now` is in seconds on any steady clock."""
        self.heard_at = now
        if framing.OBSERVATIONS <= header.type < framing.OPAQUE_TYPES.stop:
            epochs = self._epochs.get(header.type) or self._epochs.setdefault(header.type, _Epochs())
            return self._take_epoch(epochs, record, header, now)
        return [] if self._is_repeat(record) else self._pass(record, header)

    def finish(self) -> list[bytes]:
        """At the end of a recording: the records that wait for a next one to bear out their leap."""
        records = []
        for epochs in self._epochs.values():
            if epochs.held and epochs.held[0][0] > (epochs.newest_s or 0):
                records += self._move(epochs, epochs.passed_at)
        return records

    def _take_epoch(self, epochs: _Epochs, record: bytes, header: Header, now: float) -> list[bytes]:
        step_s = 0 if epochs.newest_s is None else header.gps_s - epochs.newest_s
        if step_s > _LONGEST_LEAP_S + now - epochs.passed_at or step_s < -self._patience.behind_s:
            return self._hold(epochs, record, header.gps_s, now)
        if step_s < 0:
            self._count_older(epochs, record, header)
            return []
        self._drop_held(epochs)
        prns = framing.prns_of(record) if header.type == framing.OBSERVATIONS else ()
        if self._is_repeat(record):
            return []
        if step_s or epochs.newest_s is None:
            if step_s:
                self._tally.lost = max(self._tally.lost + epochs.gaps.step(step_s), 0)
            epochs.newest_s, epochs.prns = header.gps_s, set()
            epochs.times.append(header.gps_s)
        elif not epochs.prns.isdisjoint(prns):
            self._tally.repeated += 1
            return []
        epochs.prns.update(prns)
        epochs.passed_at = now
        return self._pass(record, header)

    def _count_older(self, epochs: _Epochs, record: bytes, header: Header) -> None:
        if self._is_repeat(record):
            return
        self._tally.late += 1
        if header.gps_s not in epochs.times and header.gps_s > min(epochs.times):
            epochs.times.append(header.gps_s)
            self._tally.lost = max(self._tally.lost + epochs.gaps.fill(), 0)

    def _hold(self, epochs: _Epochs, record: bytes, gps_s: int, now: float) -> list[bytes]:
        held = epochs.held
        if held and (len(held) >= _MOST_HELD_RECORDS or not 0 <= gps_s - held[-1][0] <= _LONGEST_LEAP_S):
            self._drop_held(epochs)
        is_back = gps_s < (epochs.newest_s or 0)
        if is_back and now - epochs.passed_at < self._patience.silence_s:
            self._tally.late += 1
            return []
        held.append((gps_s, record))
        if len({time for time, _ in held}) < (self._patience.epochs if is_back else 2):
            return []
        self.went_back |= is_back
        return self._move(epochs, now)

    def _move(self, epochs: _Epochs, now: float) -> list[bytes]:
        """Go on from the held records, as if they were the station's first."""
        held, epochs.held = epochs.held, []
        epochs.newest_s, epochs.passed_at, epochs.gaps = None, now, _Gaps()
        epochs.times.clear()
        self._recent.clear()
        self._iods_s = 0
        return [
            passed
            for _, record in held
            for passed in self._take_epoch(epochs, record, framing.header_of(record), now)
        ]

    def _drop_held(self, epochs: _Epochs) -> None:
        for gps_s, _ in epochs.held:
            if gps_s < (epochs.newest_s or 0):
                self._tally.late += 1
            else:
                self._tally.malformed += 1
        epochs.held.clear()

    def _is_repeat(self, record: bytes) -> bool:
        mark = hash(record)
        if mark in self._recent:
            self._tally.repeated += 1
            return True
        self._recent.append(mark)
        return False

    def _pass(self, record: bytes, header: Header) -> list[bytes]:
        self._tally.records += 1
        self._tally.opaque += header.type in framing.OPAQUE_TYPES
        # An ephemeris is stamped with the time of its collection, and may have the IODS of that time.
        if header.gps_s >= self._iods_s or header.type == framing.OBSERVATIONS:
            self._tally.iods_changes += self.iods not in (None, header.iods)
            self.iods, self._iods_s = header.iods, header.gps_s
        return [record]
