"""RT-IGS records and RTCM observations for tests, and a judge of the way through both."""

from collections import defaultdict
from dataclasses import dataclass, field

from ntripkit import rtcm, rtigs
from ntripkit.rtigs.soc import L1_WAVELENGTH_M, L2_WAVELENGTH_M

START_S = 847065600
# Constructed from the layout. The values that tests expect of them are what NRCan's decoder printed.
OBSERVATIONS = bytes.fromhex(
    "00c80065327d3200008a0106"
    "05d204c4c351d483d003c8e1ca23a2006700f120aa"
    "0c9f8cc595c68eb1b782288b71b18480a3e789038c"
    "110201f5d9798715a209472dc6c16600ff0625a16f"
    "18070084e3b293f4ffffffffffff017fffdfffff00"
    "1d204ec5b452077695800020000000800000303900"
    "200000c52c8c338ebf0000000000bf0000000000bf"
)
EPHEMERIS = bytes.fromhex(
    "012c0065327d321200540105"
    "5e11010000000000000000000000f74d5622ffffe9efcca0"
    "4dfb2e3039c521974ffbb4045a1cac10e1a10d366656226c"
    "ffdb499602d20034271c71c71de6a697d100ffa81c4df6a0"
)
STATION = bytes.fromhex("00640065327d3200001401004e52433100000000")
WEATHER = bytes.fromhex("01900065327d320000180103ffffeb7e000f42bb0000ffdc")
OPAQUE = bytes.fromhex("00dc0065327d3200000f01c0ffee00")
VECTORS = [STATION, OBSERVATIONS, EPHEMERIS, WEATHER, OPAQUE]
WAVELENGTHS_M = {"1": L1_WAVELENGTH_M, "2": L2_WAVELENGTH_M}


def epoch(second, station_id=101, prns=range(1, 9), iods=1, tag=7, start_s=START_S):
    rows = [
        rtigs.SatelliteObservations(
            satellite=f"G{prn:02}",
            epoch_sequence=tag,
            ca_pseudorange_m=(range_m := 21e6 + 1e5 * prn + 100 * (second % 1000)),
            p1_pseudorange_m=range_m + 0.4,
            p2_pseudorange_m=range_m + 2,
            l1_phaserange_m=range_m - 5,
            l2_phaserange_m=range_m - 7,
            ca_snr=200,
            p1_snr=170,
            p2_snr=170,
        )
        for prn in prns
    ]
    record = rtigs.Observations(station_id=station_id, gps_s=start_s + second, iods=iods, satellites=rows)
    return rtigs.encode(record)


def cell(prn=5, signal="1C", lock_s=100.0, range_m=22e6, phase_off_m=3.0, **values):
    phase_m = None if phase_off_m is None else range_m + phase_off_m
    return rtcm.Observation(f"G{prn:02}", signal, range_m, phase_m, lock_time_s=lock_s, cn0_dbhz=44, **values)


def msm(second, cells, kind=7, **options):
    messages = rtcm.build_msm(cells, kind=kind, gps_s=START_S + second, **options)
    return [rtcm.encode(message) for message in messages]


def fed(converter, inputs):
    return [out for each in inputs for out in converter.feed(each)] + converter.flush()


def to_records(frames, now_s=1.47e9, **options):
    return fed(rtigs.FromRtcm(lambda: now_s, **options), frames)


def to_frames(records, **options):
    return fed(rtigs.ToRtcm(**options), records)


def split_records(data):
    splitter = rtigs.Splitter()
    return splitter.feed(data) + splitter.finish()


def gps_cells(frames):
    """By epoch in milliseconds, satellite and signal, from the highest type that has them."""
    cells = {}
    for frame in sorted(
        (each for each in frames if each.type in (1002, 1004, *range(1074, 1078))), key=_type
    ):
        message = frame.decode()
        if isinstance(message, rtcm.Msm):
            rows = message.cells.rows()
        else:
            rows = [
                rtcm.Observation(
                    row.satellite,
                    *(getattr(row, f"{band}_{name}") for name in ("signal", "pseudorange_m", "phaserange_m")),
                    lock_time_s=getattr(row, f"{band}_lock_time_s"),
                )
                for row in message.satellites
                for band in ("l1", "l2")
                if row.satellite.startswith("G") and getattr(row, f"{band}_signal")
            ]
        cells |= {(frame.epoch_ms, row.satellite, row.signal): row for row in rows}
    return cells


def _type(frame):
    return frame.type


@dataclass
class RoundTrip:
    ranges: int = 0
    phases: int = 0
    worst_range_mm: float = 0.0
    worst_phase_mm: float = 0.0
    missing: list = field(default_factory=list)
    """C/A, P1 and P2 values that did not come back."""
    hidden_slips: list = field(default_factory=list)
    """Where the base lost lock, or the whole cycles changed, and the lock time went on."""
    added_slips: list = field(default_factory=list)
    """Where the lock time started again although both bands had kept theirs."""


def compare(original, returned):
    """An epoch off the whole second is compared as if the receiver's clock had been set right."""
    msm_frames = [frame for frame in original if frame.type in range(1074, 1078)]
    before, after, result = gps_cells(msm_frames or original), gps_cells(returned), RoundTrip()
    has_p2 = bool(msm_frames) and any(signal == "2W" for *_, signal in before)
    latest, slipped, restarted = {}, defaultdict(set), []
    for (epoch_ms, satellite, signal), sent in before.items():
        if signal not in ("1C", "1W", "2W") and (has_p2 or signal[0] != "2"):
            continue
        offset_ms = (epoch_ms + 500) % 1000 - 500
        offset_m, key = offset_ms * 299792.458, (epoch_ms - offset_ms, satellite)
        back = after.get((*key, "2W" if signal[0] == "2" else signal)) or rtcm.Observation(satellite, signal)
        has_ca = getattr(before.get((epoch_ms, satellite, "1C")), "pseudorange_m", None) is not None
        has_phase = sent.phaserange_m is not None and not sent.half_cycle and signal != "1W"
        if not has_ca:
            continue
        if (sent.pseudorange_m and not back.pseudorange_m) or (has_phase and not back.phaserange_m):
            result.missing.append((*key, signal))
            continue
        if sent.pseudorange_m:
            result.ranges += 1
            apart_mm = 1000 * abs(back.pseudorange_m - sent.pseudorange_m + offset_m)
            result.worst_range_mm = max(result.worst_range_mm, apart_mm)
        if not has_phase:
            continue
        result.phases += 1
        wavelength_m = WAVELENGTHS_M[signal[0]]
        cycles = (back.phaserange_m - sent.phaserange_m + offset_m) / wavelength_m
        result.worst_phase_mm = max(result.worst_phase_mm, 1000 * wavelength_m * abs(cycles - round(cycles)))
        former = latest.get((satellite, signal))
        latest[satellite, signal] = epoch_ms, sent.lock_time_s, round(cycles), back.lock_time_s
        if former:
            passed_s = (epoch_ms - former[0]) % 604_800_000 / 1000
            lost_lock = sent.lock_time_s < former[1] or 2 * sent.lock_time_s < passed_s
            goes_on = back.lock_time_s >= max(former[3], passed_s / 2)
            if lost_lock or sent.lock_time_s <= passed_s:
                slipped[key].add(signal)
            if goes_on and (lost_lock or round(cycles) != former[2]):
                result.hidden_slips.append((*key, signal))
            if not goes_on:
                restarted.append(key)
    result.added_slips = [key for key in restarted if not slipped[key]]
    return result
