"""What every message has, and the list of the declared ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from ntripkit.gnss.systems import System
from ntripkit.rtcm.errors import EncodeError

AsSent = dict[str, int | str]
Key = tuple[int | None, int | None]
"""A type and, for 4076, a subtype."""

IGS_TYPE = 4076


class Record(msgspec.Struct, forbid_unknown_fields=True):
    """A message or a part of one."""


class Message(Record, kw_only=True):
    """A decoded frame."""

    type: int | None
    as_sent: AsSent | None = None
    """Oddities of the frame that the values do not show, such as reserved bits and trailing bytes.

    They make the message encode to the frame that it came from. They never override a value.
    """

    @property
    def key(self) -> Key:
        return self.type, getattr(self, "subtype", None)

    @property
    def system(self) -> System | None:
        """The satellite system that the type is for, if it is for one."""
        variants = VARIANTS.get(self.key)
        return variants[0].system if variants else None


class SystemMessage(Message, kw_only=True):
    """A message about the satellites of one system."""

    type: int

    @property
    def system(self) -> System:
        return required_system(self)


def required_system(message: Message) -> System:
    variants = VARIANTS.get(message.key)
    if not variants or variants[0].system is None:
        raise EncodeError("type", f"{message.type} is no type of {type(message).__name__}")
    return variants[0].system


class Unknown(Message, kw_only=True):
    """A frame that is passed through: proprietary, unassigned, filler, or with a malformed body."""

    subtype: int | None = None
    payload: bytes = b""
    error: str | None = None
    """Why the body could not be decoded, if its type is a known one."""

    @property
    def owner(self) -> str | None:
        """Who a proprietary number is assigned to."""
        return OWNERS.get(self.type or 0)


@dataclass(frozen=True)
class Variant:
    """One type that a class is declared for. Fields whose shape depends on the type are given this."""

    type: int
    title: str
    system: System | None = None
    subtype: int | None = None
    layout: str | None = None
    """Names a layout that some software uses in place of the main one. The length tells them apart."""
    shared_number: bool = False
    """Others use this number for other things, so only a body of exactly this length is taken."""
    plausible: Callable[[Any], bool] | None = None
    """Tells layouts of the same length apart by the message that they give."""


M = TypeVar("M", bound=type[Message])

VARIANTS: dict[Key, list[Variant]] = {}
"""The main layout comes first."""
CLASSES: dict[Key, type[Message]] = {}


def declare(*variants: Variant) -> Callable[[M], M]:
    """Make a class the decoded form of some types."""

    def register(cls: M) -> M:
        for variant in variants:
            VARIANTS.setdefault((variant.type, variant.subtype), []).append(variant)
            CLASSES[variant.type, variant.subtype] = cls
        return cls

    return register


OWNERS = {
    4072: "u-blox",
    4076: "International GNSS Service",
    4080: "NavCom Technology",
    4081: "Seoul National University GNSS Lab",
    4082: "Cooperative Research Centre for Spatial Information",
    4083: "German Aerospace Center (DLR)",
    4084: "Geodetics",
    4085: "European GNSS Supervisory Authority",
    4086: "inPosition",
    4087: "Fugro",
    4088: "IfEN",
    4089: "Septentrio",
    4090: "Geo++",
    4091: "Topcon",
    4092: "Leica Geosystems",
    4093: "NovAtel",
    4094: "Trimble",
    4095: "Ashtech",
}
