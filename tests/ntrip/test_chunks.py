import pytest
from hypothesis import given
from hypothesis import strategies as st

from ntripkit.ntrip.chunks import LAST_CHUNK, ChunkReader, chunk
from tests.support.cutting import cut, cuts


@given(st.lists(st.binary(min_size=1, max_size=300), max_size=8), cuts)
def test_any_cutting_gives_the_bytes_that_were_chunked(bodies, places):
    reader = ChunkReader()
    pieces = cut(b"".join(map(chunk, bodies)) + LAST_CHUNK, places)
    assert b"".join(map(reader.feed, pieces)) == b"".join(bodies)
    assert reader.done and reader.error is None


@given(
    st.lists(st.sampled_from([b"5", b"a", b"\r\n", b"\n", b";x", b"0", b"\xd3"]) | st.binary(max_size=9)),
    cuts,
)
def test_any_bytes_read_the_same_however_they_are_cut(parts, places):
    data, whole, pieces = b"".join(parts), ChunkReader(), ChunkReader()
    assert b"".join(map(pieces.feed, cut(data, places))) == whole.feed(data)
    assert (pieces.done, pieces.error) == (whole.done, whole.error)


def test_extensions_capitals_and_bare_line_feeds_are_read():
    assert ChunkReader().feed(b"A;name=value\r\n0123456789\r\n2\nab\n") == b"0123456789ab"


def test_a_chunk_is_handed_over_before_its_end():
    assert ChunkReader().feed(b"ffff\r\nabc") == b"abc"


@pytest.mark.parametrize("broken", [b"zz\r\n", b"-1\r\n", b"1" * 300])
def test_broken_framing_keeps_what_came_before(broken):
    reader = ChunkReader()
    assert reader.feed(b"2\r\nab\r\n" + broken) == b"ab"
    assert "chunk size" in reader.error


def test_a_body_that_is_not_chunked_after_all_passes():
    assert ChunkReader().feed(b"\xd3\x00\r\n5\r\n") == b"\xd3\x00\r\n5\r\n"
