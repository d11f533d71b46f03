"""``resampler grid`` on made-up skies, which a fit of order 2 gives back."""

import inspect
import os
import sys

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from resampler import PolynomialResampler, SkyResampler, Status
from resampler._cli import main
from resampler.io import read_samples

X, Y, Z = np.random.default_rng(3).uniform(-1, 1, (3, 1500))


def truth(x, y):
    return 5 + 2 * x - y + x * y


@pytest.fixture(autouse=True)
def _files(tmp_path):
    """A field of 2 arcmin across the longitude seam, flat and on the sky."""
    values = {"T": truth(X, Y) * u.K, "T_err": np.full(len(X), 0.1) * u.K}
    sky = {"glon": (X / 60 % 360) * u.deg, "glat": Y / 60 * u.deg}
    Table(sky | values).write(tmp_path / "sky.fits")
    Table({"x": X, "y": Y} | values).write(tmp_path / "flat.csv")
    cube = {"freq": (1000 + Z) * u.MHz, "T": (truth(X, Y) + 3 * Z) * u.K}
    Table(sky | cube).write(tmp_path / "pixels.ecsv")


def assert_true_sky(fit, more=0):
    wcs = fit.wcs.celestial
    sky = wcs.pixel_to_world(*np.indices(fit.value.shape[-2:])[::-1]).galactic
    expected = truth(sky.l.wrap_at("180d").arcmin, sky.b.arcmin) + more
    ok = fit.status == Status.OK
    assert ok.sum() > 20
    assert_allclose(fit.value.value[ok], expected[ok], atol=1e-5)


def test_no_option_but_the_output(grid):
    run = grid("sky.fits")
    assert_true_sky(run.fit)
    fitted = np.count_nonzero(run.fit.status == Status.OK)
    assert fitted > 0.8 * run.fit.status.size
    for said in ("1500 samples", "glon, glat", "T in K", "T_err", "GLON-TAN", "window"):
        assert said in run.out
    assert f"fitted {fitted} of {run.fit.status.size} pixels" in run.out
    assert run.err == ""
    image = CCDData.read("map.fits")
    assert image.unit == u.K
    assert_array_equal(image.uncertainty.array, run.fit.error.value)
    assert "input: sky.fits" in image.header["HISTORY"]


def test_progress_only_in_a_terminal(grid, monkeypatch):
    piped = grid("sky.fits")
    assert "\r" not in piped.out + piped.err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%" in grid("sky.fits", "--overwrite").err
    quiet = grid("sky.fits", "--overwrite", "--quiet")
    assert quiet.out + quiet.err == ""


def test_frame_projection_pixel_and_plot(grid):
    words = "--frame icrs --projection sin --pixel 6arcsec --margin 1' --plot map.png"
    fit = grid("sky.fits", *words.split()).fit
    assert list(fit.wcs.wcs.ctype) == ["RA---SIN", "DEC--SIN"]
    assert_allclose(fit.wcs.wcs.cdelt, [-6 / 3600, 6 / 3600])
    assert min(fit.value.shape) > 40
    assert_true_sky(fit)
    with open("map.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"


def test_chosen_window_reaches_between_large_pixels(grid):
    assert grid("sky.fits", "--pixel", "40arcsec").fit.count.sum() >= len(X)


def test_sigma_sets_the_window(grid):
    window = grid("sky.fits", "--sigma", "10arcsec").fit.options["window"]
    assert np.all(u.Quantity(window) == 30 * u.arcsec)


@pytest.mark.parametrize("depth", [(), (4,)])
def test_like(grid, depth):
    wcs = WCS(naxis=2 + len(depth))
    wcs.wcs.ctype = ["GLON-CAR", "GLAT-CAR", "FREQ"][: wcs.naxis]
    wcs.wcs.cdelt = [0.002, 0.003, 2e5][: wcs.naxis]
    wcs.wcs.crpix = [5, 4, 2][: wcs.naxis]
    wcs.wcs.crval = [0, 0, 1e9][: wcs.naxis]
    fits.writeto("like.fits", np.zeros((*depth, 7, 9)), wcs.to_header())
    fit = grid("sky.fits", "--like", "like.fits").fit
    assert fit.value.shape == (7, 9)
    assert_allclose(fit.wcs.wcs.cdelt, [0.002, 0.003])
    assert_true_sky(fit)
    fit = grid("pixels.ecsv", "--like", "like.fits", "--overwrite").fit
    assert fit.value.shape[-1 - len(depth) - 1 :] == (*depth, 7, 9)
    hertz = fit.wcs.spectral.pixel_to_world_values(np.arange(len(fit.value)))
    assert_true_sky(fit, 3 * (hertz[:, None, None] / 1e6 - 1000))


def test_spectral_coordinate_as_velocity(grid):
    words = "--rest 1GHz --pixel 10arcsec 50km/s --window 40arcsec 200km/s"
    fit = grid("pixels.ecsv", *words.split()).fit
    assert fit.wcs.wcs.ctype[2] == "VRAD"
    speeds = fit.wcs.spectral.pixel_to_world_values(np.arange(len(fit.value)))
    assert_allclose(np.diff(speeds), 5e4)
    assert_true_sky(fit, -3000 * speeds[:, None, None] / 299792458)


def test_air_wavelengths_stay_air_wavelengths(grid):
    table = Table.read("pixels.ecsv")
    table["awav"] = table["freq"].value * u.nm
    del table["freq"]
    table.write("air.fits")
    assert grid("air.fits").fit.wcs.wcs.ctype[2] == "AWAV"


def test_flat(grid):
    fit = grid("flat.csv", "--frame", "none", "--pixel", "0.1", "0.2").fit
    x, y = fit.grid
    assert_allclose([x[1] - x[0], y[1] - y[0]], [0.1, 0.2])
    ok = fit.status == Status.OK
    assert ok.mean() > 0.8
    assert_allclose(fit.value[ok], truth(x, y[:, None])[ok], atol=1e-9)
    os.rename("map.fits", "like.fits")
    assert_allclose(grid("flat.csv", "--like", "like.fits").fit.value, fit.value)


def test_options_reach_the_fit(grid):
    words = (
        "--window 0.4 0.5 --alpha 0.7 --order 2 1 --support edges --lower-order "
        "--edge range --edge-threshold 0.2 --no-error-weighting --period 2 none "
        "--outputs gradient order --fill-value -1e3 --threads 1 --margin 0.3"
    )
    fit = grid("flat.csv", *words.split()).fit
    resampler = read_samples("flat.csv").resampler(
        window=(0.4, 0.5),
        alpha=0.7,
        order=(2, 1),
        support="edges",
        lower_order=True,
        edge="range",
        edge_threshold=0.2,
        error_weighting=False,
        period=(2, None),
    )
    same = resampler.on_grid(*fit.grid, outputs=["gradient", "order"], fill_value=-1e3)
    assert fit.options == same.options
    assert fit.error is None
    assert -1e3 in fit.value
    for name in ("value", "status", "gradient", "order"):
        assert_array_equal(getattr(fit, name), getattr(same, name))


def test_every_keyword_has_an_option(capsys):
    main(["grid", "--help"])
    text = capsys.readouterr().out
    spelled = {"mask": "flags", "equivalencies": "rest", "progress": "quiet"}
    spelled |= {"spectral": "coords", "spectral_axis": "value"}
    spelled |= {"error_weighting": "no-error-weighting"}
    spelled |= {"beam_fwhm": "beam", "weights": "weighting"}
    for function in (PolynomialResampler, SkyResampler.on_wcs, read_samples):
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind == parameter.KEYWORD_ONLY and name != "observation":
                assert f"--{spelled.get(name, name).replace('_', '-')}" in text


def test_offset_then_scale_for_each_file(grid):
    table = Table.read("sky.fits")
    table["T"] = table["T"] * 4 + 100
    table.write("raw.fits")
    words = "--offset 0 -1e5mK --scale 1 0.25 --error 0.1 0.4K --outputs error"
    both = grid("sky.fits", "raw.fits", *words.split(), "--window", "20arcsec").fit
    assert_true_sky(both)
    one = grid("sky.fits", "--window", "20arcsec", "--overwrite").fit
    ok = one.status == Status.OK
    assert_allclose(both.error[ok], one.error[ok] / np.sqrt(2), rtol=1e-6)


def test_messy_text_gives_the_same_map(grid):
    clean = grid("flat.csv").fit
    with open("flat.csv") as file:
        text = file.read().replace(",", ";").replace(".", ",").upper()
    with open("messy.csv", "w", encoding="utf-16", newline="\r\n") as file:
        file.write(f"Messung vom Mai\n\n{text};;;\n")
    assert_array_equal(grid("messy.csv", "--overwrite").fit.value, clean.value)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nothing.csv", "no such file"),
        ("cut.fits", "truncated"),
        ("sky.fits cut.fits", "cut.fits: the FITS file is truncated"),
        ("http://localhost/a.fits", "not fetched"),
        ("sky.fits --like http://localhost/a.fits", "not fetched"),
        ("sky.fits flat.csv", "cannot be joined"),
        ("sky.fits --value nope", "The columns are glon, glat, T, T_err"),
        ("sky.fits --pixel 5", "--pixel 5 has no unit"),
        ("sky.fits --pixel 5K", "deg"),
        ("sky.fits --pixel 1,5deg", "not a number"),
        ("sky.fits --pixel -1deg", "positive"),
        ("sky.fits --pixel 1uas", "GB"),
        ("sky.fits --pixel 1deg 2deg", "--pixel has 2 sizes"),
        ("sky.fits --window 0.01arcsec --pixel 5arcsec", "no pixel could be fitted"),
        ("sky.fits --order -1", "order"),
        ("sky.fits --period 3", "--period is for flat"),
        ("sky.fits --rest 1GHz", "need a spectral coordinate"),
        ("sky.fits --scale 1 2", "2 entries for 1 files"),
        ("sky.fits --offset 1m", "does not convert"),
        ("sky.fits --like sky.fits", "no image"),
        ("sky.fits --like sky.fits --pixel 1deg", "cannot be given with it"),
        ("sky.fits --plot map.doc", "must end in"),
        ("sky.fits --plot nowhere/map.png", "no folder"),
        ("sky.fits --plot sky.fits --overwrite", "named twice"),
        ("sky.fits --wind 1deg", "unrecognized arguments"),
        ("pixels.ecsv --window 1arcmin", "takes two sizes"),
        ("pixels.ecsv --window 1arcmin 5km/s", "need --rest"),
        ("flat.csv --pixel 1deg", "has no unit"),
        ("flat.csv --pixel 0", "positive"),
        ("flat.csv --pixel 1e-9", "GB"),
    ],
)
def test_refusal_is_one_line_and_leaves_nothing(grid, words, cause):
    with open("sky.fits", "rb") as whole, open("cut.fits", "wb") as cut:
        cut.write(whole.read(9000))
    before = sorted(os.listdir())
    run = grid(*words.split())
    assert run.status != 0
    (line,) = (line for line in run.err.splitlines() if "warning:" not in line)
    assert cause in line
    assert sorted(os.listdir()) == before


def test_nothing_is_overwritten_unasked(grid):
    first = grid("flat.csv").fit
    again = grid("flat.csv", "--order", "0")
    assert "--overwrite" in again.err
    assert again.out == ""
    assert_array_equal(fits.getdata("map.fits"), first.value)
