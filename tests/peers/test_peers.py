"""RTKLIB, pygnssutils and curl, each in every role that it has."""

import asyncio
import contextlib
import itertools
import os
import subprocess
import sys

import pytest

from ntripkit import LoginError, fetch_sourcetable
from ntripkit.rtcm.splitter import Splitter
from tests.support.casters import PATIENCE_S, background, free_port, running, until
from tests.support.corpus import peer
from tests.support.frames import Station
from tests.support.processes import finished, process
from tests.support.servers import Certificates, download, scripted

STATION = Station()
SENT = [frame for second in range(40) for frame in (STATION.position, *STATION.epoch(second))]
CONFIG = """
[users.me]
password = "pw"
mounts = "*"
[mounts.BASE]
upload = { user = "base", password = "secret" }
[mounts.NEAR]
nearest = "BASE"
"""


async def keep_sending(peers):
    """Programs take their time to connect, so the epochs repeat."""
    for second in itertools.cycle(range(40)):
        for each in peers:
            if not each.writer.is_closing():
                each.send(SENT[4 * second : 4 * second + 4])
        await asyncio.sleep(0.05)


@contextlib.asynccontextmanager
async def receiver():
    async with scripted(b"", reads_request=False) as server, background(keep_sending(server.peers)):
        yield server.port


@contextlib.asynccontextmanager
async def our_caster(settings=""):
    async with running(CONFIG, settings) as rig, background(keep_sending([await rig.base()])):
        await until(lambda: rig.mounts["NEAR"].available)
        yield rig


def check_unbroken(frames):
    observations = [frame for frame in frames if frame.is_observation]
    cycle = [frame for frame in SENT * 2 if frame.is_observation]
    start = cycle.index(observations[0])
    assert observations == cycle[start : start + len(observations)]
    assert len(observations) >= 9 and STATION.position in frames


async def check_output(child):
    splitter, frames = Splitter(), []
    while len(frames) < 20:
        data = await asyncio.wait_for(child.stdout.read(4096), PATIENCE_S)
        assert data, await child.stderr.read()
        frames += splitter.feed(data)
    check_unbroken(frames[:20])
    return splitter.junk_bytes


async def listening(port):
    async with asyncio.timeout(PATIENCE_S):
        while True:
            with contextlib.suppress(OSError):
                return (await asyncio.open_connection("127.0.0.1", port))[1].close()
            await asyncio.sleep(0.02)


@pytest.fixture
def loopback_only(tmp_path):
    """An environment in which str2str, which knows only "every interface", listens on loopback."""
    source = """
        #define _GNU_SOURCE
        #include <dlfcn.h>
        #include <stdint.h>
        #include <string.h>
        int bind(int fd, const char *address, uint32_t size) {
            char local[16];
            memcpy(local, address, 16);
            memcpy(local + 4, (char[]){127, 0, 0, 1}, 4);
            return ((int (*)(int, const char *, uint32_t))dlsym(RTLD_NEXT, "bind"))(fd, local, 16);
        }
    """
    library = tmp_path / "loopback.so"
    subprocess.run(
        [peer("cc"), "-shared", "-fPIC", "-xc", "-o", library, "-"], input=source, text=True, check=True
    )
    return os.environ | {"LD_PRELOAD": str(library)}


@pytest.mark.parametrize("mount", ["BASE", "NEAR"])
async def test_str2str_as_rover(mount):
    async with (
        our_caster() as rig,
        process(peer("str2str"), "-in", rig.url(mount, "me:pw"), "-n", 200, "-p", 48, 11, 500) as child,
    ):
        # It passes on the empty line after ICY.
        assert await check_output(child) <= 2


async def test_str2str_as_base():
    async with receiver() as port, running(CONFIG) as rig:
        out = f"ntrips://:secret@127.0.0.1:{rig.port}/BASE"
        async with process(peer("str2str"), "-in", f"tcpcli://127.0.0.1:{port}", "-out", out):
            await until(lambda: rig.roster.bases)
            check_unbroken(await download(rig.url(login="me:pw"), 20))


async def test_str2str_as_caster(quick_retries, loopback_only):
    port = free_port()
    async with (
        receiver() as source,
        process(
            peer("str2str"),
            "-in",
            f"tcpcli://127.0.0.1:{source}",
            "-out",
            f"ntripc://me:pw@:{port}/M",
            env=loopback_only,
        ),
    ):
        await listening(port)
        check_unbroken(await download(f"ntrip://me:pw@127.0.0.1:{port}/M", 20))
        assert [row.mount for row in (await fetch_sourcetable(f"127.0.0.1:{port}")).streams] == ["M"]
        with pytest.raises(LoginError):
            await download(f"ntrip://me:wrong@127.0.0.1:{port}/M", 1)


@pytest.mark.parametrize(("version", "settings"), [("1.0", ""), ("2.0", ""), ("2.0", "chunked = true")])
async def test_pygnssutils_as_rover(version, settings):
    program = f"""
import sys, time
from pygnssutils import GNSSNTRIPClient
output = open(1, "wb", buffering=1 << 8)
with GNSSNTRIPClient(None) as client:
    client.run(server="127.0.0.1", port=int(sys.argv[1]), https=0, mountpoint="BASE", version="{version}",
               ntripuser="me", ntrippassword="pw", datatype="RTCM", output=output)
    time.sleep(60)
"""
    async with our_caster(settings) as rig, process(sys.executable, "-c", program, rig.port) as child:
        assert await check_output(child) == 0


@pytest.mark.parametrize("version", ["1.0", "2.0"])
async def test_pygnssutils_as_caster(version, quick_retries):
    port = free_port()
    options = [
        "--hostip",
        "127.0.0.1",
        "--outport",
        port,
        "--ntripmode",
        1,
        "--ntripversion",
        version,
        "--format",
        2,
    ]
    async with (
        receiver() as source,
        process(
            peer("gnssserver"),
            "--socket",
            f"127.0.0.1:{source}",
            "--ntripuser",
            "me",
            "--ntrippassword",
            "pw",
            *options,
        ),
    ):
        await listening(port)
        (row,) = (await fetch_sourcetable(f"ntrip://me:pw@127.0.0.1:{port}")).streams
        check_unbroken(await download(f"ntrip://me:pw@127.0.0.1:{port}/{row.mount}", 20))


@pytest.mark.parametrize(
    ("flags", "settings"), [([], ""), (["-H", "Ntrip-Version: Ntrip/2.0"], "chunked = true")]
)
async def test_curl_as_rover_over_tls(flags, settings, tmp_path):
    certificates = Certificates(tmp_path)
    async with our_caster(f"{settings}\n{certificates.settings}") as rig:
        url = f"https://127.0.0.1:{rig.daemon.tls_addresses[0].port}/"
        curl = [peer("curl"), "-sSfN", "--noproxy", "*", "--cacert", certificates.ca, *flags]
        code, table, _ = await finished(*curl, url)
        assert code == 0 and table.startswith(b"STR;BASE;") and table.endswith(b"ENDSOURCETABLE\r\n")
        assert "401" in (await finished(*curl, url + "BASE"))[2]
        async with process(*curl, "-u", "me:pw", url + "BASE") as child:
            assert await check_output(child) == 0


async def test_curl_as_base(tmp_path):
    (tmp_path / "data").write_bytes(b"".join(SENT))
    async with running(CONFIG) as rig:
        former, rover = await rig.base(), await rig.rover("BASE", "me:pw")
        former.close()
        await until(lambda: not rig.roster.bases)
        curl = [
            peer("curl"),
            "-sS",
            "--noproxy",
            "*",
            "-u",
            "base:secret",
            "-H",
            "Transfer-Encoding: chunked",
        ]
        code, _, said = await finished(
            *curl, "--data-binary", f"@{tmp_path / 'data'}", f"http://127.0.0.1:{rig.port}/BASE"
        )
        assert code == 0, said
        assert await rover.frames(len(SENT)) == SENT
