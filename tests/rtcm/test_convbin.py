"""Observations and ephemerides agree with the RINEX that RTKLIB's convbin makes of the same frames."""

import subprocess
from collections import Counter
from datetime import datetime

import pytest

from ntripkit import rtcm
from ntripkit.gnss.signals import wavelength_m
from ntripkit.gnss.systems import System
from ntripkit.gnss.timescales import BEIDOU_LAG_S, WEEK_S, gps_from_calendar, leap_seconds
from tests.support.corpus import peer
from tests.support.rtcm_messages import EXHAUSTIVE, frames_of

STARTS = {
    "legacy-1004": "2009/12/18 23:07:00",
    "msm4-netr9": "2018/07/14 23:50:00",
    "msm5-leica": "2025/04/11 23:14:00",
    "msm7-javad": "2016/04/06 20:38:00",
    "msm7-netr9-2012": "2012/10/13 23:59:00",
    "msm7-oem729": "2022/12/13 01:09:00",
    "msm7-polarx5": "2018/07/14 23:50:00",
    "trimble-alloy": "2024/08/18 21:14:00",
}
# The values of a RINEX 3 navigation record, in order. A dash is one that RTCM does not send as such.
_ORBIT = "crs_m delta_n_rad_s m0_rad cuc_rad eccentricity cus_rad sqrt_a toe_s cic_rad omega0_rad cis_rad "
_ORBIT += "i0_rad crc_m omega_rad omega_dot_rad_s idot_rad_s"
_LNAV = f"af0_s af1_s_s af2_s_s2 iode {_ORBIT} l2_codes - - - health tgd_s iodc"
RECORDS = {
    "G": _LNAV,
    "J": _LNAV,
    "E": f"af0_s af1_s_s af2_s_s2 iod_nav {_ORBIT} - - - - - bgd_e5a_s bgd_e5b_s",
    "C": f"af0_s af1_s_s af2_s_s2 aode {_ORBIT} - - - - health tgd1_s tgd2_s - aodc",
    "I": f"af0_s af1_s_s af2_s_s2 iodec {_ORBIT} - - - - - tgd_s",
    "R": "tau_s gamma - ecef_x_m velocity_x_m_s acceleration_x_m_s2 health ecef_y_m velocity_y_m_s "
    "acceleration_y_m_s2 glonass_channel ecef_z_m velocity_z_m_s acceleration_z_m_s2 age_days",
}


def convert(frames, start, folder):
    """The lines of the observation and navigation files, and our messages with their times."""
    (folder / "in.rtcm3").write_bytes(b"".join(frames))
    command = [peer("convbin"), "-r", "rtcm3", "-od", "-os", "-tr", *start.split(), "in.rtcm3"]
    subprocess.run([*command, "-o", "obs", "-n", "nav"], cwd=folder, check=True, capture_output=True)
    texts = [path.read_text() if path.exists() else "" for path in (folder / "obs", folder / "nav")]
    # The date is left to the stream, so that this checks it too.
    clock = rtcm.StreamClock(now_gps_s=gps_from_calendar(datetime(2026, 10, 1)))
    clock.look_ahead(frames)
    return *texts, [(message, clock.resolve(message)) for message in map(rtcm.decode, frames)]


def rinex_time(text):
    *whole, second = text.split()[:6]
    return gps_from_calendar(datetime(*map(int, whole))) + float(second)


def rinex_observations(text):
    header, _, body = text.partition("END OF HEADER")
    codes, letter = {}, None
    for line in header.splitlines():
        if "OBS TYPES" in line:
            letter = line[0].strip() or letter
            codes.setdefault(letter, []).extend(line[7:60].split())
    for line in body.splitlines()[1:]:
        if line.startswith(">"):
            gps_s = rinex_time(line[1:]) if line[1:29].strip() else None
        elif gps_s:
            for index, code in enumerate(codes[line[0]]):
                if value := line[3 + 16 * index : 17 + 16 * index].strip():
                    yield (gps_s, line[:3], code), float(value)


def rows(message):
    if isinstance(message, rtcm.Msm):
        yield from message.cells.rows()
    for each in message.satellites if isinstance(message, rtcm.LegacyObservations) else ():
        for band in ("l1", "l2"):
            values = {
                name: getattr(each, f"{band}_{name}")
                for name in ("pseudorange_m", "phaserange_m", "cn0_dbhz")
            }
            yield rtcm.Observation(each.satellite, getattr(each, f"{band}_signal"), **values)


def our_observations(timed):
    channels = {}
    for message, _ in timed:
        if isinstance(message, rtcm.Msm):
            pairs = zip(message.satellites.satellite, message.satellites.glonass_channel, strict=True)
        else:
            pairs = [
                (row.satellite, row.glonass_channel)
                for row in [message, *getattr(message, "satellites", ())]
                if hasattr(row, "glonass_channel")
            ]
        channels |= {name: channel for name, channel in pairs if channel is not None}
    for message, gps_s in timed:
        for row in rows(message):
            wavelength = wavelength_m(System.of(row.satellite), row.signal, channels.get(row.satellite))
            cycles = row.phaserange_m / wavelength if row.phaserange_m and wavelength else None
            for kind, value in zip(
                "CLDS", (row.pseudorange_m, cycles, row.doppler_hz, row.cn0_dbhz), strict=True
            ):
                if value is not None:
                    yield (gps_s, row.satellite, kind + row.signal), value


def on_beidou_time(frame):
    message = frame.decode()
    message.epoch_s = (message.epoch_s - BEIDOU_LAG_S) % WEEK_S
    return rtcm.encode(message)


@pytest.mark.parametrize("name", STARTS)
def test_observations(name, tmp_path):
    frames = frames_of(name)
    if name == "msm7-polarx5":
        # convbin loses the date where this receiver's BeiDou epoch underflows.
        frames = frames[
            : next(index for index, each in enumerate(frames) if (each.epoch_ms or 0) > 10**9) - 20
        ]
    if name == "msm7-netr9-2012":
        # Its BeiDou epochs are in GPS time, and convbin drops the epochs that then seem to go backwards.
        frames = [on_beidou_time(frame) if frame.type == 1127 else frame for frame in frames]
    text, _, timed = convert(frames if EXHAUSTIVE else frames[:250], STARTS[name], tmp_path)
    ours, theirs = dict(our_observations(timed)), dict(rinex_observations(text))
    wrong = {}
    for key, value in theirs.items():
        error = abs(ours.get(key, 0) - value)
        if name == "legacy-1004" and key[2][0] == "L":
            error = abs((error + 750) % 1500 - 750)  # convbin undoes the senders' steps of 1500 cycles.
        # RINEX has three decimals, and convbin keeps Doppler in single precision.
        if error > 0.00051 + 0.0005 * (key[2][0] in "DS"):
            wrong[key] = ours.get(key), value
    assert not wrong, (len(wrong), list(wrong.items())[:5])
    assert len(theirs) > 0.75 * len(ours) > 1000


def rinex_ephemerides(text):
    records = []
    for line in text.partition("END OF HEADER")[2].splitlines()[1:]:
        if line[0] != " ":
            records.append((line[:3], rinex_time(line[4:23]), []))
        fields = (line[at : at + 19] for at in range(23 if line[0] != " " else 4, len(line), 19))
        records[-1][2].extend(float(field.replace("D", "E")) for field in fields if field.strip())
    return records


def agrees(message, values):
    for name, value in zip(RECORDS[message.satellite[0]].split(), values, strict=False):
        if name != "-":
            unit = (
                1000
                if name.startswith(("ecef", "velocity", "acceleration"))
                else -1
                if name == "tau_s"
                else 1
            )
            if value * unit != pytest.approx(getattr(message, name) or 0, rel=1e-11, abs=0):
                return False
    return True


def test_ephemerides(tmp_path):
    counts = Counter()
    for name, start in STARTS.items():
        frames = [
            frame
            for frame in dict.fromkeys(frames_of(name))
            if frame.type in {63, 1019, 1020, *range(1041, 1047)}
        ]
        (tmp_path / name).mkdir()
        _, text, timed = convert(frames, start, tmp_path / name)
        for satellite, toc, values in rinex_ephemerides(text):
            toc += {"R": leap_seconds(toc), "C": BEIDOU_LAG_S}.get(satellite[0], 0)
            same = [
                message
                for message, toe in timed
                if message.satellite == satellite
                # convbin takes an ephemeris's week from the computer's clock.
                and (toe - getattr(message, "toe_s", 0) + getattr(message, "toc_s", 0) - toc) % WEEK_S == 0
                and agrees(message, values)
            ]
            assert same, (name, satellite, toc, values)
            counts[same[0].type] += 1
    assert set(counts) == {63, 1019, 1020, 1041, 1042, 1044, 1045, 1046}
    assert counts.total() > 400
