import pytest
from pyrtcm import RTCMReader

from ntripkit import rtcm
from ntripkit.rtcm.frame import Frame
from tests.pipeline.stages.streams import POSITION, chain, epoch, layout_of, through
from tests.support.corpus import capture, captures, split


@captures("rtcm3/")
def test_station_id_changes_in_every_message_that_names_the_base_and_nothing_else_does(entry):
    for frame in {frame.type: frame for frame in split(capture(entry["file"]))}.values():
        (changed,) = through([frame], station_id=2748)
        expected = frame.decode(strict=False)
        if isinstance(expected, rtcm.Unknown):
            continue
        for name in ("station_id", "master_station_id"):
            if hasattr(expected, name):
                setattr(expected, name, 2748)
        assert changed == rtcm.encode(expected), frame.type


def test_a_blank_1008_follows_every_position_at_once():
    position, added = chain(add_types=1008).feed(POSITION)
    assert (position, added.payload) == (POSITION, bytes.fromhex("3f0005000000"))
    assert layout_of(through(epoch(0, "1005 1077. 1005"), add_types=1008)) == "1005 1008 1077. 1005 1008"


def test_added_messages_carry_the_configured_values_and_the_new_id():
    frames = through(
        [POSITION],
        add_types=[1008, 1033, 1230],
        station_id=9,
        antenna="TRM59800.00     SCIS",
        antenna_serial="A1",
        receiver="SEPT POLARX5",
        receiver_firmware="5.5",
        receiver_serial="R2",
        glonass_biases_m=[1.5, -2, 0, 19.06],
        glonass_aligned=True,
    )
    _, antenna, receiver, biases = map(RTCMReader.parse, frames)
    assert {frame.station_id for frame in frames} == {9}
    assert (antenna.identity, antenna.DF029, antenna.DF032) == ("1008", 20, 2)
    assert (receiver.identity, receiver.DF227, receiver.DF229, receiver.DF231) == ("1033", 12, 3, 2)
    assert frames[2].payload.endswith(b"SCIS\0\2A1\x0cSEPT POLARX5\x035.5\2R2")
    assert pytest.approx((1, 1.5, -2, 0, 19.06)) == (
        biases.DF421,
        biases.DF423,
        biases.DF424,
        biases.DF425,
        biases.DF426,
    )


def test_1230_claims_no_biases_unless_they_are_given():
    assert through([POSITION], add_types=1230)[1].payload == bytes.fromhex("4ce00500")


def test_what_the_base_sends_is_no_longer_added_and_lends_its_antenna():
    own = rtcm.encode(rtcm.ReceiverAndAntenna(station_id=5, antenna="LEIAR25", antenna_serial="77"))
    frames = through([own, POSITION], add_types=[1008, 1033])
    assert frames == [
        own,
        POSITION,
        rtcm.encode(rtcm.Antenna(station_id=5, antenna="LEIAR25", antenna_serial="77")),
    ]


def test_a_malformed_message_of_the_base_does_not_count():
    broken = Frame.from_payload(bytes.fromhex("3f0005ff"))
    assert layout_of(through([broken, POSITION], add_types=1008)) == "1008 1005 1008"


def test_dropping_and_adding_a_type_replaces_it():
    own = rtcm.encode(rtcm.Antenna(station_id=5, antenna="WRONG"))
    frames = through([own, POSITION], drop_types=1008, add_types=1008, antenna="RIGHT")
    assert [frame.decode().antenna for frame in frames if frame.type == 1008] == ["RIGHT"]
