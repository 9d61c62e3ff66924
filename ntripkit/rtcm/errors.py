"""The codec's two errors."""

from ntripkit.errors import NtripkitError


class DecodeError(NtripkitError, ValueError):
    """The bytes are no RTCM 3 frame, or its body is not what its type calls for."""


class EncodeError(NtripkitError, ValueError):
    """A value cannot be sent. `field` is its path in the message, such as `satellites[2].radial_m`."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}" if self.field else self.reason
