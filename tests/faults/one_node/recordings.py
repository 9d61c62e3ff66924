"""What happens to a recording, and to the rovers beside it, when disk, clock or process fail."""

import asyncio
import os
import random
import resource
import signal
from time import monotonic

from ntripkit.rtcm.splitter import Splitter
from tests.faults.one_node.stage import seconds_until, staged

RECORD = 'sinks = "recordings/{mount}.rtcm3"'
_STEPPED_CLOCK = """
import pathlib, time
offset, real_time, real_gmtime = pathlib.Path(__file__).with_name("offset"), time.time, time.gmtime
time.time = lambda: real_time() + int(offset.read_text())
time.time_ns = lambda: int(time.time() * 1e9)
time.gmtime = lambda seconds=None: real_gmtime(time.time() if seconds is None else seconds)
"""


def recorded(paths, ledger):
    """The observations in these files, each of which must hold whole frames and nothing else."""
    frames = []
    for path in paths:
        splitter = Splitter()
        frames += splitter.feed(path.read_bytes()) + splitter.finish()
        assert not splitter.junk_bytes, path
    return [frame for frame in frames if frame != ledger.position]


async def stop_and_compare(stage, folder):
    """Every frame that a rover has had must be on disk, once. Gives how many there are."""
    await stage.served()
    due = {base: list(base.ledger.by_frame)[:-6] for base in stage.load.bases}
    await stage.stop()
    for base, frames in due.items():
        paths = folder.glob(f"recordings/{base.mount}.*")
        files = [recorded([path], base.ledger) for path in paths]
        order = {frame: index for index, frame in enumerate(base.ledger.by_frame)}
        places = [[order[frame] for frame in file] for file in files]
        assert all(each == sorted(each) for each in places)
        together = sorted(place for each in places for place in each)
        assert together == list(range(len(together)))
        assert len(together) >= len(frames)
    return sum(map(len, due.values()))


async def full_disk(folder, size):
    """The caster's own file-size limit stands in: the kernel takes part of a write, then refuses."""
    async with staged(folder, size, mounts=RECORD) as stage:
        paths = [folder / f"recordings/{base.mount}.rtcm3" for base in stage.load.bases]
        await seconds_until(lambda: all(path.exists() and path.stat().st_size for path in paths))
        limit = max(path.stat().st_size for path in paths) + 1001
        _, hard = resource.prlimit(stage.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(stage.pid, resource.RLIMIT_FSIZE, (limit, hard))
        await seconds_until(lambda: all(stage.logged(path.name) for path in paths))
        await asyncio.sleep(full_s := size.pick(0.5, 60))
        assert all(path.stat().st_size <= limit for path in paths)
        resource.prlimit(stage.pid, resource.RLIMIT_FSIZE, (hard, hard))
        resumed_s = await seconds_until(lambda: all(path.stat().st_size > limit for path in paths))
        measured = await stage.assert_undisturbed()
        frames = await stop_and_compare(stage, folder)
        return {"full_for_s": full_s, "resumed_after_s": resumed_s, "frames_all_on_disk": frames} | measured


async def stop_while_waiting_for_disk(folder, size):
    """An operator frees the disk and stops the caster at once, before its next attempt to write."""
    async with staged(folder, size, mounts=RECORD) as stage:
        _, hard = resource.prlimit(stage.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(stage.pid, resource.RLIMIT_FSIZE, (1, hard))
        await seconds_until(lambda: len(stage.logged("M0.rtcm3")) >= size.pick(2, 5))
        resource.prlimit(stage.pid, resource.RLIMIT_FSIZE, (hard, hard))
        return {"frames_all_on_disk": await stop_and_compare(stage, folder)}


async def killed_while_recording(folder, size):
    """The files hold whole frames in order, and the next run appends to them."""
    kills, chance, lost, gaps_s = size.pick(2, 20), random.Random(1), [], []
    async with staged(folder, size, mounts=RECORD) as stage:
        for _ in range(kills):
            await stage.epochs(1 + chance.random())
            killed_at = monotonic()
            await stage.stop(signal.SIGKILL)
            for base in stage.load.bases:
                last = recorded([folder / f"recordings/{base.mount}.rtcm3"], base.ledger)[-1]
                epoch, _ = base.ledger.by_frame[last]
                later = [each for each in base.ledger.epochs if each.gps_ms > epoch.gps_ms and each.sent_at]
                lost.append(max([0, *(killed_at - each.sent_at for each in later)]))
            await stage.start()
            await stage.served()
            gaps_s.append(monotonic() - killed_at)
        await stage.stop()
        for base in stage.load.bases:
            frames = recorded([folder / f"recordings/{base.mount}.rtcm3"], base.ledger)
            places = [(epoch.gps_ms, index) for epoch, index in map(base.ledger.by_frame.get, frames)]
            assert places == sorted(set(places))
        assert max(lost) < 1
        return {
            "kills": kills,
            "oldest_lost_epoch_ms": round(1000 * max(lost), 1),
            "all_served_again_after_s": round(max(gaps_s), 2),
        }


async def clock_steps(folder, size):
    """The wall clock of the caster alone moves by hours and by years, in both directions."""
    (folder / "sitecustomize.py").write_text(_STEPPED_CLOCK)

    def step(seconds):
        (folder / "next").write_text(str(seconds))
        (folder / "next").replace(folder / "offset")

    step(0)
    environment = {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}
    sinks = 'sinks = "recordings/{mount}.%Y%m%d%H"'
    steps_s = [7200, -7200, 10 * 365 * 86400, -40 * 365 * 86400, 0]
    async with staged(folder, size, mounts=sinks, environment=environment) as stage:
        for seconds in steps_s:
            step(seconds)
            await asyncio.sleep(size.pick(0.3, 12))
            await stage.served()
        assert not stage.logged("mount d")
        measured = await stage.assert_undisturbed()
        frames = await stop_and_compare(stage, folder)
        assert len(list(folder.glob("recordings/M0.*"))) >= len(steps_s)
        return {"steps": len(steps_s), "frames_all_on_disk": frames} | measured
