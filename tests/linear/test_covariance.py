import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from resampler import PolynomialResampler, ResamplerWarning, SkyResampler, optimal_wcs
from tests import oracle

AXIS = np.linspace(-4, 4, 17)
GRID = AXIS, AXIS
RADIUS = np.hypot(*np.meshgrid(*GRID))
CIRCLE = RADIUS <= 2
ANNULUS = (RADIUS > 3) & (RADIUS <= 4)
LESS_BACKGROUND = CIRCLE - ANNULUS * CIRCLE.sum() / ANNULUS.sum()


def field(size=900):
    rng = np.random.default_rng(0)
    return rng, rng.uniform(-6, 6, (size, 2)), rng.uniform(0.5, 2, size)


@pytest.mark.parametrize("given", [True, False])
def test_the_diagonal_is_the_squared_error(given):
    rng, x, error = field()
    values, points = rng.normal(0, error), rng.uniform(-2, 2, (30, 2))
    options = {"error": error if given else None, "window": 2}
    found = PolynomialResampler(x, values, **options).value_covariance(points)
    expected = oracle.fit(x, values, points, **options)
    rows = expected.row * (error if given else 1)
    rows *= (expected.error / np.linalg.norm(rows, axis=1))[:, None]
    np.testing.assert_allclose(found.toarray(), rows @ rows.T, 1e-9, 1e-13)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("aperture", [CIRCLE, LESS_BACKGROUND])
def test_aperture_errors_match_a_monte_carlo(order, aperture):
    rng, x, error = field()
    options = {"error": error, "window": 2, "order": order}
    draws = rng.standard_normal((len(x), 8000), np.float32) * error[:, None]
    maps = PolynomialResampler(x, draws, **options).on_grid(*GRID, outputs=()).value
    sums = np.sum(maps * aperture, axis=(1, 2))
    r = PolynomialResampler(x, draws[:, 0], **options)
    total = r.aperture_sum(aperture, GRID, grid=True)
    assert total.value == pytest.approx(sums[0])
    assert total.error == pytest.approx(sums.std(), rel=0.03)
    weights = aperture.ravel().astype(float)
    covariance = r.value_covariance(GRID, grid=True)
    assert total.error**2 == pytest.approx(weights @ covariance @ weights, rel=1e-12)
    assert np.linalg.norm(r.on_grid(*GRID).error * aperture) < 0.6 * total.error


def test_aperture_errors_from_residuals_match_the_noise():
    rng, x, _ = field(2000)
    options = {"window": 2, "sigma": 1}
    r = PolynomialResampler(x, rng.normal(0, 3, (len(x), 200)), **options)
    known = PolynomialResampler(x, np.zeros(len(x)), error=3, **options)
    found, true = (each.aperture_sum(CIRCLE, GRID, grid=True) for each in (r, known))
    assert np.sqrt(np.mean(found.error**2)) == pytest.approx(true.error, rel=0.03)


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_each_channel_has_its_own_mask_and_errors(scale):
    rng, x, error = field()
    values = scale * rng.normal(size=(len(x), 4))
    values[::3, 1] = np.nan
    errors = scale * error[:, None] * [1, 1, 1, 2]
    r = PolynomialResampler(x, values, error=errors, window=2)
    found = r.aperture_sum(CIRCLE, GRID, grid=True)
    for k in range(4):
        alone = PolynomialResampler(x, values[:, k], error=errors[:, k], window=2)
        expected = alone.aperture_sum(CIRCLE, GRID, grid=True)
        assert expected.error > 0
        np.testing.assert_allclose([found.value[k], found.error[k]], expected, 1e-9)


def test_pixel_areas_turn_brightness_into_flux_on_the_sky():
    _, x, error = field()
    positions = SkyCoord(*x.T, unit="arcsec")
    unit = u.Jy / u.arcsec**2
    r = SkyResampler(
        positions, np.full(len(x), 2) * unit, error=error * unit, window=2 * u.arcsec
    )
    wcs, shape = optimal_wcs(positions, 1 * u.arcsec)
    inside = np.zeros(shape)
    inside[4:7, 4:8] = 1
    total = r.aperture_sum(inside * u.arcsec**2, wcs, shape)
    assert total.value.to_value(u.Jy) == pytest.approx(24)
    variance = inside.ravel() @ r.value_covariance(wcs, shape) @ inside.ravel()
    assert total.error.to_value(u.Jy) == pytest.approx(np.sqrt(variance))


def test_an_aperture_with_a_gap_or_of_the_wrong_shape_is_not_summed():
    r = PolynomialResampler(np.arange(9), np.ones(9), error=1, window=3)
    with pytest.warns(ResamplerWarning, match="1 of the aperture's 2 points"):
        assert np.isnan(r.aperture_sum([1, 1], [4, 50])).all()
    assert r.aperture_sum([1, 0], [4, 50]).value == pytest.approx(1)
    assert r.aperture_sum([0, 0], [4, 50]) == (0, 0)
    with pytest.raises(ValueError, match=r"aperture has shape \(3,\)"):
        r.aperture_sum([1, 1, 1], [4, 5])
    with pytest.raises(ValueError, match="non-finite"):
        r.aperture_sum([1, np.nan], [4, 5])


@pytest.mark.parametrize("weighted", [False, True])
def test_an_aperture_on_empty_sky_has_its_true_error_without_given_errors(weighted):
    """Each channel is one draw of the noise."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(-8, 8, (1500, 2))
    sigma = rng.choice([1.0, 3.0], len(xy)) if weighted else np.ones(len(xy))
    noise = sigma[:, None] * rng.normal(size=(len(xy), 40))
    options = {"window": 1.3, "max_gain": np.inf, "lower_order": True}
    axes = (np.linspace(-4, 4, 25),) * 2
    given = np.hypot(*np.meshgrid(*axes)) <= 3, axes
    r = PolynomialResampler(
        xy, noise, weights=5 / sigma**2 if weighted else None, **options
    )
    known = PolynomialResampler(xy, noise[:, 0], error=sigma, **options)
    found, true = (each.aperture_sum(*given, grid=True).error for each in (r, known))
    # Unequal weights leave fewer degrees of freedom, and so widen the errors more.
    assert np.mean(found) == pytest.approx(true, rel=0.1 if weighted else 0.05)


def test_shared_weights_leave_each_channel_its_own_errors():
    rng = np.random.default_rng(0)
    xy, points = rng.uniform(-2, 2, (300, 2)), rng.uniform(-1, 1, (6, 2))
    error, weights = rng.uniform(1, 3, (300, 3)), rng.uniform(1, 3, 300)
    r = PolynomialResampler(xy, error, error=error, weights=weights, window=1)
    response = r.operator(points).sum(axis=0)
    expected = np.linalg.norm(response[:, None] * error, axis=0)
    np.testing.assert_allclose(r.aperture_sum(np.ones(6), points).error, expected)
    variance = r.value_covariance(points, channel=2).diagonal()
    np.testing.assert_allclose(variance, r.at(points).error[:, 2] ** 2)
    with pytest.raises(ValueError, match="channel is None"):
        r.value_covariance(points)
