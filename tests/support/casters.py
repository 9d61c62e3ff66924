"""A daemon in the test's own event loop, and peers that speak to it in plain bytes."""

import asyncio
import base64
import contextlib
import socket
import textwrap

from ntripkit.config import parse_config
from ntripkit.daemon import Daemon
from ntripkit.rtcm.splitter import Splitter

PATIENCE_S = 30
BASE = '[mounts.BASE]\nupload = { user = "base", password = "secret" }\npublic = true\n'


async def until(condition):
    """For a state that has no event of its own."""
    async with asyncio.timeout(PATIENCE_S):
        while not (result := condition()):
            await asyncio.sleep(0.005)
    return result


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


@contextlib.asynccontextmanager
async def background(coroutine):
    task = asyncio.ensure_future(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def make_config(text="", caster="", folder=""):
    """`caster` holds more keys of that section, which listens on a free loopback port."""
    listen = "" if "listen" in caster.replace("tls_listen", "") else 'listen = "127.0.0.1:0"'
    return parse_config(f"[caster]\n{listen}\n{caster}\n{textwrap.dedent(text)}", folder=folder)


def basic(login):
    return f"Authorization: Basic {base64.b64encode(login.encode()).decode()}\r\n" if login else ""


class Peer:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.head = b""
        self._splitter, self._frames = Splitter(), []

    def send(self, *parts):
        self.writer.write(b"".join(part if isinstance(part, bytes) else b"".join(part) for part in parts))

    async def read_head(self):
        """The reply up to its empty line, or to the close."""
        try:
            self.head = await asyncio.wait_for(self.reader.readuntil(b"\r\n\r\n"), PATIENCE_S)
        except asyncio.IncompleteReadError as ended:
            self.head = ended.partial
        return self

    async def frames(self, count):
        while len(self._frames) < count:
            data = await asyncio.wait_for(self.reader.read(65536), PATIENCE_S)
            assert data, f"closed after {len(self._frames)} of {count} frames"
            self._frames += self._splitter.feed(data)
            assert not self._splitter.junk_bytes
        taken, self._frames = self._frames[:count], self._frames[count:]
        return taken

    async def frames_until(self, is_last):
        taken = await self.frames(1)
        while not is_last(taken[-1]):
            taken += await self.frames(1)
        return taken

    async def rest(self):
        """All that comes until the other side closes."""
        data = b"".join(self._frames)
        with contextlib.suppress(ConnectionResetError):
            while more := await asyncio.wait_for(self.reader.read(65536), PATIENCE_S):
                data += more
        return data

    def close(self):
        self.writer.close()


class Rig:
    """Talks to the caster on `port`. `daemon`, `mounts` and `roster` are there if it runs in this process."""

    def __init__(self, port, daemon=None):
        self.port, self.daemon = port, daemon
        self.peers = []
        if daemon:
            self.mounts, self.roster = daemon.server.mounts, daemon.server.caster.roster

    def url(self, mount="BASE", login=""):
        return f"ntrip://{login}{'@' * bool(login)}127.0.0.1:{self.port}/{mount}"

    async def connect(self, request=b"", **options):
        if "sock" not in options:
            options = {"host": "127.0.0.1", "port": self.port} | options
        self.peers.append(peer := Peer(*await asyncio.open_connection(**options)))
        peer.send(request.encode() if isinstance(request, str) else request)
        return peer

    async def ask(self, request, **options):
        """The whole answer to a request that opens no stream."""
        peer = await self.connect(request, **options)
        answer = await peer.rest()
        peer.close()
        return answer

    async def try_rover(self, mount="BASE", login="", headers="", **options):
        request = f"GET /{mount} HTTP/1.0\r\nUser-Agent: NTRIP test\r\n{basic(login)}{headers}\r\n"
        return await (await self.connect(request, **options)).read_head()

    async def rover(self, *arguments, **options):
        rover = await self.try_rover(*arguments, **options)
        assert rover.head == b"ICY 200 OK\r\n\r\n"
        return rover

    async def base(self, mount="BASE", password="secret", **options):
        base = await self.connect(
            f"SOURCE {password} /{mount}\r\nSource-Agent: NTRIP test\r\n\r\n", **options
        )
        assert (await base.read_head()).head == b"ICY 200 OK\r\n\r\n"
        return base

    async def deliver(self, base, mount, *parts):
        """Send, and wait until the caster has read it."""
        counts = self.mounts[mount].counts
        expected = counts.received_bytes + sum(
            len(p) if isinstance(p, bytes) else len(b"".join(p)) for p in parts
        )
        base.send(*parts)
        await until(lambda: counts.received_bytes >= expected)
        await asyncio.sleep(0)

    def close(self):
        for peer in self.peers:
            peer.writer.transport.abort()


@contextlib.asynccontextmanager
async def running(text=BASE, caster="", folder=""):
    async with Daemon(make_config(text, caster, folder)) as daemon:
        rig = Rig(daemon.addresses[0].port, daemon)
        try:
            yield rig
        finally:
            rig.close()
