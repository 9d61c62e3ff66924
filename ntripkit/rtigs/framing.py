"""Finds whole records in datagrams and byte streams, without decoding their bodies.

RT-IGS has no sync word and no checksum, so all that tells a record from noise is that its parts agree.
"""

import re
import struct
from typing import NamedTuple

from ntripkit.rtcm.errors import DecodeError

STATION, OBSERVATIONS, EPHEMERIS, WEATHER = 100, 200, 300, 400
OPAQUE_TYPES = range(201, 260)
"""Reserved for observations, with no known layout."""

HEADER = struct.Struct(">HHIHB")
BODY_AT = HEADER.size + 1
"""Each known type has one byte of its own between the header and the body."""
BLOCK_BYTES = 21
RANGE_VALID = 0x80
MAX_PRN = 32
MAX_WEATHER_VALUES = 6
MAX_RECORD_BYTES = 4096
STATION_BYTES, EPHEMERIS_BYTES = 20, 84
USUAL_SATELLITES = 12
"""The most that other decoders take in one record."""

_YEAR_2000_GPS_S = 630_720_000
_TYPE_BYTES = re.compile(rb"(?=\x00[\x64\xc8-\xff]|\x01[\x00-\x03\x2c\x90])")


class Header(NamedTuple):
    type: int
    station_id: int
    gps_s: int
    size_bytes: int
    iods: int


def header_of(data: bytes, at: int = 0) -> Header:
    return Header._make(HEADER.unpack_from(data, at))


def prns_of(record: bytes) -> list[int]:
    """The satellites that have a range in an observation record."""
    blocks = zip(record[BODY_AT::BLOCK_BYTES], record[BODY_AT + 3 :: BLOCK_BYTES], strict=True)
    return [prn for prn, flags in blocks if flags & RANGE_VALID]


def fault_of(data: bytes, at: int = 0) -> str | None:
    """Why no whole record starts at `at`, if none does."""
    left = len(data) - at
    if left < HEADER.size:
        return f"{left} bytes are too few for a record's header"
    if fault := _header_fault(data, at):
        return fault
    number, _, _, size, _ = HEADER.unpack_from(data, at)
    if size > left:
        return f"the header announces {size} bytes, and there are {left}"
    if number == OBSERVATIONS:
        prns = prns_of(data[at : at + size])
        if prns and not (min(prns) >= 1 and max(prns) <= MAX_PRN):
            return f"a PRN is not from 1 to {MAX_PRN}"
        if len(set(prns)) < len(prns):
            return "a satellite is there twice"
    return None


def _header_fault(data: bytes, at: int) -> str | None:
    number, _, _, size, _ = HEADER.unpack_from(data, at)
    if number in OPAQUE_TYPES:
        fits = HEADER.size <= size <= MAX_RECORD_BYTES
    elif number not in (STATION, OBSERVATIONS, EPHEMERIS, WEATHER):
        return f"{number} is no type of RT-IGS record"
    elif len(data) - at < BODY_AT:
        return f"a record {number} has at least {BODY_AT} bytes"
    else:
        own = data[at + HEADER.size]
        if number == OBSERVATIONS:
            fits = size == BODY_AT + BLOCK_BYTES * own and own <= MAX_PRN
        elif number == EPHEMERIS:
            fits = size == EPHEMERIS_BYTES and 1 <= own <= MAX_PRN
        elif number == WEATHER:
            fits = size == BODY_AT + 4 * own and own <= MAX_WEATHER_VALUES
        else:
            fits = STATION_BYTES <= size <= (MAX_RECORD_BYTES if own else STATION_BYTES)
    return None if fits else f"the length of {size} bytes does not fit the header of this record {number}"


def split_datagram(datagram: bytes) -> list[bytes]:
    """The records that fill a datagram. Raises `DecodeError` unless all of it is sound."""
    records: list[bytes] = []
    at = 0
    while at < len(datagram) or not records:
        if fault := fault_of(datagram, at):
            raise DecodeError(f"after {at} sound bytes, {fault}" if at else fault)
        records.append(datagram[at : (at := at + _size(datagram, at))])
    return records


def starts_with_records(data: bytes) -> bool:
    """Whether the first bytes of a file or stream are RT-IGS, which may begin in mid-record."""
    splitter = Splitter()
    return 2 * sum(map(len, splitter.feed(data) + splitter.finish())) > len(data)


class Splitter:
    """Cuts records that come back to back out of a byte stream, and finds them again after damage."""

    def __init__(self) -> None:
        self.junk_bytes = 0
        self._held = b""
        self._in_step = True

    def feed(self, data: bytes) -> list[bytes]:
        return self._split(self._held + data, is_last=False)

    def finish(self) -> list[bytes]:
        """The stream is over. The next byte that is fed starts another."""
        records = self._split(self._held, is_last=True)
        self._in_step = True
        return records

    def _split(self, data: bytes, is_last: bool) -> list[bytes]:
        records, at = [], 0
        while at < len(data):
            is_record = self._judge(data, at, is_last)
            if is_record is None:
                break
            if is_record:
                records.append(data[at : (at := at + _size(data, at))])
            else:
                found = _TYPE_BYTES.search(data, at + 1)
                start = found.start() if found else max(at + 1, len(data) - 1)
                self.junk_bytes += start - at
                at = start
            self._in_step = is_record
        self._held = data[at:]
        return records

    def _judge(self, data: bytes, at: int, is_last: bool) -> bool | None:
        """Whether a record starts here, or None until more has come."""
        if len(data) - at < BODY_AT and fault_of(data, at):
            return False if is_last else None
        if _header_fault(data, at):
            return False
        end = at + _size(data, at)
        # Any length goes for these, so noise passes for one too easily.
        needs_next = not self._in_step and _has_free_length(data, at)
        if not is_last and len(data) < end + BODY_AT * needs_next:
            return None
        if fault_of(data, at):
            return False
        if needs_next and not _is_of_same_hour(data, at, end):
            return False
        if end == len(data) or _is_firm_header(data, end):
            return True
        # A record that lost its end has swallowed the start of the next.
        inner = (found.start() for found in _TYPE_BYTES.finditer(data, at + 1, end + 1))
        return not any(_is_firm_header(data, start) for start in inner)


def _size(data: bytes, at: int) -> int:
    return data[at + 8] << 8 | data[at + 9]


def _is_header(data: bytes, at: int) -> bool:
    return len(data) - at >= HEADER.size and not _header_fault(data, at)


def _is_of_same_hour(data: bytes, at: int, next_at: int) -> bool:
    gps_s = header_of(data, at).gps_s
    if gps_s < _YEAR_2000_GPS_S or not _is_header(data, next_at):
        return False
    return abs(header_of(data, next_at).gps_s - gps_s) < 3600


def _is_firm_header(data: bytes, at: int) -> bool:
    return _is_header(data, at) and not _has_free_length(data, at)


def _has_free_length(data: bytes, at: int) -> bool:
    number = data[at] << 8 | data[at + 1]
    return number in OPAQUE_TYPES or (number == STATION and data[at + HEADER.size] != 0)
