"""The text that sets up RTP sessions. Requests and replies are read by the same parsers as on TCP."""

import re
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from ntripkit.errors import ProtocolError
from ntripkit.ntrip.head import AGENT, VERSION_2, format_head

PROTOCOL = "RTSP/1.0"
MAX_BODY_BYTES = 4096

_PHRASES = {status.value: status.phrase for status in HTTPStatus} | {
    454: "Session Not Found",
    455: "Method Not Valid In This State",
    459: "Aggregate Operation Not Allowed",
    461: "Unsupported Transport",
}
# BKG's caster prints the number signed.
_SESSION = re.compile(r"(-?[0-9]{1,10})\s*(?:;.*)?", re.DOTALL)
_NUMBER = re.compile(r"[0-9]{1,10}")
_PORTS = re.compile(r"([0-9]{1,5})(?:-[0-9]{1,5})?")
_OVER_UDP = re.compile(r"rtp/\w+(?:/udp)?")

Headers = Iterable[tuple[str, str | None]]


def session_number(headers: Mapping[str, str]) -> int | None:
    """The SSRC that the `Session` header names, or None without that header."""
    if "session" not in headers:
        return None
    match = _SESSION.fullmatch(headers["session"])
    if match is None or not -(2**31) <= int(match[1]) < 2**32:
        raise ProtocolError("the Session header holds no 32-bit number")
    return int(match[1]) & 0xFFFFFFFF


def transport_port(headers: Mapping[str, str], name: str) -> int | None:
    """`client_port` or `server_port` of the first offer of unicast RTP over UDP, if there is one."""
    for offer in headers.get("transport", "").lower().split(","):
        profile, *parameters = (part.strip() for part in offer.split(";"))
        values = {key.strip(): value.strip() for key, _, value in (p.partition("=") for p in parameters)}
        ports = _PORTS.fullmatch(values.get(name, ""))
        if _OVER_UDP.fullmatch(profile) and "multicast" not in values and ports and 0 < int(ports[1]) < 65536:
            return int(ports[1])
    return None


def transport_header(client_port: int, server_port: int | None = None) -> str:
    offer = f"RTP/GNSS;unicast;client_port={client_port}"
    return offer if server_port is None else f"{offer};server_port={server_port}"


def sets_up_upload(headers: Mapping[str, str]) -> bool:
    return headers.get("ntrip-component", "").lower() == "ntripserver"


def body_size(headers: Mapping[str, str]) -> int:
    text = headers.get("content-length", "0")
    if not _NUMBER.fullmatch(text) or int(text) > MAX_BODY_BYTES:
        raise ProtocolError(f"an RTSP body has 0 to {MAX_BODY_BYTES} bytes")
    return int(text)


def format_request(method: str, uri: str, count: int, headers: Headers) -> bytes:
    return format_head(f"{method} {uri} {PROTOCOL}", [("CSeq", str(count)), *headers])


def format_reply(status: int, request_headers: Mapping[str, str], headers: Headers, text: str = "") -> bytes:
    """`headers` follow `CSeq` directly, because BKG's server finds Session and Transport by position."""
    count = request_headers.get("cseq", "")
    body = f"{text}\r\n".encode() if text else b""
    every = [
        ("CSeq", count if _NUMBER.fullmatch(count) else None),
        *headers,
        ("Ntrip-Version", VERSION_2),
        ("Server", AGENT),
        ("WWW-Authenticate", 'Basic realm="/"' if status == 401 else None),
        ("Content-Type", "text/plain" if body else None),
        ("Content-Length", str(len(body)) if body else None),
    ]
    return format_head(f"{PROTOCOL} {status} {_PHRASES[status]}", every) + body
