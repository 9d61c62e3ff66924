import io
from itertools import pairwise

import pyrtcm
import pytest

from ntripkit import rtcm, rtigs
from ntripkit.gnss.timescales import WEEK_S, calendar_from_gps
from ntripkit.rtigs.framing import header_of
from tests.pipeline.stages import rtklib
from tests.support.corpus import capture, captures, peer, split
from tests.support.rtigs import (
    EPHEMERIS,
    OBSERVATIONS,
    START_S,
    WAVELENGTHS_M,
    cell,
    compare,
    epoch,
    gps_cells,
    msm,
    to_frames,
    to_records,
)

HOME = (1112776.9, -4341475.8, 4522955.8)


def sent(*epochs, kind=7, **options):
    """The decoded records of one list of cells a second."""
    frames = [frame for second, cells in enumerate(epochs) for frame in msm(second, cells, kind)]
    return [rtigs.decode(record) for record in to_records(frames, start_gps_s=START_S, **options)]


def rows_of(records):
    return [record.satellites[0] for record in records if record.type == 200]


def breaks(records):
    return [a.epoch_sequence != b.epoch_sequence for a, b in pairwise(rows_of(records))]


def legacy(second, **values):
    row = rtcm.LegacySatellite(satellite="G05", l1_pseudorange_m=22e6, **values)
    epoch_s = (START_S + second) % WEEK_S
    return rtcm.encode(rtcm.LegacyObservations(type=1004, epoch_s=epoch_s, satellites=[row]))


def station(x_m=HOME[0], **values):
    return rtcm.encode(rtcm.StationPosition(ecef_x_m=x_m, ecef_y_m=HOME[1], ecef_z_m=HOME[2], **values))


def test_pyrtcm_reads_the_vectors_as_rtcm():
    frames = to_frames([OBSERVATIONS, EPHEMERIS], position=HOME)
    position, observations, orbit = (each for _, each in pyrtcm.RTCMReader(io.BytesIO(b"".join(frames))))
    assert (position.DF002, position.DF003, position.DF022) == (1005, 101, 1)
    assert pytest.approx(HOME, abs=1e-4) == (position.DF025, position.DF026, position.DF027)
    assert (observations.DF002, observations.DF004, observations.NSat) == (1077, 345600_000, 6)
    range_ms = observations.DF397_01 + observations.DF398_01 + observations.DF405_01
    assert range_ms * 299792.458 == pytest.approx(20456789.123, abs=3e-4, rel=0)
    assert pytest.approx(208 / 4.25, abs=0.04) == observations.DF408_01
    assert (orbit.DF002, orbit.DF009, orbit.DF076, orbit.DF085, orbit.DF093) == (1019, 5, 376, 333, 352800)


def test_signals_follow_the_anti_spoofing_bit_and_missing_values_stay_missing():
    signals = [(name, signal) for _, name, signal in gps_cells(to_frames([OBSERVATIONS]))]
    assert [signal for name, signal in signals if name == "G05"] == ["1C", "1W", "2W"]
    assert [signal for name, signal in signals if name == "G24"] == ["1C", "1P", "2P"]
    assert [signal for name, signal in signals if name == "G29"] == ["1C"]


@pytest.mark.parametrize(("byte", "scale", "dbhz"), [(187, None, 44), (44, None, 44), (51, 4.25, 12)])
def test_snr_scale_is_found_or_chosen(byte, scale, dbhz):
    record = rtigs.decode(epoch(0, prns=[1]))
    record.satellites[0].ca_snr = byte
    assert to_frames([rtigs.encode(record)], snr_scale=scale)[0].decode().cells.cn0_dbhz[0] == dbhz


def test_lock_time_runs_through_lost_epochs_and_restarts_with_the_tag():
    tags = {0: 7, 1: 7, 4: 7, 5: 8, 6: 8, 9000: 8}
    frames = to_frames([epoch(second, tag=tag) for second, tag in tags.items()])
    locks = [frame.decode().cells.lock_time_s[0] for frame in frames]
    assert locks == pytest.approx([0, 1, 4, 0, 1, 0], rel=0.04)


def test_position_comes_first_and_every_ten_seconds():
    frames = to_frames(map(epoch, range(21)), position=HOME)
    assert [index for index, frame in enumerate(frames) if frame.type == 1005] == [0, 11, 22]


def test_subframes_of_two_issues_are_not_bridged():
    assert to_frames([EPHEMERIS[:81] + b"\x4e" + EPHEMERIS[82:]]) == []


@pytest.mark.parametrize("count", [12, 13, 24, 32])
def test_no_satellite_is_dropped_either_way(count):
    cells = [cell(prn, signal) for prn in range(1, count + 1) for signal in ("1C", "1W", "2W")]
    records = [record for record in to_records(msm(0, cells), start_gps_s=START_S) if record[1] == 200]
    assert [record[11] for record in records] == [min(12, count - at) for at in range(0, count, 12)]
    for frames in (to_frames(records), to_frames([epoch(0, prns=range(1, count + 1))])):
        assert len(gps_cells(frames)) == 3 * count
        assert [frame.ends_epoch for frame in frames] == [False] * (count > 21) + [True]


def test_an_epoch_whose_records_swap_places_is_one_message():
    first, second = ([epoch(at, prns=range(1, 13)), epoch(at, prns=[13])] for at in (0, 1))
    assert [len(each.decode().satellites.satellite) for each in to_frames(first + second[::-1])] == [13, 13]


@pytest.mark.parametrize("kind", [4, 7])
def test_continuous_phase_keeps_its_tag_and_its_cycles(kind):
    epochs = [[cell(lock_s=float(second), phase_off_m=700 + 0.3 * second)] for second in range(70)]
    records = sent(*epochs, kind=kind)
    assert not any(breaks(records))
    steps_m = [b.l1_phaserange_m - a.l1_phaserange_m for a, b in pairwise(rows_of(records))]
    assert steps_m == pytest.approx([0.3] * 69, abs=1e-3)


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        ([cell(), cell(signal="2W")], False),
        ([cell()], False),
        ([cell(lock_s=0.5), cell(signal="2W")], True),
        ([cell(), cell(signal="2W", lock_s=0.5)], True),
        ([cell(phase_off_m=100), cell(signal="2W")], True),
    ],
)
def test_the_tag_changes_when_either_phase_jumps(changed, is_break):
    assert breaks(sent([cell(), cell(signal="2W")], changed)) == [is_break]


def test_l2_joining_is_no_break_but_l2_returning_is():
    l1_only, both = [cell()], [cell(), cell(signal="2W", lock_s=0.5)]
    records = sent(l1_only, both, l1_only, both)
    assert breaks(records) == [False, False, True]
    assert len({round(row.l1_phaserange_m, 4) for row in rows_of(records)}) == 1


def test_a_slip_during_a_gap_is_seen():
    frames = msm(0, [cell(lock_s=10.0)]) + msm(60, [cell(lock_s=30.0)]) + msm(120, [cell(lock_s=90.0)])
    assert breaks(map(rtigs.decode, to_records(frames, start_gps_s=START_S))) == [True, False]


def test_a_phase_that_may_be_half_a_cycle_off_is_withheld():
    records = sent([cell()], [cell(half_cycle=True)], [cell()])
    assert [row.l1_phaserange_m is None for row in rows_of(records)] == [False, True, False]
    assert breaks(records) == [False, True]


def test_another_connection_starts_new_arcs():
    converter = rtigs.FromRtcm(lambda: START_S, live=True)
    records = converter.feed(*msm(0, [cell()])) + converter.restart() + converter.feed(*msm(1, [cell()]))
    assert breaks(map(rtigs.decode, records)) == [True]


def test_a_legacy_rollover_is_undone():
    offsets_m = [200.0, 200.5 - 1500 * WAVELENGTHS_M["1"]]
    frames = [legacy(at, l1_phaserange_m=22e6 + m, l1_lock_time_s=937) for at, m in enumerate(offsets_m)]
    first, second = rows_of(map(rtigs.decode, to_records(frames, start_gps_s=START_S)))
    assert second.epoch_sequence == first.epoch_sequence
    assert second.l1_phaserange_m - first.l1_phaserange_m == pytest.approx(0.5, abs=1e-3)


def test_msm_wins_over_1004_of_the_same_epoch():
    frames = [
        each for second in range(3) for each in (legacy(second), *msm(second, [cell(range_m=22e6 + 0.005)]))
    ]
    rows = rows_of(map(rtigs.decode, to_records(frames, start_gps_s=START_S)))
    assert [row.ca_pseudorange_m for row in rows] == [22000000.005] * 3


def test_l2c_stands_in_only_at_a_base_without_p2():
    assert rows_of(sent([cell(), cell(signal="2L")]))[0].l2_phaserange_m is not None
    assert rows_of(sent([cell(), cell(signal="2L"), cell(9), cell(9, "2W")]))[0].l2_phaserange_m is None


@pytest.mark.parametrize(("quarter_cycle", "is_sent"), [(1, True), (2, False)])
def test_l2c_phase_that_is_not_aligned_is_withheld(quarter_cycle, is_sent):
    l2 = {"l2_pseudorange_m": 22e6, "l2_phaserange_m": 22e6}
    frames = [
        station(quarter_cycle=quarter_cycle),
        legacy(0, l2_signal="2W", **l2),
        legacy(1, l2_signal="2X", **l2),
    ]
    rows = rows_of(map(rtigs.decode, to_records(frames, start_gps_s=START_S)))
    assert (rows[1].l2_phaserange_m is not None) == is_sent


def test_only_whole_seconds_are_sent_and_a_clock_offset_moves_the_ranges():
    frames = [frame for tenth in range(15) for frame in msm(tenth / 10 + 0.002, [cell()])]
    records = [
        each for each in map(rtigs.decode, to_records(frames, start_gps_s=START_S)) if each.type == 200
    ]
    assert [record.gps_s for record in records] == [START_S, START_S + 1]
    assert records[0].satellites[0].ca_pseudorange_m == pytest.approx(22e6 - 2 * 299792.458, abs=1e-3, rel=0)


def test_a_stream_that_gives_no_observations_is_reported():
    said = []
    frames = [frame for second in range(250) for frame in msm(second, [cell(range_m=1e5)], kind=3)]
    assert to_records(frames, start_gps_s=START_S, report=said.append) == []
    assert len(said) == 1 and "MSM4" in said[0]


def test_station_records_go_first_and_twice_an_hour():
    frames = [frame for second in range(0, 3700, 100) for frame in msm(second, [cell()], station_id=9)]
    records = [rtigs.decode(each) for each in to_records(frames, start_gps_s=START_S, name="NRC1")]
    stations = [(each.gps_s - START_S, each.station_id, each.name) for each in records if each.type == 100]
    assert records[0].type == 100
    assert stations == [(0, 9, "NRC1"), (1800, 9, "NRC1"), (3600, 9, "NRC1")]


def test_a_moved_base_changes_iods():
    frames = [
        station(),
        *msm(0, [cell()]),
        station(),
        *msm(1, [cell()]),
        station(HOME[0] + 1),
        *msm(2, [cell()]),
    ]
    headers = map(header_of, to_records(frames, start_gps_s=START_S))
    assert [(each.type, each.iods) for each in headers] == [(100, 0), (200, 0), (200, 0), (100, 1), (200, 1)]


def test_the_week_comes_from_the_clock_the_stream_or_a_warning():
    frames, said = msm(0, [cell()]), []
    assert header_of(rtigs.FromRtcm(lambda: START_S + 2, live=True).feed(*frames)[1]).gps_s == START_S
    dated = to_records(frames + to_frames([EPHEMERIS]), now_s=START_S + 50 * WEEK_S, report=said.append)
    assert (header_of(dated[1]).gps_s, said) == (START_S, [])
    undated = to_records(frames, now_s=START_S + 50.9 * WEEK_S, report=said.append)
    assert header_of(undated[1]).gps_s == START_S + 50 * WEEK_S
    assert "date=" in said[0]


@captures("rtcm3/")
def test_captures_come_back(entry):
    """Of the two longest, the part around the end of the week. The benchmark takes all."""
    original = split(capture(entry["file"]))
    if len(original) > 5000:
        original = original[len(original) * 45 // 100 : len(original) * 6 // 10]
    returned = to_frames(to_records(original))
    result = compare(original, returned)
    assert result.worst_range_mm <= 2 and result.worst_phase_mm <= 1
    assert (result.missing, result.hidden_slips, result.added_slips) == ([], [], [])
    assert bool(result.ranges) == bool({"1004", "1074", "1075", "1077"} & entry["types"].keys())
    assert {each for each in returned if each.type == 1019} == {
        each for each in original if each.type == 1019
    }


def test_a_recording_is_dated_across_the_end_of_a_week():
    records = to_records(split(capture("rtcm3/msm7-netr9-2012-week-rollover.rtcm3")))
    times = [header.gps_s for header in map(header_of, records) if header.type == 200]
    assert {b - a for a, b in pairwise(times)} == {1}
    assert (calendar_from_gps(times[0]).year, times[0] // WEEK_S + 1) == (2012, times[-1] // WEEK_S)


def test_rtklib_fixes_as_often_after_the_bridge(tmp_path):
    peer("rnx2rtkp")
    base, rover = (split(capture(name)) for name in (rtklib.BASE, rtklib.ROVER))
    base, rover = base[: len(base) // 6], rover[: len(rover) // 6]
    rover_path = rtklib.to_rinex(b"".join(rover), tmp_path / "rover")
    before, after = (
        rtklib.fixes(
            rover_path, rtklib.to_rinex(b"".join(frames), tmp_path / name), "G", [tmp_path / "rover.nav"]
        )
        for name, frames in (("before", base), ("after", to_frames(to_records(base))))
    )
    result = rtklib.compare(before, after)
    assert result.fixed > 100
    assert result.within_5_mm >= 0.99 * result.fixed
