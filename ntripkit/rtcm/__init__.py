"""RTCM 3: framing, decoding and encoding.

The codec loads when one of its names is first used, so that relaying frames does not pay for it.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ntripkit.rtcm.api import *  # noqa: F403
else:

    def __getattr__(name):
        # `from ntripkit.rtcm import frame` asks here before it looks for the module.
        is_probe = name.startswith("_") and name != "__all__"
        if not is_probe and not importlib.util.find_spec(f"{__name__}.{name}"):
            api = importlib.import_module(f"{__name__}.api")
            globals().update({each: getattr(api, each) for each in ("__all__", *api.__all__)})
            if name in globals():
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __getattr__("__all__")
