"""The quick faults. Their times are measured by benchmarks/cluster_faults.py."""

import asyncio
import signal

from benchmarks import cluster_faults
from benchmarks.cluster_peers import Base, Rover, Sky
from ntripkit.cluster.delays import Delay
from tests.support.casters import BASE, until
from tests.support.clusters import NatsServer, api, cluster, eventually
from tests.support.frames import Station

ONE, TWO = Station(1), Station(2, 48.5, 11.0)


async def test_no_rover_is_misled_when_a_node_is_killed_or_frozen():
    # Side by side, as most of their time is spent waiting for a lease to run out.
    for figures in await asyncio.gather(cluster_faults.kill_node(), cluster_faults.freeze_node(away_s=0)):
        assert figures["frames"] > 500


async def test_the_checking_rover_notices_wrong_frames():
    sky, reader = Sky(), asyncio.StreamReader()
    one, two, rover = Base(sky, 1), Base(sky, 2), Rover(sky, "a", "BASE", {1, 2})
    stream = [one.station.position, *one.epoch(1), *one.epoch(1), *one.epoch(2)[:2], *two.epoch(3)]
    reader.feed_data(b"".join([*stream, ONE.description, b"?"]))
    reader.feed_eof()
    await rover.check(reader)
    assert +rover.faults == {
        "repeated epoch": 1,
        "partial epoch": 1,
        "with another base's position": 3,
        "never sent to this mount": 1,
        "junk bytes": 1,
    }


async def test_nodes_serve_their_own_bases_without_nats_and_settle_on_one_when_it_comes(tmp_path):
    nats = NatsServer(tmp_path)
    try:
        async with cluster(nats) as made:
            a, b = [await made.add(BASE + '[admin]\nlisten = "127.0.0.1:0"') for _ in range(2)]
            status = (await api(a, "status"))["cluster"]
            assert status["health"] == "degraded"
            assert status["reason"] == f"NATS is unreachable ({nats.url}: connection refused)"
            assert await api(a, "/healthz") == "degraded\n"
            bases, rovers = [await a.base(), await b.base()], [await a.rover(), await b.rover()]
            for station, base, rover in zip((ONE, TWO), bases, rovers, strict=True):
                base.send(station.position, station.epoch(0))
                assert await rover.frames(4) == [station.position, *station.epoch(0)]

            nats.start()
            await until(lambda: len(a.roster.bases) + len(b.roster.bases) == 1)
            kept = 0 if a.roster.bases else 1
            station = (ONE, TWO)[kept]
            assert await rovers[1 - kept].frames(1) == [station.position]
            bases[kept].send(station.epoch(0), station.epoch(1))
            frames = await rovers[1 - kept].frames_until(lambda frame: frame.ends_epoch)
            assert [frame for frame in frames if frame != station.position] == station.epoch(1)

            async def is_sound():
                return await api(a, "/healthz") == "ok\n"

            await eventually(is_sound)
    finally:
        nats.kill()


async def test_epochs_that_a_frozen_nats_server_held_are_never_delivered(tmp_path):
    with NatsServer(tmp_path) as nats:
        async with cluster(nats, 2) as made:
            a, b = made.rigs
            base, rover = await a.base(), await b.rover()
            base.send(ONE.position, ONE.epoch(0))
            await rover.frames(4)
            nats.freeze()
            await a.deliver(base, "BASE", ONE.epoch(1))
            await until(lambda: not b.node.directory.peers)
            nats.process.send_signal(signal.SIGCONT)
            assert await rover.frames(1) == [ONE.position]
            base.send(ONE.epoch(2))
            assert await rover.frames(3) == ONE.epoch(2)


async def test_after_a_lost_message_the_rover_gets_the_position_that_was_in_it(nats):
    async with cluster(nats, 2, caster="warm_start = false") as made:
        a, b = made.rigs
        base, rover = await a.base(), await b.rover()
        base.send(ONE.position, ONE.epoch(0))
        await rover.frames(4)
        publish = a.node.link.publish
        a.node.link.publish = lambda subject, data: None if TWO.position in data else publish(subject, data)
        await a.deliver(base, "BASE", TWO.position)
        a.node.link.publish = publish
        base.send(TWO.epoch(1))
        assert await rover.frames(1) == [TWO.position]
        base.send(TWO.epoch(2))
        assert await rover.frames(3) == TWO.epoch(2)


def test_lateness_needs_no_common_clock_and_survives_a_burst_and_a_suspended_sender():
    delay, ahead_s = Delay(), 5000.0
    assert not delay.is_late(ahead_s, 0.0)
    for _ in range(100):
        delay.beat()
    burst = [delay.is_late(ahead_s + sent_s, 50.0) for sent_s in range(1, 51)]
    assert burst == [True] * 47 + [False] * 3

    verdicts = []
    for now in range(100, 130):  # The sender's clock has stood still for 40 s.
        delay.beat()
        verdicts.append(delay.is_late(ahead_s + now - 40, now))
    assert verdicts == [True] * 20 + [False] * 10
