"""Bases that remember every frame that they send, and rovers that check every frame that they get."""

import asyncio
import contextlib
from collections import Counter
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

from ntripkit.rtcm.frame import Frame
from ntripkit.rtcm.splitter import Splitter
from tests.support.frames import Station, gga

INTERVAL_S = 0.1
POSITION_EVERY = 10
# A base that has logged in sends what it had buffered, as real ones do.
REPLAYED_EPOCHS = 5
_RETRY_S = 0.1


class Sent(NamedTuple):
    station: int
    epoch: int | None
    """None for a position."""
    part: int
    at: float


class Sky:
    """The clock that all bases share, and the record of what they sent."""

    def __init__(self):
        self.sent: dict[bytes, Sent] = {}
        self._began_at = monotonic() - REPLAYED_EPOCHS * INTERVAL_S

    async def epochs(self, replayed=0):
        number = int((monotonic() - self._began_at) / INTERVAL_S) - replayed
        while True:
            number += 1
            await asyncio.sleep(self._began_at + number * INTERVAL_S - monotonic())
            yield number


class Base:
    def __init__(self, sky, station_id):
        self.station = Station(station_id, 48 + station_id / 10, 11.0)
        self.logins: list[float] = []
        self.connections = 0
        self._sky = sky
        self._template = self.station.epoch(0)
        sky.sent[self.station.position] = Sent(station_id, None, 0, 0)

    async def upload(self, address, mount):
        while True:
            request = f"SOURCE secret /{mount}\r\nSource-Agent: NTRIP faults\r\n\r\n"
            async with connection(address, request) as accepted:
                if accepted:
                    await self.serve(*accepted)
            await asyncio.sleep(_RETRY_S)

    async def serve(self, reader, writer):
        """Also for a caster that pulls. The position comes only after the first observations."""
        self.logins.append(monotonic())
        self.connections += 1
        closed = asyncio.create_task(_until_closed(reader))
        try:
            count = 0
            async for number in self._sky.epochs(REPLAYED_EPOCHS):
                if closed.done() or writer.is_closing():
                    break
                position = [self.station.position] * (count % POSITION_EVERY == REPLAYED_EPOCHS - 2)
                writer.write(b"".join(position + self.epoch(number)))
                count += 1
        finally:
            self.connections -= 1
            closed.cancel()
            writer.close()

    def epoch(self, number):
        frames = []
        for part, template in enumerate(self._template):
            payload = template.payload
            stamp = int.from_bytes(payload[3:7]) + (round(number * INTERVAL_S * 1000) << 2)
            frames.append(frame := Frame.from_payload(payload[:3] + stamp.to_bytes(4) + payload[7:]))
            self._sky.sent[frame] = Sent(self.station.id, number, part, monotonic())
        return frames


class Rover:
    def __init__(self, sky, node, mount, stations):
        self.node, self.mount = node, mount
        self.faults: Counter[str] = Counter()
        self.arrivals: list[float] = []
        """When each whole epoch came."""
        self.frames = self.logins = 0
        self.oldest_s = 0.0
        self.station = None
        self._sky = sky
        self._stations = stations

    async def listen(self, address):
        while True:
            request = f"GET /{self.mount} HTTP/1.0\r\nUser-Agent: NTRIP faults\r\n\r\n"
            async with connection(address, request) as accepted:
                if accepted:
                    self.logins += 1
                    accepted[1].write(gga(48.0, 11.0))
                    await self.check(accepted[0])
            await asyncio.sleep(_RETRY_S)

    def gap_s(self, since, until):
        """The longest time without a whole epoch."""
        times = [max(each for each in self.arrivals if each <= since)]
        times += [*(each for each in self.arrivals if since < each < until), until]
        return max(later - earlier for earlier, later in pairwise(times))

    async def check(self, reader):
        splitter, placed, last = Splitter(), None, None
        while data := await reader.read(65536):
            for frame in splitter.feed(data):
                self.frames += 1
                sent = self._sky.sent.get(frame)
                if sent is None or sent.station not in self._stations:
                    self.faults["never sent to this mount"] += 1
                elif sent.epoch is None:
                    placed = sent.station
                else:
                    self._check_observation(sent, placed, last)
                    last = sent
            self.faults["junk bytes"] += splitter.junk_bytes
            splitter.junk_bytes = 0

    def _check_observation(self, sent, placed, last):
        self.oldest_s, self.station = max(self.oldest_s, monotonic() - sent.at), sent.station
        self.faults["with another base's position"] += placed not in (None, sent.station)
        if sent.part == 0:
            self.faults["repeated epoch"] += last is not None and sent.epoch <= last.epoch
            self.faults["partial epoch"] += last is not None and last.part != 2
        else:
            self.faults["partial epoch"] += last is None or last[:3] != (*sent[:2], sent.part - 1)
        if sent.part == 2:
            self.arrivals.append(monotonic())


@contextlib.asynccontextmanager
async def connection(address, request):
    """Gives the reader and the writer if the caster accepts, and otherwise None."""
    writer = accepted = None
    try:
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            reader, writer = await asyncio.open_connection(*address)
            writer.write(request.encode())
            if await reader.readuntil(b"\r\n\r\n") == b"ICY 200 OK\r\n\r\n":
                accepted = reader, writer
        with contextlib.suppress(OSError):
            yield accepted
    finally:
        if writer:
            writer.transport.abort()


async def _until_closed(reader):
    with contextlib.suppress(OSError):
        await reader.read()
