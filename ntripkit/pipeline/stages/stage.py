"""What every stage has in common."""

from typing import Protocol

from ntripkit.rtcm.frame import Frame


class Stage(Protocol):
    """Turns frames into frames. It reads no clock and raises nothing, whatever a frame holds."""

    def feed(self, frame: Frame) -> list[Frame]:
        """The frames that are ready now that `frame` has arrived."""

    def flush(self) -> list[Frame]:
        """The frames still held back, when the stream pauses or ends."""
