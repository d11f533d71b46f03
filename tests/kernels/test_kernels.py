"""Each kernel against its formula, written out again here."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import pchip_interpolate
from scipy.special import j1

from resampler import Fit, PolynomialResampler, SkyResampler, Status, resample
from resampler.kernels import EllipticalGaussian, GaussBessel, Tabulated, TaperedSinc

from .. import oracle
from ..polynomial.common import assert_identical, fit_all, scatter
from ..sky import brute

RADII = np.array([0, 0.01, 0.0101, 0.07, 0.15, 0.28])
HEIGHTS = np.array([1, 0.9, 0.6, 0.7, 0.2, 0.05])


def radius(offsets):
    return np.linalg.norm(offsets[:, :2], axis=1)


def ellipse(offsets):
    turn = np.arctan2(offsets[:, 0], offsets[:, 1]) - np.radians(25)
    squares = (np.cos(turn) / 0.15) ** 2 + (np.sin(turn) / 0.07) ** 2
    return np.exp(-0.5 * radius(offsets) ** 2 * squares)


def sinc(offsets):
    r = radius(offsets) / 0.1
    return np.sinc(r / 1.55) * np.exp(-((r / 2.52) ** 2))


def jinc(offsets):
    r = radius(offsets) / 0.1
    return 2 * j1(np.pi * r / 1.4) / (np.pi * r / 1.4) * np.exp(-((r / 2) ** 2))


def linear(offsets):
    return np.interp(radius(offsets), RADII, HEIGHTS, right=0)


def cubic(offsets):
    r = radius(offsets)
    return np.where(r <= RADII[-1], pchip_interpolate(RADII, HEIGHTS, r), 0)


KERNELS = {
    ellipse: lambda unit: EllipticalGaussian(0.15 * unit, 0.07 * unit, 25 * u.deg),
    sinc: lambda unit: TaperedSinc(0.1 * unit),
    jinc: lambda unit: GaussBessel(0.1 * unit, spacing=1.4, taper=2),
    linear: lambda unit: Tabulated(RADII * unit, HEIGHTS),
    cubic: lambda unit: Tabulated(RADII * unit, HEIGHTS, "cubic"),
}
each_kernel = pytest.mark.parametrize("formula", KERNELS)


def with_third_axis(formula, sigma):
    return lambda d: formula(d) * np.exp(-0.5 * (d[:, 2] / sigma) ** 2)


def weighted_means(offsets, values, error, window, distance):
    """Value, error, weight and distance weight at order 0, for weights of any sign."""
    rows = []
    for around in offsets:
        d = distance(around) * (np.sum((around / window) ** 2, axis=1) <= 1)
        w = d / error**2
        sums = w @ values, np.linalg.norm(w * error), w.sum() ** 2, d.sum() * w.sum()
        rows.append(np.array(sums) / w.sum())
    return np.transpose(rows)


def assert_means(fit, expected):
    found = fit.value, fit.error, fit.weight, fit.distance_weight
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("formula", [ellipse, linear, cubic])
@pytest.mark.parametrize("has_errors", [True, False])
@pytest.mark.parametrize("channels", [(), (5,)])
def test_polynomial_fits_agree_with_brute_force(formula, has_errors, channels):
    coordinates, values, error, points = scatter(channels=channels, points=12)
    values.flat[::13] = np.nan
    options = {"window": (0.3, 0.25), "period": (1, None)}
    options["error"] = error if has_errors else None
    fit = fit_all(coordinates, values, points, kernel=KERNELS[formula](1), **options)
    expected = oracle.fit(coordinates, values, points, distance=formula, **options)
    assert oracle.assert_agrees(fit, expected) >= 10


@pytest.mark.parametrize(
    ("formula", "dims"),
    [(f, dims) for f in KERNELS for dims in (1, 2, 3) if (f, dims) != (ellipse, 1)],
)
def test_weighted_means_agree_with_the_formula(formula, dims):
    coordinates, values, error, points = scatter(dims, samples=3000)
    window = np.array([0.25, 0.3, 0.4][:dims])
    options = {"window": window, "order": 0, "kernel": KERNELS[formula](1)}
    if dims == 3:
        options["sigma"], formula = (None, None, 0.2), with_third_axis(formula, 0.2)
    fit = fit_all(coordinates, values, points, error=error, **options)
    offsets = coordinates - points[:, None]
    assert_means(fit, weighted_means(offsets, values, error, window, formula))


@each_kernel
@pytest.mark.parametrize("latitude", [10, 89.9])
@pytest.mark.parametrize("frame", ["icrs", "galactic"])
def test_on_the_sky_with_a_spectral_axis(formula, latitude, frame):
    samples = brute.scatter(0, latitude, 0.6 * u.deg, 2000)
    points = brute.scatter(0, latitude, 0.3 * u.deg, 8, seed=2).transform_to(frame)
    values, depth = brute.noise(2000), brute.noise(2000, seed=3)
    fit = SkyResampler(
        samples,
        values,
        error=0.5,
        spectral=depth * u.um,
        window=(18 * u.arcmin, 2 * u.um),
        sigma=(None, 700 * u.nm),
        order=0,
        kernel=KERNELS[formula](u.deg),
    ).at(points, 3 * u.um, outputs=["error", "weight", "distance_weight"])
    offsets = brute.offsets(samples, points, u.deg, (depth, np.full(8, 3)))
    distance = with_third_axis(formula, 0.7)
    assert_means(fit, weighted_means(offsets, values, 0.5, (0.3, 0.3, 2), distance))


def test_axes_may_have_different_units():
    coordinates, values, _, points = scatter()
    kernel = KERNELS[ellipse]
    plain = resample(coordinates, values, points, kernel=kernel(1))
    x, y = coordinates.T * u.deg
    mixed = resample((x, y.to(u.arcsec)), values, points * u.deg, kernel=kernel(u.deg))
    np.testing.assert_allclose(mixed.value, plain.value, rtol=1e-10)


@given(st.floats(0.03, 0.3), st.floats(0.3, 1), st.integers(-4, 4))
def test_an_ellipse_along_the_axes_is_a_sigma_per_axis(major, ratio, quarters):
    coordinates, values, _, points = scatter()
    kernel = EllipticalGaussian(major, ratio * major, quarters * 90 * u.deg)
    sigma = np.roll([ratio * major, major], quarters)
    one, other = (
        resample(coordinates, values, points, window=0.2, order=0, **width).value
        for width in ({"kernel": kernel}, {"sigma": sigma})
    )
    np.testing.assert_allclose(one, other, rtol=1e-12)


@given(st.integers(0, 1000), st.integers(2, 3000), st.floats(0.1, 3), st.booleans())
def test_a_table_of_any_spacing_is_read_exactly(seed, size, window, is_even):
    rng = np.random.default_rng(seed)
    radii = np.r_[0, np.cumsum(10 ** rng.uniform(0 if is_even else -6, 0, size - 1))]
    radii /= radii[-1]
    heights = rng.uniform(0.5, 1, size)
    where = np.r_[radii, rng.random(100)] * (1 - 1e-14)
    where = where[where <= window]
    options = {"window": window, "order": 0, "kernel": Tabulated(radii, heights)}
    found = resample([0], [1], where, **options).weight
    # The steepest step magnifies the rounding of the radius.
    slope = np.abs(np.diff(heights) / np.diff(radii)).max()
    expected = np.interp(where, radii, heights)
    np.testing.assert_allclose(found, expected, rtol=1e-14, atol=1e-15 * slope)


def test_a_kernel_with_a_size_sets_the_window():
    coordinates, values, *_ = scatter(3)
    for formula, size in {ellipse: 0.45, sinc: 0.3, linear: 0.28}.items():
        r = PolynomialResampler(
            coordinates, values, order=0, kernel=KERNELS[formula](1)
        )
        np.testing.assert_allclose(r.window[:2], size)
        assert r.sigma == (None, None, r.window[2] / 3)


@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        ("tapered_sinc", TaperedSinc(0.125)),
        ("gauss_bessel", GaussBessel(0.125)),
        ("gaussian", None),
    ],
)
def test_a_name_stands_for_a_width_of_a_third_of_the_window(name, kernel):
    coordinates, values, _, points = scatter()
    options = {"window": 0.375, "order": 0}
    assert_identical(
        fit_all(coordinates, values, points, kernel=name, **options),
        fit_all(coordinates, values, points, kernel=kernel, **options),
    )


def test_weights_that_come_to_nothing_give_no_value():
    options = {"window": 3, "order": 0}
    lobes = Tabulated([0, 1, 2], [1, -1, 0])
    cancelling, negative, beyond, fitted = 0, 2.1, 3.5, 10
    points = [cancelling, negative, beyond, fitted]
    fit = resample([0, 1, 10], [1, 2, 3], points, kernel=lobes, **options)
    assert list(fit.status) == [Status.SINGULAR] * 3 + [Status.OK]


def test_errors_hold_with_negative_lobes():
    # A square summed over unit impulses is its expectation under unit noise.
    coordinates, *_, points = scatter(samples=1500, points=5, margin=-0.3)
    options = {"order": 0, "kernel": TaperedSinc(0.1)}
    blind = fit_all(coordinates, np.eye(1500), points, **options)
    told = fit_all(coordinates, np.eye(1500), points, error=1, **options)
    scatter_of_value = np.linalg.norm(told.value, axis=1)
    np.testing.assert_allclose(told.error[:, 0], scatter_of_value)
    np.testing.assert_allclose(told.reduced_chi2.sum(axis=1), 1)
    from_residuals = np.linalg.norm(blind.error, axis=1)
    np.testing.assert_allclose(from_residuals, scatter_of_value, rtol=0.04)


@each_kernel
@pytest.mark.parametrize("on_sky", [True, False])
def test_kernels_survive_pickles_and_files(formula, on_sky, tmp_path):
    coordinates, values, _, points = scatter()
    kind, kernel = PolynomialResampler, KERNELS[formula](u.deg if on_sky else 1)
    if on_sky:
        kind, coordinates = SkyResampler, brute.scatter(5, 5, 0.5 * u.deg, len(values))
        points = coordinates[:20]
    r = kind(coordinates, values, order=0, kernel=kernel)
    fit = r.at(points)
    fit.write(tmp_path / "fit.fits")
    options = Fit.read(tmp_path / "fit.fits").options
    for again in pickle.loads(pickle.dumps(r)), kind(coordinates, values, **options):
        assert again.kernel == kernel == pickle.loads(pickle.dumps(kernel))
        assert again.kernel != KERNELS[formula](2)
        assert repr(kernel) in repr(again)
        assert_identical(again.at(points), fit)


def test_a_table_is_copied():
    radii, heights = RADII.copy(), HEIGHTS.copy()
    kernel = Tabulated(radii, heights)
    radii *= 2
    heights *= -1
    assert kernel == Tabulated(RADII, HEIGHTS)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: EllipticalGaussian(1, 2), "minor is 2.0; it must not exceed major"),
        (lambda: EllipticalGaussian(1 * u.arcsec, 1 * u.deg), "must not exceed major"),
        (lambda: EllipticalGaussian(2 * u.deg, 1), "minor has no unit"),
        (lambda: EllipticalGaussian(2, 1e-5), "nor be below 0.0001 of it"),
        (lambda: EllipticalGaussian(2, 0), "minor is 0; it must be positive"),
        (lambda: EllipticalGaussian(2, 1, 30), "position_angle is 30.0.*its unit"),
        (lambda: EllipticalGaussian(2, 1, np.nan * u.deg), "position_angle is nan"),
        (lambda: TaperedSinc([1, 2]), "width has shape"),
        (lambda: TaperedSinc(np.inf), "width is inf"),
        (lambda: GaussBessel(spacing=1 * u.deg), "spacing is in deg"),
        (lambda: GaussBessel(taper=np.nan), "taper is nan"),
        (lambda: Tabulated([0, 1], [1]), "of one length"),
        (lambda: Tabulated([1, 2], [1, 0]), "must start at 0"),
        (lambda: Tabulated([0, 1, 1], [1, 1, 0]), "rise strictly"),
        (lambda: Tabulated([0, 1], [1, np.nan]), "weight is .*finite"),
        (lambda: Tabulated([0, 1], [0, -1]), "positive peak"),
        (lambda: Tabulated([0, 1], [1, 0], "spline"), "interpolation is 'spline'"),
    ],
)
def test_bad_kernels_are_refused(make, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "tapered_sinc", "order": 2}, "negative lobes.*order=0 only"),
        ({"kernel": GaussBessel(), "order": (0, 1)}, "order=0 only"),
        ({"kernel": Tabulated([0, 1], [1, -0.1]), "order": 1}, "order=0 only"),
        ({"kernel": "box"}, "kernel is 'box'; it must be one of 'gaussian'"),
        ({"kernel": "tabulated"}, r"kernels.Tabulated\(radius, weight"),
        ({"kernel": np.exp}, "use kernels.Tabulated"),
        ({"kernel": TaperedSinc}, "an instance"),
        ({"kernel": {"name": "gaussian", "sigma": 1}}, "width as sigma"),
        ({"kernel": TaperedSinc(), "sigma": 1}, "leave sigma out"),
        ({"kernel": TaperedSinc(), "alpha": 1}, "leave alpha out"),
        ({"kernel": TaperedSinc(1 * u.deg)}, "width is in deg"),
        ({"kernel": TaperedSinc(1e-4), "window": 1}, "at most 1000 lobes"),
        ({"kernel": EllipticalGaussian(1, 0.1), "window": 1e6}, "minor is 0.1 for"),
    ],
)
def test_bad_combinations_are_refused(options, message):
    coordinates, values, *_ = scatter()
    with pytest.raises((ValueError, u.UnitsError), match=message):
        PolynomialResampler(coordinates, values, **{"order": 0} | options)


def test_a_kernel_must_fit_on_the_sky():
    samples, kernel = brute.scatter(0, 0, 1 * u.deg), TaperedSinc(31 * u.deg)
    with pytest.raises(ValueError, match=r"set by the kernel's size.*at most 90 deg"):
        SkyResampler(samples, brute.noise(300), order=0, kernel=kernel)


def test_an_ellipse_needs_two_axes():
    with pytest.raises(ValueError, match="needs two axes"):
        PolynomialResampler([1, 2], [1, 2], kernel=EllipticalGaussian(2, 1))
