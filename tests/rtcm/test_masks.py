from ntripkit import rtcm
from ntripkit.rtcm.masks import count_satellites_in
from tests.support.corpus import capture, captures, split
from tests.support.frames import Station


def decoded_satellites(frame):
    message = frame.decode(strict=False)
    if isinstance(message, rtcm.Msm):
        return message.satellites.satellite
    return [row.satellite for row in message.satellites]


@captures("rtcm3/")
def test_satellites_are_counted_as_the_decoder_finds_them(entry):
    frames = split(capture(entry["file"]))[:200]
    for start in range(0, len(frames), 10):
        some = frames[start : start + 10]
        held = [decoded_satellites(frame) for frame in some if frame.is_observation]
        assert count_satellites_in(some) == (len(set().union(*held)) if held else None)


def test_a_satellite_in_two_frames_counts_once_and_a_position_has_none():
    station = Station()
    assert count_satellites_in(station.epoch(0) * 2) == count_satellites_in(station.epoch(0)) > 0
    assert count_satellites_in([station.position]) is None
