from datetime import datetime
from itertools import pairwise

import pytest
from msgspec.structs import replace

from ntripkit import rtcm
from ntripkit.gnss.timescales import DAY_S, WEEK_S, calendar_from_gps, gps_from_calendar
from ntripkit.rtcm.codec import VARIANTS
from tests.support.rtcm_messages import frames_of, observation, random_frame

NOW = gps_from_calendar(datetime(2026, 10, 1))


def at(text):
    return gps_from_calendar(datetime.fromisoformat(text))


def epoch(gps_s, satellites=("G01", "R01", "C01")):
    cells = [observation(name, "2I" if name[0] == "C" else "1C") for name in satellites]
    return rtcm.build_msm(cells, kind=4, gps_s=gps_s)


def gps_ephemeris(gps_s, prn=1):
    week, toe_s = divmod(int(gps_s) // 7200 * 7200, WEEK_S)
    message = random_frame(VARIANTS[1019, None][0], 0).decode()
    return replace(message, satellite=f"G{prn:02}", week=week % 1024, toe_s=toe_s)


@pytest.mark.parametrize(
    "edge",
    [
        "2024-08-18T00:00:00",  # The GPS week, and 14 s later BeiDou's.
        "2024-08-17T21:00:18",  # Moscow's week.
        "2024-08-14T21:00:18",  # Moscow's day.
        "2019-04-07T00:00:00",  # Week 2048.
        "2038-11-21T00:00:00",  # Week 3072.
    ],
)
def test_epochs_run_on_through_a_rollover(edge):
    clock = rtcm.StreamClock(at(edge) - 40_000)
    for gps_s in range(int(at(edge)) - 20, int(at(edge)) + 20):
        assert [clock.resolve(message) for message in epoch(gps_s)] == [gps_s] * 3


def test_glonass_alone_and_without_its_day_of_week():
    clock = rtcm.StreamClock(at("2024-08-14T12:00"))
    for gps_s in range(int(at("2024-08-14T00:30")), int(at("2024-08-24")), 10_000):
        assert clock.resolve(replace(epoch(gps_s, ["R01"])[0], day_of_week=None)) == gps_s


def test_no_date_gives_no_time_until_the_stream_shows_one():
    gps_s, clock = at("2021-03-03T10:00"), rtcm.StreamClock(now_gps_s=NOW)
    assert clock.resolve(epoch(gps_s)[0]) is None
    assert clock.resolve(gps_ephemeris(gps_s)) == gps_s
    assert clock.resolve(epoch(gps_s + 1)[0]) == gps_s + 1


def test_stated_date_settles_the_1024_week_era():
    assert rtcm.StreamClock(at("2005-06-01")).resolve(gps_ephemeris(at("2005-06-01T10:00"))) == at(
        "2005-06-01T10:00"
    )


def test_one_stale_ephemeris_does_not_move_the_date():
    clock = rtcm.StreamClock(now_gps_s=NOW, live=True)
    assert clock.resolve(gps_ephemeris(NOW - 3 * WEEK_S)) == NOW - 3 * WEEK_S
    assert clock.resolve(epoch(NOW)[0]) == NOW


def test_live_stream_keeps_its_date_for_months():
    clock = rtcm.StreamClock(now_gps_s=NOW, live=True)
    for gps_s in range(int(NOW), int(NOW) + 9 * WEEK_S, DAY_S // 3):
        assert clock.resolve(epoch(gps_s)[0]) == gps_s
        assert [clock.resolve(gps_ephemeris(gps_s, prn)) for prn in (1, 2, 3)] == [gps_s] * 3


def test_stream_of_ephemerides_keeps_time_for_glonass():
    glonass = replace(random_frame(VARIANTS[1020, None][0], 0).decode(), has_additional_data=False)
    clock = rtcm.StreamClock(NOW)
    for gps_s in range(int(NOW), int(NOW) + 9 * DAY_S, 7200):
        clock.resolve(gps_ephemeris(gps_s))
        assert clock.resolve(replace(glonass, tb_s=(gps_s + 10_800) % DAY_S)) == gps_s + 18


def test_impossible_epoch_has_no_time_and_moves_nothing():
    clock = rtcm.StreamClock(NOW)
    assert clock.resolve(replace(epoch(NOW)[0], epoch_s=700_000.0)) is None
    assert clock.gps_s == NOW


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("legacy-1004", "2009-12-18 23:07:00", "2009-12-18 23:10:05"),
        ("msm4-netr9", "2018-07-14 23:50:09", "2018-07-15 00:09:02"),
        # Its BeiDou epoch underflows for 14 s.
        ("msm7-polarx5", "2018-07-14 23:50:18", "2018-07-15 00:09:03"),
    ],
)
def test_all_systems_of_a_capture_share_their_epochs(name, first, last):
    frames, clock = frames_of(name), rtcm.StreamClock(now_gps_s=NOW)
    clock.look_ahead(frames)
    times = [clock.resolve(frame.decode()) for frame in frames if frame.is_observation]
    assert {later - earlier for earlier, later in pairwise(times)} == {0, 1}
    assert [str(calendar_from_gps(times[index])) for index in (0, -1)] == [first, last]


def test_beidou_ssr_is_on_its_own_time_except_in_the_first_draft():
    for name, date in (("cnes-galileo", "2025-04-09"), ("madoca-ppp", "2025-04-01")):
        clock, decoder = rtcm.StreamClock(at(date)), rtcm.StreamDecoder()
        beidou = [each for each in map(decoder.decode, frames_of(name)) if each.type in (1258, 1259)]
        assert {clock.resolve(each) % 5 for each in beidou} == {0}
