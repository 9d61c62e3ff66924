"""Cuts a byte stream into whole, CRC-checked RTCM 3 frames."""

import re

from ntripkit.rtcm.frame import OVERHEAD_BYTES, PREAMBLE, Frame, crc24q

# A preamble followed by the six reserved bits, which are zero, or by the end of the data so far.
_find_candidate = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)").search


class Splitter:
    """Gives the same frames however the bytes are cut.

    After a failed CRC the search goes on at the next byte, so a false preamble delays the frames
    inside its claimed length but never costs one. Call `finish` at the end of the stream for those.
    """

    __slots__ = ("_after_frame", "_pending", "crc_errors", "junk_bytes")

    def __init__(self) -> None:
        self.junk_bytes = 0
        """Bytes that were part of no frame."""
        self.crc_errors = 0
        """Damaged frames: a header straight after a good frame, with a wrong CRC."""
        self._pending = b""
        self._after_frame = False

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        return self._split(self._pending + data, final=False)

    def finish(self) -> list[Frame]:
        """The frames hidden behind a header that the stream never completed. Resets the splitter."""
        frames = self._split(self._pending, final=True)
        self._after_frame = False
        return frames

    def discard(self) -> None:
        """Forget an unfinished frame without counting it."""
        self._pending, self._after_frame = b"", False

    @property
    def pending_bytes(self) -> int:
        """How much of the data fed so far may still become a frame."""
        return len(self._pending)

    @property
    def in_step(self) -> bool:
        """The data so far ended with a frame, so feeding one more whole frame would change nothing here."""
        return self._after_frame and not self._pending

    def _split(self, data: bytes, final: bool) -> list[Frame]:
        frames = []
        size = len(data)
        at = framed = 0
        after_frame = self._after_frame
        while at < size:
            if data[at] != PREAMBLE or (at + 1 < size and data[at + 1] > 3):
                after_frame = False
                candidate = _find_candidate(data, at + 1)
                if candidate is None:
                    at = size
                    break
                at = candidate.start()
            end = at + OVERHEAD_BYTES
            if end <= size:
                end += data[at + 1] << 8 | data[at + 2]
            if end <= size:
                frame = data[at:end]
                if not crc24q(frame):
                    frames.append(Frame(frame))
                    framed += end - at
                    at, after_frame = end, True
                    continue
                self.crc_errors += after_frame
            elif not final:
                break
            at, after_frame = at + 1, False
        self.junk_bytes += at - framed
        self._pending, self._after_frame = bytes(data[at:]), after_frame
        return frames


def unjoin(data: bytes) -> list[Frame]:
    """The frames that were joined into `data`. Nothing is checked again."""
    frames, at = [], 0
    while at < len(data):
        start, at = at, at + OVERHEAD_BYTES + (data[at + 1] << 8 | data[at + 2])
        frames.append(Frame(data[start:at]))
    return frames
