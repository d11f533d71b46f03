"""Catalogues: SExtractor, VOTable frames, and the names of errors."""

import bz2
import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal

from resampler import ResamplerWarning, optimal_wcs
from resampler.io import read_samples

FLAT = {"x": [1.0, 2, 3], "y": [4.0, 6, 5]}
S, E = np.array([1.0, 2, 3]), np.array([0.1, 0.2, 0.3])
SEXTRACTOR = """\
#   1 NUMBER          Running object number
#   2 FLUX_APER       Flux vector within fixed circular aperture(s)   [count]
#   4 FLUX_AUTO       Flux within a Kron-like elliptical aperture     [count]
#   5 FLUXERR_AUTO    RMS error for AUTO flux                         [count]
#   6 X_IMAGE         Object position along x                         [pixel]
#   7 Y_IMAGE         Object position along y                         [pixel]
#   8 ALPHA_J2000     Right ascension of barycenter (J2000)           [deg]
#   9 DELTA_J2000     Declination of barycenter (J2000)               [deg]
#  10 FLAGS           Extraction flags
   1  5.0 6.0  7.5 0.5  10.1 20.2  150.1 +2.1  0
   2  5.5 6.5  8.5 0.6  11.1 25.2  150.2 +2.3  2
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "t").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_samples(tmp_path / "t", **keywords)

    return read


def test_sextractor(read):
    samples = read(SEXTRACTOR)
    assert samples.coordinates.frame.name == "fk5"
    assert_allclose(samples.coordinates.dec.deg, [2.1, 2.3])
    assert_array_equal(samples.values, [7.5, 8.5] * u.ct)
    assert_array_equal(samples.error, [0.5, 0.6] * u.ct)
    assert_array_equal(samples.mask, [0, 1])
    pixels = read(SEXTRACTOR, frame="none").coordinates
    assert_array_equal(pixels[1], [20.2, 25.2] * u.pix)


def votable(systems, first='name="ra"', second='name="dec"', unit="Jy"):
    fields = [f'{each} datatype="double" unit="deg"' for each in (first, second)]
    fields.append(f'name="flux" datatype="double" unit="{unit}"')
    return (
        f'<VOTABLE version="1.5"><RESOURCE>{systems}<!-- <TABLE> --><TABLE>'
        + "".join(f"<FIELD {each}/>" for each in fields)
        + "<DATA><TABLEDATA><TR><TD>10</TD><TD>20</TD><TD>1</TD></TR></TABLEDATA>"
        "</DATA></TABLE></RESOURCE></VOTABLE>"
    )


@pytest.mark.parametrize(
    ("system", "names", "frame", "year"),
    [
        ('"FK4" equinox="B1900"', ("ra", "dec"), "fk4", 1900),
        ('"eq_FK4"', ("ra", "dec"), "fk4", 1950),
        ('"eq_FK5" equinox="J2010"', ("lon", "lat"), "fk5", 2010),
        ('"galactic"', ("lon", "lat"), "galactic", None),
        ('"supergalactic"', ("x", "y"), "supergalactic", None),
        ('"ecl_FK5" equinox="J1990"', ("lon", "lat"), "barycentricmeanecliptic", 1990),
    ],
)
def test_a_field_has_its_own_coosys(read, system, names, frame, year):
    systems = f'<COOSYS ID="b" system="ICRS"/><COOSYS ID="a" system={system}/>'
    found = read(votable(systems, *(f'name="{n}" ref="a"' for n in names))).coordinates
    assert found.frame.name == frame
    assert year is None or round(found.equinox.jyear) == year


def test_ucds_outweigh_vague_names(read):
    fields = (f'name="{n}" ucd="pos.galactic.{n}"' for n in ("lon", "lat"))
    assert read(votable("", *fields)).coordinates.frame.name == "galactic"


FORMATS = {
    "votable": votable('<COOSYS ID="a" system="ICRS"/>', unit="UNIT"),
    "ipac": "|x     |y     |flux  |\n|double|double|double|\n|m     |m     |UNIT|\n"
    " 1      2      3\n",
    "units row": "x,y,flux\nm,m,UNIT\n1,2,3\n",
    "sextractor": "# 1 X x\n# 2 Y y\n# 3 FLUX Flux [UNIT]\n1 2 3\n",
    "ecsv": "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: x, datatype: float64}\n"
    "# - {name: y, datatype: float64}\n# - {name: S, unit: UNIT, datatype: float64}\n"
    "x y S\n1 2 3\n",
}


@pytest.mark.parametrize("text", FORMATS.values(), ids=FORMATS)
def test_every_format_hands_on_the_text_of_its_units(read, text):
    assert read(text.replace("UNIT", "Tb")).values.unit == u.K
    found = read(text.replace("UNIT", "Jy/pix.km/s")).values.unit
    assert found == u.Jy / u.pix * u.km / u.s
    with pytest.warns(ResamplerWarning, match="'W/m2.Hz' .* is not understood"):
        samples = read(text.replace("UNIT", "W/m2.Hz"))
    assert samples.header["BUNIT"] == "W/m2.Hz"
    assert not hasattr(samples.values, "unit")


@pytest.mark.parametrize(
    ("value", "error", "unit", "factor"),
    [
        ("flux_Jy", "flux_err_Jy", u.Jy, 1),
        ("flux_Jy", "flux_err_mJy", u.Jy, 1e-3),
        ("S_mJy_per_beam", "e_S_mJy_beam", u.mJy / u.beam, 1),
        ("Flux Jy", "Flux Err Jy", u.Jy, 1),
        ("Tb_K", "err_K", u.K, 1),
        ("flux_Jy", "flux_Jy_err", None, 1),
        ("flux_Jy", "flux_err", None, 1),
        ("flux_K", "flux_err_K", None, 1),  # the K band
        ("MAG_APER_1", "MAGERR_APER_1", None, 1),
    ],
)
def test_errors_by_name(value, error, unit, factor):
    samples = read_samples(FLAT | {value: S, error: E, "airmass": S})
    assert getattr(samples.values, "unit", None) == unit
    assert_allclose(np.asarray(samples.error), E * factor)


def test_a_unit_in_one_name_is_only_a_label():
    table = FLAT | {"flux_Jy": S, "flux_var_mJy": E**2}
    samples = read_samples(table, variance="flux_var_mJy")
    assert_array_equal((samples - 1).values, S - 1)
    assert_allclose(samples.error, E / 1000)
    assert samples.header["BUNIT"] == "Jy"


@pytest.mark.parametrize("name", ["err_lo", "Sigma_tot", "fluxerr2", "rms_map", "e_S"])
def test_what_looks_like_errors_is_mentioned(name):
    table = FLAT | {"flux": S, name: E}
    with pytest.warns(ResamplerWarning, match=f"though {name} may hold them"):
        assert read_samples(table).error is None
    assert read_samples(table, error=False).error is None
    assert name in read_samples(table | {"flux_err": E}).notes[-1]


def test_other_columns_and_their_errors_are_not_mentioned():
    others = dict.fromkeys(["x_err", "signal_gain", "terrain", "variable"], E)
    assert read_samples(FLAT | {"flux": S} | others).error is None


@pytest.mark.parametrize("name", ["awav", "wave_air", "air_wavelength"])
def test_air_wavelengths(name):
    table = {"l": S * u.deg, "b": S * u.deg, "flux": S, name: S * u.um}
    assert read_samples(table, coords=("l", "b", name)).in_air


def test_air_stays_air_in_the_cube():
    lon, lat, depth = np.random.default_rng(0).uniform(0, 1, (3, 300))
    table = {"l": lon * u.deg, "b": lat * u.deg, "flux": depth}
    samples = read_samples(table | {"awav": (6000 + 10 * depth) * u.AA})
    wcs, shape = optimal_wcs(
        samples.coordinates,
        0.5 * u.deg,
        spectral=samples.spectral,
        spectral_step=5 * u.AA,
    )
    resampler = samples.resampler(window=(1 * u.deg, 9 * u.AA), order=1)
    resampler = pickle.loads(pickle.dumps(resampler))
    fit = resampler.on_wcs(wcs, shape)
    assert fit.wcs.wcs.ctype[2] == "AWAV"
    assert_allclose(fit.value[1, 1, 1], 0.5, atol=0.02)
    wcs.wcs.ctype[2] = "WAVE"
    with pytest.raises(ValueError, match=r"in air \(AWAV\), but .* in vacuum"):
        resampler.on_wcs(wcs, shape)


def test_magnitudes_have_errors_in_mag():
    samples = read_samples(QTable(FLAT | {"S": S * u.ABmag, "err": E * 1000 * u.mmag}))
    assert (samples.values.unit, samples.error.unit) == (u.ABmag, u.mag)
    assert_allclose(samples.error.value, E)
    fit = samples.resampler(window=9, order=0).at([[2, 5]])
    assert fit.value.unit == u.ABmag


def test_every_level_of_bzip2(read):
    assert_array_equal(read(bz2.compress(b"x,y,S\n1,2,3\n", 1)).values, [3])
