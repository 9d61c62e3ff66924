"""The faults of a lone caster at full size, each with every received frame checked.

    python -m benchmarks.faults [NAME...] [--accounts N]

Prints one line of measurements for each, and fails if a promise in docs/reliability.md is broken.
All take about ten minutes. Linux only.
"""

import argparse
import gc
import sys
import tempfile
import traceback
from functools import partial
from pathlib import Path

import uvloop

from tests.faults.one_node.scenarios import SCENARIOS
from tests.faults.one_node.stage import FULL


def main() -> int:
    parser = argparse.ArgumentParser(description="The faults of a lone caster.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SCENARIOS))
    parser.add_argument("--accounts", type=int, help="hashed accounts in reconnect_storm (default 1000)")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - SCENARIOS.keys():
        parser.error(f"no such fault: {', '.join(unknown)}")
    storm = partial(SCENARIOS["reconnect_storm"], accounts=arguments.accounts)
    scenarios, failures = SCENARIOS | {"reconnect_storm": storm}, 0
    gc.disable()  # A collection here would pass for the caster's latency.
    for name in arguments.names or scenarios:
        with tempfile.TemporaryDirectory() as folder:
            try:
                measured = uvloop.run(scenarios[name](Path(folder), FULL))
                print(f"{name}: {', '.join(f'{key} {value}' for key, value in measured.items())}", flush=True)
            except AssertionError:
                failures += 1
                print(f"{name}: BROKEN\n{traceback.format_exc()}", flush=True)
        gc.collect()
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
