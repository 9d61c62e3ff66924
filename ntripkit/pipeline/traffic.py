"""Counts what passes through a stream, cheaply enough to stay on for every frame."""

from dataclasses import dataclass

from ntripkit.pipeline.epochs import DAY_MS, gps_time_ms
from ntripkit.pipeline.station import KEPT_TYPES, Station
from ntripkit.rtcm.frame import OBSERVATION_TYPES, Frame

# A type that has been absent this long, and for three of its intervals, is no longer sent.
_FORGET_TYPE_S = 150.0


@dataclass(slots=True)
class TypeTraffic:
    latest: Frame
    first_at: float
    last_at: float
    count: int = 1


class Traffic:
    """The traffic of one connection. Times are monotonic seconds."""

    __slots__ = (
        "_step_ms",
        "began_at",
        "epoch",
        "epoch_at",
        "epoch_interval_s",
        "epoch_time",
        "epochs",
        "frames",
        "gaps",
        "last_at",
        "previous_epoch",
        "raw",
        "size_bytes",
        "station",
        "types",
    )

    def __init__(self, now: float) -> None:
        self.began_at = now
        self.last_at: float | None = None
        self.station = Station()
        self.types: dict[int, TypeTraffic] = {}
        self.frames = self.size_bytes = self.epochs = self.gaps = 0
        self.raw = False
        self.epoch: list[Frame] = []
        """The newest epoch's frames, which may still be growing."""
        self.previous_epoch: list[Frame] = []
        self.epoch_at: float | None = None
        self.epoch_interval_s: float | None = None
        self.epoch_time: tuple[int, int] | None = None
        """The newest epoch's, as `gps_time_ms` gives it."""
        self._step_ms = 0

    def note(self, frames: list[Frame], epoch: Frame | None, continues: bool, now: float) -> None:
        self.last_at, self.raw = now, False
        self.frames += len(frames)
        if epoch is not None:
            if continues or not self._note_epoch(epoch, now):
                self.epoch = self.epoch[-64:] + frames
            else:
                self.previous_epoch, self.epoch = self.epoch, frames
        self.size_bytes += sum(map(len, frames))
        types = self.types
        for frame in frames:
            if len(frame) < 9:
                continue
            number = frame[3] << 4 | frame[4] >> 4
            seen = types.get(number)
            if seen is None:
                types[number] = TypeTraffic(frame, now, now)
            else:
                seen.latest, seen.last_at = frame, now
                seen.count += 1
            if number in KEPT_TYPES:
                self.station.note(number, frame, now)

    def note_raw(self, size: int, now: float) -> None:
        self.last_at, self.raw = now, True
        self.size_bytes += size

    def _note_epoch(self, first: Frame, now: float) -> bool:
        """False if it is the same epoch again, as when a base sends both legacy and MSM."""
        station_id = (first[4] & 0x0F) << 8 | first[5]
        if station_id != self.station.station_id:
            self.station.note_station_id(station_id)
        former, self.epoch_time = self.epoch_time, gps_time_ms(first)
        step_ms = None if former is None else (self.epoch_time[0] - former[0]) % DAY_MS
        if step_ms == 0:
            return False
        self.epoch_at = now
        self.epochs += 1
        if step_ms is not None and step_ms < DAY_MS // 2:
            interval_s = self.epoch_interval_s
            if interval_s is None or step_ms == self._step_ms or step_ms < interval_s * 1000:
                self.epoch_interval_s = step_ms / 1000
            elif step_ms > interval_s * 1500:
                self.gaps += 1
            self._step_ms = step_ms
        return True

    def intervals_s(self, now: float) -> dict[int, float | None]:
        """The types being sent, in order, each with its mean interval once it has come twice."""
        intervals = {}
        for number, seen in sorted(self.types.items()):
            interval = (seen.last_at - seen.first_at) / (seen.count - 1) if seen.count > 1 else None
            if now - seen.last_at > max(_FORGET_TYPE_S, 3 * (interval or 0)):
                continue
            if number in OBSERVATION_TYPES and self.epoch_interval_s:
                # One epoch may take several messages of a type, and arrival times jitter.
                interval = self.epoch_interval_s * max(1, round((interval or 0) / self.epoch_interval_s))
            intervals[number] = interval
        return intervals

    def bitrate_bps(self, now: float) -> int:
        return round(8 * self.size_bytes / max(now - self.began_at, 1.0))
