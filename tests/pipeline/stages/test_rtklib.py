"""RTKLIB judges the stages, on the first minute and a half of the pair that the benchmark solves whole."""

import pytest

from tests.pipeline.stages.rtklib import BASE, ROVER, compare, fixes, to_rinex
from tests.pipeline.stages.streams import chain, through
from tests.support.corpus import capture, peer, split

EPOCHS = 90


def start_of(name):
    """The first epochs, with the ephemerides of the whole capture."""
    frames, epochs = [], 0
    for frame in split(capture(name)):
        if epochs < EPOCHS or not frame.is_observation:
            frames.append(frame)
            epochs += frame.ends_epoch
    return frames


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    peer("rnx2rtkp")
    folder = tmp_path_factory.mktemp("rtk")
    rover = to_rinex(b"".join(start_of(ROVER)), folder / "rover")
    to_rinex(b"".join(start_of(BASE)), folder / "original")
    ephemerides = sorted(folder.glob("*.nav"))
    return lambda frames, systems: fixes(
        rover, to_rinex(b"".join(frames), folder / "base"), systems, ephemerides
    )


@pytest.mark.parametrize(
    ("keys", "systems"), [({"msm": 4, "systems": "G,E"}, "G,E"), ({"legacy": True}, "G,R")]
)
def test_conversion_keeps_the_fixes_within_5_mm(solve, keys, systems):
    base = start_of(BASE)
    result = compare(solve(base, systems), solve(through(base, **keys), systems))
    assert result.fixed > 0.8 * EPOCHS
    assert result.within_5_mm >= 0.99 * result.fixed


def test_rtklib_takes_an_empty_message_for_the_end_of_an_epoch(solve):
    base, stage = start_of(BASE), chain(systems="G,E")
    paused = [out for frame in base for out in stage.feed(frame) + stage.flush()]
    assert sum(frame.type == 1097 for frame in paused) == 2 * EPOCHS
    assert solve(paused, "G,E") == solve(base, "G,E") != {}


def test_rtklib_reads_the_same_observations_from_legacy_made_into_msm(tmp_path):
    def values(frames, name):
        text = to_rinex(b"".join(frames), tmp_path / name, "2009/12/18 23:07:00").read_text()
        rows = text.partition("END OF HEADER")[2].splitlines()[1:]
        found, epoch = {}, ""
        for row in rows:
            if row.startswith(">"):
                epoch = row[:29]
            else:
                found |= {
                    (epoch, row[:3], at): float(row[at : at + 14].strip() or 0) for at in (3, 19, 35, 51)
                }
        return found

    peer("convbin")
    frames = split(capture("rtcm3/legacy-1004-1012-ephemerides.rtcm3"))[:100]
    expected = values(frames, "legacy")
    assert len(expected) > 1000
    assert values(through(frames, msm=7), "msm") == pytest.approx(expected, abs=0.002)
