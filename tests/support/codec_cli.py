"""Runs `decode`, `encode` and `inspect` inside the test's process, which spares each run its start-up."""

import io
import sys
from typing import NamedTuple

import pytest

from ntripkit import rtcm
from ntripkit.cli.app import main
from tests.support.rtcm_messages import observation, position

START_GPS_S = 2327 * 604_800 + 3 * 86_400  # 2024-08-14


class Result(NamedTuple):
    code: int
    out: bytes
    err: str


def ntripkit(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
        patch.setattr(sys, "argv", ["ntripkit", *map(str, arguments)])
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        main()
    return Result(ended.value.code, out.buffer.getvalue(), err.getvalue())


def base(seconds, start_gps_s=START_GPS_S, without=(), closes=True):
    """The frames of a GPS and GLONASS base that describes itself every 10 s."""
    cells = [
        observation(f"{letter}{prn:02}", signal)
        for letter in "GR"
        for prn in (1, 2, 3)
        for signal in ("1C", "2C")
    ]
    about = [
        position(),
        rtcm.ReceiverAndAntenna(antenna="ADVNULLANTENNA", receiver="TEST"),
        rtcm.GlonassBiases(),
    ]
    messages = []
    for second in seconds:
        messages += rtcm.build_msm(cells, kind=4, gps_s=start_gps_s + second, more_follows=not closes)
        messages += about * (second % 10 == 0)
    return b"".join(rtcm.encode(message) for message in messages if message.type not in without)


def saved(folder, data, name="stream.rtcm3"):
    (folder / name).write_bytes(data)
    return folder / name
