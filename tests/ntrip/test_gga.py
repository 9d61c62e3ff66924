import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from ntripkit.gnss.geodesy import Position
from ntripkit.ntrip.gga import Gga, latest_gga, unfinished_tail

SENTENCE = b"$GPGGA,101500.00,4807.03800,N,01131.00000,E,1,12,1.0,520.0,M,47.0,M,,*6D\r\n"


def test_a_sentence_gives_the_height_above_the_ellipsoid():
    fix = latest_gga(SENTENCE)
    assert fix.position == pytest.approx((48.1173, 11.5166667, 567.0))
    assert (fix.quality, fix.satellites, fix.sentence()) == (1, 12, SENTENCE)


@given(st.floats(1, 90) | st.floats(-90, -1), st.floats(-180, 180))
def test_another_reader_finds_our_position(latitude, longitude):
    theirs = NMEAReader.parse(Gga.at(Position(latitude, longitude), 86399).sentence())
    assert (theirs.lat, theirs.lon) == pytest.approx((latitude, longitude), abs=1e-6)


@pytest.mark.parametrize(
    "wrong",
    [(b"4807.03800", b"9107.0"), (b"4807.03800", b"4877.0"), (b"4807.03800", b"nan"), (b",1,12", b",0,12")],
)
def test_an_impossible_position_or_no_fix_is_no_position(wrong):
    assert latest_gga(latest_gga(SENTENCE)._replace(body=SENTENCE[1:-5].replace(*wrong)).sentence()) is None


def test_a_wrong_or_missing_checksum_is_no_position():
    assert latest_gga(SENTENCE.replace(b"*6D", b"*6E")) is None
    assert latest_gga(SENTENCE.replace(b"*6D", b"")) is None


def test_a_sentence_is_found_once_wherever_it_is_cut():
    for at in range(1, len(SENTENCE)):
        first, second = SENTENCE[:at], unfinished_tail(SENTENCE[:at]) + SENTENCE[at:]
        assert bool(latest_gga(first)) + bool(latest_gga(second)) == 1
