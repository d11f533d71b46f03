"""The oracle itself, against textbook answers."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import savgol_coeffs

from resampler import Fit, Status

from . import oracle


def test_statuses_are_the_package_s():
    assert all(getattr(oracle, status.name) == status for status in Status)


def test_term_counts():
    assert oracle.terms_of((2, 2)) == ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 0))
    assert len(oracle.terms_of((1, 2, 3))) == 15


def test_an_even_line_gives_the_savitzky_golay_filter():
    x = np.arange(-4.0, 5)
    found = oracle.fit(x, x, [0], window=4, sigma=np.inf, order=3)
    np.testing.assert_allclose(found.row[0], savgol_coeffs(9, 3), atol=1e-14)


@pytest.fixture
def parabola():
    rng = np.random.default_rng(0)
    x, y, error = rng.uniform(-2, 2, 30), rng.normal(size=30), rng.uniform(1, 3, 30)
    return x, y, error, oracle.fit(x, y, [0], error=error, window=2, sigma=np.inf)


def test_without_distance_weights_it_is_polyfit(parabola):
    x, y, error, found = parabola
    c, covariance = np.polyfit(x, y, 2, w=1 / error, cov="unscaled")
    np.testing.assert_allclose(found.coefficients[0], c[::-1])
    np.testing.assert_allclose(found.covariance[0], covariance[::-1, ::-1])
    chi2 = np.sum(((y - np.polyval(c, x)) / error) ** 2)
    np.testing.assert_allclose(found.reduced_chi2, chi2 / 27)


@pytest.mark.parametrize("name", ["value", "status", *oracle.OUTPUTS])
def test_the_comparison_notices_a_small_fault(parabola, name):
    expected = parabola[-1]
    fit = Fit(**{n: getattr(expected, n) for n in ("value", "status", *oracle.OUTPUTS)})
    assert oracle.assert_agrees(fit, expected) == 1
    right = getattr(fit, name)
    wrong = right + 1 if right.dtype.kind == "i" else right * (1 + 1e-7)
    with pytest.raises(AssertionError, match=name):
        oracle.assert_agrees(dataclasses.replace(fit, **{name: wrong}), expected)
