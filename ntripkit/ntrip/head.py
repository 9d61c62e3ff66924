"""What requests and replies share: a first line, headers and an empty line."""

import re
from collections.abc import Iterable, Mapping

from ntripkit.errors import ProtocolError
from ntripkit.text import decode_line
from ntripkit.version import __version__

AGENT = f"NTRIP ntripkit/{__version__}"
DEFAULT_PORT = 2101
VERSION_2 = "Ntrip/2.0"

MAX_HEAD_BYTES = 8192
MAX_LINE_BYTES = 4096
MAX_HEADERS = 64

find_head_end = re.compile(rb"\n\r?\n").search
_CONTROLS = re.compile(r"[\x00-\x1f\x7f]")


class HeadTooLargeError(ProtocolError):
    pass


def parse_head(head: bytes) -> tuple[str, dict[str, str]]:
    """The first line, and the headers by lower-case name. Lines without a colon are passed over."""
    check_head_size(head)
    first, *lines = head.rstrip(b"\r\n").split(b"\n")
    headers: dict[str, str] = {}
    for line in lines:
        name, colon, value = decode_line(line).partition(":")
        if colon:
            name, value = name.strip().lower(), value.strip()
            # A server may offer several kinds of login, each in a header of its own.
            repeats = name == "www-authenticate" and name in headers
            headers[name] = f"{headers[name]}, {value}" if repeats else value
    return decode_line(first).strip(), headers


def check_head_size(head: bytes) -> None:
    if len(head) > MAX_HEAD_BYTES:
        raise HeadTooLargeError(f"the headers are longer than {MAX_HEAD_BYTES} bytes")
    if head.rstrip(b"\r\n").count(b"\n") > MAX_HEADERS:
        raise HeadTooLargeError(f"there are more than {MAX_HEADERS} headers")
    if len(head) > MAX_LINE_BYTES and max(map(len, head.split(b"\n"))) > MAX_LINE_BYTES:
        raise HeadTooLargeError(f"a line is longer than {MAX_LINE_BYTES} bytes")


def format_head(first: str, headers: Iterable[tuple[str, str | None]]) -> bytes:
    """A whole head, without the headers whose value is None. No value can start a new line."""
    lines = [first, *(f"{name}: {value}" for name, value in headers if value is not None)]
    return "".join(_CONTROLS.sub(" ", line) + "\r\n" for line in lines).encode(errors="replace") + b"\r\n"


def says_version_2(headers: Mapping[str, str]) -> bool:
    return headers.get("ntrip-version", "").lower().removeprefix("ntrip/").startswith("2")


def says_chunked(headers: Mapping[str, str]) -> bool:
    codings = headers.get("transfer-encoding", "").lower().split(",")
    return "chunked" in map(str.strip, codings)
