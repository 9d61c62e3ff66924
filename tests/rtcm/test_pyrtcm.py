"""Every field agrees with pyrtcm, except where pyrtcm is known to be wrong."""

import pytest
from pyrtcm import RTCMReader
from pyrtcm.rtcmtypes_get_msm import RTCM_PAYLOADS_GET_MSM

from ntripkit import rtcm
from ntripkit.rtcm.frame import Frame
from tests.support.corpus import captures
from tests.support.pyrtcm_fields import Comparison
from tests.support.rtcm_messages import ALL_VARIANTS, frames_of, messages_of, random_frame, sample, variant_id

# The tests at the end of this file pin the right values of these.
WRONG_IN_PYRTCM = {
    (1014, None): {"DF062", "DF063"},
    (1021, None): {"DF162"},
    (1022, None): {"DF162"},
    **{(4076, subtype): {"IDF015", "IDF016"} for subtype in range(21, 122, 20)},
}
NOT_IN_PYRTCM = {11, 12, 13, 14, 1043, *range(1265, 1271)}


@pytest.fixture(autouse=True)
def repair_msm2(monkeypatch):
    """pyrtcm 1.2.1 has a set for a dict in its table of MSM2, and so raises on every one with a cell."""
    for table in RTCM_PAYLOADS_GET_MSM.values():
        for name, group in table.items():
            if isinstance(group, tuple) and isinstance(group[1], set):
                monkeypatch.setitem(table, name, (group[0], {"DF420": ""}))


def readable_twin(message):
    """A message with the same body under a number that pyrtcm reads, made by changing bits."""
    payload = rtcm.encode(message).payload
    bits = f"{int.from_bytes(payload):0{8 * len(payload)}b}"
    if message.type == 63:
        bits = f"{1042:012b}{bits[12:]}"
    elif message.subtype == 202:
        bits = f"{bits[:15]}{201:08b}{bits[23:]}"
    else:  # pyrtcm counts the layers of 1264 one short.
        bits = f"{4076:012b}001{201:08b}{bits[12:]}00000"
    twin = Frame.from_payload(int(bits, 2).to_bytes(len(bits) // 8))
    ours, theirs = (rtcm.to_dict(each) for each in (message, twin.decode()))
    assert {name for name in ours if ours[name] != theirs[name]} <= {"type", "subtype"}
    return twin


def compare(frame):
    message = frame.decode()
    if message.key in ((63, None), (1264, None), (4076, 202)):
        frame = readable_twin(message)
        message = frame.decode()
    comparison = Comparison(message, RTCMReader.parse(bytes(frame)))
    wrong = WRONG_IN_PYRTCM.get(message.key, ())
    assert {
        name: pair for name, pair in comparison.differences.items() if name.split("_")[0] not in wrong
    } == {}
    assert comparison.unchecked == set()


@captures(("rtcm3/", "other/chunked", "other/http"))
def test_captures(entry):
    compared = 0
    for frame in sample(frames_of(entry["file"])):
        message = frame.decode(strict=False)
        is_odd = {"layout", "count of unreadable links"} & set(message.as_sent or ())
        if not (is_odd or isinstance(message, rtcm.Unknown) or message.type in NOT_IN_PYRTCM):
            compare(frame)
            compared += 1
    assert compared


@pytest.mark.parametrize(
    "variant",
    [each for each in ALL_VARIANTS if not each.layout and each.type not in NOT_IN_PYRTCM],
    ids=variant_id,
)
def test_pyrtcm_reads_our_frames(variant):
    messages = [random_frame(variant, seed).decode() for seed in range(8)]
    usual = [message for message in messages if "layout" not in (message.as_sent or {})]
    assert usual
    for message in usual:
        compare(rtcm.encode(message))


def test_comparison_notices_a_wrong_value():
    frame = rtcm.encode(rtcm.StationPosition(ecef_x_m=1.0, ecef_y_m=2.0, ecef_z_m=3.0))
    message = frame.decode()
    message.ecef_y_m += 1e-4
    assert set(Comparison(message, RTCMReader.parse(bytes(frame))).differences) == {"DF026"}


def frame_of(*fields):
    bits = "".join(f"{value & (1 << size) - 1:0{size}b}" for size, value in fields)
    bits += "0" * (-len(bits) % 8)
    return Frame.from_payload(int(bits, 2).to_bytes(len(bits) // 8))


def test_igm01_has_cross_track_before_the_radial_rate():
    header = [(12, 4076), (3, 1), (8, 21), (50, 0), (6, 1)]
    (row,) = frame_of(*header, (6, 5), (8, 0), (42, 0), (20, 10), (21, 1000), (38, 0)).decode().satellites
    assert (row.cross_track_m, row.radial_rate_m_s) == (0.004, 0.001)


def test_1014_counts_in_25_millionths_of_a_degree():
    message = frame_of((12, 1014), (41, 0), (20, 4000), (21, -8000), (23, 1500)).decode()
    assert (message.delta_latitude_deg, message.delta_longitude_deg, message.delta_height_m) == (
        0.1,
        -0.2,
        1.5,
    )


def test_1021_has_the_published_austrian_scale():
    message = messages_of("transform", 1021)[0]
    assert message.scale_ppm == -2.4232  # EPSG 1618, the other way round.
    assert (message.translation_x_m, message.rotation_x_arcsec) == (-577.326, 5.137)
    assert message.target_semi_major_axis_m == 6377397.155  # Bessel 1841


def test_1264_with_a_layer_count_of_zero_has_one_layer():
    (message,) = messages_of("cnes-galileo", 1264)
    (layer,) = message.layers
    assert (layer.height_m, layer.degree, len(layer.cosine_tecu), len(layer.sine_tecu)) == (
        450_000,
        12,
        91,
        78,
    )


def test_malformed_real_1302_still_gives_its_name_and_plate():
    message = messages_of("euref01", 1302)[0]
    assert (message.crs_name, message.plate_fixed, message.plate, message.links) == (
        "ETRF2000(2015)",
        True,
        7,
        [],
    )


def test_real_1025_that_is_four_bits_short_is_malformed():
    assert "malformed 1025" in messages_of("transform", 1025)[0].error
