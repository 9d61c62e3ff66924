"""What must hold for any input. The fuzzer and the seeded tests share it."""

import copy

from ntripkit import rtcm
from ntripkit.rtcm.frame import Frame
from ntripkit.rtcm.masks import contents

_NOW_GPS_S = 1.47e9
_ODD_VALUES = (
    *(
        None,
        True,
        False,
        0,
        1,
        -1,
        7,
        255,
        4076,
        2**31,
        2**70,
        -(10**400),
        0.5,
        -0.0,
        2e7,
        1e300,
        float("nan"),
    ),
    *("", "7", "G01", "1C", "zz", "\ud800", "x" * 300, [], [None], [[]], [1.5, 2], {}, {"a": 1}),
    *({"layout": "24-bit IOD"}, {"trailing": 5}, {"padding": "x"}, {"satellites without cells": "G01 G09"}),
)


def check_payload(payload):
    """It decodes or raises `DecodeError`, and either way it comes back, also through JSON."""
    frame = Frame.from_payload(payload)
    try:
        message = rtcm.decode(frame)
    except rtcm.DecodeError as error:
        message = rtcm.decode(frame, strict=False)
        assert message.error == str(error)
    contents(frame)
    rtcm.StreamClock(_NOW_GPS_S).resolve(message)
    gps_s = rtcm.StreamClock(now_gps_s=_NOW_GPS_S).resolve(message)
    assert rtcm.encode(message) == frame
    assert rtcm.encode(rtcm.from_json(rtcm.to_json(message, gps_s))) == frame
    return message


def _places(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _places(value[key])


def check_json(frame, choices):
    """An edited message encodes to a frame that decodes, or raises `EncodeError`. True if it encodes."""
    values = {"as_sent": None} | rtcm.to_dict(rtcm.decode(frame, strict=False))
    for at in range(0, min(len(choices) - 3, 3 * (choices[0] % 3 + 1)) if choices else 0, 3):
        places = list(_places(values))
        holder, key = places[int.from_bytes(choices[at + 1 : at + 3]) % len(places)]
        choice = choices[at + 3] % (len(_ODD_VALUES) + 1)
        if choice < len(_ODD_VALUES):
            holder[key] = copy.deepcopy(_ODD_VALUES[choice])
        else:
            del holder[key]
    try:
        encoded = rtcm.encode(rtcm.from_dict(values))
    except rtcm.EncodeError:
        return False
    check_payload(encoded.payload)
    return True
