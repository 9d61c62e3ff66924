"""Satellite systems, and satellites by their RINEX names such as G05."""

from enum import StrEnum

from ntripkit.errors import UsageError
from ntripkit.text import did_you_mean

__all__ = ["System", "satellite_name", "satellite_prn"]


class System(StrEnum):
    """In the order of their MSM numbers. The values are the short names that sourcetables use."""

    GPS = "GPS"
    GLONASS = "GLO"
    GALILEO = "GAL"
    SBAS = "SBAS"
    QZSS = "QZS"
    BEIDOU = "BDS"
    NAVIC = "IRN"

    @property
    def letter(self) -> str:
        """The first character of its satellites' names."""
        return _LETTERS[self]

    @property
    def label(self) -> str:
        """The name to show to people."""
        return _LABELS[self]

    @classmethod
    def parse(cls, text: str) -> "System":
        """Read a short name, a full name or a RINEX letter, in any case."""
        system = _SPELLINGS.get(text.strip().upper())
        if system is None:
            hint = did_you_mean(text, [*cls, *_LABELS.values()])
            raise UsageError(f'"{text}" is no satellite system. Use {", ".join(cls)}.{hint}')
        return system

    @classmethod
    def of(cls, satellite: str) -> "System":
        """The system of a satellite such as E11."""
        system = _BY_LETTER.get(satellite[:1])
        if system is None:
            raise UsageError(f'"{satellite}" is no satellite. Write a RINEX name such as G05.')
        return system


_LETTERS = dict(zip(System, "GRESJCI", strict=True))
_LABELS = dict(zip(System, ("GPS", "GLONASS", "Galileo", "SBAS", "QZSS", "BeiDou", "NavIC"), strict=True))
_BY_LETTER = {letter: system for system, letter in _LETTERS.items()}
_SPELLINGS = {
    **{spelling: system for system in System for spelling in (system.value, system.name, system.letter)},
    "SBS": System.SBAS,
    "BEI": System.BEIDOU,
    "COMPASS": System.BEIDOU,
    "IRS": System.NAVIC,
    "IRNSS": System.NAVIC,
}
# RINEX keeps names to two digits by taking these off the PRN.
_PRN_OFFSETS = {System.SBAS: 100, System.QZSS: 192}


def satellite_name(system: System, prn: int) -> str:
    """G05 for GPS PRN 5, J01 for QZSS PRN 193, S23 for SBAS PRN 123. GLONASS goes by slot."""
    return f"{system.letter}{prn - _PRN_OFFSETS.get(system, 0):02}"


def satellite_prn(satellite: str) -> int:
    """The inverse of `satellite_name`."""
    system = System.of(satellite)
    if not satellite[1:].isdecimal():
        raise UsageError(f'"{satellite}" is no satellite. Write a RINEX name such as G05.')
    return int(satellite[1:]) + _PRN_OFFSETS.get(system, 0)
