from datetime import UTC, datetime

import pytest

from ntripkit.gnss import timescales
from ntripkit.gnss.systems import System
from ntripkit.gnss.timescales import WEEK_S, gps_from_calendar


@pytest.mark.parametrize(
    ("utc", "leaps"),
    [
        ("1980-01-06", 0),
        ("1999-08-22", 13),
        ("2012-06-30T23:59:59", 15),
        ("2012-07-01", 16),
        ("2017-01-01", 18),
    ],
)
def test_gps_time_is_ahead_of_utc_by_the_leap_seconds(utc, leaps):
    moment = datetime.fromisoformat(utc)
    gps_s = gps_from_calendar(moment.replace(tzinfo=UTC))
    assert gps_s - gps_from_calendar(moment) == timescales.leap_seconds(gps_s) == leaps
    assert timescales.unix_from_gps(gps_s) == moment.replace(tzinfo=UTC).timestamp()


def test_each_scale_starts_where_its_interface_document_says():
    assert timescales.gps_from_week(System.GPS, 2048, 0) == gps_from_calendar(datetime(2019, 4, 7))
    assert timescales.gps_from_week(System.GALILEO, 0, 0) == gps_from_calendar(datetime(1999, 8, 22))
    assert timescales.gps_from_week(System.BEIDOU, 0, 0) == gps_from_calendar(
        datetime(2006, 1, 1, tzinfo=UTC)
    )
    assert timescales.gps_from_mjd(51_544, 43_200) == gps_from_calendar(datetime(2000, 1, 1, 12, tzinfo=UTC))
    moscow_midnight = gps_from_calendar(datetime(2023, 12, 31, 21, tzinfo=UTC))
    assert timescales.gps_from_glonass_date(8, 1, 0) == moscow_midnight


def test_glonass_epoch_of_a_recorded_stream():
    assert timescales.system_epoch(System.GLONASS, 2300 * WEEK_S + 315_350) == 66_932


def test_week_is_completed_on_either_side_of_a_rollover():
    assert timescales.full_week(System.GPS, 1023, 2048 * WEEK_S + 5) == 2047
    assert timescales.full_week(System.GPS, 0, 2048 * WEEK_S - 5) == 2048


@pytest.mark.parametrize("system", System)
def test_epoch_resolves_to_the_time_that_it_came_from(system):
    for gps_s in range(2300 * WEEK_S - 20, 2301 * WEEK_S, 10_799):
        epoch_s = timescales.system_epoch(system, gps_s)
        assert {timescales.resolve_epoch(system, epoch_s, gps_s + off) for off in (-43_000, 43_000)} == {
            gps_s
        }
