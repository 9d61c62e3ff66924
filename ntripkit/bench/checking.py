"""Holds what a rover receives against what its base sent."""

import math
from collections import Counter
from dataclasses import dataclass, field

from ntripkit.bench.ledger import Epoch, Ledger
from ntripkit.rtcm.splitter import Splitter

_STEPS_PER_E = 100
_SHORTEST_S = 1e-6


class Durations:
    """Quantiles to within 1%, in constant memory."""

    def __init__(self) -> None:
        self.longest_s = 0.0
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[int(math.log(max(seconds / _SHORTEST_S, 1)) * _STEPS_PER_E)] += 1
        if seconds > self.longest_s:
            self.longest_s = seconds

    def quantile_ms(self, share: float) -> float | None:
        left = share * self._counts.total()
        for step, count in sorted(self._counts.items()):
            if (left := left - count) <= 0:
                return round(1000 * min(_SHORTEST_S * math.exp((step + 1) / _STEPS_PER_E), self.longest_s), 2)
        return None


@dataclass(slots=True)
class Tally:
    """What all rovers together have seen."""

    wrong_frames: int = 0
    """Not sent by the rover's base, repeated, or out of order."""
    junk_bytes: int = 0
    partial_epochs: int = 0
    due_epochs: int = 0
    delivered_epochs: int = 0
    longest_gap_s: float = 0.0
    """Between two whole epochs at one rover, across its connections."""
    latency: Durations = field(default_factory=Durations)
    login: Durations = field(default_factory=Durations)
    disconnects: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    """Why logins failed."""


class Checker:
    """One rover's. Epochs may be missing, but those that come must be whole, in order and its base's."""

    __slots__ = ("_begun", "_frames", "_place", "_splitter", "epoch_at", "ledger", "tally")

    def __init__(self, ledger: Ledger, tally: Tally) -> None:
        self.ledger = ledger
        self.tally = tally
        self.epoch_at: float | None = None
        """When its newest whole epoch came."""
        self._splitter = Splitter()
        self._place = (-1, 0)
        self._begun: Epoch | None = None
        self._frames = 0

    def feed(self, data: bytes, now: float) -> None:
        splitter = self._splitter
        epoch = self.ledger.by_data.get(data)
        if epoch and epoch.gps_ms > self._place[0] and not (self._begun or splitter.pending_bytes):
            self._place = epoch.gps_ms, len(epoch.frames)
            self._deliver(epoch, now)
            return
        for frame in splitter.feed(data):
            if frame != self.ledger.position:
                self._take(frame, now)
        self.tally.junk_bytes += splitter.junk_bytes
        splitter.junk_bytes = 0

    def end_connection(self) -> None:
        """A connection may break anywhere."""
        self._splitter.discard()
        self._begun = None

    def _take(self, frame: bytes, now: float) -> None:
        epoch, index = self.ledger.by_frame.get(frame, (None, 0))
        if epoch is None or (epoch.gps_ms, index) <= self._place:
            self.tally.wrong_frames += 1
            return
        self._place = epoch.gps_ms, index
        if epoch is not self._begun:
            if self._begun:
                self.tally.partial_epochs += self._begun.counts
            self._begun, self._frames = epoch, 0
        self._frames += 1
        if self._frames == len(epoch.frames):
            self._begun = None
            self._deliver(epoch, now)

    def _deliver(self, epoch: Epoch, now: float) -> None:
        if epoch.counts:
            tally = self.tally
            tally.delivered_epochs += 1
            tally.latency.add(now - epoch.sent_at)
            if self.epoch_at is not None and now - self.epoch_at > tally.longest_gap_s:
                tally.longest_gap_s = now - self.epoch_at
        self.epoch_at = now
