"""RTCM's numbers for satellites and signals, as RINEX names.

A signal whose number has no agreed meaning is called `#` and that number.
"""

from ntripkit.gnss.systems import System, satellite_name

_FIRST_PRN = {System.SBAS: 120, System.QZSS: 193}


def satellite_of(system: System, number: int) -> str:
    """The satellite that MSM and SSR number from 1."""
    return satellite_name(system, _FIRST_PRN.get(system, 1) + number - 1)


def _signals(listing: str, first: int) -> tuple[str, ...]:
    named = {int(number): code for number, code in (pair.split("=") for pair in listing.split())}
    return tuple(named.get(number, f"#{number}") for number in range(first, first + 32))


MSM_SATELLITES = {system: tuple(satellite_of(system, number) for number in range(1, 65)) for system in System}
"""In the order of the satellite mask."""

MSM_SIGNALS = {
    system: _signals(listing, first=1)
    for system, listing in {
        System.GPS: "2=1C 3=1P 4=1W 8=2C 9=2P 10=2W 15=2S 16=2L 17=2X 22=5I 23=5Q 24=5X 30=1S 31=1L 32=1X",
        # Software disagrees on the numbers of the CDMA signals, so they stay unnamed.
        System.GLONASS: "2=1C 3=1P 8=2C 9=2P",
        System.GALILEO: "2=1C 3=1A 4=1B 5=1X 6=1Z 8=6C 9=6A 10=6B 11=6X 12=6Z 14=7I 15=7Q 16=7X "
        "18=8I 19=8Q 20=8X 22=5I 23=5Q 24=5X",
        System.SBAS: "2=1C 22=5I 23=5Q 24=5X",
        System.QZSS: "2=1C 3=1E 9=6S 10=6L 11=6X 15=2S 16=2L 17=2X 22=5I 23=5Q 24=5X 30=1S 31=1L 32=1X",
        System.BEIDOU: "2=2I 3=2Q 4=2X 8=6I 9=6Q 10=6X 14=7I 15=7Q 16=7X 22=5D 23=5P 24=5X 25=7D "
        "30=1D 31=1P 32=1X",
        System.NAVIC: "8=9A 22=5A",
    }.items()
}
"""In the order of the signal mask."""

RTCM_SSR_SIGNALS = {
    system: _signals(listing, first=0)
    for system, listing in {
        System.GPS: "0=1C 1=1P 2=1W 5=2C 6=2D 7=2S 8=2L 9=2X 10=2P 11=2W 14=5I 15=5Q 16=5X 17=1S 18=1L 19=1X",
        System.GLONASS: "0=1C 1=1P 2=2C 3=2P 4=4A 5=4B 6=4X 7=6A 8=6B 9=6X 10=3I 11=3Q 12=3X",
        System.GALILEO: "0=1A 1=1B 2=1C 3=1X 4=1Z 5=5I 6=5Q 7=5X 8=7I 9=7Q 10=7X 11=8I 12=8Q 13=8X "
        "14=6A 15=6B 16=6C 17=6X 18=6Z",
        System.SBAS: "0=1C 1=5I 2=5Q 3=5X",
        System.QZSS: "0=1C 1=1S 2=1L 3=2S 4=2L 5=2X 6=5I 7=5Q 8=5X 9=6S 10=6L 11=6X 12=1X 13=1Z "
        "14=5D 15=5P 16=5Z 17=6E 18=6Z",
        System.BEIDOU: "0=2I 1=2Q 2=2X 3=6I 4=6Q 5=6X 6=7I 7=7Q 8=7X 9=1D 10=1P 11=1X 12=5D 13=5P 14=5X "
        "15=1A 18=6A",
    }.items()
}
"""By signal number."""

IGS_SSR_SIGNALS = {
    system: _signals(listing, first=0)
    for system, listing in {
        System.GPS: "0=1C 1=1P 2=1W 3=1S 4=1L 5=2C 6=2D 7=2S 8=2L 10=2P 11=2W 14=5I 15=5Q",
        System.GLONASS: "0=1C 1=1P 2=2C 3=2P 4=4A 5=4B 6=6A 7=6B 8=3I 9=3Q",
        System.GALILEO: "0=1A 1=1B 2=1C 5=5I 6=5Q 8=7I 9=7Q 14=6A 15=6B 16=6C",
        System.SBAS: "0=1C 1=5I 2=5Q",
        System.QZSS: "0=1C 1=1S 2=1L 3=2S 4=2L 6=5I 7=5Q 9=6S 10=6L 17=6E",
        System.BEIDOU: "0=2I 1=2Q 3=6I 4=6Q 6=7I 7=7Q 9=1D 10=1P 12=5D 13=5P 15=1A 18=6A",
    }.items()
}
"""By signal number."""
