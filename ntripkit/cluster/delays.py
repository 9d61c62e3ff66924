"""Tells how long a message was held up, without synchronised clocks."""

import math
from collections import deque

from ntripkit.cluster.timing import LATE_S

_REMEMBERED_BEATS = 20


class Delay:
    """For one sender. Its quickest recent message gives the difference between its clock and ours.

    "Recent" counts our own beats in which something came, so neither a freeze nor the burst after it
    makes a long delay the norm, while clocks may drift or stop for a suspended machine.
    """

    __slots__ = ("_least", "_offset", "_recent", "idle_beats")

    def __init__(self) -> None:
        self.idle_beats = 0
        self._recent: deque[float] = deque(maxlen=_REMEMBERED_BEATS)
        self._least = self._offset = math.inf

    def is_late(self, sent_at: float, now: float) -> bool:
        offset = now - sent_at
        if offset < self._least:
            self._least = offset
            self._offset = min(self._offset, offset)
        return offset - self._offset > LATE_S

    def beat(self) -> None:
        if self._least == math.inf:
            self.idle_beats += 1
            return
        self._recent.append(self._least)
        self._offset, self._least, self.idle_beats = min(self._recent), math.inf, 0
