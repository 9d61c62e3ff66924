"""GLONASS frequency channels, which some messages need and MSM4 and MSM6 do not have."""

from ntripkit import rtcm
from ntripkit.gnss.systems import System

CHANNEL_TYPES = frozenset({1009, 1010, 1011, 1012, 1020})
"""Those that tell channels in a stream of MSM4 or MSM6."""


def channels_in(message: rtcm.Message) -> dict[str, int]:
    """By satellite, the channels that a message tells."""
    pairs: list[tuple[str, int | None]] = []
    if isinstance(message, rtcm.GlonassEphemeris):
        pairs = [(message.satellite, message.glonass_channel)]
    elif isinstance(message, rtcm.LegacyObservations):
        pairs = [(each.satellite, each.glonass_channel) for each in message.satellites]
    elif isinstance(message, rtcm.Msm) and message.system is System.GLONASS:
        pairs = list(zip(message.satellites.satellite, message.satellites.glonass_channel, strict=True))
    return {satellite: channel for satellite, channel in pairs if channel is not None and -7 <= channel <= 6}
