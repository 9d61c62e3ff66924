"""The RTP packets that carry NTRIP over UDP, plain or set up by RTSP."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from ntripkit.errors import ProtocolError

DATA, TEXT, CLOSE = 96, 97, 98
"""Payload types. Empty data is a keep-alive; text is a request or its reply."""

HEADER_BYTES = 12
# Peers stay within one Ethernet packet.
MAX_PACKET_BYTES = 2048

_HEADER = struct.Struct("!BBHII")
_VERSION_2 = 0x80
_MARKER = 0x80
_TICKS_PER_S = 8000
# As in RFC 3550: a number further from the last one than this is a fault, or a sender that restarted.
_LONGEST_GAP = 3000
_LATEST = 100


class Packet(NamedTuple):
    type: int
    sequence: int
    timestamp: int
    session: int
    """RTP's SSRC."""
    payload: bytes = b""

    def encode(self) -> bytes:
        return _HEADER.pack(_VERSION_2, self.type, self.sequence, self.timestamp, self.session) + self.payload


def parse_packet(datagram: bytes) -> Packet:
    if not HEADER_BYTES <= len(datagram) <= MAX_PACKET_BYTES:
        raise ProtocolError(f"an RTP packet has {HEADER_BYTES} to {MAX_PACKET_BYTES} bytes")
    first, kind, sequence, timestamp, session = _HEADER.unpack_from(datagram)
    kind &= ~_MARKER
    if first != _VERSION_2 or not DATA <= kind <= CLOSE:
        raise ProtocolError("this is not one of NTRIP's RTP packets")
    return Packet(kind, sequence, timestamp, session, datagram[HEADER_BYTES:])


class Sender:
    """Numbers and stamps the packets of one direction.

    Both counts start at 0: BKG's client loses a packet where the sequence wraps, and the stream
    where the timestamp passes 2^31. The session number is what a stranger cannot guess.
    """

    __slots__ = ("_started_at", "sequence", "session")

    def __init__(self, session: int, now: float) -> None:
        self.session = session
        self.sequence = 0
        self._started_at = now

    def packet(self, kind: int, payload: bytes, now: float) -> bytes:
        sequence = self.sequence
        self.sequence = (sequence + 1) & 0xFFFF
        timestamp = int((now - self._started_at) * _TICKS_PER_S) & 0xFFFFFFFF
        return _HEADER.pack(_VERSION_2, kind, sequence, timestamp, self.session) + payload


@dataclass(slots=True)
class PacketCounts:
    received: int = 0
    """All datagrams, the dropped ones included."""
    malformed: int = 0
    """Short, oversized, not RTP, or with a request that cannot be read."""
    foreign: int = 0
    """Of no session, or from another address than the session's."""
    lost: int = 0
    """Missing when a later one came."""
    late: int = 0
    """Behind a later one, or far out of sequence."""
    repeated: int = 0


class Order:
    """Lets packets through in rising order only, and never waits for a missing one."""

    __slots__ = ("_counts", "_last", "_restart")

    def __init__(self, counts: PacketCounts) -> None:
        self._counts = counts
        self._last: int | None = None
        self._restart: int | None = None

    def accepts(self, sequence: int) -> bool:
        ahead = 1 if self._last is None or sequence == self._restart else (sequence - self._last) & 0xFFFF
        if 0 < ahead <= _LONGEST_GAP:
            self._counts.lost += ahead - 1
            self._last, self._restart = sequence, None
            return True
        if not ahead:
            self._counts.repeated += 1
            return False
        self._counts.late += 1
        # One wild number must not block the stream, so it counts only if the next packet follows it.
        self._restart = (sequence + 1) & 0xFFFF if ahead < 0x10000 - _LATEST else None
        return False
