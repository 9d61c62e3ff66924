"""Simulated bases and rovers, which return when they are dropped, as real ones do."""

import asyncio
import random
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Self

from ntripkit.bench.checking import Checker, Durations, Tally
from ntripkit.bench.connection import Connection, Login, Target
from ntripkit.bench.ledger import Ledger
from ntripkit.errors import LinkError
from ntripkit.gnss.timescales import gps_from_unix

_LOGINS_AT_ONCE = 100
_POSITION_EVERY = 10
_LONGEST_RETRY = 8
# Its multiples spread evenly over an interval, however many there come to be.
_GOLDEN_RATIO = 0.6180339887


@dataclass(frozen=True, slots=True)
class Pace:
    interval_ms: int = 1000
    frame_gap_s: float = 0.0
    """Between the frames of an epoch, as on a serial line."""
    burst: bool = False
    """All bases send at the same instant, and not spread over the interval."""
    retry_s: float = 1.0


class Peer:
    def __init__(
        self, mount: str, login: Login | None, receive: Callable[[bytes, float], None] | None = None
    ) -> None:
        self.mount = mount
        self.login = login
        self.receive = receive
        self.connection: Connection | None = None
        """While it is logged in."""
        self.error: LinkError | None = None
        self.tried = asyncio.Event()

    def forget_connection(self) -> None:
        self.connection = None


class Base(Peer):
    def __init__(self, mount: str, login: Login, station_id: int) -> None:
        super().__init__(mount, login)
        self.ledger = Ledger(station_id)
        self.rovers = 0


class Rover(Peer):
    def __init__(self, base: Base, login: Login | None, tally: Tally) -> None:
        self.checker = Checker(base.ledger, tally)
        super().__init__(base.mount, login, self.checker.feed)

    def forget_connection(self) -> None:
        super().forget_connection()
        self.checker.end_connection()


class Load:
    """Runs inside `async with`. Epochs count towards `tally` between `begin` and `end`."""

    def __init__(self, target: Target, pace: Pace) -> None:
        self.target = target
        self.pace = pace
        self.tally = Tally()
        self.bases: list[Base] = []
        self.rovers: list[Rover] = []
        self._counting = False
        self._tasks: list[asyncio.Task[None]] = []
        self._started_at = monotonic()
        self._started_gps_ms = round(1000 * gps_from_unix(time.time()))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        for task in self._tasks:
            task.cancel()
        for outcome in await asyncio.gather(*self._tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome

    async def add_bases(self, mounts: Sequence[str], login: Login) -> list[Base]:
        bases = [Base(mount, login, len(self.bases) + number) for number, mount in enumerate(mounts, 1)]
        self.bases += bases
        for base in bases:
            phase = 0 if self.pace.burst else base.ledger.station_id * _GOLDEN_RATIO % 1
            self._spawn(self._transmit(base, phase))
        await self._connect(bases)
        return bases

    async def add_rovers(self, logins: Sequence[Login | None]) -> list[Rover]:
        """One for each login, dealt out among the bases. It returns when each has tried once."""
        rovers = []
        for login in logins:
            base = self.bases[len(self.rovers) % len(self.bases)]
            base.rovers += 1
            rovers.append(Rover(base, login, self.tally))
            self.rovers.append(rovers[-1])
        await self._connect(rovers)
        return rovers

    def begin(self) -> None:
        """A wrong frame is never forgotten. Junk is, as some casters start a rover in mid-frame."""
        tally, self._counting = self.tally, True
        self._discount()
        tally.due_epochs = tally.delivered_epochs = tally.disconnects = tally.junk_bytes = 0
        tally.longest_gap_s, tally.latency = 0.0, Durations()

    async def end(self, patience_s: float = 3.0) -> None:
        """Stop counting, and wait for the epochs that are on their way."""
        tally, self._counting = self.tally, False
        until = monotonic() + patience_s
        while tally.delivered_epochs < tally.due_epochs and monotonic() < until:
            await asyncio.sleep(0.02)
        self._discount()

    def _discount(self) -> None:
        for base in self.bases:
            for epoch in base.ledger.epochs:
                epoch.counts = False

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(asyncio.create_task(work))

    async def _connect(self, peers: Sequence[Peer]) -> None:
        for index, peer in enumerate(peers):
            if index >= _LOGINS_AT_ONCE:
                await peers[index - _LOGINS_AT_ONCE].tried.wait()
            self._spawn(self._stay_connected(peer))
        for peer in peers:
            await peer.tried.wait()

    async def _stay_connected(self, peer: Peer) -> None:
        patience = 1
        while True:
            connection, asked_at = Connection(self.target, peer.mount, peer.login, peer.receive), monotonic()
            try:
                await connection.open()
                self.tally.login.add(monotonic() - asked_at)
                peer.connection, peer.error, patience = connection, None, 1
                peer.tried.set()
                await connection.closed.wait()
                self.tally.disconnects += 1
            except LinkError as error:
                self.tally.failures[str(error).replace(peer.mount, "the mount")] += 1
                peer.error, patience = error, min(2 * patience, _LONGEST_RETRY)
            finally:
                connection.abort()
                peer.forget_connection()
                peer.tried.set()
            # No jitter after a drop: that all return at once is the harder case.
            await asyncio.sleep(self.pace.retry_s * random.uniform(1, patience))

    async def _transmit(self, base: Base, phase: float) -> None:
        interval_ms, number = self.pace.interval_ms, 0
        first_ms = self._started_gps_ms - self._started_gps_ms % interval_ms
        introduced = None
        while True:
            # An epoch whose time has passed is left out, or a stall here would become a flood.
            number = max(number + 1, int((monotonic() - self._started_at) * 1000 / interval_ms - phase))
            await asyncio.sleep(self._started_at + (number + phase) * interval_ms / 1000 - monotonic())
            self.tally.due_epochs += base.rovers * self._counting
            connection = base.connection
            if connection is None or connection.is_clogged:
                continue
            epoch = base.ledger.add(first_ms + number * interval_ms, self._counting)
            if connection is not introduced or number % _POSITION_EVERY == 0:
                connection.send(base.ledger.position)
                introduced = connection
            *first, last = epoch.frames if self.pace.frame_gap_s else [b"".join(epoch.frames)]
            for frame in first:
                connection.send(frame)
                await asyncio.sleep(self.pace.frame_gap_s)
            epoch.sent_at = monotonic()
            connection.send(last)
