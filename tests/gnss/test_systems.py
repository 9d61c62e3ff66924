import pytest

from ntripkit.errors import UsageError
from ntripkit.gnss.signals import frequency_hz, wavelength_m
from ntripkit.gnss.systems import System, satellite_name, satellite_prn
from ntripkit.rtcm.names import IGS_SSR_SIGNALS, MSM_SIGNALS, RTCM_SSR_SIGNALS


@pytest.mark.parametrize(
    ("system", "prn", "name"), [(System.GPS, 5, "G05"), (System.QZSS, 193, "J01"), (System.SBAS, 123, "S23")]
)
def test_satellites_have_their_rinex_names(system, prn, name):
    assert (satellite_name(system, prn), satellite_prn(name), System.of(name)) == (name, prn, system)


def test_systems_are_read_as_people_write_them():
    assert [System.parse(each) for each in (" beidou", "C", "bds", "Compass")] == [System.BEIDOU] * 4
    with pytest.raises(UsageError, match='Did you mean "Galileo"'):
        System.parse("Gallileo")
    with pytest.raises(UsageError, match="no satellite"):
        satellite_prn("Gx")


def test_frequencies():
    assert wavelength_m(System.GPS, "1C") == pytest.approx(0.190293673)
    assert frequency_hz(System.BEIDOU, "2I") == 1561.098e6
    assert frequency_hz(System.GLONASS, "2C", -7) == 1242.9375e6
    assert frequency_hz(System.GLONASS, "1C") is None


def test_every_named_signal_has_a_frequency():
    for table in (MSM_SIGNALS, RTCM_SSR_SIGNALS, IGS_SSR_SIGNALS):
        for system, signals in table.items():
            assert all(bool(frequency_hz(system, each, 0)) != each.startswith("#") for each in signals)
