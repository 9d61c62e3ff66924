"""Stand-ins for other people's casters, proxies and receivers."""

import asyncio
import contextlib
import os
import ssl
import tty
from dataclasses import dataclass, field

import trustme

from ntripkit import open_stream
from tests.support.casters import PATIENCE_S, Peer

ICY = b"ICY 200 OK\r\n\r\n"
HTTP_OK = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\nContent-Type: gnss/data\r\n\r\n"
CLOSE = object()


@dataclass
class Scripted:
    port: int = 0
    peers: list = field(default_factory=list)

    @property
    def requests(self):
        return [peer.head.decode() for peer in self.peers]

    def url(self, mount="BASE", login=""):
        return f"ntrip://{login}{'@' * bool(login)}127.0.0.1:{self.port}/{mount}"


@contextlib.asynccontextmanager
async def scripted(*answers, reads_request=True, **options):
    """Gives its n-th connection the n-th answer, and later ones the last.

    An answer is bytes, a list of bytes that may end in `CLOSE`, or a coroutine function of the peer.
    """
    server = Scripted()

    async def serve(reader, writer):
        peer = Peer(reader, writer)
        with contextlib.suppress(OSError):
            if reads_request:
                await peer.read_head()
            server.peers.append(peer)
            answer = answers[min(len(server.peers), len(answers)) - 1]
            if callable(answer):
                await answer(peer)
                return
            for part in [answer] if isinstance(answer, bytes) else answer:
                peer.close() if part is CLOSE else peer.send(part)

    listener = await asyncio.start_server(serve, "127.0.0.1", 0, **options)
    server.port = listener.sockets[0].getsockname()[1]
    try:
        yield server
    finally:
        listener.close()
        for peer in server.peers:
            peer.writer.transport.abort()


async def take(stream, count):
    async with asyncio.timeout(PATIENCE_S):
        return [await anext(stream) for _ in range(count)]


async def download(url, count):
    async with open_stream(url) as stream:
        return await take(stream, count)


class Certificates:
    """A private authority, and a certificate from it for 127.0.0.1."""

    def __init__(self, folder, name="127.0.0.1"):
        authority = trustme.CA()
        issued = authority.issue_cert(name)
        self.ca, self.cert = folder / "ca.pem", folder / "cert.pem"
        authority.cert_pem.write_to_path(self.ca)
        issued.private_key_and_cert_chain_pem.write_to_path(self.cert)
        self.client = ssl.create_default_context(cafile=self.ca)
        self.server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        issued.configure_cert(self.server)
        self.settings = f'tls_listen = "127.0.0.1:0"\ntls_cert = "{self.cert}"'


class Receiver:
    """A serial device on a pseudo-terminal, reached through a link that can vanish like a USB port."""

    def __init__(self, path):
        self.path, self.url = path, f"serial://{path}?baud=115200"
        self.received = b""
        self._descriptors = ()

    def plug(self):
        self._descriptors = master, device = os.openpty()
        tty.setraw(device)
        os.set_blocking(master, False)
        self.path.symlink_to(os.ttyname(device))
        asyncio.get_running_loop().add_reader(master, self._read)
        return self

    def unplug(self):
        if self._descriptors:
            self.path.unlink()
            asyncio.get_running_loop().remove_reader(self._descriptors[0])
            for descriptor in self._descriptors:
                os.close(descriptor)
            self._descriptors = ()

    def send(self, data):
        os.write(self._descriptors[0], data)

    def _read(self):
        self.received += os.read(self._descriptors[0], 65536)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.unplug()
