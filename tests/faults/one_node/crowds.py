"""Very many logins at once, quick or endless."""

import asyncio
import contextlib
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import monotonic

from ntripkit.bench.checking import Durations
from ntripkit.bench.connection import Connection, Login
from ntripkit.passwords import hash_password
from tests.faults.one_node.stage import ROVER, seconds_until, staged


async def reconnect_storm(folder, size, accounts=None):
    """All rovers return in the same instant: after a break in the network, then after a restart."""
    count, accounts = size.pick(200, 10_000), accounts or size.pick(5, 1000)
    logins = [Login(f"user{number}", f"password{number}") for number in range(accounts)]
    with ThreadPoolExecutor(2) as threads:
        hashes = list(threads.map(hash_password, (login.password for login in logins)))
    users = "".join(
        f'[users.{login.user}]\npassword_hash = "{hashed}"\nmounts = "*"\n'
        for login, hashed in zip(logins, hashes, strict=True)
    )
    patience_s = 60 + accounts / 2
    size, logins = replace(size, bases=size.pick(2, 50)), [logins[n % accounts] for n in range(count)]
    async with staged(folder, size, logins=logins, more=users, patience_s=patience_s) as stage:
        async with stage.bystanders() as during_storm:
            stage.tally.failures.clear()
            for rover in stage.load.rovers:
                rover.connection.abort()
            back_s = await stage.served()
            await stage.epochs(3)
            assert not stage.tally.failures

        await stage.stop(signal.SIGKILL)
        await stage.start()
        serving = asyncio.create_task(stage.served(patience_s=patience_s))
        async with stage.bystanders() as while_hashing:
            restart_s = await serving
            await stage.epochs(5)
        assert not any("wrong login" in reason or "banned" in reason for reason in stage.tally.failures)
        return {
            "rovers": count,
            "hashed_accounts": accounts,
            "all_served_again_after_s": back_s,
            "bystanders_latency_ms": during_storm,
            "restart_all_served_after_s": restart_s,
            "restart_bystanders_latency_ms": while_hashing,
        }


async def slow_logins(folder, size):
    """They fill the caster and trickle a header for ever. Each is ended, and real rovers still get in."""
    count, timeout_s = size.pick(100, 10_000), size.pick(3, 10)
    room = count + 2 * size.bases + size.rovers + size.bystanders
    caster = f"login_timeout_s = {timeout_s}\nmax_connections = {room}"
    async with staged(folder, size, caster=caster) as stage, stage.bystanders() as latency_ms:
        before, slow = stage.cost(), []
        with contextlib.ExitStack() as sockets:
            for _ in range(count):
                slow.append(sockets.enter_context(socket.create_connection(("127.0.0.1", stage.port))))
                slow[-1].send(b"GET /M0 HTTP/1.1\r\nUser-Agent: ")
                await asyncio.sleep(0)
            filled_at = monotonic()
            trickling = asyncio.create_task(_trickle(slow))
            await asyncio.sleep(1.2)  # Only a login that has taken a second makes way.
            full = stage.cost()
            assert full.open_files > before.open_files + count // 2
            logins = await _log_in(stage, 20)
            await seconds_until(lambda: stage.cost().open_files <= before.open_files, timeout_s + 10)
            ended_s = monotonic() - filled_at
            trickling.cancel()
        await stage.assert_undisturbed()
    return {
        "slow_logins": count,
        "last_ended_after_s": round(ended_s, 2),
        "real_login_worst_ms": logins.quantile_ms(1),
        "memory_each_kib": round((full.memory_bytes - before.memory_bytes) / count / 1024, 1),
        "bystanders_latency_ms": latency_ms,
    }


async def _trickle(sockets):
    while True:
        await asyncio.sleep(1)
        for sock in sockets:
            with contextlib.suppress(OSError):
                sock.send(b"a")
            await asyncio.sleep(0)


async def _log_in(stage, count):
    durations = Durations()
    rovers = [Connection(stage.load.target, "M0", ROVER, lambda *_: None) for _ in range(count)]
    try:
        for rover in rovers:
            began_at = monotonic()
            await rover.open()
            durations.add(monotonic() - began_at)
    finally:
        for rover in rovers:
            rover.abort()
    return durations
