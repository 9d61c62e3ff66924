import math
import subprocess
from datetime import datetime

import pytest

from ntripkit import rtcm
from ntripkit.errors import UsageError
from ntripkit.gnss.rinex_nav import read_navigation
from ntripkit.gnss.timescales import gps_from_calendar
from ntripkit.ssr.ephemerides import ephemeris_from
from tests.support.corpus import corpus_path, peer
from tests.support.ssr import NAVIGATION, T0, C, ephemeris, frames_of

CAPTURE = "rtcm3/msm7-oem729-all-ephemerides.rtcm3"


@pytest.mark.parametrize(("version", "letters"), [("3.04", "GRECJ"), ("2.11", "GR")])
def test_files_from_rtklib_give_the_orbits_of_the_stream(tmp_path, version, letters):
    outputs = ["-n", tmp_path / "n", "-g", tmp_path / "g"]
    command = [peer("convbin"), "-r", "rtcm3", "-v", version, "-tr", "2022/12/13", "01:09:00", *outputs]
    subprocess.run([*command, corpus_path(CAPTURE)], check=True, capture_output=True)
    read = [read_navigation(path.read_text()) for path in tmp_path.iterdir()]
    assert not any(each.problems for each in read)

    clock = rtcm.StreamClock(gps_from_calendar(datetime(2022, 12, 13)))
    messages = [
        frame.decode() for frame in frames_of(CAPTURE) if frame.type in (1019, 1020, 1042, 1044, 1046)
    ]
    streamed = [ephemeris_from(message, clock.resolve(message)) for message in messages]
    expected = {(each.satellite, each.iod): each for each in streamed if each.satellite[0] in letters}
    found = [each for navigation in read for each in navigation.ephemerides]
    assert {(each.satellite, each.iod) for each in found} == set(expected)
    for ours in found:
        theirs = expected[ours.satellite, ours.iod]
        a, b = (each.state(theirs.toe + 600) for each in (ours, theirs))
        assert (ours.toe, ours.healthy) == (theirs.toe, theirs.healthy)
        assert math.dist(a.position_m, b.position_m) < 0.001
        assert C * abs(a.clock_s - b.clock_s) < 0.001


def test_reads_a_record():
    [found], problems = read_navigation(NAVIGATION)
    assert (found.satellite, found.iod, found.iodc, found.toe, problems) == ("G05", 77, 589, T0, [])
    assert math.dist(found.state(T0).position_m, ephemeris_from(ephemeris(), T0).state(T0).position_m) < 0.05


def test_version_4_passes_over_what_ssr_does_not_refer_to():
    header, record = NAVIGATION.replace("3.04", "4.00").split("END OF HEADER\n")
    text = f"{header}END OF HEADER\n> EPH G05 CNAV\n{record}> ION G05 LNAV\n 1 2\n> EPH G05 LNAV\n{record}"
    assert read_navigation(text) == read_navigation(NAVIGATION)


@pytest.mark.parametrize(
    "text",
    [
        NAVIGATION.replace("e+", "D+").replace("e-", "D-"),
        NAVIGATION.replace("e+", "E+0").replace("e-", "E-0"),
        NAVIGATION.replace("\n", "  \n\n"),
        NAVIGATION.replace("\n    ", "\n\t"),
    ],
    ids=["fortran", "long exponents", "blank lines", "tabs"],
)
def test_spelling_does_not_matter(text):
    assert read_navigation(text) == read_navigation(NAVIGATION)


@pytest.mark.parametrize(
    "text",
    [NAVIGATION[:-330], NAVIGATION.replace("5.153", "5.1x3"), NAVIGATION.replace(" 01 06 ", " 13 06 ")],
)
def test_damaged_record_is_named_by_its_line(text):
    ephemerides, [problem] = read_navigation(text)
    assert (ephemerides, problem[:7]) == ([], "line 3:")


@pytest.mark.parametrize("text", ["", NAVIGATION.replace("N: GNSS NAV", "OBSERVATION"), NAVIGATION[:81]])
def test_other_files_are_refused(text):
    with pytest.raises(UsageError):
        read_navigation(text)
