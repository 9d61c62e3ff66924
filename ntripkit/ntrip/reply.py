"""Reading a caster's answer, in all the forms that casters use."""

import re
from dataclasses import dataclass

from ntripkit.errors import (
    BannedError,
    LoginError,
    MountOfflineError,
    MountTakenError,
    ProtocolError,
    RefusedError,
)
from ntripkit.ntrip.head import MAX_HEAD_BYTES, check_head_size, find_head_end, parse_head, says_chunked
from ntripkit.text import decode_line, printable

_STATUS_LINE = re.compile(rb"(HTTP/\d(?:\.\d)?|RTSP/\d\.\d|SOURCETABLE|ICY) +(\d{3})\b")
_HEADER_START = re.compile(rb"[A-Za-z][A-Za-z0-9-]{1,40}:")
_COULD_BE_HEADER = re.compile(rb"\r|(?:[A-Za-z][A-Za-z0-9-]{0,40})?")
_TABLE_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:SOURCETABLE 200|(?:STR|CAS|NET);|ENDSOURCETABLE)")
_BAN_WORDS = re.compile(r"\b(?:ban|banned|blocked|blacklisted|abuse|abusive)\b", re.IGNORECASE)
_SHOWN_CHARACTERS = 200


@dataclass(frozen=True, slots=True)
class Reply:
    protocol: str
    """`HTTP/1.1`, `RTSP/1.0`, `SOURCETABLE`, `ICY`, or empty for a bare line of text."""
    status: int
    """0 for an NTRIP 1 `ERROR` line or other text."""
    line: str
    headers: dict[str, str]

    @property
    def chunked(self) -> bool:
        return says_chunked(self.headers)

    @property
    def is_table(self) -> bool:
        return self.protocol == "SOURCETABLE" or "gnss/sourcetable" in self.headers.get("content-type", "")


class ReplyParser:
    """Collects a reply's head. `ICY`, `OK` and `ERROR` replies are complete after their first line."""

    def __init__(self) -> None:
        self.rest = b""
        """Once a reply is complete, the bytes that followed it."""

    def feed(self, data: bytes) -> Reply | None:
        buffer = self.rest = (self.rest + data).lstrip(b"\r\n")
        if buffer[:1] and not 0x20 <= buffer[0] < 0x7F:
            raise ProtocolError(
                "the answer is binary, not NTRIP. Does this port need tcp:// or ntrip+tls://?"
            )
        if starts_table(buffer) and not buffer.startswith(b"SOURCETABLE"):
            return Reply("SOURCETABLE", 200, "", {})
        line, newline, after = buffer.partition(b"\n")
        status = _STATUS_LINE.match(line)
        if newline and (status is None or status[1] == b"ICY"):
            self.rest = after
            return _reply(line)
        end = find_head_end(buffer)
        # Some casters send no empty line between the headers and the table.
        table = re.search(rb"\n(?=(?:STR|CAS|NET);|ENDSOURCETABLE)", buffer[: end.start()] if end else buffer)
        if (end := table or end) is None:
            check_head_size(buffer)
            return None
        self.rest = buffer[end.end() :]
        return _reply(buffer[: end.end()])

    def finish(self) -> Reply | None:
        """The reply of a caster that closed, or fell silent, in place of the empty line."""
        head, self.rest = self.rest, b""
        return _reply(head) if head else None


class IcyBody:
    """Drops the empty line or header block that may follow `ICY 200 OK`, and nothing else."""

    def __init__(self) -> None:
        self._held: bytes | None = b""
        self._dropped = 0

    def feed(self, data: bytes) -> bytes:
        if self._held is None:
            return data
        data = self._held + data
        while _HEADER_START.match(data) and self._dropped + len(data.partition(b"\n")[0]) < MAX_HEAD_BYTES:
            line, newline, after = data.partition(b"\n")
            if not newline:
                self._held = data
                return b""
            data = after
            self._dropped += len(line)
        if _COULD_BE_HEADER.fullmatch(data):
            self._held = data
            return b""
        self._held = None
        return data[2:] if data.startswith(b"\r\n") else data.removeprefix(b"\n")

    def finish(self) -> bytes:
        held, self._held = self._held, None
        return held or b""


def starts_table(body: bytes) -> bool:
    return _TABLE_START.match(body) is not None


def excerpt(body: bytes) -> str:
    """A caster's words, without markup, short and safe to show."""
    text = decode_line(body[:MAX_HEAD_BYTES])
    text = re.sub(r"<(style|script)\b.*?</\1>|<[^<>]*>", " ", text, flags=re.DOTALL | re.IGNORECASE)
    return printable(" ".join(text.split()), _SHOWN_CHARACTERS)


def refusal(reply: Reply, body: bytes, mount: str, has_login: bool) -> RefusedError:
    """Why the caster said no, in the user's terms and then in the caster's."""
    said = excerpt(b" ".join([b"" if reply.status == 200 else reply.line.encode(), body]))
    quote = f' (the caster says "{said}")' if said else ""
    lowered = said.lower()
    if _BAN_WORDS.search(said) or reply.status in (403, 429):
        return BannedError(f"banned: the caster does not serve this address, user or program{quote}")
    if reply.status == 407:
        return LoginError(
            f"wrong login for the proxy. Give it as proxy=http://USER:PASSWORD@HOST:PORT{quote}"
        )
    in_words = reply.status in (0, 200)
    if reply.status == 401 or (in_words and re.search("password|unauthori[sz]ed", lowered)):
        if has_login:
            return LoginError(
                f"wrong login: check user and password, and that they may use {mount or 'it'}{quote}"
            )
        return LoginError(f"a login is needed. Write ntrip://USER:PASSWORD@HOST/{mount}{quote}")
    if reply.status == 409 or (in_words and re.search("taken|in use|already", lowered)):
        return MountTakenError(f"mount taken: another base is uploading to {mount}{quote}")
    if mount and (reply.status == 404 or (in_words and re.search("mount ?point", lowered))):
        return MountOfflineError(f"mount offline: {mount} is unknown or has no base now{quote}")
    if reply.status in (406, 503):
        return RefusedError(f"the caster is full or unavailable{quote}")
    if reply.status == 200:
        return RefusedError(f"the caster accepted, then closed without data{quote}")
    return RefusedError(f"refused{quote}")


def _reply(head: bytes) -> Reply:
    line, headers = parse_head(head)
    if status := _STATUS_LINE.match(head):
        return Reply(status[1].decode(), int(status[2]), line, headers)
    return Reply("ICY", 200, line, {}) if line == "OK" else Reply("", 0, line, {})
