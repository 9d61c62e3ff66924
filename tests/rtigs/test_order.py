import random

import pytest

from ntripkit import rtigs
from ntripkit.rtigs.framing import header_of
from ntripkit.rtigs.order import Patience, StationOrder, Tally
from tests.support.rtigs import EPHEMERIS, START_S, epoch

DATAGRAMS = Patience(silence_s=30)


def ordered(seconds, patience=DATAGRAMS, arrivals=None, finish=False):
    """Records arrive one a second, unless `arrivals` says when."""
    order, passed = StationOrder(tally := Tally(), patience), []
    for index, second in enumerate(seconds):
        record = second if isinstance(second, bytes) else epoch(second, prns=[1])
        passed += order.take(record, header_of(record), arrivals[index] if arrivals else index)
    passed += order.finish() if finish else []
    return [header_of(record).gps_s - START_S for record in passed], tally


@pytest.mark.parametrize(
    ("seconds", "passed", "troubles"),
    [
        ([0, 1, 2, 5, 6], [0, 1, 2, 5, 6], {"lost": 2}),
        ([0, 3, 4], [0, 3, 4], {"lost": 2}),
        ([0, 1, 1, 2, 1], [0, 1, 2], {"repeated": 2}),
        ([0, 1, 3, 2, 4], [0, 1, 3, 4], {"late": 1}),
        ([0, 30, 60, 120], [0, 30, 60, 120], {"lost": 1}),
        ([0, 1, 2, *range(7, 50, 5)], [0, 1, 2, *range(7, 50, 5)], {}),
        ([*range(0, 211, 30), 211, 212], [*range(0, 211, 30), 211, 212], {}),
        ([0, 1, 10**8, 2, 3], [0, 1, 2, 3], {"malformed": 1}),
        ([0, 1, 5000, 5001], [0, 1, 5000, 5001], {}),
        ([500, 501, 0, 1, 2, 3, 502], [500, 501, 502], {"late": 4}),
    ],
)
def test_epochs_pass_in_order_and_the_rest_is_counted(seconds, passed, troubles):
    result, tally = ordered(seconds)
    assert (result, tally.troubles()) == (passed, troubles)


def test_an_outage_costs_no_more_epochs_than_it_lasted():
    passed, tally = ordered([0, 1, 3600], arrivals=[0, 1, 3600])
    assert (passed, tally.lost) == ([0, 1, 3600], 3598)


def test_a_wrong_first_time_blocks_a_station_only_for_a_while():
    passed, _ = ordered([10**8, *range(1, 40)])
    assert passed == [10**8, *range(30, 40)]


def test_a_lone_straggler_never_passes():
    assert ordered([500, 0, 501], arrivals=[0, 100, 101])[0] == [500, 501]


def test_a_recording_loses_nothing_at_its_joints():
    seconds = [500, 501, 0, 1, 2, 3, 9000]
    assert ordered(seconds, Patience(), arrivals=[0] * 7, finish=True)[0] == seconds


def test_an_epoch_may_go_on_with_other_satellites_only():
    passed, tally = ordered([epoch(0, prns=[1, 2]), epoch(0, prns=[3]), epoch(0, prns=[2, 4])])
    assert (passed, tally.repeated) == ([0, 0], 1)


def test_other_records_do_not_make_epochs_late():
    glonass = rtigs.encode(rtigs.Opaque(type=220, station_id=101, gps_s=START_S + 5, iods=1))
    passed, tally = ordered([EPHEMERIS, glonass, 1, EPHEMERIS, 2])
    assert (passed, tally.opaque, tally.troubles()) == ([18, 5, 1, 2], 1, {"repeated": 1})


def test_iods_changes_once_although_older_records_follow():
    _, tally = ordered([epoch(20), epoch(22, iods=2), epoch(21), EPHEMERIS, epoch(23, iods=2)])
    assert tally.iods_changes == 1


@pytest.mark.parametrize("seed", range(5))
def test_a_bad_network_is_accounted_for(seed):
    chance = random.Random(seed)
    sent = [second for second in range(8, 200) for _ in range(chance.choice((0, *[1] * 12, 2)))]
    arrived = [*range(8), *sorted(sent, key=lambda second: second + chance.expovariate(2)), 200]
    passed, tally = ordered(arrived)
    assert passed == sorted(set(passed))
    assert tally.lost == 201 - len(set(arrived))
    assert tally.repeated == len(arrived) - len(set(arrived))
    assert tally.late == len(set(arrived)) - len(passed) > 0
