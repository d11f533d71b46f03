"""Awkward layouts give the right answer or a status, never a wrong number."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from resampler import PolynomialResampler, Status

from .. import oracle
from .common import check, fit_all, scatter

LAYOUTS = {
    "random": lambda x: x,
    "one position": lambda x: np.full_like(x, 0.5),
    "few positions": lambda x: x[np.arange(len(x)) % 4],
    "lattice": lambda x: np.round(x * 8) / 8,
    "row": lambda x: np.where(np.arange(x.shape[1]), 0.5, x),
    "rows": lambda x: np.where(np.arange(x.shape[1]), np.round(x * 4) / 4, x),
    "diagonal": lambda x: x[:, :1] + 0 * x,
    "sphere": lambda x: 0.5 + (x - 0.5) / np.linalg.norm(x - 0.5, axis=1)[:, None] / 4,
    "piled": lambda x: 0.5 + (x - 0.5) ** 3,
}


@settings(max_examples=200)
@given(
    seed=st.integers(0, 1000),
    dims=st.integers(1, 3),
    samples=st.sampled_from([150, 40, 9, 3, 2, 1, 0]),
    layout=st.sampled_from(list(LAYOUTS)),
    scale=st.sampled_from([1, 2.0**-70, 2.0**70]),
    decades=st.sampled_from([None, 0, 3, 12]),
    order=st.integers(0, 2),
    window=st.sampled_from([0.5, 0.25, 4]),
    support=st.sampled_from(["bounded", "counts", "extrapolate", "edges"]),
    lower_order=st.booleans(),
)
def test_any_layout(seed, dims, samples, layout, scale, decades, window, **options):
    rng = np.random.default_rng(seed)
    x = LAYOUTS[layout](rng.random((samples, dims)))
    points = np.r_[x[:2], np.full((1, dims), 0.5), rng.uniform(-0.2, 1.2, (3, dims))]
    error = None if decades is None else 10 ** (decades * (rng.random(samples) - 0.5))
    values = rng.normal(size=samples) * (1 if error is None else error)
    options |= {"error": error, "window": window * scale, "fitted": 0}
    check(x * scale, values, points * scale, **options)


@pytest.mark.parametrize("scale", [1e-290, 1e-150, 1e150, 1e300])
def test_the_unit_of_the_coordinates_does_not_matter(scale):
    x, y, error, points = scatter()
    plain, scaled = (
        fit_all(x * s, y, points * s, error=error, window=0.2 * s) for s in (1, scale)
    )
    for name in "value", "error", "count", "reduced_chi2":
        np.testing.assert_allclose(getattr(scaled, name), getattr(plain, name), 1e-9)


@pytest.mark.parametrize("channels", [(), (20,)], ids=str)
@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize(
    "scale", [1e-140, 1e140, np.float32(1e-30), np.float32(1e30)], ids=str
)
def test_the_unit_of_the_values_does_not_matter(scale, errors, channels):
    x, y, error, points = scatter(channels=channels)
    y, tolerance = (y, 1e-9) if isinstance(scale, float) else (np.float32(y), 1e-5)
    plain, scaled = (
        fit_all(x, y * s, points, error=error * s if errors else None, window=0.2)
        for s in (1, scale)
    )
    np.testing.assert_allclose(scaled.value / scale, plain.value, tolerance)
    np.testing.assert_allclose(scaled.error / scale, plain.error, tolerance)


@pytest.mark.parametrize("sigma", [1e-2, 3e-3, 1e-3, 1e-4, 1e-6])
def test_a_vanishing_sigma_gives_the_weighted_mean_or_no_value(sigma):
    x, y, _, points = scatter(samples=100, points=300)
    fit = fit_all(x, y, np.r_[x[:1], points], error=1, window=0.3, sigma=sigma, order=0)
    squares = np.sum((x - np.r_[x[:1], points][:, None]) ** 2, axis=2)
    weights = np.exp((squares.min(axis=1)[:, None] - squares) / (2 * sigma**2))
    weights /= weights.sum(axis=1)[:, None]
    ok = fit.status == Status.OK
    assert ok[0]
    np.testing.assert_allclose(fit.value[ok], (weights @ y)[ok], 1e-9)
    np.testing.assert_allclose(fit.error[ok], np.linalg.norm(weights[ok], axis=1), 1e-9)


@pytest.mark.parametrize("error", [1, None])
@pytest.mark.parametrize("order", [2, 3])
def test_the_misfit_stays_right_when_a_few_samples_carry_the_fit(order, error):
    x, y, _, points = scatter(samples=60, points=150)
    options = {"error": error, "window": 0.3, "sigma": 0.03, "order": order}
    options["max_gain"] = np.inf
    name = "reduced_chi2" if error else "error"
    expected = oracle.fit(x, y, points, **options)
    # Below 1e-11 the oracle itself has too few digits of 1 - leverage.
    hard = (expected.spare > 1e-11) & (expected.spare < 1e-5)
    assert hard.sum() >= 5
    found = getattr(fit_all(x, y, points, **options), name)
    np.testing.assert_allclose(found[hard], getattr(expected, name)[hard], 1e-3)


@given(
    dims=st.integers(1, 3),
    samples=st.sampled_from([150, 9, 3, 2, 1]),
    layout=st.sampled_from(list(LAYOUTS)),
    scale=st.sampled_from([1, 1e-200, 1e200]),
    order=st.integers(0, 3),
    support=st.sampled_from(["bounded", "counts", "extrapolate", "edges"]),
    periodic=st.booleans(),
)
def test_any_layout_gets_a_window(dims, samples, layout, scale, periodic, **options):
    x = scale * LAYOUTS[layout](np.random.default_rng(0).random((samples, dims)))
    period = scale if periodic else None
    r = PolynomialResampler(x, np.ones(samples), period=period, **options)
    varies = np.ptp(x, axis=0) > 1e-9 * scale
    assert (r.window[varies] > 1e-4 * scale).all()
    assert (r.window[varies] < 100 * scale).all() or periodic
