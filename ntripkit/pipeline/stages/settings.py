"""The stage keys of a mount, which are also the stage flags of `pipe`."""

import math
import re
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from ntripkit.gnss.systems import System
from ntripkit.pipeline.stages.type_table import parse_types

# For each key, the added messages that carry its value.
_CARRIERS = {
    "antenna": (1008, 1033),
    "antenna_serial": (1008, 1033),
    "receiver": (1033,),
    "receiver_firmware": (1033,),
    "receiver_serial": (1033,),
    "glonass_biases_m": (1230,),
    "glonass_aligned": (1230,),
}
_ENTRY = re.compile(r"[0-9]{2,4}\s*[-–]\s+[0-9]+|[^\s,;]+")
_MAX_CHARACTERS = 31
_MAX_BIAS_M = 655.34


class StageSettings(BaseModel):
    """How to filter and convert a stream. A list may also be one string with commas."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    types: tuple[int, ...] | None = Field(
        None,
        description='Send only these message types: numbers, ranges such as "1071-1077", or the groups '
        '"msm", "legacy", "ephemerides", "ssr" and "proprietary".',
    )
    drop_types: tuple[int, ...] = Field(
        (), description="Leave out these message types, written as in `types`."
    )
    systems: tuple[System, ...] | None = Field(
        None, description="Send only these satellite systems: GPS, GLO, GAL, SBAS, QZS, BDS, IRN."
    )
    interval_s: float | None = Field(None, description="Send one epoch of observations in this many seconds.")
    station_id: int | None = Field(None, description="Replace the reference station ID (0 to 4095).")
    msm: int | None = Field(None, description="Convert observations to this kind of MSM (1 to 7).")
    legacy: bool = Field(
        False, description="Send observations as 1004 and 1012 in place of MSM, or beside it if `msm` is set."
    )
    ssr: Literal["igs", "rtcm"] | None = Field(
        None, description='Convert SSR corrections to the "igs" or the "rtcm" messages.'
    )
    add_types: tuple[int, ...] = Field(
        (), description="Add these after each position while the base sends none: any of 1008, 1033 and 1230."
    )
    antenna: str | None = Field(None, description="The antenna's IGS name, for an added 1008 or 1033.")
    antenna_serial: str | None = Field(None, description="The antenna's serial, for an added 1008 or 1033.")
    receiver: str | None = Field(None, description="The receiver's IGS name, for an added 1033.")
    receiver_firmware: str | None = Field(None, description="The receiver's firmware, for an added 1033.")
    receiver_serial: str | None = Field(None, description="The receiver's serial, for an added 1033.")
    glonass_biases_m: tuple[float, ...] | None = Field(
        None, description="The code-phase biases of L1 C/A, L1 P, L2 C/A and L2 P, for an added 1230."
    )
    glonass_aligned: bool = Field(
        False, description="Say in an added 1230 that the base's GLONASS code and phase are aligned."
    )

    @property
    def is_empty(self) -> bool:
        """Whether the stream is left as it is."""
        return all(getattr(self, key) == field.default for key, field in StageSettings.model_fields.items())

    @field_validator("types", "drop_types", "add_types", mode="before")
    @classmethod
    def _read_types(cls, value: Any) -> Any:
        if value is None:
            return None
        return sorted({number for entry in _entries(value) for number in parse_types(entry)})

    @field_validator("systems", mode="before")
    @classmethod
    def _read_systems(cls, value: Any) -> Any:
        if value is None:
            return None
        named = {System.parse(name) for entry in _entries(value) for name in str(entry).split("+")}
        return [system for system in System if system in named]

    @field_validator("types", "systems")
    @classmethod
    def _check_not_empty(cls, value: Any) -> Any:
        if value == ():
            raise ValueError("An empty list lets nothing through. Name what to keep, or leave this out.")
        return value

    @field_validator("add_types")
    @classmethod
    def _check_addable(cls, value: tuple[int, ...]) -> tuple[int, ...]:
        for number in value:
            if number not in (1008, 1033, 1230):
                raise ValueError(f"{number} cannot be added. Use 1008, 1033 or 1230.")
        return value

    @field_validator("interval_s", mode="before")
    @classmethod
    def _read_interval(cls, value: Any) -> Any:
        if value is not None and not 0.01 <= _number(value) <= 3600:
            raise ValueError(f'"{value}" is no interval. Use a number of seconds from 0.01 to 3600.')
        return value

    @field_validator("station_id", mode="before")
    @classmethod
    def _read_station_id(cls, value: Any) -> Any:
        if value is not None and _number(value) not in range(4096):
            raise ValueError(f'"{value}" is no station ID. Use a whole number from 0 to 4095.')
        return value

    @field_validator("msm", mode="before")
    @classmethod
    def _read_msm(cls, value: Any) -> Any:
        kind = value.lower().removeprefix("msm") if isinstance(value, str) else value
        if value is not None and _number(kind) not in range(1, 8):
            raise ValueError(f'"{value}" is no kind of MSM. Use 1 to 7; most rovers take 4.')
        return kind

    @field_validator("ssr", mode="before")
    @classmethod
    def _read_ssr(cls, value: Any) -> Any:
        if value is None:
            return None
        if (name := str(value).strip().lower()) not in ("igs", "rtcm"):
            raise ValueError(f'"{value}" is no SSR format. Use "igs" or "rtcm".')
        return name

    @field_validator("antenna", "antenna_serial", "receiver", "receiver_firmware", "receiver_serial")
    @classmethod
    def _check_text(cls, value: str | None) -> str | None:
        if value and len(value) > _MAX_CHARACTERS:
            raise ValueError(f"This has {len(value)} characters. Shorten it to {_MAX_CHARACTERS}.")
        for character in value or "":
            if character > "\xff" or not character.isprintable():
                raise ValueError(f"RTCM cannot carry {character!a}. Use printable Latin-1 characters.")
        return value

    @field_validator("glonass_biases_m", mode="before")
    @classmethod
    def _read_biases(cls, value: Any) -> Any:
        if value is None:
            return None
        biases = [_number(entry) for entry in _entries(value)]
        if len(biases) != 4 or not all(abs(bias) <= _MAX_BIAS_M for bias in biases):
            raise ValueError(
                f"Give four numbers of metres within ±{_MAX_BIAS_M}, for L1 C/A, L1 P, L2 C/A and L2 P."
            )
        return biases

    @model_validator(mode="after")
    def _check_stages_agree(self) -> Self:
        for key, carriers in _CARRIERS.items():
            if getattr(self, key) and not set(carriers) & set(self.add_types):
                numbers = " or ".join(map(str, carriers))
                raise ValueError(f"`{key}` is sent only in an added {numbers}. Put that in `add_types`.")
        if self.types and set(self.types) <= set(self.drop_types):
            raise ValueError("`drop_types` drops everything that `types` keeps. Use one of them.")
        if self.legacy and self.systems and not {System.GPS, System.GLONASS} & set(self.systems):
            raise ValueError("`legacy` carries only GPS and GLO. Put one of them in `systems`.")
        if self.legacy and not set(self.types or (1004, 1012)) & {1004, 1012} - set(self.drop_types):
            raise ValueError("`legacy` makes 1004 and 1012. Let one through `types` and `drop_types`.")
        return self


def _entries(value: Any) -> list[Any]:
    entries = []
    for each in value if isinstance(value, list | tuple | set | frozenset) else [value]:
        entries += _ENTRY.findall(each) if isinstance(each, str) else [each]
    return entries


def _number(value: Any) -> float:
    """NaN, which is in no range, for what is no number."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
