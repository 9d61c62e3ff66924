"""A caster process under a checked load, for a fault to happen to."""

import asyncio
import contextlib
import json
import signal
from dataclasses import dataclass
from time import monotonic

from ntripkit.bench.caster_process import CasterProcess, cost_of
from ntripkit.bench.connection import Login, Target
from ntripkit.bench.load import Load, Pace
from ntripkit.daemon.open_files import raise_open_file_limit
from tests.support.casters import free_port
from tests.support.processes import NTRIPKIT, process

UPLOAD, ROVER = Login("base", "secret"), Login("rover", "secret")


@dataclass(frozen=True)
class Size:
    is_full: bool
    pace: Pace
    bases: int
    rovers: int

    @property
    def bystanders(self):
        return 2 * self.bases

    def pick(self, quick, full):
        return full if self.is_full else quick


QUICK = Size(False, Pace(50, frame_gap_s=0.002, retry_s=0.1), bases=2, rovers=10)
FULL = Size(True, Pace(1000, frame_gap_s=0.02), bases=10, rovers=1000)


async def seconds_until(condition, patience_s=30):
    began_at = monotonic()
    while not condition():
        assert monotonic() - began_at < patience_s, f"it did not happen in {patience_s} s"
        await asyncio.sleep(0.02)
    return round(monotonic() - began_at, 2)


class Stage:
    def __init__(self, folder, size, environment):
        self.size, self.port, self.path = size, free_port(), folder / "caster.toml"
        self.load = Load(Target("127.0.0.1", self.port), size.pace)
        self.tally = self.load.tally
        self.caster = None
        self._environment = environment

    def configure(self, caster="", mounts="", more=""):
        self.path.write_text(
            f'[caster]\nlisten = "127.0.0.1:{self.port}"\nmax_connections_per_ip = 0\n{caster}\n'
            '[users.rover]\npassword = "secret"\nmounts = "*"\n'
            f'[mounts."M*"]\nupload = {{ user = "base", password = "secret" }}\n{mounts}\n{more}'
        )

    async def start(self):
        self.caster = await CasterProcess(self.path, self._environment).__aenter__()

    async def stop(self, number=signal.SIGTERM):
        caster, self.caster = self.caster, None
        if caster:
            with contextlib.suppress(ProcessLookupError):
                caster.process.send_signal(number)
                async with asyncio.timeout(30):
                    await caster.process.wait()
            await caster.__aexit__()
            assert not [each for each in caster.complaints if "exception" in each or len(each) == 2]

    @property
    def pid(self):
        return self.caster.process.pid

    def cost(self):
        return cost_of(self.pid)

    def logged(self, words):
        return [each for each in self.caster.complaints if words in str(each)]

    async def served(self, rovers=None, patience_s=30):
        """Seconds until each of them has had a new epoch."""
        waiting, since = list(rovers or self.load.rovers), monotonic()

        def all_have():
            while waiting and (waiting[-1].checker.epoch_at or 0) > since:
                waiting.pop()
            return not waiting

        return await seconds_until(all_have, patience_s)

    async def epochs(self, count):
        await asyncio.sleep(count * self.size.pace.interval_ms / 1000)

    @contextlib.asynccontextmanager
    async def bystanders(self):
        """Other bases and rovers, which must miss nothing. Gives a dict that gets their latency.

        They have a process of their own, so that the work of making a fault does not pass for delay.
        """
        size, latency_ms = self.size, {}
        command = (
            f"bench ntrip://rover:secret@127.0.0.1:{self.port} --upload base:secret --prefix MX --json "
            f"--bases {size.bases} --rovers {size.bystanders} --rate-hz 10 --seconds 3600"
        )
        async with process(*NTRIPKIT, *command.split()) as child:
            while not (line := await child.stderr.readline()).startswith(b"Measuring"):
                assert line, "the bystanders could not connect"
            yield latency_ms
            child.terminate()
            report = json.loads(await child.stdout.read())
            assert report["passed"] and not report["disconnects"], report
            latency_ms.update(report["latency_ms"])

    async def assert_undisturbed(self):
        """Since `load.begin`, every rover has had every epoch."""
        tally = self.tally
        await self.load.end(10)
        assert tally.delivered_epochs == tally.due_epochs > 0
        assert not tally.disconnects
        return {"epochs_checked": tally.delivered_epochs, "worst_latency_ms": tally.latency.quantile_ms(1)}


@contextlib.asynccontextmanager
async def staged(folder, size, *, logins=None, environment=None, patience_s=30, **settings):
    """All rovers are being served when it starts, and none has had a wrong byte when it ends."""
    raise_open_file_limit(1)
    stage = Stage(folder, size, environment)
    stage.configure(**settings)
    await stage.start()
    try:
        async with stage.load as load:
            await load.add_bases([f"M{number}" for number in range(size.bases)], UPLOAD)
            await load.add_rovers([ROVER] * size.rovers if logins is None else logins)
            await stage.served(patience_s=patience_s)
            assert not stage.tally.junk_bytes
            load.begin()
            yield stage
            tally = stage.tally
            assert (tally.wrong_frames, tally.junk_bytes, tally.partial_epochs) == (0, 0, 0)
    finally:
        await stage.stop()
