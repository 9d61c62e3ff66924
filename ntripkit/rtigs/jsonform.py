"""Records as JSON objects, and back."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import msgspec

from ntripkit import rtcm
from ntripkit.gnss.timescales import gps_from_calendar
from ntripkit.rtcm.errors import EncodeError
from ntripkit.rtcm.jsonform import _named_error, format_gps_time
from ntripkit.rtigs.records import CLASSES, Ephemeris, Record

FORMAT = "rtigs"
"""The value of `format`, which tells a record from an RTCM 3 message of the same number."""

_HEXADECIMAL = ("payload", "data", "name_padding")
_DERIVED = ("format", "gps_time")


def to_dict(record: Record) -> dict[str, Any]:
    """Plain dicts and lists. An ephemeris's elements stand at the top, named as in 1019."""
    values: dict[str, Any] = msgspec.to_builtins(record, builtin_types=[bytes])
    for each in (values, *values.get("satellites", ())):
        if not each.get("as_sent"):
            each.pop("as_sent", None)
    for name in _HEXADECIMAL:
        if (data := values.pop(name, None)) or (data is not None and name == "payload"):
            values[name] = data.hex()
    elements = values.pop("ephemeris", {})
    values |= {name: value for name, value in elements.items() if name not in ("type", "as_sent")}
    return {"type": record.type, "format": FORMAT, "gps_time": format_gps_time(record.gps_s)} | values


def from_dict(values: Mapping[str, Any]) -> Record:
    """The inverse of `to_dict`. Raises `EncodeError`, which names the field."""
    if str(values.get("format", FORMAT)).strip().lower().replace("-", "") != FORMAT:
        raise EncodeError("format", f'must be "{FORMAT}", or be left out for RTCM 3')
    fields = {name: value for name, value in values.items() if name not in _DERIVED}
    try:
        cls = CLASSES[msgspec.convert(fields.get("type"), int, strict=False)]
    except (KeyError, UnicodeError, msgspec.ValidationError):
        raise EncodeError("type", "must be an RT-IGS record's: 100, 200 to 259, 300 or 400") from None
    if values.get("gps_time") is not None:
        gps_s = _gps_s(values["gps_time"])
        if fields.setdefault("gps_s", gps_s) not in (gps_s, str(gps_s)):
            raise EncodeError("gps_time", "is another time than gps_s. Leave one of them out")
    for name in _HEXADECIMAL:
        try:
            if name in fields:
                fields[name] = bytes.fromhex(fields[name])
        except (TypeError, ValueError):
            raise EncodeError(name, "is not hexadecimal text") from None
    if cls is Ephemeris:
        own = {*Ephemeris.__struct_fields__} - {"ephemeris"}
        elements = {name: fields.pop(name) for name in list(fields) if name not in own}
        fields["ephemeris"] = rtcm.from_dict(elements | {"type": 1019})
    try:
        return msgspec.convert(fields, cls, strict=False)
    except msgspec.ValidationError as error:
        raise _named_error(str(error), cls) from None  # type: ignore[arg-type]
    except UnicodeError:
        raise EncodeError("", "a text is not valid Unicode") from None


def _gps_s(gps_time: Any) -> float:
    try:
        gps_s = gps_from_calendar(datetime.fromisoformat(gps_time))
    except (TypeError, ValueError, OverflowError):
        raise EncodeError("gps_time", "is no time such as 2024-08-18T12:00:00") from None
    return int(gps_s) if gps_s.is_integer() else gps_s
