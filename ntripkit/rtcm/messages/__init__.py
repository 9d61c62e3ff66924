"""The declarations, one module for each family of messages. Importing this declares them all."""

from ntripkit.rtcm.messages import (
    ephemeris,
    ionosphere,
    legacy,
    msm,
    network,
    ssr,
    state_vector,
    station,
    transformation,
)

__all__ = [
    "ephemeris",
    "ionosphere",
    "legacy",
    "msm",
    "network",
    "ssr",
    "state_vector",
    "station",
    "transformation",
]
