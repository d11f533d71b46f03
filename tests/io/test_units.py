"""Units as files spell them."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

from resampler.io import read_samples
from resampler.io._units import parse_unit

FLAM = u.erg / u.s / u.cm**2 / u.AA
MOMENT = u.Jy / u.beam * u.km / u.s
RADIANCE = u.W / u.m**2 / u.sr
MEANINGS = [
    (u.K, "Ta|TA|Ta*|Ta'|T_A*|Tmb|Tb|TR*|Tastar|K (Tmb)|K(Ta*)|K [Ta*]|Ta* (K)|K Ta*"),
    (u.K, "k|KELVIN|deg K|DEG K|degK|K_CMB|K_RJ|Kcmb"),
    (u.uK, "uK_CMB|microK|µK"),
    (u.mK, "mK, thermodynamic|mK"),
    (u.K * u.km / u.s, "K km/s|K.km/s|K-km/s|K*km/s|K.KM/S|K (Tmb).km/s|Ta* km/s"),
    (u.K * u.km / u.s, "K km s-1|K kms-1|K km s^-1|K.km.s**-1"),
    (FLAM, "erg/s/cm2/A|ergs/cm^2/s/A|ERG/CM2/S/A|erg s-1 cm-2 A-1|erg/(s cm2 A)"),
    (FLAM, "erg/cm2 s A|erg/cm2-s-A|erg/s cm-2 A-1|erg/sec/cm**2/Ang|erg/s/cm²/Å"),
    (1e-17 * FLAM, "1E-17 erg/cm^2/s/Ang|10**(-17)*erg/s/cm**2/A|10-17 erg/s/cm2/A"),
    (1e-40 * FLAM**2, "(10**(-20)*erg/s/cm**2/Angstrom)**2"),
    (MOMENT, "Jy/beam.km/s|JY/BEAM.KM/S|Jy/beam km/s|Jy/beam*km/s|Jy/beam km s-1"),
    (MOMENT, "(Jy/beam)*(km/s)|Jy km/s/beam|Jy/beam * km/s|Jy/beam-km/s"),
    (MOMENT**2, "(Jy/beam.km/s)**2"),
    (u.Jy / u.beam * u.Hz, "Jy/beam.Hz"),
    (u.Jy / u.pix * u.m / u.s, "JY/PIXEL.M/S"),
    (u.Jy / u.beam, "Jy/b|Jy beam⁻¹|JY/BEAM|Jy/bm|Jy beam-1"),
    (RADIANCE, "W/m^2-sr|W/m2.sr|W/m2 sr|W/M2/SR|W m-2 sr-1|Watts/m^2/ster"),
    (RADIANCE / u.um, "W/m^2-sr-um|W/(m2 sr um)|W/(m2-sr-micron)"),
    (u.MJy / u.sr, "MJy/sr|MJY/SR"),
    (u.electron / u.s, "e/s|e-/s|e-/sec|ELECTRONS/S"),
    (u.m / u.s, "M/S|m/s|m s-1"),
    (u.MHz, "MHZ|MHz"),
    (0.1 * u.nm, "0.1nm"),
    (1e-3 * u.W / u.m**2, "10-3W/m2|mW/m2"),
    (u.arcsec / 20, "0.05 arcsec"),
    (u.Hz**0.5, "sqrt(Hz)|Hz(1/2)|Hz**0.5"),
]
IN_DOUBT = "A|as|am|a.u.|Ts|Td|Tk|fu|MJY/BEAM|MW/M2/SR|ms-1|K/km/s|erg/cm-2|W/m2.Hz|c"
IN_DOUBT += "|cm-2/K km/s|erg/s/cm2*Angstrom|erg/s/cm2/Ang/spaxel|[K]|(K|K)/|db"


@pytest.mark.parametrize(("meant", "texts"), MEANINGS, ids=lambda x: str(x)[:12])
def test_spellings(meant, texts):
    for text in texts.split("|"):
        assert parse_unit(text) == u.Unit(meant), text


@pytest.mark.parametrize("text", IN_DOUBT.split("|"))
def test_what_is_in_doubt_is_not_guessed(text):
    assert isinstance(parse_unit(text), u.UnrecognizedUnit)


@pytest.mark.parametrize("style", ["generic", "fits", "cds", "vounit"])
def test_what_astropy_writes_is_read_back(style):
    known = "mJy K J s cm km Hz GHz sr arcsec mas pix ct W um keV pc yr rad lyr"
    rng = np.random.default_rng(0)
    for _ in range(60):
        names = rng.choice(known.split(), 3, replace=False)
        unit = u.CompositeUnit(
            10.0 ** rng.choice([0, -17]),
            [u.Unit(name) for name in names],
            rng.choice([-2, -1, 1, 2], 3).tolist(),
        )
        text = unit.to_string(style)
        assert parse_unit(text) == unit, text


def test_units_that_astropy_misread_are_repaired():
    with pytest.warns(u.UnitsWarning, match="multiple slashes"):
        misread = [u.Unit(text) for text in ("Ta", "erg/s/cm2/A", "Jy/beam.km/s")]
    assert [parse_unit(unit) for unit in misread] == [u.K, FLAM, MOMENT]
    assert parse_unit(u.A) == u.A


def table_in(unit, error_unit=None):
    columns = {"x": None, "y": None, "flux": unit, "err": error_unit}
    return fits.BinTableHDU.from_columns(
        [fits.Column(name, "E", text, array=[1, 2]) for name, text in columns.items()]
    )


def test_a_typed_unit_may_be_rare_but_not_ambiguous():
    assert read_samples(table_in("A"), unit="A").values.unit == u.A
    with pytest.raises(ValueError, match="needs brackets"):
        read_samples(table_in(None), unit="W/m2.Hz")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Ta K", u.K),
        ("Ta* mK", u.mK),
        ("Tmb K km/s", u.K * u.km / u.s),
        ("Tmb KM/S", u.K * u.km / u.s),
    ],
)
def test_a_scale_before_its_unit(text, unit):
    image = fits.PrimaryHDU(np.ones((2, 2)), fits.Header({"BUNIT": text}))
    assert read_samples(image, frame="none").values.unit == unit
