import pytest
from hypothesis import given
from hypothesis import strategies as st

from ntripkit.errors import ProtocolError
from ntripkit.ntrip import rtp, rtsp


def test_header_has_the_layout_of_rfc_3550():
    wire = bytes.fromhex("80 60 1234 00001f40 0001e240") + b"data"
    assert rtp.parse_packet(wire) == (96, 0x1234, 8000, 123456, b"data")
    sender = rtp.Sender(123456, now=10.0)
    sender.sequence = 0x1234
    assert sender.packet(rtp.DATA, b"data", now=11.0) == wire


@pytest.mark.parametrize(
    "datagram",
    [b"", b"\x80\x60" + bytes(9), b"\x40\x60" + bytes(10), b"\x80\x63" + bytes(10), b"\x80\x60" * 1025],
)
def test_bad_datagram_is_refused(datagram):
    with pytest.raises(ProtocolError):
        rtp.parse_packet(datagram)


def test_sequence_and_timestamp_wrap():
    sender = rtp.Sender(1, now=0.0)
    sender.sequence = 65535
    packets = [rtp.parse_packet(sender.packet(rtp.DATA, b"", 2**32 / 8000 + 1)) for _ in range(2)]
    assert [each.sequence for each in packets] == [65535, 0]
    assert packets[0].timestamp in (7999, 8000)


@given(st.integers(0, 65535) | st.integers(65440, 65535), st.lists(st.integers(0, 90), min_size=1))
def test_only_rising_packets_pass_wherever_the_numbers_wrap(start, arrivals):
    counts = rtp.PacketCounts()
    order = rtp.Order(counts)
    passed = [each for each in arrivals if order.accepts((start + each) & 0xFFFF)]
    assert passed == [each for at, each in enumerate(arrivals) if each > max(arrivals[:at], default=-1)]
    assert counts.lost == passed[-1] - passed[0] + 1 - len(passed)
    assert counts.late + counts.repeated == len(arrivals) - len(passed)


def test_one_wild_number_blocks_nothing_and_a_restart_costs_one_packet():
    order = rtp.Order(rtp.PacketCounts())
    assert list(filter(order.accepts, [1, 20000, 2, 20001, 3, 50000, 50001, 50002])) == [
        1,
        2,
        3,
        50001,
        50002,
    ]


@pytest.mark.parametrize(
    ("offer", "port"),
    [
        ("RTP/GNSS;unicast;client_port=40000", 40000),
        ("rtp/gnss; unicast; Client_Port = 4000-4001", 4000),
        ("RTP/AVP/TCP;client_port=1,RTP/AVP/UDP;client_port=2", 2),
        ("RTP/GNSS;multicast;client_port=4000", None),
        ("RTP/GNSS;unicast;client_port=0", None),
        ("RTP/GNSS;unicast;client_port=65536", None),
        ("RTP/GNSS;unicast", None),
    ],
)
def test_transport_offers(offer, port):
    assert rtsp.transport_port({"transport": offer}, "client_port") == port


@pytest.mark.parametrize(("text", "number"), [("123456", 123456), ("7;timeout=60", 7), ("-1", 2**32 - 1)])
def test_session_numbers(text, number):
    assert rtsp.session_number({"session": text}) == number


@pytest.mark.parametrize("text", ["", "abc", "4294967296", "\u0663"])
def test_session_that_cannot_be_an_ssrc_is_refused(text):
    with pytest.raises(ProtocolError):
        rtsp.session_number({"session": text})
