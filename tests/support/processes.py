"""The `ntripkit` command and other programs as processes."""

import asyncio
import contextlib
import json
import subprocess
import sys

from tests.support.casters import PATIENCE_S, Rig

NTRIPKIT = [sys.executable, "-m", "ntripkit"]


@contextlib.asynccontextmanager
async def process(*command, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    child = await asyncio.create_subprocess_exec(*map(str, command), **(pipes | options))
    try:
        yield child
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.kill()
        await child.communicate()


async def finished(*command, feed=None, **options):
    """The exit code, standard output, and standard error as text."""
    async with process(*command, stdin=subprocess.PIPE, **options) as child:
        out, err = await asyncio.wait_for(child.communicate(feed or b""), 2 * PATIENCE_S)
    return child.returncode, out, err.decode()


async def logged(child, event):
    """The next JSON log record of this event."""
    return (await logged_in_any_order(child, event))[0]


async def logged_in_any_order(child, *events):
    """A record for each. Processes that share a log write their lines in no fixed order."""
    seen, waiting, records = [], list(events), []
    while line := await asyncio.wait_for(child.stderr.readline(), PATIENCE_S):
        seen.append(line)
        if line.startswith(b"{") and (record := json.loads(line))["event"] in waiting:
            waiting.remove(record["event"])
            records.append(record)
            if not waiting:
                return sorted(records, key=lambda each: events.index(each["event"]))
    raise AssertionError(f"it ended without logging {waiting}: {seen}")


@contextlib.asynccontextmanager
async def daemon_process(path, **options):
    """`ntripkit run` on a configuration that listens on port 0. Gives the process and a `Rig`."""
    async with process(*NTRIPKIT, "run", path, "--log-format", "json", **options) as child:
        rig = Rig(int((await logged(child, "listening"))["address"].rpartition(":")[2]))
        try:
            yield child, rig
        finally:
            rig.close()
