import math
from fractions import Fraction

import pytest

from ntripkit.errors import UsageError
from ntripkit.gnss.geodesy import Position
from ntripkit.ssr import NoCorrectionError, Reason, SsrState
from ntripkit.ssr.harmonics import legendre
from tests.support.ssr import CNES, T0, frames_of, harmonics, layer, state_of

RADIUS_M = 6370e3


def rodrigues(n, m, latitude):
    """The normalised function from the explicit polynomial in exact fractions, with no recursion."""
    x = Fraction(math.sin(latitude))
    derivative = sum(
        (-1) ** k
        * math.comb(n, k)
        * math.comb(2 * n - 2 * k, n)
        * math.perm(n - 2 * k, m)
        * x ** (n - 2 * k - m)
        for k in range((n - m) // 2 + 1)
    )
    norm = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
    return norm * math.cos(latitude) ** m * float(derivative / 2**n)


def real_model(name):
    state = SsrState(start_gps_s=T0)
    [frame] = (frame for frame in frames_of(name) if frame.type == 1264 or frame.subtype == 201)
    state.feed(frame)
    return state.ionosphere(state.time), frame.decode().layers[0]


@pytest.mark.parametrize("latitude_deg", [-90, -47.3, 0, 12, 89.9])
def test_legendre_agrees_with_the_explicit_polynomials(latitude_deg):
    latitude = math.radians(latitude_deg)
    for m, column in enumerate(legendre(16, 16, latitude)):
        assert column == pytest.approx([rodrigues(n, m, latitude) for n in range(m, 17)], abs=1e-11)


@pytest.mark.parametrize(("latitude", "longitude"), [(48, 11), (-10, -140), (-75, 179)])
def test_real_model_agrees_with_the_formula_term_by_term(latitude, longitude):
    model, sent = real_model(CNES)
    angle = math.radians(longitude) + (model.time % 86400 - 50400) * math.pi / 43200
    expected = sum(
        (cosine * math.cos(m * angle) + sent.sines().get((n, m), 0) * math.sin(m * angle))
        * rodrigues(n, m, math.radians(latitude))
        for (n, m), cosine in sent.cosines().items()
    )
    assert model.vertical(latitude, longitude).tec_tecu == pytest.approx(expected)


@pytest.mark.parametrize("name", [CNES, "rtcm3/igs-ssr-4076-cnes.rtcm3"])
def test_real_map_peaks_on_the_day_side_at_low_latitude(name):
    model, _ = real_model(name)
    longitudes = list(range(-180, 180, 5))
    peak, latitude, longitude = max(
        (tecu, latitude, longitude)
        for latitude in range(-85, 90, 5)
        for tecu, longitude in zip(model.along_parallel(latitude, longitudes), longitudes, strict=True)
    )
    assert 40 < peak < 150
    assert abs(latitude) <= 25
    assert 11 <= (model.time / 3600 + longitude / 15) % 24 <= 18


def test_model_turns_with_the_sun_and_never_goes_negative():
    state = state_of(harmonics(layer(10, tilt_tecu=10), update_interval_s=3600))
    assert state.ionosphere(T0).vertical(0, 30).tec_tecu == pytest.approx(10 + 10 * math.sqrt(3))
    assert state.ionosphere(T0 + 3600).vertical(0, 15).tec_tecu == pytest.approx(10 + 10 * math.sqrt(3))
    assert state.ionosphere(T0).vertical(0, -150).tec_tecu == 0


@pytest.mark.parametrize(("azimuth_deg", "elevation_deg"), [(0, 90), (40, 5), (200, 30), (270, 0)])
def test_slant_follows_the_specifications_angles_over_all_layers(azimuth_deg, elevation_deg):
    layers = [(300_000, 10, 1), (900_000, 4, 2)]
    state = state_of(
        harmonics(*(layer(tecu, height_m) for height_m, tecu, _ in layers)),
        harmonics(*(layer(rms, height_m) for height_m, _, rms in layers), subtype=202),
    )
    # On the equator the ellipsoid's horizon is the sphere's.
    tec = state.ionosphere(T0).slant_towards(Position(0, 20), azimuth_deg, elevation_deg)
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    total = total_rms = 0
    for (height_m, tecu, rms), point in zip(layers, tec.pierce_points, strict=True):
        psi = math.pi / 2 - elevation - math.asin(6378137 / (RADIUS_M + height_m) * math.cos(elevation))
        latitude = math.asin(math.sin(psi) * math.cos(azimuth))
        longitude_deg = 20 + math.degrees(math.asin(math.sin(psi) * math.sin(azimuth) / math.cos(latitude)))
        assert point[:2] == pytest.approx((math.degrees(latitude), longitude_deg), abs=1e-9)
        total, total_rms = (
            total + tecu / math.sin(elevation + psi),
            total_rms + rms / math.sin(elevation + psi),
        )
    assert (tec.tec_tecu, tec.rms_tecu) == pytest.approx((total, total_rms))
    assert tec.delay_m(1575.42e6) == pytest.approx(0.16237 * total, rel=1e-4)
    assert tec.delay_rms_m(1227.6e6) == pytest.approx(0.26742 * total_rms, rel=1e-4)


def test_line_of_sight_crosses_the_pole():
    [point] = state_of(harmonics()).ionosphere(T0).slant_towards(Position(88, 10), 0, 10).pierce_points
    assert point.longitude_deg == pytest.approx(-170)


def test_satellite_is_turned_by_the_earths_rotation_during_the_signals_travel():
    model = state_of(harmonics()).ionosphere(T0)
    [point] = model.slant((RADIUS_M, 0, 0), (26_370e3, 0, 0)).pierce_points
    west_m = 26_370e3 * 7.2921151467e-5 * 20_000e3 / 299_792_458 * 450 / 20_000
    assert math.radians(point.longitude_deg) * (RADIUS_M + 450e3) == pytest.approx(-west_m, rel=1e-4)
    with pytest.raises(UsageError, match="below"):
        model.slant((RADIUS_M, 0, 0), (-26_370e3, 0, 0))


@pytest.mark.parametrize("other", [{"iod_ssr": 1}, {"provider_id": 1}, {"time": T0 - 500}])
def test_rms_of_another_set_is_not_used(other):
    model = state_of(harmonics(subtype=202, **other), harmonics()).ionosphere(T0)
    assert model.vertical(0, 0)[:2] == (20, None)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (harmonics(layer(None)), Reason.NOT_AVAILABLE),
        (harmonics(more_follows=True), Reason.INCOMPLETE),
        (harmonics(time=T0 - 500), Reason.STALE),
        (harmonics(subtype=202), Reason.MISSING),
    ],
)
def test_says_why_there_is_no_model(message, reason):
    with pytest.raises(NoCorrectionError) as raised:
        state_of(message).ionosphere(T0)
    assert raised.value.reason is reason
