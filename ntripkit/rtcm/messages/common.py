"""Fields that several families of messages share."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

from ntripkit.gnss.systems import System
from ntripkit.rtcm.fields import Field, Table, Unsigned
from ntripkit.rtcm.message import Variant
from ntripkit.rtcm.names import satellite_of

StationId = Annotated[int, Unsigned(12, df=3)]
ModifiedJulianDay = Annotated[int, Unsigned(16, df=51)]


def satellite_names(names: Sequence[str], **options: Any) -> Table:
    """A satellite ID with a name for each of its values."""
    expected = f"a satellite that this type can name ({min(names)} to {max(names)})"
    return Table((len(names) - 1).bit_length(), values=names, expected=expected, **options)


def satellite_id(system: System, bits: int, df: int | None, plus: int = 0) -> Table:
    """A satellite ID in which 1 - `plus` is the system's first satellite."""
    return satellite_names([satellite_of(system, number + plus) for number in range(1 << bits)], df=df)


def by_system(**fields: Field) -> Callable[[Variant], Field | None]:
    """A field for each system that has one, by the system's name in lower case."""
    return lambda variant: fields.get(variant.system.name.lower()) if variant.system else None


def system_of(variant: Variant) -> System:
    assert variant.system is not None
    return variant.system
