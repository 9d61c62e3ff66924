"""Messages built from plain values, and edited ones."""

import json
import subprocess
import sys

import pytest
from msgspec.structs import replace

from ntripkit import rtcm
from ntripkit.gnss.systems import System
from tests.support.rtcm_messages import observation, position

L1_M = 299_792_458 / 1575.42e6


def sent(message):
    return rtcm.encode(message).decode()


def msm(*cells, kind=7, **options):
    (message,) = rtcm.build_msm(cells, kind=kind, gps_s=1.4e9, **options)
    return message


def clocks(**row):
    row = rtcm.ClockCorrection(**{"satellite": "G01", "c0_m": 0.0} | row)
    return rtcm.SsrClock(
        type=1058, epoch_s=0, satellites=[rtcm.ClockCorrection(satellite="G02", c0_m=0), row]
    )


def legacy(**row):
    row = rtcm.LegacySatellite(**{"satellite": "G01", "l1_pseudorange_m": 21e6} | row)
    return rtcm.LegacyObservations(type=1004, epoch_s=1.0, satellites=[row])


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (position(station_id=4096), "station_id: 4096 is out of range (0 to 4095)"),
        (position(station_id=-1), "station_id: -1 is out of range"),
        (position(station_id=1.5), "station_id: 1.5 is not a whole number"),
        (position(station_id=None), "station_id: needs a value"),
        (position(station_id="7"), "station_id: '7' is not a number"),
        (position(ecef_x_m=1.4e7), "ecef_x_m: 14000000 is out of range"),
        (position(ecef_x_m=float("nan")), "ecef_x_m: nan is not a number that can be sent"),
        (position(antenna_height_m=1.0), "antenna_height_m: type 1005 cannot carry it"),
        (position(type=1077), "type: 1077 is no type of StationPosition"),
        (rtcm.Antenna(antenna="x" * 32), "antenna: has 32 characters"),
        (rtcm.Antenna(antenna="天线"), "antenna: '\\u5929' is not in Latin-1"),
        (clocks(c0_m=-209.7152), "satellites[1].c0_m: -209.7152 is out of range"),
        (clocks(satellite="E01"), "satellites[1].satellite: 'E01' is not a satellite"),
        (replace(clocks(), update_interval_s=3), "update_interval_s: 3 is not one of 1, 2, 5"),
        (replace(clocks(), satellites=clocks().satellites * 32), "satellites: has 64 entries"),
        (replace(clocks(), satellites=None), "satellites: is a NoneType, not a list"),
        (legacy(l1_phaserange_m=21e6 + 263), "satellites[0].l1_phaserange_m: 263"),
        (legacy(l1_pseudorange_m=-1.0), "satellites[0].l1_pseudorange_m: -1 is out of range"),
        (msm(observation(range_m=8e7)), "cells.pseudorange_m[0]: 80000000 for G05 1C is out of range"),
        (msm(observation(), observation(signal="2W", range_m=21_001_000.0)), "cells.pseudorange_m[1]: "),
        (msm(observation(), observation()), "cells.signal[1]: G05 1C is there twice"),
        (msm(observation(signal="7Q")), "cells.signal[0]: '7Q' is not one of"),
        (msm(observation(cn0_dbhz=64.0)), "cells.cn0_dbhz[0]: 64 is out of range"),
        (msm(observation(lock_time_s=-1.0)), "cells.lock_time_s[0]: -1 is negative"),
        (msm(observation(phaserange_rate_m_s=9000.0)), "cells.phaserange_rate_m_s[0]: 9000"),
        (
            msm(observation("R01", doppler_hz=1.0)),
            "cells.doppler_hz[0]: needs a known signal, and for GLONASS",
        ),
        (replace(msm(observation()), cells=None), "cells: is a NoneType"),
        (
            replace(sent(msm(observation(), kind=3)), type=1074),
            "range_modulus_m: type 1074 needs full ranges",
        ),
        (rtcm.Unknown(type=4072, payload=b"\xff\xf0"), "type: is 4072, but the payload starts with 4095"),
        (rtcm.Unknown(type=4095, payload=b"\xff\xf0" * 512), "the message takes 1024 bytes"),
    ],
)
def test_bad_value_is_an_error_that_names_the_field(message, error):
    with pytest.raises(rtcm.EncodeError) as caught:
        rtcm.encode(message)
    assert str(caught.value).startswith(error)


def test_none_is_sent_as_not_available():
    assert sent(clocks(c0_m=None)).satellites[1].c0_m is None
    assert list(sent(msm(rtcm.Observation("G05", "1C"))).cells.rows()) == [
        rtcm.Observation("G05", "1C", lock_time_s=0.0, half_cycle=False)
    ]


def test_epoch_of_all_systems_is_split_into_messages_that_fit():
    cells = [
        observation(f"G{prn:02}", signal, 2e7 + prn)
        for prn in range(32, 0, -1)
        for signal in ("5Q", "1C", "2W")
    ]
    cells += [observation("C30", "2I"), observation("R07", doppler_hz=-1000.0)]
    messages = [
        sent(each)
        for each in rtcm.build_msm(cells, kind=7, gps_s=2300 * 604_800 + 5, glonass_channels={"R07": 5})
    ]
    assert [(each.type, each.epoch_s, each.more_follows) for each in messages] == [
        (1077, 5, True),
        (1077, 5, True),
        (1087, 5 - 18 + 10_800, True),
        (1127, 604_791, False),
    ]
    ranges = {row[:2]: row.pseudorange_m for each in messages for row in each.cells.rows()}
    assert ranges == pytest.approx({cell[:2]: cell.pseudorange_m for cell in cells}, abs=3e-4, rel=0)
    assert messages[2].cells.phaserange_rate_m_s == [round(1000 * 299_792_458 / (1602e6 + 5 * 562_500), 4)]


@pytest.mark.parametrize("shift_m", [0.25, -150.0, 300_000.0])
def test_edited_ranges_take_effect(shift_m):
    message = sent(msm(observation()))
    message.cells.pseudorange_m[0] += shift_m
    message.cells.phaserange_m[0] += shift_m
    assert sent(message).cells.pseudorange_m == pytest.approx([21e6 + shift_m], abs=1e-3, rel=0)
    old = sent(legacy(l2_pseudorange_m=21e6 + 3))
    old.satellites[0].l1_pseudorange_m += shift_m
    old.satellites[0].l2_pseudorange_m += shift_m
    assert sent(old).satellites[0].l2_pseudorange_m == pytest.approx(21e6 + 3 + shift_m, abs=0.021, rel=0)


@pytest.mark.parametrize(
    ("rate", "column", "value", "expected"),
    [
        (100.25, "phaserange_rate_m_s", 100.5, 100.5),
        (100.25, "phaserange_rate_m_s", -700.0, -700.0),
        (100.25, "phaserange_rate_m_s", None, None),
        (0.0, "phaserange_rate_m_s", 50.0, 50.0),
        (100.25, "doppler_hz", -530.0, round(530 * L1_M, 4)),
        (100.25, "doppler_hz", 0.0, 0.0),
        (0.5, "doppler_hz", 0.0, 0.0),
        (100.25, "doppler_hz", -300.5 / L1_M, 300.5),  # Copied from another cell.
        (None, "doppler_hz", 1000.0, round(-1000 * L1_M, 4)),
        (None, "phaserange_rate_m_s", 3.0, 3.0),
    ],
)
def test_of_rate_and_doppler_the_edited_one_counts(rate, column, value, expected):
    message = sent(msm(observation(phaserange_rate_m_s=rate)))
    getattr(message.cells, column)[0] = value
    assert sent(message).cells.phaserange_rate_m_s == [expected]


def test_bounds_are_rounded_so_that_they_stay_true():
    assert sent(msm(observation(lock_time_s=1.0), kind=4)).cells.lock_time_s == [0.512]
    assert sent(legacy(l1_lock_time_s=1e6)).satellites[0].l1_lock_time_s == 937
    accuracy = rtcm.RangeAccuracy(satellite="G01", ura_m=0.0081)
    assert sent(rtcm.SsrUra(type=1061, epoch_s=0, satellites=[accuracy])).satellites[0].ura_m == 0.01025


def test_changing_the_type_changes_the_kind():
    frame = rtcm.encode(replace(sent(msm(observation(doppler_hz=5.0))), type=1074))
    assert frame == rtcm.encode(msm(observation(), kind=4))


def test_ssr_numbers_come_from_the_class():
    assert rtcm.SsrOrbit.numbers(System.BEIDOU, igs=True) == {"type": 4076, "subtype": 101}
    assert rtcm.SsrCodeBias.numbers(System.GALILEO, igs=False) == {"type": 1242, "subtype": None}


def test_json_has_words_units_and_parallel_lists():
    values = json.loads(rtcm.to_json(sent(msm(observation(), kind=4)), 1.4e9))
    assert list(values)[:3] == ["type", "system", "gps_time"]
    assert (values["type"], values["system"], values["gps_time"]) == (1074, "GPS", "2024-05-17T16:53:20.000")
    assert values["cells"]["satellite"] == ["G05"]
    assert values["cells"]["doppler_hz"] == [None]
    assert "as_sent" not in values


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"staton_id": 1}, 'staton_id: there is no such field. Did you mean "station_id"?'),
        ({"station_id": "seven"}, "station_id: expected int, got str"),
        ({"type": 4072}, 'type: 4072 has no known layout; give its "payload"'),
        ({"type": 4076}, "subtype: is missing"),
        ({"system": "GAL"}, "system: follows from the type, and 1005 is for no single system"),
    ],
)
def test_bad_json_names_the_field(changes, error):
    with pytest.raises(rtcm.EncodeError) as caught:
        rtcm.from_dict(rtcm.to_dict(position()) | changes)
    assert str(caught.value).startswith(error)


def test_help_and_health_do_not_load_the_codec():
    script = """if True:
        import sys, ntripkit.rtcm.findings, ntripkit.rtcm.masks, ntripkit.rtcm.splitter
        from ntripkit.cli.app import build_app
        build_app()
        print([name for name in ("ntripkit.rtcm.codec", "bitstruct") if name in sys.modules])
    """
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip()
        == b"[]"
    )
