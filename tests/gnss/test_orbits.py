import math
from datetime import datetime

import pytest
from msgspec.structs import replace

from ntripkit import rtcm
from ntripkit.gnss.timescales import gps_from_calendar
from ntripkit.ssr.ephemerides import ephemeris_from
from tests.support.ssr import T0, C, beidou_geo, ephemeris, frames_of


def test_real_ephemerides_of_five_systems_agree_with_rtklib():
    from tests.support import rtklib_ssr as rtklib

    start = gps_from_calendar(datetime(2022, 12, 13, 1, 9))
    receiver, clock, kinds = rtklib.Receiver(start), rtcm.StreamClock(start), set()
    for frame in frames_of("rtcm3/msm7-oem729-all-ephemerides.rtcm3"):
        if frame.type not in (1019, 1020, 1042, 1044, 1046):
            continue
        receiver.feed(frame)
        ours = ephemeris_from(frame.decode(), clock.resolve(frame.decode()))
        for time in (ours.toe + 700, ours.toe - 895):
            if theirs := receiver.ask(ours.satellite, time, rtklib.BROADCAST):
                state = ours.state(time)
                # RTKLIB integrates GLONASS in steps of 60 s, twice what SSR asks for.
                assert math.dist(theirs[0], state.position_m) < (1e-3 if frame.type == 1020 else 1e-5)
                assert C * abs(theirs[1] - state.clock_s - state.relativity_s) < 1e-5
                kinds.add(ours.satellite[0] + "geo" * ours.is_geostationary)
    assert kinds == {"G", "R", "E", "C", "Cgeo", "J"}


@pytest.mark.parametrize(
    "message", [ephemeris(), ephemeris("R03"), beidou_geo()[0]], ids=["GPS", "GLO", "GEO"]
)
def test_velocity_is_the_rate_of_the_position(message):
    orbit = ephemeris_from(message, T0)
    before, now, after = (orbit.state(T0 + 600 + step) for step in (-0.25, 0, 0.25))
    rates = [2 * (b - a) for a, b in zip(before.position_m, after.position_m, strict=True)]
    assert now.velocity_m_s == pytest.approx(rates, abs=1e-5, rel=0)


def test_empty_or_sbas_ephemeris_is_not_taken():
    assert ephemeris_from(replace(ephemeris(), satellite="S23"), T0) is None
    assert ephemeris_from(ephemeris(sqrt_a=0.0), T0) is None
