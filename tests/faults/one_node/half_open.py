"""Peers that vanish without a word, as when a modem loses its network."""

import asyncio
import ctypes
import socket
import struct
from dataclasses import replace

from ntripkit.bench.connection import Connection
from tests.faults.one_node.stage import ROVER, seconds_until, staged

_SO_ATTACH_FILTER = 26
_RETURN_NOTHING = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))


def vanish(connection):
    """Our end drops every packet and sends none, so the caster gets no ACK, FIN or reset."""
    program = struct.pack("HP", 1, ctypes.addressof(_RETURN_NOTHING))
    connection.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
    connection.send = lambda data: None


async def half_open_rovers(folder, size):
    """They are cut off after `stall_s`, and cost the others nothing."""
    stall_s = size.pick(1, 30)
    # At this pace the kernel takes a quarter of a minute's data before the caster would have to wait.
    size = replace(size, pace=replace(size.pace, interval_ms=1000))
    async with staged(folder, size, caster=f"stall_s = {stall_s}") as stage:
        open_files = stage.cost().open_files
        ghosts = [Connection(stage.load.target, "M0", ROVER, lambda *_: None) for _ in range(size.rovers)]
        try:
            for ghost in ghosts:
                await ghost.open()
            await stage.epochs(1)
            assert stage.cost().open_files >= open_files + len(ghosts)
            for ghost in ghosts:
                vanish(ghost)
            gone_s = await seconds_until(lambda: stage.cost().open_files <= open_files, stall_s + 8)
        finally:
            for ghost in ghosts:
                ghost.abort()
        return {"vanished": len(ghosts), "cut_off_after_s": gone_s} | await stage.assert_undisturbed()


async def half_open_base(folder, size):
    """The base's next connection takes over from its dead one, and the rovers stay."""
    async with staged(folder, size) as stage:
        base = stage.load.bases[0]
        dead = base.connection
        vanish(dead)
        # It gives the old connection up, but the caster never hears of that.
        hang_up, dead.abort = dead.abort, lambda: None
        dead.closed.set()
        await seconds_until(lambda: base.connection not in (None, dead))
        await stage.served()
        hang_up()
        assert stage.tally.disconnects == 1
        assert any("taken" in reason for reason in stage.tally.failures)
        return {"gap_s": round(stage.tally.longest_gap_s, 2)}


async def half_open_source(folder, size):
    """A pulled source that falls silent is dialled again after `idle_s`."""
    idle_s, accepted = size.pick(0.5, 30), []

    async def accept(_reader, writer):
        accepted.append(writer)

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}?idle_s={idle_s}"
        async with staged(folder, size, more=f'[mounts.PULLED]\nsource = "{url}"') as stage:
            count = len(accepted)
            await seconds_until(lambda: len(accepted) > count, idle_s + 30)
            ledger = stage.load.bases[0].ledger
            accepted[-1].write(b"".join(ledger.epochs[-1].frames))
            await stage.epochs(0.1)
            vanish(accepted[-1])
            again_s = await seconds_until(lambda: len(accepted) > count + 1, idle_s + 30)
            for writer in accepted:
                writer.transport.abort()
            return {"dialled_again_after_s": again_s} | await stage.assert_undisturbed()


async def half_open_sink(folder, size):
    """An upload whose other side has vanished is dialled again after `idle_s`."""
    idle_s, accepted = size.pick(1, 30), []
    size = replace(size, pace=replace(size.pace, interval_ms=1000))

    async def accept(reader, writer):
        await reader.read(1)
        accepted.append(writer)

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}?idle_s={idle_s}"
        mount = f'[mounts.M0]\nupload = {{ user = "base", password = "secret" }}\nsinks = "{url}"'
        async with staged(folder, size, more=mount) as stage:
            await seconds_until(lambda: accepted)
            vanish(accepted[0])
            again_s = await seconds_until(lambda: len(accepted) > 1, idle_s + 8)
            for writer in accepted:
                writer.transport.abort()
            return {"dialled_again_after_s": again_s} | await stage.assert_undisturbed()
