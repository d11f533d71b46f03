"""The cards of the observation, in files and in NDData."""

import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from resampler import Fit

from .examples import KINDS, made_up

CARDS = {"OBJECT": "M1", "BMAJ": 0.01, "DATE-OBS": "2020-02-03", "HISTORY": "observed"}


@pytest.fixture
def fit():
    fit = KINDS["map"]()
    fit.header = fits.Header(CARDS)
    return fit


@pytest.fixture(params=["fits", "zarr"])
def path(request, tmp_path):
    if request.param == "zarr":
        pytest.importorskip("zarr")
    return tmp_path / f"fit.{request.param}"


def test_cards_come_back_however_often_the_fit_is_stored(fit, path):
    for _ in range(2):
        fit.write(path, overwrite=True)
        fit = Fit.read(path)
        assert list(fit.header.items()) == list(CARDS.items())


def test_cards_that_a_wcs_knows_too_stay_the_fits_own(fit, path):
    site = {"TIMESYS": "UTC", "OBSGEO-X": 6e6, "OBSGEO-Y": 1e6, "OBSGEO-Z": 2e6}
    fit.write(path, header=site)
    Fit.read(path).write(path, overwrite=True, header={"TIMESYS": "TT"})
    header = Fit.read(path).header
    assert {key: header[key] for key in site} == site | {"TIMESYS": "TT"}


def test_a_fit_without_cards_gets_none(path):
    KINDS["map"]().write(path)
    assert Fit.read(path).header is None


def test_given_cards_override(fit, path):
    fit.write(path)
    again = Fit.read(path)
    given = {"object": "Crab", "MJD-OBS": 50000.0, "HISTORY": "gridded"}
    again.write(path, overwrite=True, header=given)
    header = Fit.read(path).header
    assert [header[key] for key in ("OBJECT", "BMAJ", "MJD-OBS")] == ["Crab", 0.01, 5e4]
    assert "DATE-OBS" not in header
    assert header.count("OBJECT") == 1
    assert list(header["HISTORY"]) == ["observed", "gridded"]
    assert list(again.header.items()) == list(CARDS.items())


def test_carried_cards_cannot_change_the_data(fit, path):
    fit.header.update(BSCALE=2.0, CRVAL1=7.0, BUNIT="m", RSFORMAT=9)
    fit.write(path)
    again = Fit.read(path)
    assert (again.unit, again.wcs.wcs.crval[0]) == (fit.unit, fit.wcs.wcs.crval[0])
    assert list(again.header) == list(CARDS)


@pytest.mark.parametrize(
    ("ctype", "date"),
    [
        (["RA---TAN", "DEC--TAN"], "2020-02-03"),
        (["HPLN-TAN", "HPLT-TAN"], "1999-01-01"),
    ],
)
def test_the_date_of_a_wcs_holds_only_if_its_frame_needs_it(fit, tmp_path, ctype, date):
    fit.wcs = WCS(naxis=2)
    fit.wcs.wcs.ctype, fit.wcs.wcs.dateobs = ctype, "1999-01-01"
    fit.write(tmp_path / "fit.fits")
    assert fits.getval(tmp_path / "fit.fits", "DATE-OBS") == date


def test_nddata_has_the_cards(fit):
    meta = fit.to_nddata().meta
    assert (meta["OBJECT"], meta["BMAJ"]) == ("M1", 0.01)


def test_a_lazy_fit_keeps_the_cards(fit, tmp_path):
    lazy = pytest.importorskip("resampler.dask")
    fit.write(tmp_path / "fit.zarr")
    opened = lazy.LazyFit.read(tmp_path / "fit.zarr")
    opened.write(tmp_path / "fit.fits", header={"BMAJ": 0.02})
    assert opened.compute().header["BMAJ"] == 0.01
    header = Fit.read(tmp_path / "fit.fits").header
    assert (header["OBJECT"], header["BMAJ"]) == ("M1", 0.02)


@pytest.mark.parametrize(
    "text",
    [
        "K",
        "Jy/beam",
        "mJy/beam",
        "K km/s",
        "MJy/sr",
        "rad/m2",
        "electron/s",
        "mag/arcsec2",
        "Jy km beam-1 s-1",
        "10**-20 erg Angstrom-1 s-1 cm-2",
        "s-1",
    ],
)
def test_units_are_spelt_as_other_programs_expect(text, tmp_path):
    made_up((2,), u.Unit(text)).write(tmp_path / "fit.fits")
    for name in "PRIMARY", "UNCERT":
        assert fits.getval(tmp_path / "fit.fits", "BUNIT", name) == text


def test_the_text_of_an_unknown_unit_is_kept(path):
    fit = made_up((4, 5), None, header=fits.Header({"BUNIT": "W/m^2-sr"}))
    fit.write(path)
    again = Fit.read(path)
    assert (again.unit, dict(again.header)) == (None, {"BUNIT": "W/m^2-sr"})
    assert again.to_nddata().meta["BUNIT"] == "W/m^2-sr"
    fit.write(path, overwrite=True, header={"BUNIT": "DN"})
    assert (Fit.read(path).header["BUNIT"], fit.header["BUNIT"]) == ("DN", "W/m^2-sr")
    if path.suffix == ".fits":
        with fits.open(path) as hdus:
            units = [hdus[name].header.get("BUNIT") for name in (0, "UNCERT", "COUNT")]
        assert units == ["DN", "DN", None]
