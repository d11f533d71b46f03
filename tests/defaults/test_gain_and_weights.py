"""``max_gain`` and ``weights`` through the public classes and Dask."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from resampler import PolynomialResampler, ResamplerWarning, SkyResampler, Status

from ..layouts import daisy, raster
from .images import tan_wcs

XY = raster(4000, degrees=33, jitter=0.01).positions
VALUES, WEIGHTS = np.random.default_rng(0).uniform(1, 5, (2, len(XY)))
AXES = (np.linspace(-14, 14, 141),) * 2


def fitted(**options):
    return PolynomialResampler(XY, VALUES, **{"error": 1} | options).on_grid(*AXES)


def test_the_gain_is_limited_where_the_package_chooses_the_window():
    for options in {}, {"sigma": 0.5}:
        fit = fitted(**options)
        assert fit.options["max_gain"] == 2
        assert 1.9 < np.nanmax(fit.error) <= 2
        assert (fit.status == Status.NOISY).any()


def test_a_given_window_has_no_limit_but_one_warning():
    free = fitted(window=1.5, max_gain=np.inf)
    count = np.count_nonzero(free.error > 10)
    with pytest.warns(ResamplerWarning, match=f"^{count} fitted .* max_gain") as heard:
        np.testing.assert_array_equal(fitted(window=1.5).value, free.value)
    assert len(heard) == 1
    assert np.nanmax(fitted(window=1.5, support="extrapolate").error) > 10
    cut = fitted(window=1.5, max_gain=3)
    np.testing.assert_array_equal(cut.status == Status.NOISY, free.error > 3)


def test_weights_replace_the_errors_which_are_still_propagated():
    options = {"window": 1.5, "max_gain": 2}
    fit = fitted(weights=WEIGHTS, **options)
    same = PolynomialResampler(XY, VALUES, error=WEIGHTS**-0.5, **options)
    np.testing.assert_allclose(fit.value, same.on_grid(*AXES).value, rtol=1e-9)
    gain = same.operator(AXES, grid=True).power(2).sum(axis=1) ** 0.5
    np.testing.assert_allclose(np.nan_to_num(fit.error).ravel(), gain, rtol=1e-9)


@pytest.mark.parametrize("weights", [WEIGHTS, "density", "background"])
def test_a_pickle_keeps_the_weights_and_the_freedom_to_widen(weights):
    sky = SkyCoord(*(XY.T * u.arcsec + [[35], [41]] * u.deg))
    r = SkyResampler(sky, VALUES * u.K, error=VALUES**0.5 * u.K, weights=weights)
    for wcs in tan_wcs(30, 0.3), tan_wcs(7, 2):
        fit, again = r.on_wcs(wcs), pickle.loads(pickle.dumps(r)).on_wcs(wcs)
        np.testing.assert_allclose(again.value, fit.value, rtol=1e-9)
        np.testing.assert_allclose(again.weight, fit.weight, rtol=1e-9)
        assert again.options == fit.options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "natural"}, "weights is 'natural'"),
        ({"weights": "background", "error": None}, "give error="),
        ({"weights": -WEIGHTS}, "negative"),
        ({"max_gain": 0}, "max_gain is 0"),
        ({"observation": {}}, "observation is a dict"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fitted(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "density"},
        {"weights": "array"},
        {"weights": "background"},
        {"beam_fwhm": 0.4},
    ],
)
def test_tiles_give_the_same_map(options):
    dask = pytest.importorskip("resampler.dask")
    xy = daisy(8000).positions
    values, weights = np.random.default_rng(0).uniform(1, 5, (2, len(xy)))
    options = {k: weights if v == "array" else v for k, v in options.items()}
    options["error"] = values**0.5
    tiled = dask.resample_grid(xy, values, AXES, chunks=71, **options).compute()
    whole = PolynomialResampler(xy, values, **options).on_grid(*AXES)
    np.testing.assert_array_equal(tiled.status, whole.status)
    np.testing.assert_allclose(tiled.value, whole.value, rtol=1e-7)
    assert tiled.options == whole.options


def test_tiles_give_one_warning_of_high_gains():
    dask = pytest.importorskip("resampler.dask")
    count = np.count_nonzero(fitted(window=1.5, max_gain=np.inf).error > 10)
    with pytest.warns(ResamplerWarning, match=f"^{count} fitted") as heard:
        dask.resample_grid(XY, VALUES, AXES, window=1.5, chunks=71).compute()
    assert len(heard) == 1


@pytest.mark.parametrize("window", [None, 1.5])
def test_the_caller_may_change_its_arrays_after_building(window):
    x, y, values, error = *XY.T.copy(), VALUES.copy(), WEIGHTS.copy()
    given = {"error": error, "weights": error, "window": window, "max_gain": 2}
    expected = PolynomialResampler((x, y), values, **given).on_grid(*AXES)
    r = PolynomialResampler((x, y), values, **given)
    for array in x, y, values, error:
        array[::2] = 7
    np.testing.assert_array_equal(r.on_grid(*AXES).value, expected.value)
    np.testing.assert_array_equal(r.on_grid(*AXES).error, expected.error)
