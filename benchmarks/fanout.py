"""The caster's CPU, latency and memory beside the barest possible relay, under the same load."""

import argparse
import sys

from benchmarks import load

# Bases, rovers, and the most CPU allowed as a multiple of the bare relay's.
LOADS = ((100, 10_000, 1.25), (1000, 2000, 1.75))
SHOWN = ("delivered", "cpu_us_per_rover_epoch", "p50_ms", "p99_ms", "kb_per_rover", "rss_mb", "joins_per_s")


def compare(bases, rovers, runs, seconds, start_ntripkit):
    """Alternates between the two, so that a drift of the machine hits both."""
    results = {"bare relay": [], "ntripkit": []}
    for _ in range(runs):
        for name, start in (("bare relay", load.bare_relay), ("ntripkit", lambda: start_ntripkit(bases))):
            with start() as caster:
                results[name].append(load.measure(caster, bases, rovers, seconds))
    return {name: load.medians(each) for name, each in results.items()}


def main(start_ntripkit=lambda bases: load.ntripkit(load.upload_mounts(bases)), arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=15)
    parser.add_argument("--bases", type=int, help="run only the load with this many bases")
    options = parser.parse_args(arguments)
    met = []
    for bases, rovers, most_cpu in LOADS:
        if options.bases not in (None, bases):
            continue
        results = compare(bases, rovers, options.runs, options.seconds, start_ntripkit)
        print(f"{bases} bases, {rovers} rovers, median of {options.runs}")
        for name, result in results.items():
            print(f"  {name:<11}", "  ".join(f"{key}={result[key]:g}" for key in SHOWN))
        bare, ours = results.values()
        cpu = "cpu_us_per_rover_epoch"
        met.append(load.verdict("CPU beside the bare relay", ours[cpu] / bare[cpu], most_cpu))
        met.append(load.verdict("percent of epochs lost", 100 * (1 - ours["delivered"]), 0))
        if rovers >= 10_000:
            met.append(load.verdict("p99 latency beside the bare relay", ours["p99_ms"] / bare["p99_ms"], 2))
            met.append(load.verdict("KB per rover", ours["kb_per_rover"], 3))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
