"""Units are converted and put back, and never stripped."""

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import (
    InverseVariance,
    NDData,
    StdDevUncertainty,
    VarianceUncertainty,
)
from astropy.table import Column

from resampler import PolynomialResampler, ResamplerWarning, resample

from .common import FIELDS, fit_all, scatter

X, Y, ERROR, POINTS = scatter(points=10, margin=-0.1)
GIVEN = {
    "coordinates": X * u.deg,
    "values": Y * u.Jy,
    "points": POINTS * 3600 * u.arcsec,
    "error": ERROR * 1000 * u.mJy,
    "window": 12 * u.arcmin,
    "sigma": (0.1 * u.deg, 3 * u.arcmin),
    "period": (None, np.radians(1) * u.rad),
}


def test_every_argument_is_converted():
    fit = fit_all(**GIVEN)
    options = {"window": 0.2, "sigma": (0.1, 0.05), "period": (None, 1)}
    bare = fit_all(X, Y, POINTS, error=ERROR, **options)
    for name in FIELDS:
        np.testing.assert_allclose(
            np.asarray(getattr(fit, name)), getattr(bare, name), 1e-8, err_msg=name
        )
    assert fit.value.unit == fit.error.unit == u.Jy
    assert fit.weight.unit == u.Jy**-2
    assert fit.gradient.unit == u.Jy / u.deg
    assert fit.axis_units == (u.deg, u.deg)


@pytest.mark.parametrize("options", [{"error": None}, {"error_weighting": False}])
def test_weights_without_errors_have_no_dimension(options):
    assert u.Quantity(resample(**GIVEN | options).weight).unit == u.one


def test_each_axis_has_its_own_unit():
    columns = Column(X[:, 0], unit="deg"), X[:, 1] * u.um
    r = PolynomialResampler(columns, Y, window=(12 * u.arcmin, 200 * u.nm))
    fit = r.on_grid([18, 30] * u.arcmin, [4000, 5000, 6000] * u.AA)
    bare = PolynomialResampler(X, Y, window=0.2).on_grid([0.3, 0.5], [0.4, 0.5, 0.6])
    np.testing.assert_allclose(fit.value, bare.value, equal_nan=False)


def test_one_window_serves_axes_in_different_units_of_a_kind():
    columns = X[:, 0] * u.deg, X[:, 1] * 60 * u.arcmin
    fit = resample(columns, Y, POINTS * u.deg, window=720 * u.arcsec)
    bare = resample(X, Y, POINTS, window=0.2)
    np.testing.assert_allclose(fit.value, bare.value, equal_nan=False)


def test_the_fill_value_is_converted():
    points = [[0.5, 0.5], [9, 0.5]] * u.deg
    assert resample(**GIVEN | {"points": points}, fill_value=500 * u.mJy).value[1] == (
        0.5 * u.Jy
    )


@pytest.mark.parametrize("unit", [None, u.kg])
@pytest.mark.parametrize("name", GIVEN)
def test_a_bare_number_or_a_mismatch_is_refused(name, unit):
    number = {"coordinates": X, "values": Y, "points": POINTS}.get(name, 0.2)
    with pytest.raises(u.UnitsError, match=name):
        resample(**GIVEN | {name: number if unit is None else number * unit})


@pytest.mark.parametrize("name", ["order", "alpha", "edge_threshold", "fill_value"])
def test_a_unit_on_a_pure_number_is_refused(name):
    number = 0.5 if name == "edge_threshold" else 1
    with pytest.raises(u.UnitsError, match=name):
        resample(X, Y, POINTS, window=0.2, **{name: number * u.m})


def test_a_chosen_window_has_units_and_can_be_given_back():
    given = (X[:, 0] * u.deg, X[:, 1] * u.um), Y
    points = POINTS[:, 0] * u.deg, POINTS[:, 1] * u.um
    r = PolynomialResampler(*given)
    assert [window.unit for window in r.window] == [u.deg, u.um]
    again = resample(*given, points, window=r.window)
    np.testing.assert_array_equal(again.value, r.at(points).value)


def test_errors_and_widths_of_logarithms_are_differences():
    given = X * u.dex(u.cm), Y * u.ABmag, (POINTS - 2) * u.dex(u.m)
    fit = resample(*given, error=1000 * ERROR * u.mmag, window=0.2 * u.dex)
    bare = resample(X, Y, POINTS, error=ERROR, window=0.2)
    np.testing.assert_allclose(fit.value.to_value(u.ABmag), bare.value)
    np.testing.assert_allclose(fit.error.to_value(u.mag), bare.error)
    with pytest.raises(u.UnitsError, match="error is in mJy"):
        resample(*given, error=ERROR * u.mJy, window=0.2 * u.dex)


def test_the_uncertainty_of_an_nddata_is_not_dropped_in_silence():
    values = NDData(Y, uncertainty=StdDevUncertainty(ERROR))
    with pytest.warns(ResamplerWarning, match="uncertainty.*error="):
        resample(X, values, POINTS, window=0.2)


@pytest.mark.parametrize("error", [1, 1 * u.s])
def test_a_mismatch_of_units_is_also_a_value_error(error):
    with pytest.raises(ValueError, match=r"error .* values") as caught:
        resample([0, 1], [1, 2] * u.Jy, [0], error=error, window=1)
    assert isinstance(caught.value, u.UnitsError)


def test_an_astropy_uncertainty_is_taken_for_what_it_is():
    expected = resample(X, Y, POINTS, error=ERROR, window=0.2).error * u.K
    for error in (
        VarianceUncertainty((1000 * ERROR) ** 2, unit="mK2"),
        InverseVariance(ERROR**-2, unit="K-2"),
    ):
        found = resample(X, Y * u.K, POINTS, error=error, window=0.2).error
        assert u.allclose(found, expected, equal_nan=True)


def test_integers_that_float64_rounds_draw_a_warning():
    times = 2**60 + 10**6 * np.arange(9)
    with pytest.warns(ResamplerWarning, match="subtract an offset"):
        PolynomialResampler(times, np.ones(9), window=3e6)
