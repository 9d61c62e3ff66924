"""Ephemerides from RINEX 2, 3 and 4 navigation files: those that SSR corrections refer to."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from ntripkit.errors import UsageError
from ntripkit.gnss.orbits import Ephemeris, GlonassEphemeris, KeplerEphemeris, beidou_iod, is_healthy
from ntripkit.gnss.systems import System
from ntripkit.gnss.timescales import BEIDOU_LAG_S, WEEK_S, gps_from_calendar, leap_seconds, system_epoch

_FIELD_WIDTH = 19
_VERSION_2_LETTERS = {"N": "G", "G": "R"}
_VERSION_4_KINDS = {"LNAV", "FDMA", "INAV", "D1", "D2"}
_GALILEO_INAV_SOURCES = 0b101
# A number ends with its exponent, whatever spaces an editor has added or removed around it.
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)[DEde][-+]\d\d(?:\d(?![.\d]))?")
# By position in a record, after the three clock terms and the issue number.
_ELEMENTS = (
    *("crs", "delta_n", "m0", "cuc", "eccentricity", "cus", "sqrt_a", "toe_of_week_s"),
    *("cic", "omega0", "cis", "i0", "crc", "omega", "omega_dot", "i_dot"),
)


class Navigation(NamedTuple):
    ephemerides: list[Ephemeris]
    problems: list[str]
    """For each record that could not be read: its line number, and why."""


def read_navigation(text: str) -> Navigation:
    """GPS, GLONASS, Galileo I/NAV, BeiDou D1 and D2, and QZSS. Other records are passed over."""
    lines = text.replace("\xa0", " ").splitlines()
    version, letter, body = _read_header(lines)
    navigation = Navigation([], [])
    for number, record in _records(lines, body, version):
        try:
            ephemeris = _read_record(record, version, letter)
        except (ValueError, OverflowError) as error:
            navigation.problems.append(f"line {number}: {error}")
            continue
        if ephemeris and ephemeris.is_plausible:
            navigation.ephemerides.append(ephemeris)
    return navigation


def _read_header(lines: list[str]) -> tuple[float, str, int]:
    first = next((line for line in lines if "RINEX VERSION / TYPE" in line), "")
    found = re.match(r"\s*([234](?:\.\d+)?)\s+([NG])", first)
    if not found:
        raise UsageError("it is not a RINEX navigation file of version 2, 3 or 4")
    end = next((index for index, line in enumerate(lines) if "END OF HEADER" in line), None)
    if end is None:
        raise UsageError("its header has no END OF HEADER line")
    return float(found[1]), _VERSION_2_LETTERS[found[2]], end + 1


def _records(lines: list[str], body: int, version: float) -> Iterator[tuple[int, list[str]]]:
    opening = re.compile(
        r"\s*>" if version >= 4 else r"\s*[A-Z]" if version >= 3 else r"\s*\d+\s+\d+\s+\d+\s"
    )
    record: list[str] = []
    start = 0
    for number, line in enumerate(lines[body:], body + 1):
        if opening.match(line):
            if record:
                yield start, record
            start, record = number, [line]
        elif record and line.strip():
            record.append(line)
    if record:
        yield start, record


def _read_record(record: list[str], version: float, letter: str) -> Ephemeris | None:
    if version >= 4:
        words = record[0].strip(" >").split()
        if words[:1] != ["EPH"] or words[-1] not in _VERSION_4_KINDS:
            return None
        record = record[1:] or [""]
    opening = record[0].strip()
    if version >= 3:
        if "RINEX VERSION / TYPE" in opening or opening[:1] not in ("G", "R", "E", "C", "J"):
            return None
        letter, opening = opening[0], opening[1:]
    clock = list(_NUMBER.finditer(opening))
    words = _NUMBER.sub(" ", opening).split() if len(clock) == 3 else []
    if len(words) != 7:
        raise ValueError("a record opens with satellite, time and three clock terms")
    number, year, month, day, hour, minute = map(int, words[:6])
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    moment = datetime(year, month, day, hour, minute) + timedelta(seconds=float(words[6]))
    values = [_number(match[0]) for match in clock]
    for line in record[1:]:
        values += _read_line(line, indent=4 if version >= 3 else 3)
    build = _glonass if letter == "R" else _kepler
    return build(f"{letter}{number:02}", gps_from_calendar(moment), values)


def _read_line(line: str, indent: int) -> list[float]:
    """Four numbers, with NaN for each that is blank or unreadable."""
    found = _NUMBER.findall(line)
    if len(found) == 4 and not _NUMBER.sub("", line).strip():
        return [_number(each) for each in found]
    fields = (
        line[start : start + _FIELD_WIDTH].strip() for start in range(indent, indent + 76, _FIELD_WIDTH)
    )
    return [_number(each) if _NUMBER.fullmatch(each) else math.nan for each in fields]


def _number(text: str) -> float:
    return float(text.upper().replace("D", "E"))


def _require(values: list[float], count: int, satellite: str) -> None:
    if len(values) < count or any(map(math.isnan, values[:count])):
        raise ValueError(f"the record of {satellite} is cut short or has an unreadable number")


def _kepler(satellite: str, toc: float, values: list[float]) -> KeplerEphemeris | None:
    _require(values, 20, satellite)
    sources, health, iodc = (values[index] if index < len(values) else math.nan for index in (20, 24, 26))
    _require([health, sources if satellite[0] == "E" else 0], 2, satellite)
    if satellite[0] == "E" and not int(sources) & _GALILEO_INAV_SOURCES:
        return None
    elements = dict(zip(_ELEMENTS, values[4:20], strict=True))
    # The week field is unreliable in merged files, and toe is never far from toc.
    toe = toc + math.remainder(elements["toe_of_week_s"] - toc, WEEK_S)
    behind_gps_s = BEIDOU_LAG_S if satellite[0] == "C" else 0
    return KeplerEphemeris(
        satellite=satellite,
        iod=beidou_iod(elements["toe_of_week_s"]) if satellite[0] == "C" else int(values[3]),
        iodc=int(iodc) if satellite[0] in "GJ" and not math.isnan(iodc) else None,
        healthy=is_healthy(satellite, int(health)),
        toe=toe + behind_gps_s,
        toc=toc + behind_gps_s,
        af0=values[0],
        af1=values[1],
        af2=values[2],
        **elements,
    )


def _glonass(satellite: str, utc: float, values: list[float]) -> GlonassEphemeris:
    _require(values, 14, satellite)
    position, velocity, acceleration = (
        (1e3 * values[i], 1e3 * values[i + 4], 1e3 * values[i + 8]) for i in (3, 4, 5)
    )
    utc = round(utc / 900) * 900
    toe = utc + leap_seconds(utc + leap_seconds(utc))
    return GlonassEphemeris(
        satellite=satellite,
        iod=int(system_epoch(System.GLONASS, toe) // 900),
        healthy=not values[6],
        toe=toe,
        clock_s=values[0],
        gamma=values[1],
        position_m=position,
        velocity_m_s=velocity,
        acceleration_m_s2=acceleration,
    )
