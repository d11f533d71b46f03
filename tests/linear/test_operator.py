import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from resampler import PolynomialResampler, ResamplerWarning, SkyResampler, optimal_wcs
from tests import oracle


@given(
    seed=st.integers(0, 2**32),
    dims=st.integers(1, 4),
    order=st.integers(0, 2),
    period=st.sampled_from([None, 1.0]),
)
def test_rows_are_those_of_a_brute_force_fit(seed, dims, order, period):
    rng = np.random.default_rng(seed)
    x, points = rng.random((400, dims)), rng.uniform(-0.2, 1.2, (8, dims))
    points[:2] = [[0.5], [np.nan]]
    values = np.where(rng.random(400) < 0.1, np.nan, rng.normal(size=400))
    options = {
        "error": rng.uniform(0.5, 2, 400),
        "window": 0.6 * 0.2 ** (1 / dims),
        "order": order,
        "period": period,
        "lower_order": True,
    }
    r = PolynomialResampler(x, values, **options)
    matrix = r.operator(points)
    expected = oracle.fit(x, values, points, **options).row
    np.testing.assert_allclose(matrix.toarray(), expected, 1e-9, 1e-9)
    fit = r.at(points, fill_value=0)
    np.testing.assert_allclose(matrix @ values, fit.value, 1e-9, 1e-12)
    assert not np.diff(matrix.indptr)[fit.status != 0].any()


def test_a_grid_is_in_ravel_order_with_any_threads():
    rng = np.random.default_rng(0)
    x, values = rng.random((20_000, 2)), rng.normal(size=(20_000, 5))
    r = PolynomialResampler(x, values, window=0.04)
    axes = np.linspace(0, 1, 50), np.linspace(0, 1, 30)
    one, five = (r.operator(axes, grid=True, threads=n) for n in (1, 5))
    assert (one != five).nnz == 0
    cube = r.on_grid(*axes, fill_value=0).value
    np.testing.assert_allclose((one @ values).T.reshape(5, 30, 50), cube, 0, 1e-11)


def test_a_channel_must_be_named_where_they_differ():
    rng = np.random.default_rng(1)
    x, values = rng.random((300, 2)), rng.normal(size=(300, 2, 3))
    values[::4, 0, 1] = np.nan
    options = {"error": rng.uniform(1, 2, values.shape), "window": 0.3}
    points = rng.uniform(0.3, 0.7, (5, 2))
    r = PolynomialResampler(x, values, **options)
    expected = oracle.fit(x, values, points, **options)
    for channel in (0, 1), (1, -1):
        found = r.operator(points, channel=channel).toarray()
        np.testing.assert_allclose(found, expected.row[:, *channel], 0, 1e-11)
        variance = r.value_covariance(points, channel=channel).diagonal()
        np.testing.assert_allclose(variance, expected.error[:, *channel] ** 2, 1e-9)
    for channel in None, 1, (2, 0), "red":
        with pytest.raises(ValueError, match=r"channel is .*\(2, 3\)"):
            r.operator(points, channel=channel)


def test_sky_targets_in_another_frame():
    rng = np.random.default_rng(2)
    positions = SkyCoord(*rng.uniform(-1, 1, (2, 3000)), unit="deg")
    values = rng.normal(size=3000)
    r = SkyResampler(positions, values, window=0.2 * u.deg)
    wcs, shape = optimal_wcs(positions.galactic, 0.1 * u.deg)
    header = wcs.to_header()
    header["NAXIS2"], header["NAXIS1"] = shape
    expected = r.on_wcs(wcs, shape, fill_value=0).value.ravel()
    for target in (wcs, shape), ((wcs, shape),), (header,):
        np.testing.assert_allclose(r.operator(*target) @ values, expected, 0, 1e-7)
    pixels = wcs.pixel_to_world(*np.indices(shape)[::-1])
    np.testing.assert_allclose(r.operator(pixels) @ values, expected, 0, 1e-7)


def test_the_sky_with_a_spectral_axis():
    rng = np.random.default_rng(3)
    positions = SkyCoord(*rng.uniform(-1, 1, (2, 3000)), unit="deg")
    values, waves = rng.normal(size=3000), rng.uniform(500, 510, 3000) * u.nm
    window = 0.5 * u.deg, 3 * u.nm
    r = SkyResampler(positions, values, spectral=waves, window=window)
    where = SkyCoord(0, 0, unit="deg"), [5040, 5060] * u.AA
    np.testing.assert_allclose(r.operator(where) @ values, r.at(*where).value, 1e-9)


def test_misused_targets_and_empty_operators_are_explained():
    r = PolynomialResampler(np.arange(9), np.ones(9), window=3)
    with pytest.raises(ValueError, match="shape goes with a WCS"):
        r.operator([1], (1,))
    with pytest.warns(ResamplerWarning, match="NO_SAMPLES"):
        assert r.operator([100]).nnz == 0
    assert r.operator([]).shape == (0, 9)
