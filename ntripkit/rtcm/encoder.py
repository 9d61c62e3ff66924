"""Writes a record by walking its layout."""

from typing import Any

from ntripkit.rtcm.bits import Writer
from ntripkit.rtcm.errors import EncodeError
from ntripkit.rtcm.fields import Field, Reserved
from ntripkit.rtcm.layout import Block, Count, Layout, Rows


def write_record(out: Writer, layout: Layout, record: Any, path: str = "") -> None:
    if not isinstance(record, layout.cls):
        raise EncodeError(path.rstrip("."), f"is a {type(record).__name__}, not a {layout.cls.__name__}")
    for name, default in layout.absent.items():
        if getattr(record, name) != default:
            remedy = "null" if default is None else default
            raise EncodeError(path + name, f"type {layout.variant.type} cannot carry it; make it {remedy}")
    if hasattr(record, "to_wire"):
        try:
            record = record.to_wire(layout.variant)
        except EncodeError as error:
            raise EncodeError(path + error.field, error.reason) from None
    for name, item in layout.steps:
        if isinstance(item, Reserved):
            out.put(item.bits, out.kept(path + name, item.bits))
        elif isinstance(item, Field):
            value = getattr(record, name)
            try:
                raw = item.to_raw(value)
            except ValueError as error:
                raise EncodeError(path + name, f"{error}{'; ' if item.note else ''}{item.note}") from None
            if out.as_sent and item.aliases:
                alias = out.kept(path + name, item.bits, raw)
                raw = alias if item.from_raw(alias) == value else raw
            out.put(item.bits, raw)
        elif isinstance(item, Count):
            count, field = len(getattr(record, name)), item.field
            _check_count(path + name, count, field.from_raw(field.lowest), field.from_raw(field.highest))
            out.put(field.bits, field.to_raw(count))
        elif isinstance(item, Rows):
            rows = getattr(record, name)
            if item.fixed_count:
                _check_count(path + name, len(rows), item.fixed_count, item.fixed_count)
            for index, row in enumerate(rows):
                write_record(out, item.layout, row, f"{path}{name}[{index}].")
        elif isinstance(item, Block):
            try:
                item.write(out, record, name)
            except EncodeError as error:
                raise EncodeError(path + error.field, error.reason) from None
        elif item.metres is None and getattr(record, name) is not None:
            raise EncodeError(name, f"type {layout.variant.type} needs full ranges, and these are not")


def _check_count(name: str, count: int, least: int, most: int) -> None:
    if not least <= count <= most:
        allowed = least if least == most else f"{least} to {most}"
        raise EncodeError(name, f"has {count} entries, and a message holds {allowed}")
