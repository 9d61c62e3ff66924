"""The one interface between the parts of a pipeline."""

from typing import Protocol

from ntripkit.rtcm.frame import Frame


class Outlet(Protocol):
    """Takes a stream. No method blocks, and none changes the list that it is given."""

    def begin(self) -> None:
        """A connection starts. What came before may have been another base."""

    def publish(self, frames: list[Frame]) -> None: ...

    def publish_raw(self, data: bytes) -> None:
        """Bytes of a format that is passed through unread."""

    def end(self) -> None:
        """The connection is over, so nothing may be held back any longer."""
