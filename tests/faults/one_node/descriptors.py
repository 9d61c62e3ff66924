"""No file descriptors left."""

import asyncio
import copy
import resource
import signal

from ntripkit.bench.load import Load
from tests.faults.one_node.recordings import stop_and_compare
from tests.faults.one_node.stage import ROVER, seconds_until, staged


async def no_descriptors(folder, size):
    """The limit drops under the running caster, which therefore has none in reserve.

    Rovers keep knocking, the recordings want a new file every second, and the operator reloads.
    """
    sinks, out_s = 'sinks = "recordings/{mount}.%H%M%S"', size.pick(1.5, 30)
    async with staged(folder, size, mounts=sinks) as stage, Load(stage.load.target, size.pace) as late:
        late.bases = [copy.copy(base) for base in stage.load.bases]
        limits = resource.prlimit(stage.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(stage.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        knocking = asyncio.create_task(late.add_rovers([ROVER] * size.pick(10, 100)))
        await seconds_until(lambda: stage.logged("cannot accept"))
        stage.caster.process.send_signal(signal.SIGHUP)
        await seconds_until(lambda: stage.logged("not reloaded"))
        before = stage.cost()
        await asyncio.sleep(out_s)
        cpu_percent = 100 * (stage.cost().cpu_s - before.cpu_s) / out_s
        assert cpu_percent < 50, "it spins"
        assert len(stage.logged("cannot accept")) == 1
        assert not any(rover.connection for rover in late.rovers)
        resource.prlimit(stage.pid, resource.RLIMIT_NOFILE, limits)
        back_s = await stage.served(late.rovers)
        await knocking
        assert (late.tally.wrong_frames, late.tally.junk_bytes) == (0, 0)
        measured = await stage.assert_undisturbed()
        return {
            "out_for_s": out_s,
            "cpu_percent": round(cpu_percent, 1),
            "waiting_rovers_served_after_s": back_s,
            "frames_all_on_disk": await stop_and_compare(stage, folder),
        } | measured
