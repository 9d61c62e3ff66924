"""`ntripkit run` as a child process, so that its cost can be told from the load's."""

import asyncio
import contextlib
import json
import os
import sys
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from ntripkit.errors import NtripkitError

_START_S = 60.0
_STOP_S = 10.0
# Its standard input closes however this process ends, so it never stays behind.
_TETHERED = """
import os, runpy, signal, threading
threading.Thread(target=lambda: (os.read(0, 1), os.kill(os.getpid(), signal.SIGTERM)), daemon=True).start()
runpy.run_module("ntripkit", run_name="__main__")
"""


class Cost(NamedTuple):
    cpu_s: float
    memory_bytes: int
    open_files: int


def cost_of(pid: int) -> Cost | None:
    """None where the system does not tell, which is anywhere but Linux."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return Cost(
            (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"),
            int(fields[21]) * os.sysconf("SC_PAGE_SIZE"),
            len(os.listdir(f"/proc/{pid}/fd")),
        )
    except OSError:
        return None


class CasterProcess:
    """Listens inside `async with`."""

    process: asyncio.subprocess.Process

    def __init__(self, config: Path, environment: Mapping[str, str] | None = None) -> None:
        self.port = 0
        self.complaints: deque[dict[str, Any]] = deque(maxlen=1000)
        """Its newest warnings and errors, and whatever it wrote that is no log record."""
        self._config = config
        self._environment = {**os.environ, **(environment or {})}
        self._settled = asyncio.Event()

    async def __aenter__(self) -> Self:
        self.process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", _TETHERED, "run", self._config, "--log-format", "json"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
            env=self._environment,
            start_new_session=True,  # Ctrl-C is for the load, which then reports.
        )
        self._reading = asyncio.create_task(self._read_log())
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_START_S):
                    await self._settled.wait()
            if not self.port:
                said = [str(each["event"]) for each in self.complaints]
                raise NtripkitError("\n".join(["the caster did not start", *said]))
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        try:
            with contextlib.suppress(ProcessLookupError, TimeoutError):
                self.process.terminate()
                async with asyncio.timeout(_STOP_S):
                    await self.process.wait()
        finally:
            with contextlib.suppress(ProcessLookupError):
                self.process.kill()
            await self.process.wait()
            await self._reading
            if self.process.stdin:
                self.process.stdin.close()

    async def _read_log(self) -> None:
        while self.process.stderr and (line := await self.process.stderr.readline()):
            if self.port and b'"level": "info"' in line:
                continue
            try:
                record = dict(json.loads(line))
            except (ValueError, TypeError):
                record = {"event": line.decode(errors="replace").rstrip(), "level": "error"}
            if record["event"] == "listening":
                self.port = int(record["address"].rpartition(":")[2])
                self._settled.set()
            elif record["level"] != "info":
                self.complaints.append(record)
        self._settled.set()
