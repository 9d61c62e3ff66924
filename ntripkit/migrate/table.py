"""`sourcetable.dat`, which both casters have."""

from dataclasses import asdict
from pathlib import Path

from ntripkit.migrate.draft import Draft, Keys
from ntripkit.migrate.files import read_lines
from ntripkit.ntrip.sourcetable import END, CasterRecord, NetworkRecord, Sourcetable, StreamRecord

_DESCRIBING = (
    "identifier",
    "network",
    "country",
    "nmea",
    "solution",
    "generator",
    "compression",
    "fee",
    "misc",
)
_MEASURED = ("format", "format_details", "carrier", "systems", "bitrate_bps")
_LARGEST = {"carrier": 2, "solution": 1, "port": 65535, "fallback_port": 65535, "bitrate_bps": 2**31}


def read_table(path: Path, draft: Draft) -> dict[str, StreamRecord]:
    """The streams by name. The other rows go into the draft."""
    streams: dict[str, StreamRecord] = {}
    for line in read_lines(path):
        records = Sourcetable.parse(line.text.encode()).records()
        match records:
            case [StreamRecord(mount=name) as row]:
                if name in streams:
                    draft.lost.append(f"{line.place}: a second row for {name}.")
                elif draft.takes_name(name, line.place):
                    streams[name] = row
            case [CasterRecord() as row]:
                keys = _filled(asdict(row), skip=("nmea", "latitude_deg", "longitude_deg"))
                draft.sourcetable.setdefault("casters", []).append(keys | _position(row))
            case [NetworkRecord() as row]:
                draft.sourcetable.setdefault("networks", []).append(_filled(asdict(row)))
            case _ if line.text.upper() != END:
                draft.lost.append(f"{line.place}: this is no STR, CAS or NET row.")
    return streams


def describe_mount(row: StreamRecord | None, draft: Draft) -> Keys:
    """A mount's keys `position` and `table`."""
    if row is None:
        return {}
    is_measured = row.format.upper().replace(" ", "").startswith("RTCM3")
    if is_measured:
        draft.changed.append("In RTCM 3 rows, message types, systems and bit rate now come from the data.")
    names = _DESCRIBING if is_measured else _DESCRIBING + _MEASURED
    table = _filled({name: getattr(row, name) for name in names})
    return _position(row) | ({"table": table} if table else {})


def _position(row: StreamRecord | CasterRecord) -> Keys:
    place = row.position
    return {"position": [round(place.latitude_deg, 8), round(place.longitude_deg, 8)]} if place else {}


def _filled(keys: Keys, skip: tuple[str, ...] = ()) -> Keys:
    """Without those that say what the default says, or that cannot be right."""
    return {
        name: value
        for name, value in keys.items()
        if value
        and name not in skip
        and (name not in _LARGEST or 0 < value <= _LARGEST[name])
        and (name not in ("compression", "misc", "fallback_host") or value.lower() not in ("none", "0.0.0.0"))
    }
