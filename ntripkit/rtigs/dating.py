"""Finds the week of an RTCM stream, as every record carries a full GPS time."""

from collections import deque
from collections.abc import Callable

from ntripkit.gnss.timescales import WEEK_S, nearest
from ntripkit.rtcm.clock import DATING_TYPES, StreamClock
from ntripkit.rtcm.frame import Frame

# Nearer to the present than this, a live stream is no replay.
_CURRENT_S = 600
_MOST_WAITING_FRAMES = 5000
_ENOUGH_WITNESSES = 8


class Dating:
    """Holds a stream's first frames until its date shows. From then on the time only follows the epochs,
    as a receiver would drop all records after a step back.
    """

    def __init__(
        self, now: Callable[[], float], live: bool, start_gps_s: float | None, report: Callable[[str], None]
    ) -> None:
        self.gps_s = start_gps_s or 0.0
        """Within half a week of the frames that have been let through."""
        self.waiting: list[Frame] = []
        self._now, self._live, self._report = now, live, report
        self._is_final = start_gps_s is not None
        self._first_epoch_s: float | None = None
        self._witnesses: deque[Frame] = deque(maxlen=_ENOUGH_WITNESSES)

    def feed(self, frame: Frame, second_of_week: float | None) -> list[Frame]:
        """The frames that have a date now. `second_of_week` is that of a GPS observation."""
        if self._is_final:
            return [frame]
        self.waiting.append(frame)
        if frame.type in DATING_TYPES:
            self._witnesses.append(frame)
        if self._first_epoch_s is None and second_of_week is not None:
            self._first_epoch_s, now = second_of_week, self._now()
            if self._live and abs(nearest(second_of_week, WEEK_S, now) - now) < _CURRENT_S:
                self.gps_s, self._is_final = now, True
        is_enough = len(self._witnesses) == _ENOUGH_WITNESSES or len(self.waiting) >= _MOST_WAITING_FRAMES
        return self.settle() if is_enough or self._is_final else []

    def settle(self) -> list[Frame]:
        """Decide by what has come so far."""
        frames, self.waiting = self.waiting, []
        if frames and not self._is_final:
            self.gps_s, self._is_final = self._date(), self._first_epoch_s is not None
        return frames

    def _date(self) -> float:
        now = self._now()
        clock = StreamClock(now_gps_s=now)
        clock.look_ahead(list(self._witnesses))
        if clock.gps_s is not None:
            is_current = self._live and abs(clock.gps_s - now) < WEEK_S / 2
            return now if is_current else clock.gps_s
        if self._first_epoch_s is None:
            return now
        self._report("the stream shows no date, so its records take the past week's. Add date=YYYY-MM-DD")
        return nearest(self._first_epoch_s, WEEK_S, now + _CURRENT_S - WEEK_S / 2)
