"""RTKLIB 2.4.3 b34 as an oracle for orbits, through pyrtklib."""

import pytest

lib = pytest.importorskip("pyrtklib", reason="pyrtklib has no wheel for this platform")

BROADCAST, PRECISE, SSR = 0, 1, 3


def gtime(gps_s):
    return lib.gpst2time(int(gps_s // 604800), gps_s % 604800)


def doubles(*values):
    array = lib.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


def position_and_clock(nav, satellite, gps_s, source):
    """None where RTKLIB has no answer."""
    state, clock, variance = doubles(*[0] * 6), doubles(0, 0), doubles(0)
    number, time = lib.satid2no(satellite), gtime(gps_s)
    if source == PRECISE:
        found = lib.peph2pos(time, number, nav, 0, state, clock, variance)
    else:
        found = lib.satpos(time, time, number, source, nav, state, clock, variance, lib.Arr1Dint(1))
    return ((state[0], state[1], state[2]), clock[0]) if found else None


class Receiver:
    def __init__(self, near_gps_s):
        self.rtcm = lib.rtcm_t()
        lib.init_rtcm(self.rtcm)
        self.rtcm.time = gtime(near_gps_s)

    def feed(self, frame):
        for byte in frame:
            lib.input_rtcm3(self.rtcm, byte)

    def ask(self, satellite, gps_s, source):
        index = lib.satid2no(satellite) - 1
        self.rtcm.nav.ssr[index] = self.rtcm.ssr[index]
        return position_and_clock(self.rtcm.nav, satellite, gps_s, source)
