from collections import Counter
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from ntripkit.rtcm.frame import Frame
from ntripkit.rtcm.splitter import Splitter
from tests.support.corpus import capture, captures, split

POSITION = bytes.fromhex("d300133ed0000389970968f7827111f9970b0953a44fd38b32")

frames = st.binary(max_size=80).map(Frame.from_payload)
junk = st.one_of(
    st.binary(max_size=20),
    st.sampled_from(
        [b"\xd3", b"\xd3\x00", b"\xd3\x03\xff", b"\xd3\x00\x13", b"\xd3" * 9, POSITION[:-1] + b"?"]
    ),
)


@captures("rtcm3/")
def test_capture_gives_the_manifests_frames(entry):
    splitter = Splitter()
    found = splitter.feed(capture(entry["file"])) + splitter.finish()
    names = Counter(f"4076_{frame.subtype:03}" if frame.subtype else str(frame.type) for frame in found)
    assert len(found) == entry["frames"]
    assert splitter.junk_bytes == entry["junk_bytes"]
    assert {name: count for name, count in names.items() if name != "None"} == entry["types"]


@given(st.lists(st.one_of(frames, junk), max_size=12), st.lists(st.integers(0, 600), max_size=12))
def test_frames_and_counts_do_not_depend_on_how_bytes_are_cut(parts, cuts):
    data = b"".join(parts)
    whole, pieces = Splitter(), Splitter()
    expected = whole.feed(data) + whole.finish()
    edges = [0, *sorted(cuts), len(data) + 600]
    found = [frame for a, b in pairwise(edges) for frame in pieces.feed(data[a:b])]
    assert found + pieces.finish() == expected
    assert (pieces.junk_bytes, pieces.crc_errors) == (whole.junk_bytes, whole.crc_errors)
    assert whole.junk_bytes + sum(map(len, expected)) == len(data)


@given(st.lists(st.tuples(junk, st.binary(min_size=2, max_size=80)), max_size=8))
def test_junk_never_costs_a_frame(pairs):
    sent = [Frame.from_payload(payload) for _, payload in pairs]
    data = b"".join(before + frame for (before, _), frame in zip(pairs, sent, strict=True))
    assert [frame for frame in split(data) if frame in sent] == sent


def test_false_preamble_at_the_end_of_a_stream_hides_nothing():
    splitter = Splitter()
    assert splitter.feed(b"\xd3\x03\xff" + POSITION) == []
    assert splitter.finish() == [POSITION]
    assert splitter.junk_bytes == 3


def test_damaged_frame_counts_as_one_crc_error():
    splitter = Splitter()
    assert splitter.feed(POSITION + POSITION[:10] + b"\x00" + POSITION[11:] + POSITION) == [POSITION] * 2
    assert (splitter.crc_errors, splitter.junk_bytes) == (1, len(POSITION))


def test_empty_filler_frame_has_no_type():
    (frame,) = split(bytes.fromhex("d3000047ea4b"))
    assert (frame.type, frame.station_id, frame.epoch_ms, frame.ends_epoch) == (None, None, None, False)


def test_header_fields_agree_with_pyrtcm():
    from pyrtcm import RTCMReader

    observations = [frame for frame in split(capture("rtcm3/polarx5-35-types.rtcm3")) if frame.is_observation]
    assert len(observations) == 22
    for frame in observations:
        fields = vars(RTCMReader.parse(bytes(frame)))
        epoch = next(
            fields[df] for df in ("DF004", "DF034", "DF248", "DF427", "DF428", "DF546") if df in fields
        )
        more = fields.get("DF393", fields.get("DF005"))
        assert (frame.station_id, frame.epoch_ms, frame.ends_epoch) == (fields["DF003"], epoch, not more)
