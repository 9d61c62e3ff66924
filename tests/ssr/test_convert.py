import math
import random

import pyrtcm
import pytest
from msgspec.structs import replace

from ntripkit import rtcm
from ntripkit.errors import UsageError
from ntripkit.gnss.systems import System
from ntripkit.gnss.timescales import DAY_S, WEEK_S
from ntripkit.rtcm.names import IGS_SSR_SIGNALS
from ntripkit.ssr import SsrConverter
from ntripkit.ssr.timeline import SSR_TYPES
from tests.support.corpus import captures
from tests.support.ssr import (
    CNES,
    HAS,
    MADOCA,
    T0,
    beidou_geo,
    clock,
    code_bias,
    combined,
    combined_row,
    ephemeris,
    frames_of,
    harmonics,
    layer,
    orbit,
    orbit_row,
    ssr,
    state_of,
    through,
)

SECOND_OF_WEEK = int(T0 % WEEK_S)


def convert(target, *messages, **options):
    """The SSR messages that come out, and what was reported."""
    said = []
    frames = through(SsrConverter(target, said.append, **options), map(rtcm.encode, messages))
    return [each for each in map(rtcm.decode, frames) if isinstance(each, rtcm.Ssr)], "\n".join(said)


def sets_of(frames):
    """SSR messages, with the parts of a split one joined."""
    joined = []
    for message in map(rtcm.StreamDecoder().decode, (each for each in frames if each.type in SSR_TYPES)):
        if not isinstance(message, rtcm.Ssr):
            continue
        last = joined[-1] if joined else None
        if last and last.more_follows and (last.key, last.epoch_s) == (message.key, message.epoch_s):
            message = replace(message, satellites=joined.pop().satellites + message.satellites)
        joined.append(message)
    return joined


def what_both_hold(message):
    form = rtcm.to_dict(message)
    for name in ("as_sent", "igs_version"):
        form.pop(name, None)
    for row in form.get("satellites", ()):
        row.pop("toe_modulo_s", None)
        if "biases" in row:
            known = [signal for signal in IGS_SSR_SIGNALS[message.system] if signal[0] != "#"]
            row["biases"] = [bias for bias in row["biases"] if bias["signal"] in known]
    return form


def check_round_trip(name, there, back):
    frames = frames_of(name)
    converted = through(SsrConverter(there), frames)
    returned = through(SsrConverter(back), converted)
    before, after = sets_of(frames), sets_of(returned)
    assert {each.is_igs for each in sets_of(converted)} == {there == "igs"}
    if name == MADOCA:
        # Its BeiDou epochs and IODs come back in the common reading, which has a test of its own.
        for old, new in zip(before, after, strict=True):
            if old.system is System.BEIDOU:
                new.epoch_s += 14
                for old_row, new_row in zip(old.satellites, new.satellites, strict=True):
                    if old.type == 1258:
                        new_row.iod = old_row.iod
    assert list(map(what_both_hold, after)) == list(map(what_both_hold, before))
    assert [frame for frame in returned if frame.type not in SSR_TYPES] == [
        frame for frame in frames if frame.type not in SSR_TYPES
    ]
    return converted + returned


def check_pyrtcm_reads(frames):
    latest = {(frame.type, frame.subtype): frame for frame in frames}
    checked = 0
    for frame in latest.values():
        ours = frame.decode(strict=False)
        # pyrtcm lacks the RTCM phase biases, and misreads 1264.
        if not isinstance(ours, rtcm.SatelliteSsr) or 1265 <= ours.type <= 1270:
            continue
        theirs = vars(pyrtcm.RTCMReader.parse(frame))
        assert theirs["IDF008" if ours.is_igs else "DF414"] == ours.provider_id
        assert theirs["IDF010" if ours.is_igs else "DF387"] == len(ours.satellites)
        for field, numbers in {
            "radial_m": ("DF365", "IDF013"),
            "along_track_m": ("DF366", "IDF014"),
            "c0_m": ("DF376", "IDF019"),
            "high_rate_clock_m": ("DF390", "IDF022"),
        }.items():
            for index, row in enumerate(ours.satellites, 1):
                if getattr(row, field, None) is not None:
                    assert theirs[f"{numbers[ours.is_igs]}_{index:02}"] / 1000 == pytest.approx(
                        getattr(row, field)
                    )
                    checked += 1
    assert checked


@captures("rtcm3/ssr-")
def test_rtcm_to_igs_and_back_keeps_what_both_hold(entry):
    check_pyrtcm_reads(check_round_trip(entry["file"], "igs", "rtcm"))


def test_igs_to_rtcm_and_back_keeps_everything():
    check_pyrtcm_reads(check_round_trip("rtcm3/igs-ssr-4076-cnes.rtcm3", "rtcm", "igs"))


def test_has_comes_back_byte_for_byte():
    frames = frames_of(HAS)[:300]
    assert through(SsrConverter("rtcm"), through(SsrConverter("igs"), frames)) == frames


def test_beidou_toe_is_restored_as_cnes_sends_it():
    frames = frames_of(CNES)[:3]
    assert through(SsrConverter("rtcm"), through(SsrConverter("igs"), frames)) == frames


def test_early_beidou_dialect_is_put_right():
    said = []
    messages = [each.decode() for each in through(SsrConverter("igs", said.append), frames_of(MADOCA)[:12])]
    orbits, clocks = (next(each for each in messages if each.subtype == number) for number in (101, 102))
    assert {each.epoch_s for each in messages} == {172835}
    assert [row.satellite for row in clocks.satellites] == [row.satellite for row in orbits.satellites]
    assert {row.iod for row in orbits.satellites} == {169200 // 720}
    assert sum("are read so" in text or "is read so" in text for text in said) == 3


def test_early_beidou_clocks_before_the_first_orbit_are_not_misnumbered():
    said = []
    frames = through(SsrConverter("igs", said.append), frames_of(MADOCA)[6:12])
    assert System.BEIDOU not in {frame.decode().system for frame in frames}
    assert any("until an orbit shows" in text for text in said)


@pytest.mark.parametrize("time", [T0, (T0 // WEEK_S) * WEEK_S + 5, T0 + 9 * 3600 + 17, T0 + 9 * 3600 + 18])
def test_epochs_are_translated_between_time_scales(time):
    # GLONASS comes first, and has to wait for the day.
    sent = [clock(satellite=name, time=time) for name in ("R03", "C20", "G05", "E11", "J02")]
    converted, _ = convert("igs", *sent)
    assert [(each.subtype, each.epoch_s) for each in converted] == [
        (number, time % WEEK_S) for number in (42, 102, 22, 62, 82)
    ]
    assert convert("rtcm", *converted)[0] == sent


def test_glonass_alone_takes_its_day_from_the_present_or_is_reported():
    [converted], _ = convert("igs", clock(satellite="R03"), now=lambda: T0 + 8)
    assert converted.epoch_s == SECOND_OF_WEEK
    converted, said = convert("igs", clock(satellite="R03"), now=lambda: T0 + DAY_S / 3)
    assert not converted
    assert "day of the week" in said


def test_signals_go_by_name_and_those_without_a_number_are_reported_once():
    message = code_bias(biases=[("1L", 1.0), ("2X", 2.0), ("#3", 3.0)])
    (first, _), said = convert("igs", message, message)
    assert first.satellites[0].biases == [rtcm.CodeBias(signal="1L", bias_m=1.0)]
    assert pyrtcm.RTCMReader.parse(rtcm.encode(first)).IDF024_01_01 == 4
    assert (said.count("2X"), said.count("#3")) == (1, 1)


def test_galileo_iod_gets_its_top_bits_back_from_the_ephemeris():
    [igs], said = convert("igs", orbit(orbit_row("E11", 300)))
    assert (igs.satellites[0].iod, "top 2 bits" in said) == (44, True)
    [blind], said = convert("rtcm", igs)
    assert (blind.satellites[0].iod, "top 2 bits" in said) == (44, True)
    [seeing], said = convert("rtcm", ephemeris("E11", 300), igs)
    assert (seeing.satellites[0].iod, "top 2 bits" in said) == (300, False)


@pytest.mark.parametrize("igs", [False, True])
def test_geo_stays_in_the_same_place(igs):
    broadcast, iod = beidou_geo()
    row = combined_row(
        "C01", iod, radial_m=1.0, along_track_m=8.0, cross_track_m=-3.0, along_track_rate_m_s=0.01
    )
    sent = combined(row, igs=igs, update_interval_s=10)
    [converted], said = convert("rtcm" if igs else "igs", broadcast, sent)
    assert abs(converted.satellites[0].along_track_m - 8) > 1
    assert "GEO" not in said
    for time in (T0, T0 + 20):
        old, new = (state_of(broadcast, each).orbit_and_clock("C01", time) for each in (sent, converted))
        assert math.dist(old.position_m, new.position_m) < 0.001
    assert "GEO" in convert("rtcm" if igs else "igs", sent)[1]


def test_reference_point_and_relativity_are_reported():
    _, said = convert("igs", combined(combined_row("E11")))
    assert "Galileo orbits keep their reference point" in said
    assert "relativistic term" in said
    assert "relativistic" not in convert("rtcm", clock(satellite="R03", igs=True))[1]


def test_long_message_is_split_into_a_set():
    rows = [combined_row(f"C{number:02}", 5) for number in range(6, 45)]
    parts, _ = convert("rtcm", combined(*rows, igs=True))
    assert [each.more_follows for each in parts] == [True, False]
    assert [row.satellite for each in parts for row in each.satellites] == [row.satellite for row in rows]


def test_layers_are_split_when_the_longer_header_does_not_fit():
    def blank(degree, order, height_m):
        cosines = sum(degree - m + 1 for m in range(order + 1))
        zeros = [0.0] * (cosines - 1)
        return rtcm.IonosphereLayer(
            height_m=height_m, degree=degree, order=order, cosine_tecu=[5.0, *zeros], sine_tecu=zeros[degree:]
        )

    sent = harmonics(blank(16, 16, 300_000), blank(13, 13, 400_000), blank(4, 2, 500_000), subtype=None)
    assert len(rtcm.encode(sent).payload) == 1023
    parts, _ = convert("igs", sent)
    assert len(parts) == 2
    assert state_of(*parts).ionosphere(T0).vertical(0, 0).tec_tecu == pytest.approx(15)


def test_what_rtcm_cannot_hold_is_left_out_and_reported():
    rows = [rtcm.ClockCorrection(satellite=name, c0_m=1.0) for name in ("R31", "R32")]
    sent = [
        ssr(rtcm.SsrClock, rows, igs=True),
        harmonics(layer(), subtype=202),
        orbit(orbit_row("S23"), igs=True),
    ]
    [kept], said = convert("rtcm", *sent)
    assert kept.satellites == rows[:1]
    assert all(words in said for words in ("R32 is left out", "IM202", "SBAS orbits"))


def test_other_frames_and_malformed_ones_pass_unchanged():
    cut = rtcm.Frame.from_payload(rtcm.encode(combined()).payload[:12])
    frames = [rtcm.encode(ephemeris()), cut, rtcm.Frame.from_payload(b""), rtcm.encode(combined(igs=True))]
    said = []
    assert through(SsrConverter("igs", said.append), frames) == frames
    assert said == ["Messages 1060 that cannot be decoded are passed on unchanged."]
    with pytest.raises(UsageError):
        SsrConverter("lpp")


@pytest.mark.parametrize("target", ["igs", "rtcm"])
def test_no_frame_makes_it_raise(target):
    chance, converter = random.Random(6), SsrConverter(target)
    broadcast, iod = beidou_geo()
    igs = target == "rtcm"
    seeds = [broadcast, ephemeris("E11"), ephemeris("R03"), code_bias(igs=igs), harmonics(subtype=201 * igs)]
    seeds += [combined(combined_row(name, iod), igs=igs) for name in ("G05", "R03", "E11", "C01", "J02")]
    payloads = [rtcm.encode(each).payload for each in seeds]
    count = 0
    for _ in range(3000):
        payload = bytearray(chance.choice(payloads))
        for _ in range(chance.randrange(4)):
            payload[chance.randrange(1, len(payload))] = chance.randrange(256)
        count += len(converter.feed(rtcm.Frame.from_payload(bytes(payload))))
    assert count > 2500
