import pytest
from structlog.testing import capture_logs

from ntripkit import rtcm
from ntripkit.pipeline.stages.type_table import parse_types, system_of
from ntripkit.rtcm.frame import Frame
from ntripkit.rtcm.message import CLASSES, VARIANTS
from tests.pipeline.stages.streams import POSITION, START_S, chain, epoch, epochs, feed, layout_of, through
from tests.support.corpus import capture, split


@pytest.mark.parametrize(
    ("sent", "keys", "expected"),
    [
        ("1077 1087 1097.", {"systems": "GPS,GLO"}, "1077 1087."),
        ("1077 1087 1097.", {"drop_types": 1087}, "1077 1097."),
        ("1077 1005 1087.", {"types": "1005,1077"}, "1077. 1005"),
        ("1077 1127 1127 1117.", {"drop_types": 1117}, "1077 1127 1127."),
        ("1077. 1087. 1097.", {"drop_types": 1097}, "1077. 1087."),
        ("1005 1077 1087.", {"drop_types": "msm"}, "1005"),
        ("1004 1012 1077 1087.", {"drop_types": "msm"}, "1004 1012."),
        ("1077 1087 1004 1012.", {"drop_types": "legacy"}, "1077 1087."),
        ("1004 1012. 1077 1087.", {"systems": "GPS"}, "1004. 1077."),
        ("1004 1077 1012. 1087.", {"drop_types": "legacy"}, "1077 1087."),
        ("1004 1012 1077 1087.", {"drop_types": 1137}, "1004 1012 1077 1087."),
    ],
)
def test_last_kept_observation_ends_the_epoch_without_waiting_for_the_next(sent, keys, expected):
    stage = chain(**keys)
    for second in range(3):
        assert layout_of(feed(stage, epoch(second, sent))) == expected


def test_only_the_bit_of_the_new_last_frame_changes():
    assert through(epoch(0, "1077 1087 1097."), systems="GPS,GLO") == epoch(0, "1077 1087.")


def test_only_the_latest_observation_waits():
    stage = chain(drop_types=1127)
    out = [layout_of(stage.feed(frame)) for frame in epoch(0, "1005 1077 1087 1097 1127.")]
    assert out == ["1005", "", "1077", "1087", "1097."]


@pytest.mark.parametrize("keys", [{"drop_types": 1019}, {"station_id": 0}, {"interval_s": 1}, {"msm": 7}])
def test_nothing_waits_where_no_epoch_can_lose_its_end(keys):
    stage = chain(**keys)
    for frame in epochs(2, "1077 1087."):
        assert stage.feed(frame) == [frame]


@pytest.mark.parametrize("layout", ["1077 1087.", "1004 1012.", "1012 1004."])
def test_an_epoch_flushed_open_is_ended_by_an_empty_message(layout):
    first, last = epoch(0, layout)
    stage = chain(types=first.type)
    assert stage.feed(first) + stage.flush() == [first]
    (closer,) = stage.feed(last)
    message = closer.decode()
    assert (closer.type, closer.epoch_ms, closer.ends_epoch) == (first.type, first.epoch_ms, True)
    assert not message.as_sent
    assert not (message.cells.satellite if first.type == 1077 else message.satellites)


def test_an_epoch_whose_end_was_lost_ends_when_the_next_starts():
    frames = epoch(0, "1077 1087") + epoch(1, "1077 1087 1097.")
    assert layout_of(through(frames, systems="GPS")) == "1077. 1077."


def test_a_stream_that_never_ends_its_epochs_stops_being_held():
    stage = chain(systems="GPS")
    feed(stage, epochs(3, "1077 1087"))
    (frame,) = epoch(3, "1077")
    assert stage.feed(frame) == [frame]


def test_frames_do_not_pile_up_behind_an_open_epoch():
    assert len(feed(chain(drop_types=1087), epoch(0, "1077") + [POSITION] * 200)) == 201


def test_position_stops_announcing_a_dropped_system():
    message = through([POSITION], systems="GPS,GAL")[0].decode()
    assert (message.gps, message.glonass, message.galileo) == (True, False, True)
    assert message.ecef == POSITION.decode().ecef


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({"types": "1005,1074"}, True),
        ({"systems": "BDS"}, True),
        ({"types": 1005}, False),
        ({"types": 1087}, False),
    ],
)
def test_a_filter_that_was_meant_to_pass_observations_says_once_that_none_do(keys, warns):
    with capture_logs() as logs:
        through(epochs(20, "1077 1087."), **keys)
    assert [(line["stream"], line["types"]) for line in logs] == [("TEST", "1077,1087")] * warns


def test_filler_frames_pass_unless_types_are_listed():
    filler = Frame.from_payload(b"")
    assert through([filler], drop_types=1005, systems="GPS") == [filler]
    assert through([filler], types=1005) == []


def test_systems_and_groups_agree_with_the_codec():
    for (number, subtype), variants in VARIANTS.items():
        frame = Frame.from_payload((number << 12 | (subtype or 0) << 1).to_bytes(3))
        assert system_of(frame) == variants[0].system, (number, subtype)
    ssr = {number for (number, _), kind in CLASSES.items() if issubclass(kind, rtcm.Ssr)}
    ephemerides = {number for (number, _), kind in CLASSES.items() if kind.__name__.endswith("Ephemeris")}
    assert (parse_types("ssr"), parse_types("ephemerides")) == (ssr, ephemerides)


@pytest.mark.parametrize(
    ("seconds", "interval_s", "kept"),
    [
        ([1, 2, 3, 4, 5], 2, [2, 4]),
        ([0, 1, 3, 4, 5, 6], 2, [0, 3, 4, 6]),
        ([0.998, 1.998, 2.998, 3.998], 2, [1.998, 3.998]),
        ([0.001, 1.001, 2.001], 2, [0.001, 2.001]),
        ([0, 0.1, 0.2, 0.3, 0.4], 0.2, [0, 0.2, 0.4]),
        ([0.9, 0.95, 1, 1.05], 1, [1]),
        ([0, 5, 10], 2, [0, 5, 10]),
        ([0.5, 1.5, 2.5, 3.5, 4.5], 2, [2.5, 4.5]),
        (
            [-START_S % 604_800 + each for each in (-2, -1, 0, 1, 2)],
            2,
            [-START_S % 604_800 + each for each in (-2, 0, 2)],
        ),
    ],
)
@pytest.mark.parametrize("layout", ["1077 1087 1127.", "1127 1087 1077.", "1087. 1127. 1077.", "1087 1077"])
def test_interval_keeps_whole_epochs_on_the_gps_second(seconds, interval_s, kept, layout):
    frames = [frame for second in seconds for frame in epoch(second, layout)]
    assert through(frames, interval_s=interval_s) == [f for second in kept for f in epoch(second, layout)]


def test_interval_leaves_other_messages_alone():
    assert through(epoch(1, "1005 1077."), interval_s=2) == [POSITION]


def test_interval_keeps_epochs_whole_when_the_base_has_other_leap_seconds():
    frames = split(capture("rtcm3/msm7-netr9-2012-week-rollover.rtcm3"))
    kept = [frame for frame in through(frames, interval_s=5) if frame.is_observation]
    times = [frame.epoch_ms for frame in frames if frame.type == 1077 and frame.epoch_ms % 5000 == 0]
    assert [frame.epoch_ms for frame in kept[::4]] == times
    assert layout_of(kept) == " ".join(["1077 1087 1117 1127."] * len(times))
