"""Peers that speak RTP in plain bytes, and a link that loses what a test tells it to."""

import asyncio
import contextlib
import re
import socket
import struct
from typing import NamedTuple

from tests.support.casters import BASE, PATIENCE_S, basic, free_port, running

USER = '[users.rover]\npassword = "pw"\nmounts = "*"\n'
PRIVATE = BASE.replace("public = true", "") + USER


class Heard(NamedTuple):
    type: int
    sequence: int
    session: int
    payload: bytes


def packet(kind, sequence, session, payload=b""):
    return struct.pack("!BBHII", 0x80, kind, sequence & 0xFFFF, 0, session) + payload


def unpack(datagram):
    first, kind, sequence, _, session = struct.unpack_from("!BBHII", datagram)
    assert first == 0x80
    return Heard(kind, sequence, session, datagram[12:])


def request(method="GET", mount="BASE", login="", headers=""):
    common = "Host: caster\r\nNtrip-Version: Ntrip/2.0\r\nUser-Agent: NTRIP test\r\n"
    return f"{method} /{mount} HTTP/1.1\r\n{common}{basic(login)}{headers}\r\n".encode()


class UdpPeer(asyncio.DatagramProtocol):
    def __init__(self, target):
        self.target, self.sender = target, None
        self.session, self.sequence = 4711, 0
        self.sent_bytes = self.received_bytes = 0
        self.queue = asyncio.Queue()
        self._last = None

    def connection_made(self, transport):
        self.transport, self.port = transport, transport.get_extra_info("sockname")[1]

    def datagram_received(self, data, addr):
        self.sender = addr
        self.received_bytes += len(data)
        self.queue.put_nowait(data)

    def send_raw(self, datagram):
        self.sent_bytes += len(datagram)
        self.transport.sendto(datagram, self.target or self.sender)

    def send(self, payload=b"", kind=96):
        self.sequence += 1
        self.send_raw(packet(kind, self.sequence, self.session, payload))

    async def next(self):
        return unpack(await asyncio.wait_for(self.queue.get(), PATIENCE_S))

    async def next_of(self, kind):
        while (heard := await self.next()).type != kind:
            pass
        return heard

    async def data(self):
        """The next payload that is no copy of the one before."""
        while (heard := await self.next_of(96)) == self._last:
            pass
        self._last = heard
        return heard.payload

    async def ask(self, text):
        """The reply. If it opens a session, that is used from now on."""
        self.send(text, 97)
        reply = await self.next_of(97)
        assert reply.session == self.session
        if number := re.search(rb"\r\nSession: (\d+)\r\n", reply.payload):
            self.session = int(number[1])
        return reply.payload


@contextlib.asynccontextmanager
async def udp_peers():
    """Gives a function that opens one."""
    peers = []

    async def open_peer(target=None, host="127.0.0.1"):
        loop = asyncio.get_running_loop()
        _, peer = await loop.create_datagram_endpoint(lambda: UdpPeer(target), local_addr=(host, 0))
        peers.append(peer)
        return peer

    try:
        yield open_peer
    finally:
        for peer in peers:
            peer.transport.close()


def _port_free_for_both():
    while True:
        with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind(("127.0.0.1", port := free_port()))
            return port


@contextlib.asynccontextmanager
async def running_udp(text=BASE, caster=""):
    """A `Rig` with `udp` (the caster's side), `udp_address`, `udp_peer()` and `rtp_url(mode)`."""
    port = _port_free_for_both()
    ports = f'listen = "127.0.0.1:{port}"\nudp_listen = "127.0.0.1:{port}"\n'
    async with running(text, ports + caster) as rig, udp_peers() as open_peer:
        rig.udp, rig.udp_address = rig.daemon.server.udp, tuple(rig.daemon.udp_addresses[0])

        def rtp_url(mode, mount="BASE", login=""):
            return f"ntrip+{mode}://{login}{'@' * bool(login)}127.0.0.1:{port}/{mount}"

        rig.rtp_url = rtp_url
        rig.udp_peer = lambda host="127.0.0.1": open_peer(rig.udp_address, host)
        yield rig


@contextlib.asynccontextmanager
async def lossy(target, loses):
    """A port that relays one client to `target`, but for what `loses(is_upward, heard)` picks."""
    loop, client = asyncio.get_running_loop(), []

    def relay():
        datagram, sender = sock.recvfrom(4096)
        is_upward = sender != target
        client[:] = [sender] if is_upward else client
        if not loses(is_upward, unpack(datagram)):
            sock.sendto(datagram, target if is_upward else client[0])

    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        loop.add_reader(sock.fileno(), relay)
        try:
            yield sock.getsockname()[1]
        finally:
            loop.remove_reader(sock.fileno())
