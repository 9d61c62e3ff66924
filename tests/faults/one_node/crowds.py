"""Very many logins at once, quick or endless."""

import asyncio
import contextlib
import copy
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import monotonic

from ntripkit.bench.checking import Durations
from ntripkit.bench.connection import Connection, Login
from ntripkit.bench.load import Load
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
    patience_s = 60 + accounts / 4
    size = replace(size, bases=size.pick(2, 100))
    async with staged(folder, size, more=users) as stage, Load(stage.load.target, size.pace) as crowd:
        # Shallow copies share the ledgers, but keep the crowd out of what the bystanders are due.
        crowd.bases = [copy.copy(base) for base in stage.load.bases]
        await crowd.add_rovers([logins[number % accounts] for number in range(count)])
        await stage.served(crowd.rovers, patience_s)

        stage.load.begin()
        for rover in crowd.rovers:
            rover.connection.abort()
        crowd.tally.failures.clear()
        back_s = await stage.served(crowd.rovers, patience_s)
        assert not crowd.tally.failures
        bystanders = await stage.assert_undisturbed()

        await stage.stop(signal.SIGKILL)
        await stage.start()
        began_at = monotonic()
        await stage.served(patience_s=patience_s)
        unhashed_s = monotonic() - began_at
        stage.load.begin()
        await stage.served(crowd.rovers, patience_s)
        restart_s = monotonic() - began_at
        await stage.epochs(2)
        after_restart = await stage.assert_undisturbed()
        assert not any("login" in reason and "wrong" in reason for reason in crowd.tally.failures)
        assert (crowd.tally.wrong_frames, crowd.tally.junk_bytes, crowd.tally.partial_epochs) == (0, 0, 0)
        return {
            "rovers": count,
            "hashed_accounts": accounts,
            "all_served_again_after_s": back_s,
            "bystanders_worst_latency_ms": bystanders["worst_latency_ms"],
            "restart_all_served_after_s": round(restart_s, 2),
            "restart_unhashed_served_after_s": round(unhashed_s, 2),
            "restart_bystanders_worst_latency_ms": after_restart["worst_latency_ms"],
        }


async def slow_logins(folder, size):
    """They fill the caster and trickle a header for ever. Each is ended, and real rovers still get in."""
    count, timeout_s = size.pick(100, 10_000), size.pick(3, 10)
    caster = f"login_timeout_s = {timeout_s}\nmax_connections = {count + size.bases + size.rovers}"
    async with staged(folder, size, caster=caster) as stage:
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
            trickling.cancel()
        return {
            "slow_logins": count,
            "last_ended_after_s": round(monotonic() - filled_at, 2),
            "real_login_worst_ms": logins.quantile_ms(1),
            "memory_each_kib": round((full.memory_bytes - before.memory_bytes) / count / 1024, 1),
        } | await stage.assert_undisturbed()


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
