"""Fuzzes the NTRIP parsers that are named, or all of them. It needs `pip install atheris`.

    nice python -m tests.fuzz.ntrip_fuzzer rtp -max_total_time=600

The names are those of `ntrip_checks.TARGETS`. An input's first byte chooses among them.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["ntripkit"]):
    from tests.fuzz.ntrip_checks import TARGETS

MAX_INPUT_BYTES = 2200


def main():
    targets = [TARGETS[name] for name in sys.argv[1:] if name in TARGETS] or list(TARGETS.values())

    def check(data):
        if data:
            targets[data[0] % len(targets)][0](data[1:])

    with tempfile.TemporaryDirectory() as folder:
        for index, (_, samples) in enumerate(targets):
            for number, sample in enumerate(samples):
                Path(folder, f"{index}-{number}").write_bytes(bytes([index]) + sample)
        arguments = [each for each in sys.argv if each not in TARGETS]
        atheris.Setup([*arguments, f"-max_len={MAX_INPUT_BYTES}", folder], check)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
