"""Breaks a cluster in every way that docs/reliability.md names, and checks each frame that a rover gets.

python -m benchmarks.cluster_faults [--runs N] [FAULT ...]
"""

import argparse
import asyncio
import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
from time import monotonic

import nats
import uvloop

from benchmarks.cluster_stage import HOMES, NODES, stage
from tests.support.casters import until

TAKEOVER_S = 5.0
LIMITS = {"upload taken over after": TAKEOVER_S, "source taken over after": TAKEOVER_S, "oldest epoch": 2.5}
_INSIDE = "NTRIPKIT_OWN_NETWORK"


def gap_s(rovers, since):
    return max(rover.gap_s(since, monotonic()) for rover in rovers)


def own_bases(on):
    return [rover for node in NODES for rover in on.select(node, [HOMES[node]])]


async def conclude(on, figures, disconnected=""):
    """Every fault ends with all streams flowing, one base on each mount, and nothing wrong received."""
    await on.flowing()
    await until(lambda: on.source.connections == 1 == on.incumbent.connections + on.rival.connections)
    await on.flowing()
    assert len({rover.station for rover in on.select(mounts=["MOVE", "COPY"])}) == 1
    assert not on.faults(), on.faults()
    assert all(rover.logins == 1 for rover in on.rovers if rover.node not in disconnected)
    oldest_s = max(rover.oldest_s for rover in on.rovers)
    return figures | {"oldest epoch": oldest_s, "frames": sum(rover.frames for rover in on.rovers)}


async def lose_node(on, fail, mend, away_s, disconnected=""):
    assert not on.rival.logins
    since = monotonic()
    await fail()
    await until(lambda: on.rival.logins and len(on.source.logins) > 1)
    await on.flowing(on.select("bc", ["MOVE", "COPY", "PULL", "NEAR"]))
    await asyncio.sleep(since + away_s - monotonic())
    mended_at = monotonic()
    await mend()
    back_at = await on.flowing()
    figures = {
        "upload taken over after": on.rival.logins[0] - since,
        "source taken over after": on.source.logins[1] - since,
        "gap on its mounts": gap_s(on.select("bc", ["MOVE", "COPY", "PULL"]), since),
        "gap on a nearest mount": gap_s(on.select("bc", ["NEAR"]), since),
        "gap on other mounts": gap_s(on.select("bc", [HOMES["b"], HOMES["c"]]), since),
        "whole again after": back_at - mended_at,
    }
    figures = await conclude(on, figures, disconnected)
    assert on.rival.connections and len(on.rival.logins) == 1
    return figures


async def kill_node():
    async with stage() as on:
        return await lose_node(on, on.nodes["a"].kill, lambda: on.start_node("a"), 0, disconnected="a")


async def kill_machine():
    """A node dies together with the NATS server that leads JetStream's store of leases."""
    async with stage(servers=3) as on:
        client = await nats.connect([server.url for server in on.nats])
        leader = (await client.jetstream().stream_info("KV_ntripkit-claims")).cluster.leader
        await client.close()

        async def fail():
            next(server for server in on.nats if leader == f"s{server.port}").kill()
            await on.nodes["a"].kill()

        figures = await lose_node(on, fail, lambda: on.start_node("a"), 0, disconnected="a")
        # No limit holds for this one: nothing is pulled until JetStream has elected a leader.
        figures["source taken over, with the election, after"] = figures.pop("source taken over after")
        return figures


async def freeze_node(away_s=8.0):
    async with stage() as on:

        async def send(number):
            on.nodes["a"].process.send_signal(number)

        return await lose_node(on, lambda: send(signal.SIGSTOP), lambda: send(signal.SIGCONT), away_s)


async def pause_node():
    """Too short for its lease to run out, but long enough to make its epochs late."""
    async with stage() as on:
        since = monotonic()
        on.nodes["a"].process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(2.3)
        on.nodes["a"].process.send_signal(signal.SIGCONT)
        await asyncio.sleep(2)
        assert not on.rival.logins and len(on.source.logins) == 1
        return await conclude(on, {"gap on its mounts": gap_s(on.select("bc", ["MOVE", "PULL"]), since)})


async def lose_one_server(freeze):
    """Each in turn, so that the nodes' own servers and JetStream's leaders are among them."""
    async with stage(servers=3) as on:
        since, degraded_s = monotonic(), 0.0
        for server in on.nats:
            failed_at = monotonic()
            server.process.send_signal(signal.SIGSTOP if freeze else signal.SIGKILL)
            await asyncio.sleep(5)
            degraded_s = max(degraded_s, await recovered(on, failed_at) - failed_at)
            server.process.send_signal(signal.SIGCONT) if freeze else server.start()
            await asyncio.sleep(8)
            await recovered(on, failed_at)
        if not freeze:
            assert not on.rival.logins and len(on.source.logins) == 1
        figures = {
            "gap across nodes": gap_s(on.rovers, since),
            "gap on own bases": gap_s(own_bases(on), since),
        }
        return await conclude(on, figures | {"leases usable after": degraded_s})


async def recovered(on, since):
    """Wait until no node says that it is degraded, and give the time at which the last one stopped."""

    def last_words():
        news = ("cluster degraded", "cluster rejoined")
        said = [[each for each in node.log if each[1]["event"] in news] for node in on.nodes.values()]
        return [each[-1] for each in said if each]

    await until(lambda: all(record["event"] == "cluster rejoined" for _, record in last_words()))
    return max([since, *(at for at, _ in last_words())])


async def restart_nats(servers=3, wipe=False, away_s=8.0):
    async with stage(servers) as on:
        since = monotonic()
        for server in on.nats:
            server.kill()
            if wipe:
                shutil.rmtree(server.folder)
        await until(lambda: all(node.logged("cluster degraded", since) for node in on.nodes.values()))
        said_at = monotonic()
        await asyncio.sleep(since + away_s - monotonic())
        await on.flowing(own_bases(on))
        started_at = monotonic()
        for server in on.nats:
            await asyncio.to_thread(server.start)
        figures = {
            "says degraded after": said_at - since,
            "streams cross again after": await on.flowing() - started_at,
            "leases usable after": await recovered(on, since) - started_at,
        }
        await asyncio.sleep(min(away_s, 4))
        figures = await conclude(on, figures | {"gap on own bases": gap_s(own_bases(on), since)})
        assert len(on.incumbent.logins) == len(on.source.logins) == 1
        return figures


async def partition_node():
    """Node a is in a namespace of its own, with one cable to its peers and one, which is cut, to NATS."""

    async def arrange(on, stack):
        holder = stack.enter_context(subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE))
        await until(lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != os.readlink("/proc/self/ns/net"))
        node = on.nodes["a"]
        node.prefix = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        for cable, outer, inner in (("peers", "192.0.2.1", "192.0.2.2"), ("nats", "192.0.2.5", "192.0.2.6")):
            ip(f"link add {cable} type veth peer name {cable} netns {holder.pid}")
            stack.callback(ip, f"link delete {cable}")
            for address, prefix in ((outer, []), (inner, node.prefix)):
                ip(f"address add {address}/30 dev {cable}", prefix)
                ip(f"link set {cable} up", prefix)
        (server,) = on.nats
        stack.callback((await asyncio.start_server(forward_to(server), "192.0.2.5", server.port)).close)
        node.servers, node.address = [f"nats://192.0.2.5:{server.port}"], ("192.0.2.2", node.address[1])
        on.source_address = "192.0.2.1", on.source_address[1]

    async def switch(state):
        ip(f"link set nats {state}")

    async with stage(arrange=arrange) as on:
        since = monotonic()
        figures = await lose_node(on, lambda: switch("down"), lambda: switch("up"), 10)
        said_at = on.nodes["a"].logged("cluster degraded", since)
        return figures | {
            "says degraded after": said_at - since,
            "gap on own bases": gap_s(own_bases(on), since),
        }


def ip(arguments, prefix=()):
    subprocess.run([*prefix, "ip", *arguments.split()], check=True)


def forward_to(server):
    """Lets the NATS server stay on loopback."""

    async def copy(reader, writer):
        with contextlib.suppress(OSError, RuntimeError), contextlib.closing(writer):
            while data := await reader.read(65536):
                writer.write(data)

    async def serve(reader, writer):
        with contextlib.suppress(asyncio.CancelledError):
            inner_reader, inner_writer = await asyncio.open_connection(server.host, server.port)
            await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))

    return serve


FAULTS = {
    "kill-node": kill_node,
    "freeze-node": freeze_node,
    "pause-node": pause_node,
    "partition-node": partition_node,
    "kill-machine": kill_machine,
    "kill-one-server": functools.partial(lose_one_server, freeze=False),
    "freeze-one-server": functools.partial(lose_one_server, freeze=True),
    "restart-nats": restart_nats,
    "restart-nats-empty": functools.partial(restart_nats, wipe=True),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=", ".join(FAULTS))
    parser.add_argument("--runs", type=int, default=1, help="The worst of them is shown.")
    arguments = parser.parse_args()
    if unknown := set(arguments.faults) - set(FAULTS):
        parser.error(f"there is no fault {unknown.pop()}")
    names = arguments.faults or list(FAULTS)
    if "partition-node" in names:
        if _INSIDE not in os.environ:  # So that its addresses and cables touch no real network.
            as_root = ["--map-root-user"] * (os.geteuid() != 0)
            command = ["unshare", "--net", *as_root, sys.executable, "-m", __spec__.name, *sys.argv[1:]]
            os.execvpe("unshare", command, os.environ | {_INSIDE: "1"})
        ip("link set lo up")
    all_met = True
    for name in names:
        runs = [uvloop.run(FAULTS[name]()) for _ in range(arguments.runs)]
        print(f"{name}: {sum(run.pop('frames') for run in runs):,} frames checked, none wrong")
        for figure in runs[0]:
            worst, limit = max(run[figure] for run in runs), LIMITS.get(figure)
            all_met &= limit is None or worst <= limit
            verdict = f" (at most {limit:g}: {'met' if worst <= limit else 'MISSED'})" if limit else ""
            print(f"  {figure}: {worst:.2f} s{verdict}", flush=True)
    sys.exit(not all_met)


if __name__ == "__main__":
    main()
