"""Adaptive smoothing against brute force, and what it must leave unchanged."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given, settings
from hypothesis import strategies as st

from resampler import Fit, PolynomialResampler, SkyResampler, Status, resample
from resampler._polynomial import adaptive
from resampler.kernels import EllipticalGaussian, Tabulated

from .. import oracle
from ..polynomial.common import assert_identical, fit_all, scatter
from ..sky import brute as sky
from . import brute

each_mode = pytest.mark.parametrize("mode", ["scaled", "shaped"])


def ridge(dims=2, samples=150, channels=()):
    """Misfits on both sides of 1, and beyond the limits."""
    coordinates, values, error, points = scatter(dims, samples, 8, channels, -0.2)
    across = (coordinates - 0.5) @ np.linspace(1, 0.4, dims)
    values = (values.T + 300 ** coordinates[:, -1] * np.exp(-200 * across**2)).T
    return coordinates, values, error, points


def check(samples, adaptive, covariance, ours, period=None, **options):
    coordinates, values, error, points = samples
    fit = fit_all(
        *(coordinates, values, points),
        **{"error": error, "adaptive": adaptive, "period": period} | ours | options,
    )
    between, to_samples = (coordinates - at[:, None] for at in (coordinates, points))
    if period:
        between, to_samples = between - between.round(), to_samples - to_samples.round()
    modes = np.broadcast_to(np.array(adaptive, object), coordinates.shape[1])
    offsets = between, to_samples, -to_samples.swapaxes(0, 1)
    expected = brute.fit(*offsets, values, error, modes, covariance, **options)
    assert oracle.assert_agrees(fit, expected) >= len(points) - 1


@pytest.mark.parametrize(
    ("dims", "modes", "options"),
    [
        (1, "scaled", {}),
        (1, "shaped", {"order": 1}),
        (2, "scaled", {}),
        (2, (None, "scaled"), {"order": 1, "error_weighting": False}),
        (2, "shaped", {}),
        (2, "shaped", {"order": 0, "period": 1}),
        (2, "shaped", {"order": (3, 2), "lower_order": True}),
        (3, "shaped", {}),
        (3, ("shaped", None, "shaped"), {"order": 1}),
        (3, ("shaped", "shaped", "scaled"), {"order": (2, 2, 0)}),
    ],
)
def test_agrees_with_brute_force(dims, modes, options):
    sigma = np.array([0.12, 0.15, 0.2][:dims]) * dims / 2
    window = np.array([0.35, 0.3, 0.4][:dims]) * dims / 2
    ours = {"sigma": sigma}
    check(ridge(dims), modes, np.diag(sigma**2), ours, window=window, **options)


@each_mode
def test_an_elliptical_kernel_adapts(mode):
    axes = np.array([[0.6, 0.8], [0.8, -0.6]]) * [[0.2], [0.1]]
    ours = {"kernel": EllipticalGaussian(0.2, 0.1, np.arcsin(0.6) * u.rad)}
    check(ridge(), mode, axes.T @ axes, ours, window=(0.3, 0.4))


def test_channels_share_their_kernels(monkeypatch):
    monkeypatch.setattr(adaptive, "_BATCH", 2000)
    coordinates, values, error, points = ridge(channels=(3,))
    values[:, 1] = np.sin(20 * coordinates[:, 0])
    values[coordinates[:, 0] < 0.3, 2] = values[::17] = np.nan
    samples = coordinates, values, error[:, None] * [1, 2, 3], points
    check(samples, "shaped", 0.01 * np.eye(2), {"sigma": 0.1}, window=0.3)


@pytest.mark.parametrize(
    ("latitude", "frame", "spectral"),
    [(89.9, "icrs", None), (-40, "galactic", None), (89, "icrs", "shaped")],
)
def test_on_the_sky(latitude, frame, spectral):
    size = 20 if spectral else 1
    samples = sky.scatter(0, latitude, 0.5 * size * u.deg, 150).transform_to(frame)
    points = sky.scatter(0, latitude, 0.2 * size * u.deg, 8, seed=2).transform_to(frame)
    values = sky.noise(150) + 50 * np.exp(-((9 * samples.icrs.cartesian.y.value) ** 2))
    values += 50 * np.exp(-((600 * samples.icrs.cartesian.y.value / size) ** 2))
    depth, level = sky.noise(150, seed=3), np.full(8, 3.0)
    window = [0.35 * size] * 2 + [4] * bool(spectral)
    sigma = [0.1 * size, 0.14 * size, 2][: len(window)]

    def with_units(widths):
        return tuple(map(u.Quantity, widths, [u.deg, u.deg, u.um]))

    r = SkyResampler(
        samples.icrs,
        values,
        error=1,
        window=with_units(window),
        sigma=with_units(sigma),
        spectral=depth * u.um if spectral else None,
        adaptive=("shaped", "shaped"),
    )
    third = level * u.um if spectral else None
    r.at(points.fk4, third)  # kernels found in one frame must not serve another
    fit = r.at(points, third, outputs=oracle.OUTPUTS)
    ends = [(samples, depth)] * 3 + [(points, level)] * 2 + [(samples, depth)]
    offsets = [
        sky.offsets(to, start, u.deg, (z_to, z_start) if spectral else None)
        for (to, z_to), (start, z_start) in zip(ends[::2], ends[1::2], strict=True)
    ]
    offsets[0][np.diag_indices(150)] = 0
    modes, covariance = ["shaped"] * len(window), np.diag(sigma) ** 2
    expected = brute.fit(*offsets, values, 1.0, modes, covariance, window=window)
    assert sky.assert_agrees(fit, expected) == 8


@pytest.mark.parametrize(("chi2", "factor"), [(256, 0.5), (1e9, 0.25), (1e-9, 2)])
def test_the_determinant_goes_as_the_root_of_chi2_within_limits(chi2, factor):
    # On a periodic chessboard every sample has the same misfit.
    x, y = np.indices((12, 12)).reshape(2, -1)
    arguments = (x, y), (-1.0) ** (x + y), [[3.2, 4.1]]
    options = {"window": 3, "order": 0, "period": 12}
    outputs = ["reduced_chi2"]
    unit = resample(
        *arguments[:2], [0, 0], error=1, sigma=4, outputs=outputs, **options
    )
    options["error"] = np.sqrt(unit.reduced_chi2[0] / chi2)
    adapted = resample(*arguments, sigma=4, adaptive="scaled", **options)
    fixed = resample(*arguments, sigma=4 * factor, **options)
    np.testing.assert_allclose(adapted.value, fixed.value, rtol=1e-10)
    np.testing.assert_allclose(adapted.error, fixed.error, rtol=1e-10)


@each_mode
def test_only_samples_within_two_windows_matter(mode):
    coordinates, values, error, _ = ridge(samples=3000)
    distance = np.hypot(*(coordinates - 0.5).T)

    def value_from(radius):
        near = distance <= radius
        options = {"error": error[near], "window": 0.1, "adaptive": mode}
        return resample(coordinates[near], values[near], [0.5, 0.5], **options).value

    assert value_from(0.2) == pytest.approx(value_from(1), rel=1e-11)
    assert value_from(0.12) != pytest.approx(value_from(1), rel=1e-6)


@settings(max_examples=15)
@given(st.floats(-25, 25), st.floats(-25, 25), st.floats(0, 7))
def test_units_and_rotation_do_not_matter(decades, value_decades, turn):
    coordinates, values, error, points = ridge(samples=400)
    length, flux = 10**decades, 10**value_decades
    matrix = length * np.array([[1, 0], [0, 1]]) * np.cos(turn)
    matrix += length * np.array([[0, -1], [1, 0]]) * np.sin(turn)
    options = {"adaptive": "shaped", "support": "counts"}
    plain = resample(coordinates, values, points, error=error, window=0.25, **options)
    options |= {"error": flux * error, "window": 0.25 * length}
    other = resample(coordinates @ matrix, flux * values, points @ matrix, **options)
    np.testing.assert_allclose(other.value / flux, plain.value, rtol=1e-8)


@each_mode
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("in_rows", [False, True])
def test_a_bright_field_gets_no_holes(mode, order, in_rows):
    coordinates, _, _, points = scatter(samples=2000, points=2000, margin=-0.1)
    if in_rows:
        coordinates[:, 1] = np.round(coordinates[:, 1] * 25) / 25
    values = np.sin(20 * coordinates[:, 1])
    options = {"error": 1e-9, "order": order, "window": 0.13 if in_rows else None}
    fixed = resample(coordinates, values, points, **options)
    fit = resample(coordinates, values, points, adaptive=mode, **options)
    assert np.count_nonzero(fixed.status == Status.OK) > 1900
    np.testing.assert_array_equal(fit.status, fixed.status)


@each_mode
def test_flat_values_and_lone_samples_are_fitted(mode):
    coordinates, _, _, points = scatter()
    options = {"error": 1, "order": 0, "window": 0.2, "adaptive": mode}
    fit = resample([*coordinates, [5, 5]], np.zeros(601), [*points, [5, 5]], **options)
    assert not fit.value.any()
    assert fit.weight[-1] == pytest.approx(1)


@pytest.mark.parametrize("off", [False, (None, None)])
def test_it_can_be_turned_off(off):
    coordinates, values, _, points = ridge()
    plain = fit_all(coordinates, values, points)
    assert_identical(fit_all(coordinates, values, points, adaptive=off), plain)


def test_threads_and_single_precision():
    coordinates, values, error, points = ridge(samples=2000)
    options = {"error": error, "window": 0.1, "adaptive": "shaped"}
    one, three = (
        fit_all(coordinates, values, points, threads=n, **options) for n in (1, 3)
    )
    assert_identical(one, three)
    single = resample(coordinates, values.astype("f4"), points, **options)
    assert single.value.dtype == np.float32
    np.testing.assert_allclose(single.value, one.value, rtol=1e-5)


@pytest.mark.parametrize("on_sky", [True, False])
def test_the_option_survives_pickles_and_files(on_sky, tmp_path):
    coordinates, values, error, points = ridge(samples=400)
    kind = PolynomialResampler
    if on_sky:
        kind, coordinates = SkyResampler, sky.scatter(5, 5, 0.5 * u.deg, len(values))
        points = coordinates[:20]
    r = kind(coordinates, values, error=error, adaptive=("scaled", None))
    fit = r.at(points)
    fit.write(tmp_path / "fit.fits")
    options = Fit.read(tmp_path / "fit.fits").options
    rebuilt = kind(coordinates, values, error=error, **options)
    for again in pickle.loads(pickle.dumps(r)), rebuilt:
        assert "adaptive=('scaled', None)" in repr(again)
        assert_identical(again.at(points), fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": None}, "needs the samples' errors"),
        ({"adaptive": True}, "adaptive is True; it must be one of 'scaled', 'shaped'"),
        ({"adaptive": ["scaled"] * 3}, "adaptive has 3 entries"),
        ({"sigma": (0.1, np.inf)}, "sigma is infinite on axis 1"),
        ({"kernel": Tabulated([0, 1], [1, 0])}, "only with Gaussian kernels"),
        (
            {
                "adaptive": ("scaled", None),
                "kernel": EllipticalGaussian(2, 1, 9 * u.deg),
            },
            "the same on the first two axes",
        ),
    ],
)
def test_refusals(options, message):
    coordinates, values, *_ = scatter()
    with pytest.raises(ValueError, match=message):
        PolynomialResampler(
            coordinates, values, **{"error": 1, "adaptive": "scaled"} | options
        )
