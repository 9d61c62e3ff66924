"""A caster with an admin listener, in the test's own event loop."""

import asyncio
import contextlib
import json
import textwrap

import aiohttp

from ntripkit.daemon import Daemon
from ntripkit.ntrip.auth import basic
from tests.support.casters import BASE, PATIENCE_S, Rig, until
from tests.support.frames import Station, gga

LISTEN = 'listen = "127.0.0.1:0"\n'
LOGIN = LISTEN + 'login = { user = "admin", password = "admin-secret" }\n'
ADMIN = {"Authorization": basic("admin", "admin-secret")}
NETWORK = (
    BASE
    + """
[mounts.OTHER]
upload = { password = "secret" }
table = { identifier = "Augsburg" }
[mounts.NEAR]
nearest = ["BASE", "OTHER"]
public = true
[users.anna]
password = "anna-secret"
mounts = "*"
max_connections = 5
"""
)


def write_config(path, text, admin):
    path.write_text(f"[caster]\n{LISTEN}[admin]\n{admin}\n{textwrap.dedent(text)}")
    return path


class Site(Rig):
    def __init__(self, daemon, http):
        super().__init__(daemon.addresses[0].port, daemon)
        self.http = http

    @property
    def root(self):
        return f"http://{self.daemon.admin.addresses[0]}"

    async def request(self, path, method="GET", headers=None):
        """The response with its body read. It logs in unless `headers` are given."""
        path = path if path.startswith("/") else f"/api/v1/{path}"
        response = await self.http.request(
            method, self.root + path, headers=ADMIN if headers is None else headers
        )
        await response.read()
        return response

    async def status_of(self, *arguments, **options):
        return (await self.request(*arguments, **options)).status

    async def get(self, path):
        response = await self.request(path)
        assert response.status == 200, await response.text()
        return await response.json()

    async def events(self, query="", headers=ADMIN):
        return await self.http.get(f"{self.root}/api/v1/events?{query}", headers=headers)

    async def reload(self, text=NETWORK, admin=LOGIN):
        write_config(self.daemon.path, text, admin)
        await self.daemon.reload()

    async def transmitting(self, mount="BASE", station=None, extra=()):
        """A base that has sent its position and three epochs."""
        station, base = station or Station(), await self.base(mount)
        await self.deliver(base, mount, station.position, *extra, *map(station.epoch, range(3)))
        await until(lambda: self.mounts[mount].health.state == "up")
        return base

    async def placed_rover(self, mount, latitude_deg, longitude_deg, login=""):
        rover = await self.rover(mount, login)
        rover.send(gga(latitude_deg, longitude_deg))
        await until(lambda: list(self.roster.rovers.values())[-1].gga)
        return rover


async def next_event(response):
    """Its data with its number under `event_id`, or None at the end of the stream."""
    fields = {}
    async with asyncio.timeout(PATIENCE_S):
        async for line in response.content:
            name, _, value = line.decode().partition(": ")
            fields[name] = value.strip()
            if name == "data":
                event = json.loads(value)
                assert event["type"] == fields["event"]
                return event | {"event_id": fields["id"]}
    return None


@contextlib.asynccontextmanager
async def serving(folder, text=NETWORK, admin=LOGIN):
    async with (
        Daemon(write_config(folder / "caster.toml", text, admin)) as daemon,
        aiohttp.ClientSession() as http,
    ):
        site = Site(daemon, http)
        try:
            yield site
        finally:
            site.close()
