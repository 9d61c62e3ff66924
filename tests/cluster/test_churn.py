"""Bases that hop between nodes, hang up while they wait, and meet reloads."""

import asyncio
import random

from structlog.testing import capture_logs

from tests.support.casters import make_config, until
from tests.support.clusters import cluster, try_base

NAMES = ["M1", "M2", "M3"]


def is_idle(rig):
    """A base that hung up while it waited still gets its turn, and would keep the next one out."""
    node = rig.node
    is_waiting = rig.roster.counts.total or any(share._arriving for share in node.shares.values())
    return not (is_waiting or node.owned or node.directory.names())


async def test_churn_never_gives_a_mount_two_bases_and_leaves_it_free(nats, tmp_path, rounds=25, seed=1):
    text = '[mounts."M*"]\nupload = { password = "secret" }\npublic = true\nsinks = "{mount}.rtcm3"\n'
    chance, accepted = random.Random(seed), []

    async def hop(rigs, name):
        for _ in range(rounds):
            rig = chance.choice(rigs)
            if chance.random() < 0.2:
                base = await rig.connect(f"SOURCE secret /{name}\r\n\r\n")
            elif (base := await try_base(rig, name)).head.startswith(b"ICY 200"):
                accepted.append(name)
                assert sum(each.mounts.get(name) in each.roster.bases for each in rigs) <= 1
            if chance.random() < 0.05:
                await rig.daemon.reload(make_config(rig.section + text, folder=tmp_path))
            await asyncio.sleep(chance.random() / 200)
            base.close()

    with capture_logs() as logs:
        async with cluster(nats, 3, text, folder=tmp_path) as made:
            await asyncio.gather(*(hop(made.rigs, name) for name in NAMES * 2))
            await until(lambda: all(map(is_idle, made.rigs)))
            wirings = [rig.daemon.layout.wirings for rig in made.rigs]
            await until(lambda: not any(each.sinks for node in wirings for each in node.values()))
            for rig in made.rigs:
                for name in NAMES:
                    (await rig.base(name)).close()
    assert set(accepted) == set(NAMES)
    assert [each for each in logs if each["log_level"] == "error"] == []
