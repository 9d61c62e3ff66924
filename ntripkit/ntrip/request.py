"""What bases, rovers and browsers ask of a caster."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from ntripkit.errors import ProtocolError
from ntripkit.ntrip.auth import parse_basic
from ntripkit.ntrip.head import check_head_size, find_head_end, parse_head, says_chunked, says_version_2

MOUNT_NAME = re.compile(r"[A-Za-z0-9._-]{1,100}")

_could_start_request = re.compile(rb"[A-Z_]{0,16}\Z|[A-Z_]{3,16} ").match
_ORIGIN = re.compile(r"[a-z]+://[^/?]*", re.IGNORECASE)
# One space only: a run of them would be searched from each of its places.
_PROTOCOL = re.compile(r"\s((?:HTTP|RTSP)/\d(?:\.\d)?)$", re.IGNORECASE)
_TLS_HANDSHAKE = b"\x16"


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    mount: str
    """Empty for the sourcetable."""
    query: str
    protocol: str
    headers: dict[str, str] = field(repr=False)
    user: str | None
    """None without a login, and for an NTRIP 1 base, which has only a password."""
    password: str | None = field(repr=False)
    may_be_forged: bool = False
    """It came in a datagram, so its address proves nothing."""

    @property
    def version(self) -> int:
        if self.method == "SOURCE":
            return 1
        return 2 if self.method == "POST" or says_version_2(self.headers) else 1

    @property
    def is_upload(self) -> bool:
        return self.method in ("SOURCE", "POST")

    @property
    def agent(self) -> str:
        return self.headers.get("source-agent") or self.headers.get("user-agent", "")

    @property
    def chunked(self) -> bool:
        return says_chunked(self.headers)

    @property
    def is_web_client(self) -> bool:
        """A browser, curl or the like, to which `ICY` and `SOURCETABLE` replies are errors."""
        if "ntrip-version" in self.headers or "ntrip" in self.agent.lower() or "host" not in self.headers:
            return False
        # Rovers need not call themselves NTRIP, so only well-known web clients count.
        return self.agent.lower().startswith(
            ("mozilla/", "curl/", "wget/", "python", "go-http-client/", "httpie/", "lynx/", "node")
        )


class RequestParser:
    """Collects one request. Raises `ProtocolError` as soon as the bytes cannot become one."""

    __slots__ = ("rest",)

    def __init__(self) -> None:
        self.rest = b""
        """Once a request is complete, the bytes that followed it."""

    def feed(self, data: bytes) -> Request | None:
        buffer = self.rest = (self.rest + data).lstrip(b"\r\n")
        if not _could_start_request(buffer):
            wants_tls = buffer.startswith(_TLS_HANDSHAKE)
            raise ProtocolError("this port does not use TLS" if wants_tls else "this is not an NTRIP request")
        end = find_head_end(buffer)
        if end is None:
            check_head_size(buffer)
            return None
        self.rest = buffer[end.end() :]
        return parse_request(buffer[: end.end()])

    def finish(self) -> Request | None:
        """The request of a peer that closed its side in place of the empty line."""
        head, self.rest = self.rest, b""
        return parse_request(head) if head.endswith(b"\n") else None


def parse_request(head: bytes) -> Request:
    line, headers = parse_head(head)
    protocol = ""
    if suffix := _PROTOCOL.search(line):
        line, protocol = line[: suffix.start()].rstrip(), suffix[1].upper()
    method, _, target = line.partition(" ")
    user: str | None = None
    password: str | None = None
    if method == "SOURCE":
        password, _, target = target.rpartition(" ")
        password = password.strip()
        if not password and not target.startswith("/"):
            # A lone word may well be the password, which must not be logged as a mount.
            raise ProtocolError("SOURCE needs a password and a mount")
    elif not target.strip():
        raise ProtocolError("the request names no mount")
    elif login := parse_basic(headers.get("authorization", "")):
        user, password = login
    target = target.strip()
    if origin := _ORIGIN.match(target):
        target = target[origin.end() :]
    # Some clients percent-encode the question mark of a filter, too.
    path, _, query = re.sub(r"^/%3[fF]", "/?", target).partition("?")
    return Request(method, unquote(path).strip("/"), query, protocol, headers, user, password)
