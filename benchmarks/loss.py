"""How old a rover's corrections are on a link that loses packets: TCP beside both UDP modes.

    sudo python -m benchmarks.loss [--loss 5] [--round-trip-ms 100 600] [--seconds 60]

It needs Linux, `ip` and `nft`. The caster and the rovers each get a network namespace of their own,
where nftables drops packets at random on arrival. This process carries the packets between the two,
after a delay. All modes run at the same time, on the same epochs.

"Delay" is from the base's write until a rover has the whole epoch. "Age" is that of the newest whole
epoch that a rover has, at every moment: it also counts the wait for the next one after a loss.
"""

import argparse
import asyncio
import bisect
import contextlib
import fcntl
import json
import os
import shutil
import statistics
import struct
import subprocess
import sys
from time import monotonic

import uvloop

from ntripkit import open_stream
from ntripkit.cli.runtime import start_logging
from tests.support.casters import BASE, running
from tests.support.frames import Station

ADDRESSES = {"caster": "192.0.2.1", "rovers": "192.0.2.2"}
RATES_HZ = (1, 5)
ROVERS = 20
START_S = 10
LOGIN_S = 15
SAMPLE_S = 0.01
# Each with its scheme and its caster's port.
MODES = {
    "TCP": ("ntrip", 2101),
    "UDP": ("ntrip+udp", 2101),
    "RTSP": ("ntrip+rtsp", 2101),
    "UDP, 2 copies": ("ntrip+udp", 2102),
}
COPIES_BY_PORT = {2101: 1, 2102: 2}
_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


def epochs(rate_hz, seconds):
    station = Station()
    return [station.epoch(number) for number in range((LOGIN_S + seconds + 5) * rate_hz)]


async def serve(start_at, seconds):
    async def transmit(base, rate_hz):
        for number, epoch in enumerate(epochs(rate_hz, seconds)):
            await asyncio.sleep(start_at + number / rate_hz - monotonic())
            base.send(epoch)

    async def cast(port, copies):
        mounts = "".join(BASE.replace("BASE", f"HZ{rate}") for rate in RATES_HZ)
        keys = f'listen = "0.0.0.0:{port}"\nudp_listen = "0.0.0.0:{port}"\nudp_copies = {copies}'
        async with running(mounts, keys) as rig:
            await asyncio.gather(*[transmit(await rig.base(f"HZ{rate}"), rate) for rate in RATES_HZ])

    await asyncio.gather(*(cast(*each) for each in COPIES_BY_PORT.items()))


async def listen(start_at, seconds):
    async def rover(url, numbers, size, arrivals):
        current, count = None, 0
        async with open_stream(url) as stream:
            async for frame in stream:
                number = numbers[frame]
                current, count = number, count + 1 if number == current else 1
                if count == size:
                    arrivals.append((monotonic() - start_at, number))

    tasks, results = [], {}
    for rate in RATES_HZ:
        sent = epochs(rate, seconds)
        numbers = {frame: number for number, epoch in enumerate(sent) for frame in epoch}
        await asyncio.sleep(start_at - monotonic())
        for mode, (scheme, port) in MODES.items():
            url = f"{scheme}://{ADDRESSES['caster']}:{port}/HZ{rate}"
            for arrivals in results.setdefault(f"{rate} {mode}", [[] for _ in range(ROVERS)]):
                tasks.append(asyncio.create_task(rover(url, numbers, len(sent[0]), arrivals)))
    await asyncio.sleep(start_at + LOGIN_S + seconds + 4 - monotonic())
    for task in tasks:
        task.cancel()
    for outcome in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome
    print(json.dumps(results))


@contextlib.contextmanager
def host(role, loss_percent):
    """A namespace with one lossy link. Gives the prefix of its commands, and the link's other end."""
    name, device = f"ntripkit-{role}-{os.getpid()}", f"nk{role[0]}{os.getpid()}"
    inside = ["ip", "netns", "exec", name]
    rules = (
        "table inet loss { chain in { type filter hook prerouting priority 0;\n"
        f'iifname "{device}" numgen random mod 1000 < {round(loss_percent * 10)} drop; }}; }}\n'
    )
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        with open("/dev/net/tun", "r+b", buffering=0) as tunnel:
            fcntl.ioctl(tunnel, _TUNSETIFF, struct.pack("16sH22x", device.encode(), _TUN_WITHOUT_HEADER))
            subprocess.run(["ip", "link", "set", device, "netns", name], check=True)
            for words in (
                f"addr add {ADDRESSES[role]}/30 dev {device}",
                f"link set {device} up",
                "link set lo up",
            ):
                subprocess.run([*inside, "ip", *words.split()], check=True)
            if loss_percent:
                subprocess.run([*inside, "nft", "-f", "-"], input=rules, text=True, check=True)
            yield inside, tunnel.fileno()
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


async def measure(loss_percent, round_trip_ms, seconds):
    loop = asyncio.get_running_loop()

    def deliver(end, packet):
        if is_running:
            os.write(end, packet)

    def carry(source, end):
        loop.call_later(round_trip_ms / 2000, deliver, end, os.read(source, 65536))

    with host("caster", loss_percent) as (at_caster, a), host("rovers", loss_percent) as (at_rovers, b):
        is_running, children = True, []
        loop.add_reader(a, carry, a, b)
        loop.add_reader(b, carry, b, a)
        command = [sys.executable, "-m", "benchmarks.loss", "--seconds", str(seconds)]
        command += ["--start-at", str(monotonic() + START_S), "--role"]
        try:
            children.append(await asyncio.create_subprocess_exec(*at_caster, *command, "caster"))
            children.append(
                await asyncio.create_subprocess_exec(*at_rovers, *command, "rovers", stdout=subprocess.PIPE)
            )
            output, _ = await children[1].communicate()
        finally:
            is_running = False
            loop.remove_reader(a)
            loop.remove_reader(b)
            for child in children:
                with contextlib.suppress(ProcessLookupError):
                    child.kill()
                await child.wait()
    return json.loads(output) if output else sys.exit("The rovers failed.")


def figures(rovers, rate_hz, seconds):
    """The share of epochs that came whole, and the delays and ages in ms."""
    due = range(LOGIN_S * rate_hz, (LOGIN_S + seconds) * rate_hz)
    delays = [at - number / rate_hz for arrivals in rovers for at, number in arrivals if number in due]
    ages = []
    for arrivals in rovers:
        times = [at for at, _ in arrivals]
        for step in range(round(seconds / SAMPLE_S)):
            now = LOGIN_S + step * SAMPLE_S
            known = bisect.bisect(times, now)
            ages.append(now - (arrivals[known - 1][1] / rate_hz if known else 0))
    delay, age = (statistics.quantiles(each, n=100) for each in (delays, ages))
    shown = delay[49], delay[98], max(delays), statistics.fmean(ages), age[98], max(ages)
    return [f"{len(delays) / len(due) / len(rovers):.1%}", *(f"{1000 * each:.0f}" for each in shown)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--loss", type=float, default=5, help="percent, in each direction")
    parser.add_argument("--round-trip-ms", type=float, nargs="+", default=[100, 600])
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--role", choices=ADDRESSES, help=argparse.SUPPRESS)
    parser.add_argument("--start-at", type=float, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.role:
        start_logging("console", "error")
        return uvloop.run((serve if asked.role == "caster" else listen)(asked.start_at, asked.seconds))
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        sys.exit("This benchmark needs root, and the commands ip and nft.")
    size = sum(map(len, Station().epoch(0)))
    print(
        f"{asked.loss:g}% loss each way, {ROVERS} rovers a row, {asked.seconds} s, epochs of {size} bytes; ms"
    )
    print("| Round trip | Hz | Mode | Whole epochs | Delay p50 | p99 | max | Age mean | p99 | max |")
    print("|---" * 10 + "|")
    for round_trip_ms in asked.round_trip_ms:
        for name, rovers in asyncio.run(measure(asked.loss, round_trip_ms, asked.seconds)).items():
            rate, _, mode = name.partition(" ")
            cells = [f"{round_trip_ms:g}", rate, mode, *figures(rovers, int(rate), asked.seconds)]
            print(f"| {' | '.join(cells)} |", flush=True)
    return None


if __name__ == "__main__":
    main()
