"""``resampler resize`` writes a unit, a beam and cards that are true and valid."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose

from resampler._cli import main

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3}
FREQ = {"CTYPE3": "FREQ", "CRVAL3": 1e9, "CDELT3": 1e4, "CRPIX3": 1.0}
Y, X = np.indices((60, 60)) - 29.2
STAR = np.exp(-4 * np.log(2) * (X**2 + Y**2) / 8**2)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def resized(data, cards, *options, more=()):
    hdus = fits.HDUList([fits.PrimaryHDU(data, fits.Header(SKY | cards)), *more])
    hdus.writeto("in.fits", overwrite=True)
    words = ["resize", "in.fits", "-o", "out.fits", "--overwrite"]
    assert main([*words, *(options or ("--zoom", "0.5"))]) == 0
    return fits.getdata("out.fits", header=True)


def test_flux_per_pixel_is_summed_over_the_sky_alone(capsys):
    cards = FREQ | {"BUNIT": "JY/PIXEL", "PIXAR_A2": 12.96, "PIXSCALE": 3.6, "MAGZP": 9}
    data, header = resized(np.stack([STAR] * 4), cards)
    assert_allclose(data.sum(axis=(1, 2)), [STAR.sum()] * 2, rtol=1e-5)
    side = header["CDELT2"] * 3600
    assert_allclose([header["PIXSCALE"], header["PIXAR_A2"]], [side, side**2])
    assert (header["BUNIT"], header["MAGZP"]) == ("JY/PIXEL", 9)
    assert not capsys.readouterr().err


def test_a_zero_point_follows_the_counts():
    data, header = resized(STAR, {"BUNIT": "adu", "MAGZP": 25.0})
    magnitude = header["MAGZP"] - 2.5 * np.log10(data.sum())
    assert_allclose(magnitude, 25 - 2.5 * np.log10(STAR.sum()), atol=1e-4)


@pytest.mark.parametrize(("unit", "rule"), [("Jy/pixel", "mean"), ("MJy/sr", "sum")])
def test_a_unit_that_no_longer_holds_is_left_out(unit, rule, capsys):
    _, header = resized(STAR, {"BUNIT": unit}, "--zoom", "0.5", "--conserve", rule)
    assert "BUNIT" not in header
    assert "BUNIT is left out" in capsys.readouterr().err


@pytest.mark.parametrize("zoom", ["0.5", "0.15"])
def test_the_beam_gives_the_flux(zoom, capsys):
    cards = {"BUNIT": "Jy/beam", "BMAJ": 8e-3, "BMIN": 8e-3}
    data, header = resized(STAR, cards, "--zoom", zoom)
    beam = np.pi / np.log(16) * header["BMAJ"] * header["BMIN"] / header["CDELT2"] ** 2
    assert_allclose(data.sum() / beam, 1, rtol=0.02)
    assert ("peaks are lowered" in capsys.readouterr().err) == (zoom == "0.15")


def test_a_beam_for_each_plane():
    sizes = {"BMAJ": [36.0] * 4, "BMIN": [18.0] * 4, "BPA": [5.0] * 4}
    columns = [fits.Column(key, "E", array=each) for key, each in sizes.items()]
    more = [fits.BinTableHDU.from_columns(columns, name="BEAMS")]
    cube, cards = np.stack([STAR] * 4), FREQ | {"CASAMBM": True}
    resized(cube, cards, "--zoom", "0.5", "0.5", more=more)
    assert fits.getdata("out.fits", "BEAMS")["BMAJ"].tolist() == [36] * 4
    _, header = resized(cube, cards, more=more)
    assert_allclose([header[key] for key in sizes], [0.01, 0.005, 5])
    assert "CASAMBM" not in header


def test_which_axes_one_zoom_changes(capsys):
    cube = np.ones((4, 6, 8, 8))
    assert resized(cube, FREQ | {"CTYPE4": "STOKES"})[0].shape == (4, 3, 4, 4)
    assert resized(cube, {"CTYPE4": "TIME"})[0].shape == (2, 6, 4, 4)
    resized(cube, {"CTYPE3": "STOKES"}, "--shape", "6", "2", "2")
    assert main(["resize", "in.fits", "-o", "b.fits", "--shape", "3", "2", "2"]) != 0
    assert "axis 3 holds Stokes" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_cards_of_the_spectral_axis():
    cube = np.ones((32, 6, 6))
    cards = {"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRVAL3": 4750, "CRDER3": 0.026}
    _, header = resized(cube, cards)
    assert u.isclose(header["CRDER3"] * u.Unit(header["CUNIT3"]), 0.026 * u.AA)
    _, header = resized(cube, FREQ | {"ALTRPIX": 16.0})
    assert_allclose(
        WCS(header).spectral.wcs_pix2world([header["ALTRPIX"]], 1), 1.00015e9
    )


def verified(name):
    if shutil.which("fitsverify") is None:
        pytest.skip("fitsverify is not installed")
    return subprocess.run(["fitsverify", "-e", name], capture_output=True, text=True)


def test_faulty_cards_are_mended():
    cards = FREQ | {"CRDER3": 1.0, "RADESYS": "FK5", "EQUINOX": "J2000", "OBJECT": 5}
    cards |= {"DATE": "2016/6/16 10:26:20.43", "DATE-END": "soon", "TTYPE1": "X"}
    _, header = resized(np.ones((4, 6, 6)), cards | {"NOTE": "long " * 30})
    assert (header["DATE"], header["OBJECT"]) == ("2016-06-16T10:26:20.43", "5")
    assert "DATE-END = soon" in header["COMMENT"]
    assert (done := verified("out.fits")).returncode == 0, done.stdout


@pytest.mark.parametrize(
    "name",
    [
        "aia_171_sun.fits",
        "muse_udf_cube.fits",
        "muse_bright_cube.fits",
        "decam_z_dithers/c4d_140818_232043_ooi_z_ls9.N12.fits",
    ],
)
def test_real_headers_come_out_valid(observations, name):
    assert (
        main(["resize", str(observations / name), "-o", "o.fits", "--zoom", ".5"]) == 0
    )
    assert (done := verified("o.fits")).returncode == 0, done.stdout
