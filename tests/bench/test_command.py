import asyncio
import json

import pytest
import trustme

from ntripkit.bench.connection import Login
from ntripkit.bench.load import Pace
from ntripkit.bench.runner import Plan, bench_caster
from ntripkit.bench.target import is_this_computer, read_caster_url
from ntripkit.errors import LinkError, UsageError
from tests.support.casters import free_port, running
from tests.support.processes import NTRIPKIT, finished

CASTER = """
[users.rover]
password = "pw"
mounts = "*"
[mounts."BENCH*"]
upload = { user = "base", password = "secret" }
"""
PLAN = Plan(bases=2, rovers=6, seconds=0.3, pace=Pace(50, 0.002))
UPLOAD = Login("base", "secret")


def caster_url(port, login="rover:pw", scheme="ntrip", query=""):
    return read_caster_url(f"{scheme}://{login}@127.0.0.1:{port}{query}", remote=False)


async def test_without_a_url_it_starts_a_caster():
    flags = "--bases 2 --rovers 20 --seconds 1 --rate-hz 10 --json"
    code, out, err = await finished(*NTRIPKIT, "bench", *flags.split())
    report = json.loads(out)
    assert (code, report["passed"], report["connected_rovers"]) == (0, True, 20), err
    assert report["delivered_epochs"] == report["due_epochs"] > 0
    assert report["latency_ms"]["max"] >= report["latency_ms"]["median"] > 0


@pytest.mark.parametrize(("caster", "query"), [("", "?version=1"), ("chunked = true", "")])
async def test_both_versions(caster, query):
    async with running(CASTER, caster) as rig:
        report = await bench_caster(PLAN, caster_url(rig.port, query=query), UPLOAD)
    assert report.passed
    assert "Delivery   100%" in report.text()


async def test_tls(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "cert.pem")
    async with running(CASTER, 'tls_listen = "127.0.0.1:0"\ntls_cert = "cert.pem"', tmp_path) as rig:
        url = caster_url(rig.daemon.tls_addresses[0].port, scheme="ntrip+tls", query=f"?ca={tmp_path}/ca.pem")
        assert (await bench_caster(PLAN, url, UPLOAD)).passed


async def test_a_caster_that_changes_frames_fails():
    async with running(CASTER + "station_id = 99") as rig:
        report = await bench_caster(PLAN, caster_url(rig.port), UPLOAD)
    assert (report.passed, report.delivered_epochs, report.wrong_frames > 0) == (False, 0, True)


async def test_refused_rovers_count_against_delivery():
    async with running(CASTER.replace('mounts = "*"', 'mounts = "*"\nmax_connections = 4')) as rig:
        report = await bench_caster(PLAN, caster_url(rig.port), UPLOAD)
    assert (report.passed, report.connected_rovers) == (False, 4)
    assert "limit of connections" in report.text() or "503" in report.text()


@pytest.mark.parametrize(("login", "upload"), [("rover:no", UPLOAD), ("rover:pw", Login("base", "no"))])
async def test_a_wrong_login_is_tried_once(login, upload):
    async with running(CASTER) as rig:
        with pytest.raises(LinkError, match="wrong login"):
            await bench_caster(PLAN, caster_url(rig.port, login), upload)
        await asyncio.sleep(0)
        assert rig.daemon.server.caster.refusals == {401: 1}


async def test_no_caster_is_an_error():
    with pytest.raises(LinkError, match="connection refused"):
        await bench_caster(PLAN, caster_url(free_port()), UPLOAD)


def test_another_computer_needs_the_flag():
    """Text only: nothing here opens a socket or looks up a name."""
    assert all(map(is_this_computer, ["127.0.0.1", "127.9.9.9", "::1", "LocalHost"]))
    with pytest.raises(UsageError, match="--remote"):
        read_caster_url("ntrip://caster.invalid", remote=False)
    assert read_caster_url("ntrip://caster.invalid", remote=True).port == 2101
