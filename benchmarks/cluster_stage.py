"""Three nodes as processes, on real NATS servers, with checked streams crossing between all of them.

Each node has a base of its own. Node a also starts with MOVE, for which a rival base keeps trying node b,
and with PULL, whose source counts its connections. Every node has a rover on every mount.
"""

import asyncio
import contextlib
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from time import monotonic

from benchmarks.cluster_peers import Base, Rover, Sky
from tests.support.casters import free_port, until
from tests.support.clusters import NatsServer

NODES = "abc"
HOMES = {node: f"HOME_{node}" for node in NODES}
_UPLOAD = 'upload = { password = "secret" }\npublic = true\n'


class NodeProcess:
    def __init__(self, name, folder):
        self.name = name
        self.address = "127.0.0.1", free_port()
        self.prefix = []
        """What runs it in another network namespace."""
        self.servers = None
        self.process = None
        self.log: list[tuple[float, dict]] = []
        self._path = folder / f"{name}.toml"
        self._reading = None

    async def start(self, servers, mounts):
        self._path.write_text(
            f'[caster]\nlisten = "{self.address[0]}:{self.address[1]}"\n'
            f'[cluster]\nnats = {json.dumps(self.servers or servers)}\nnode = "{self.name}"\n{mounts}'
        )
        command = [
            *self.prefix,
            sys.executable,
            "-m",
            "ntripkit",
            "run",
            str(self._path),
            "--log-format=json",
        ]
        started_at = monotonic()
        self.process = await asyncio.create_subprocess_exec(*command, stderr=subprocess.PIPE)
        self._reading = asyncio.create_task(self._read_log())
        await until(
            lambda: self.logged("cluster joined", started_at) and self.logged("listening", started_at)
        )

    def logged(self, event, since=0.0):
        """When it first logged that."""
        return next((at for at, record in self.log if at >= since and record["event"] == event), None)

    async def kill(self):
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                self.process.kill()
            await self._reading
            await self.process.wait()

    async def _read_log(self):
        while line := await self.process.stderr.readline():
            record = json.loads(line) if line[:1] == b"{" else {"event": line.decode(), "level": "error"}
            self.log.append((monotonic(), record))


class Stage:
    def __init__(self, folder, servers):
        self.nats = nats_cluster(folder, servers)
        self.nodes = {name: NodeProcess(name, folder) for name in NODES}
        self.sky = sky = Sky()
        self.homes = {node: Base(sky, number) for number, node in enumerate(NODES, 1)}
        self.incumbent, self.rival, self.source = Base(sky, 4), Base(sky, 5), Base(sky, 6)
        stations = {HOMES[node]: {base.station.id} for node, base in self.homes.items()}
        stations |= {"MOVE": {4, 5}, "COPY": {4, 5}, "PULL": {6}, "NEAR": {1, 2, 3}}
        self.rovers = [Rover(sky, node, mount, ids) for node in NODES for mount, ids in stations.items()]
        self.source_address = "127.0.0.1", free_port()
        self._tasks = []

    @property
    def mounts(self):
        text = "".join(f"[mounts.{name}]\n{_UPLOAD}" for name in (*HOMES.values(), "MOVE"))
        text += '[mounts.PULL]\nsource = "tcp://{}:{}"\npublic = true\n'.format(*self.source_address)
        return (
            text
            + '[mounts.COPY]\nfrom = "MOVE"\npublic = true\n[mounts.NEAR]\nnearest = "HOME*"\npublic = true'
        )

    async def start_node(self, name):
        await self.nodes[name].start([server.url for server in self.nats], self.mounts)

    async def open(self, stack):
        for server in self.nats:
            stack.enter_context(server)
        stack.callback((await asyncio.start_server(self._serve_source, *self.source_address)).close)
        for node in self.nodes.values():
            stack.push_async_callback(node.kill)
        stack.push_async_callback(self._stop_peers)
        await self.start_node("a")
        self._run(self.incumbent.upload(self.nodes["a"].address, "MOVE"))
        await until(lambda: self.source.connections and self.incumbent.connections)
        await asyncio.gather(self.start_node("b"), self.start_node("c"))
        self._run(self.rival.upload(self.nodes["b"].address, "MOVE"))
        for node, base in self.homes.items():
            self._run(base.upload(self.nodes[node].address, HOMES[node]))
        for rover in self.rovers:
            self._run(rover.listen(self.nodes[rover.node].address))
        await self.flowing()

    def select(self, nodes=NODES, mounts=None):
        return [each for each in self.rovers if each.node in nodes and (not mounts or each.mount in mounts)]

    async def flowing(self, rovers=None):
        """Wait until these rovers all get epochs, and give the time at which the last one did."""
        since, rovers = monotonic(), rovers or self.rovers
        await until(lambda: all(each.arrivals and each.arrivals[-1] > since for each in rovers))
        return monotonic()

    def faults(self):
        """What must never happen, with how often it did."""
        faults = sum((rover.faults for rover in self.rovers), Counter())
        for node in self.nodes.values():
            faults.update(f"{node.name}: {each}" for _, each in node.log if each["level"] == "error")
        return dict(faults)

    async def _serve_source(self, reader, writer):
        self._run(self.source.serve(reader, writer))

    def _run(self, work):
        self._tasks.append(asyncio.create_task(work))

    async def _stop_peers(self):
        for task in self._tasks:
            task.cancel()
        for outcome in await asyncio.gather(*self._tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome


def nats_cluster(folder, count):
    if count == 1:
        return [NatsServer(folder)]
    ports = [free_port() for _ in range(count)]
    routes = json.dumps([f"nats://127.0.0.1:{port}" for port in ports])
    return [
        NatsServer(folder, f'cluster {{ name: faults, listen: "127.0.0.1:{port}", routes: {routes} }}')
        for port in ports
    ]


@contextlib.asynccontextmanager
async def stage(servers=1, arrange=None):
    """`arrange` is awaited with the stage and an exit stack, before anything starts."""
    async with contextlib.AsyncExitStack() as stack:
        made = Stage(Path(stack.enter_context(tempfile.TemporaryDirectory())), servers)
        if arrange:
            await arrange(made, stack)
        try:
            await made.open(stack)
            yield made
        except Exception:
            for at, name, record in sorted(
                ((at, node.name, record) for node in made.nodes.values() for at, record in node.log),
                key=lambda each: each[0],
            ):
                if record["event"] not in ("refused", "more were refused", "rover connected"):
                    print(f"{at:.2f} {name} {record}", file=sys.stderr)
            raise
