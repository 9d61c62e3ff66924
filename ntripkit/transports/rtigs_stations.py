"""Watches ports for stations that have no mount yet."""

import asyncio
import fnmatch
from collections.abc import Callable, Collection, Mapping
from time import monotonic

from ntripkit.errors import LinkError
from ntripkit.pipeline.rtigs_intake import Reporter
from ntripkit.transports.rtigs_udp import NEWCOMERS, Port, Subscription, join, leave
from ntripkit.transports.url import StreamUrl

_RECOUNT_S = 1.0


class _Watch(Subscription):
    def __init__(self, pattern: str, url: StreamUrl, names: Collection[str]) -> None:
        super().__init__(url, Reporter(str(url)))
        self.station_id = NEWCOMERS
        self.port: Port | None = None
        self.create: Callable[[str], None] | None = None
        self._pattern, self._names, self._limit = pattern, names, url.options.max_stations
        self._full_until = 0.0

    def offer(self, record: bytes, sender: str) -> None:
        if self.port is None or self.create is None or not self.admits(sender):
            return
        station_id = int.from_bytes(record[2:4])
        name = self._pattern.replace("*", str(station_id))
        if name not in self._names:
            if not self._has_room():
                self.reporter.tally.over_limit += 1
                self.reporter.check_soon()
                return
            self.create(name)
        if name in self._names:
            self.port.keep_for_joiner(station_id, record, sender)

    def _has_room(self) -> bool:
        now = monotonic()
        if now >= self._full_until and len(fnmatch.filter(self._names, self._pattern)) >= self._limit:
            self._full_until = now + _RECOUNT_S
        return now >= self._full_until


class StationWatches:
    """Calls `create` with a mount's name for each new station. `names` are the mounts that it has made.

    `prepare` does all that can fail, and `commit` or `abandon` follows.
    """

    def __init__(self, create: Callable[[str], None], names: Collection[str]) -> None:
        self._create, self._names = create, names
        self._watches: dict[tuple[str, StreamUrl], _Watch] = {}
        self._wanted: Mapping[str, StreamUrl] = {}

    async def prepare(self, urls: Mapping[str, StreamUrl]) -> None:
        """`urls` are by the pattern of their mounts' names."""
        self._wanted = urls
        for pattern, url in urls.items():
            if (pattern, url) not in self._watches:
                watch = _Watch(pattern, url, self._names)
                try:
                    watch.port = await join(url, watch)
                except LinkError as error:
                    raise LinkError(f"mounts.{pattern}: {url}: {error}") from error
                self._watches[pattern, url] = watch

    async def commit(self) -> None:
        await self._stop([key for key in self._watches if self._wanted.get(key[0]) != key[1]])
        for watch in self._watches.values():
            watch.create = self._create

    async def abandon(self) -> None:
        await self._stop([key for key, watch in self._watches.items() if watch.create is None])

    async def close(self) -> None:
        await self._stop(list(self._watches))

    async def _stop(self, keys: list[tuple[str, StreamUrl]]) -> None:
        watches = [self._watches.pop(key) for key in keys]
        await asyncio.gather(*(leave(watch.port, watch) for watch in watches if watch.port))
        for watch in watches:
            watch.reporter.check()
