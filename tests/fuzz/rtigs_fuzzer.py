"""Fuzzes one of the RT-IGS parsers: datagram, stream, json or rtcm. It needs `pip install atheris`.

nice python -m tests.fuzz.rtigs_fuzzer datagram -max_total_time=600
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["ntripkit.rtigs"]):
    from ntripkit import rtcm
    from tests.fuzz import rtigs_checks as checks
    from tests.support.rtigs import EPHEMERIS, VECTORS, cell, epoch, msm, to_frames

SEPARATOR = b"\xfe\xed"


def rtcm_seed():
    cells = [cell(5), cell(5, "2W"), cell(9, "2L"), cell(9)]
    row = rtcm.LegacySatellite(
        satellite="G05", l1_pseudorange_m=22e6, l1_phaserange_m=22e6, l1_lock_time_s=50
    )
    legacy = rtcm.encode(rtcm.LegacyObservations(type=1004, epoch_s=345000, satellites=[row]))
    frames = [
        legacy,
        *to_frames([EPHEMERIS, epoch(-1)], position=(6378137.0, 0, 0)),
        *msm(0, cells),
        *msm(1, cells, 4),
    ]
    return SEPARATOR.join(frame.payload for frame in frames)


TARGETS = {
    "datagram": (checks.check_datagram, [*VECTORS, b"".join(VECTORS), epoch(0, prns=range(1, 33))]),
    "stream": (
        lambda data: checks.check_stream(data[1:], 1 + data[0] ** 2) if data else None,
        [
            b"\x09"
            + b"".join([*VECTORS, *(epoch(second, prns=[3]) for second in (1, 3, 2, 900, 901, 5, 6, 7))])
        ],
    ),
    "json": (checks.check_json, [bytes([index] * 9) for index in range(len(VECTORS))]),
    "rtcm": (lambda data: checks.check_rtcm(data.split(SEPARATOR)), [rtcm_seed()]),
}


def main():
    check, seeds = TARGETS[sys.argv.pop(1)]
    with tempfile.TemporaryDirectory() as folder:
        for index, seed in enumerate(seeds):
            Path(folder, str(index)).write_bytes(seed)
        atheris.Setup([*sys.argv, "-max_len=2048", folder], check)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
