"""Decodes the masks and data of an MSM."""

from functools import lru_cache
from itertools import compress, product
from typing import Any, NamedTuple

from ntripkit.gnss.signals import wavelength_m
from ntripkit.gnss.systems import System
from ntripkit.rtcm.bits import read_bits
from ntripkit.rtcm.errors import DecodeError
from ntripkit.rtcm.masks import msm_contents
from ntripkit.rtcm.message import AsSent
from ntripkit.rtcm.messages.msm_tables import (
    FINE_RATE,
    MAX_CELLS,
    ROUGH_RATE,
    ROUGH_STEP_M,
    WHOLE_MS,
    Kind,
    MsmCells,
    MsmSatellites,
    packing,
)

_CHANNELS = (*range(-7, 7), None, None)


class _Shape(NamedTuple):
    """What follows from the masks alone. A base repeats them until a satellite rises or sets."""

    satellites: tuple[str, ...]
    cell_satellites: tuple[str, ...]
    cell_signals: tuple[str, ...]
    owners: tuple[int, ...]
    """For each cell, the index of its satellite."""
    oddities: AsSent


@lru_cache(maxsize=2048)
def _shape(system: System, masks: int, cell_mask: int) -> _Shape:
    _, satellites, signals = msm_contents(system, masks)
    present = map("1".__eq__, f"{cell_mask:0{len(satellites) * len(signals)}b}")
    cells = list(compress(product(range(len(satellites)), signals), present))
    owners = tuple(owner for owner, _ in cells)
    cell_satellites = tuple(satellites[owner] for owner in owners)
    cell_signals = tuple(signal for _, signal in cells)
    oddities: AsSent = {}
    for what, masked, used in (
        ("satellites", satellites, cell_satellites),
        ("signals", signals, cell_signals),
    ):
        if idle := [name for name in masked if name not in used]:
            oddities[f"{what} without cells"] = " ".join(idle)
    return _Shape(satellites, cell_satellites, cell_signals, owners, oddities)


wavelength_of = lru_cache(maxsize=1024)(wavelength_m)


def read_msm(
    system: System, kind: Kind, payload: bytes, at: int, as_sent: AsSent
) -> tuple[int, MsmSatellites, MsmCells]:
    masks = read_bits(payload, at, 96)
    satellite_count = (masks >> 32).bit_count()
    mask_bits = satellite_count * (masks & 0xFFFFFFFF).bit_count()
    if mask_bits > MAX_CELLS:
        raise DecodeError(f"its masks call for {mask_bits} cells, and at most {MAX_CELLS} are allowed")
    shape = _shape(system, masks, read_bits(payload, at + 96, mask_bits))
    as_sent |= shape.oddities
    at += 96 + mask_bits
    compiled, bits, columns = packing(kind, satellite_count, len(shape.owners))
    values = compiled.unpack_from(payload, at)
    raw = {name: values[column] for name, column in columns.items()}
    satellites = _satellites(system, shape, raw, as_sent)
    return at + bits, satellites, _cells(system, kind, shape, raw, satellites, as_sent)


def _satellites(system: System, shape: _Shape, raw: dict[str, Any], as_sent: AsSent) -> MsmSatellites:
    blank: list[Any] = [None] * len(shape.satellites)
    parts = raw["rough_range_m"]
    ranges: list[float | None]
    if "whole_ms" in raw:
        null = WHOLE_MS.null
        ranges = [
            None if whole == null else (whole << 10 | part) * ROUGH_STEP_M
            for whole, part in zip(raw["whole_ms"], parts, strict=True)
        ]
        if null in raw["whole_ms"]:
            for name, value, part in zip(shape.satellites, ranges, parts, strict=True):
                if value is None and part:
                    as_sent[f"{name} DF398"] = part
    else:
        ranges = [part * ROUGH_STEP_M for part in parts]
    rates, channels, infos = blank, blank[:], blank[:]
    if "rough_rate_m_s" in raw:
        null = ROUGH_RATE.null
        rates = [None if rate == null else rate for rate in raw["rough_rate_m_s"]]
        infos = list(raw["extended_info"])
        if system is System.GLONASS:
            channels = [_CHANNELS[info] for info in infos]
            infos = [info if info > 13 else None for info in infos]
    return MsmSatellites(
        satellite=list(shape.satellites),
        rough_range_m=ranges,
        rough_rate_m_s=rates,
        glonass_channel=channels,
        extended_info=infos,
    )


def _cells(
    system: System, kind: Kind, shape: _Shape, raw: dict[str, Any], satellites: MsmSatellites, as_sent: AsSent
) -> MsmCells:
    fields, owners = kind.cell_fields, shape.owners
    columns: dict[str, Any] = {}
    ranges = satellites.rough_range_m
    cell_ranges = [ranges[owner] for owner in owners]
    for name in ("pseudorange_m", "phaserange_m"):
        if name in fields:
            null, scale = fields[name].null, fields[name].scale
            columns[name] = [
                None if fine == null or rough is None else rough + fine * scale
                for rough, fine in zip(cell_ranges, raw[name], strict=True)
            ]
            if None in ranges:
                _keep_hidden(shape, fields[name], raw[name], columns[name], as_sent)
    if "lock_time_s" in fields:
        times = fields["lock_time_s"].values
        columns["lock_time_s"] = locks = [times[indicator] for indicator in raw["lock_time_s"]]
        columns["half_cycle"] = list(raw["half_cycle"])
        if None in locks:
            _keep_hidden(shape, fields["lock_time_s"], raw["lock_time_s"], locks, as_sent)
    if "cn0_dbhz" in fields:
        scale = fields["cn0_dbhz"].scale
        columns["cn0_dbhz"] = [cn0 * scale or None for cn0 in raw["cn0_dbhz"]]
    if "phaserange_rate_m_s" in fields:
        rough_rates, channels, null = satellites.rough_rate_m_s, satellites.glonass_channel, FINE_RATE.null
        columns["phaserange_rate_m_s"] = rates = [
            None if fine == null or (rough := rough_rates[owner]) is None else (rough * 10_000 + fine) / 1e4
            for owner, fine in zip(owners, raw["phaserange_rate_m_s"], strict=True)
        ]
        columns["doppler_hz"] = [
            None
            if rate is None or (wavelength := wavelength_of(system, signal, channels[owner])) is None
            else 0 - rate / wavelength
            for rate, owner, signal in zip(rates, owners, shape.cell_signals, strict=True)
        ]
        if None in rough_rates:
            _keep_hidden(shape, FINE_RATE, raw["phaserange_rate_m_s"], rates, as_sent)
    for name in MsmCells.__struct_fields__[2:]:
        if name not in columns:
            columns[name] = [None] * len(owners)
    return MsmCells(satellite=list(shape.cell_satellites), signal=list(shape.cell_signals), **columns)


def _keep_hidden(shape: _Shape, field: Any, raws: list[int], values: list[Any], as_sent: AsSent) -> None:
    """Note the raw values that gave None without being the field's own "not available"."""
    null = getattr(field, "null", None)
    for satellite, signal, raw, value in zip(
        shape.cell_satellites, shape.cell_signals, raws, values, strict=True
    ):
        if value is None and raw != null:
            as_sent[f"{satellite} {signal} DF{field.df}"] = raw & (1 << field.bits) - 1
