"""Keeps the multiple-message bits true when observations are taken out of an epoch."""

from ntripkit.pipeline.stages.cursor import EpochCursor, Family, Step
from ntripkit.pipeline.stages.patch import as_last, empty_last
from ntripkit.rtcm.frame import Frame

MAX_WAITING_FRAMES = 64


class EpochCloser:
    """Passes frames on in order, and ends each epoch whose own last frame was dropped.

    While `holds` is set, the latest observation waits until the stream shows whether it is the last.
    If it could not wait, and was the last, a message without satellites ends the epoch.
    """

    def __init__(self, cursor: EpochCursor, holds: bool) -> None:
        self.holds = holds
        self._cursor = cursor
        self._waiting: list[Frame] = []
        self._latest: dict[Family, Frame] = {}
        self._has_dropped = False

    def other(self, frame: Frame) -> list[Frame]:
        """Take a frame that is no observation."""
        self._waiting.append(frame)
        return self._release()

    def observation(self, step: Step, kept: Frame | None) -> list[Frame]:
        """Take what became of the observation that the cursor has just advanced by."""
        if step.starts_epoch:
            for family in list(self._latest):
                self._end(family, may_add=False)
            self._has_dropped = False
        if kept is None:
            self._has_dropped = True
        else:
            self._waiting.append(kept)
            self._latest[step.family] = kept
        for family in step.ends:
            self._end(family, may_add=True)
        return self._release()

    def flush(self) -> list[Frame]:
        frames, self._waiting = self._waiting, []
        return frames

    def _end(self, family: Family, may_add: bool) -> None:
        latest = self._latest.pop(family, None)
        if latest is None or latest.ends_epoch or not self._has_dropped:
            return
        if (index := self._place(latest)) is not None:
            self._waiting[index] = as_last(latest)
        elif may_add:
            self._waiting.append(empty_last(latest))

    def _release(self) -> list[Frame]:
        if not (self.holds and self._cursor.closes_epochs and len(self._waiting) <= MAX_WAITING_FRAMES):
            return self.flush()
        places = (place for place in map(self._place, self._latest.values()) if place is not None)
        count = min(places, default=len(self._waiting))
        frames, self._waiting = self._waiting[:count], self._waiting[count:]
        return frames

    def _place(self, frame: Frame) -> int | None:
        for index in reversed(range(len(self._waiting))):
            if self._waiting[index] is frame:
                return index
        return None
