"""Every output against the oracle, over dimensions, orders, weights and rules."""

import numpy as np
import pytest

from resampler import PolynomialResampler, Status, resample

from .. import oracle
from .common import FIELDS, check, fit_all, lattice, scatter

SUPPORTS = ["counts", "extrapolate", "edges", "bounded"]
ORDERS = [
    *[(o,) for o in (0, 1, 2, 3, 5)],
    *[(o, o) for o in range(6)],
    *[(o, o, o) for o in range(4)],
    (0, 2),
    (3, 1),
    (1, 2, 3),
    (2, 2, 0),
    (2,) * 4,
    (1, 0, 2, 1, 1),
    (2,) * 6,
    (1,) * 7,
    (2,) * 8,
]


@pytest.mark.usefixtures("vector")
@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize("order", ORDERS, ids=str)
def test_dimensions_and_orders(order, errors):
    dims = len(order)
    x, y, error, points = scatter(dims, 400 * dims, points=8, margin=-0.2)
    window = np.linspace(0.11, 0.13, dims) * dims
    options = {"window": window, "order": order, "error": error if errors else None}
    assert check(x, y, points, fitted=8, **options).terms == oracle.terms_of(order)


@pytest.mark.parametrize("order", [(10,), (8, 8), (6, 6, 6), (3,) * 8], ids=str)
def test_the_largest_fits(order):
    x, y, error, points = scatter(len(order), 3000, points=2, margin=-0.49)
    window = 0.4 if len(order) < 8 else 1
    check(x, y, points, error=error, window=window, order=order, sigma=window / 2)


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("error", ["none", "scalar", "each"])
@pytest.mark.parametrize(
    "options",
    [
        {"sigma": 0.05},
        {"sigma": (0.05, 0.3)},
        {"sigma": np.inf},
        {"sigma": (np.inf, 0.08)},
        {"alpha": 0.4},
        {"alpha": (0.1, np.inf)},
        {"error_weighting": False},
        {"error_weighting": False, "sigma": np.inf},
    ],
    ids=str,
)
def test_weightings(options, error, order):
    x, y, each, points = scatter(points=12)
    error = {"none": None, "scalar": 0.3, "each": each}[error]
    check(x, y, points, error=error, window=0.2, order=order, fitted=8, **options)


@pytest.mark.parametrize("lower_order", [False, True])
@pytest.mark.parametrize("order", [0, 1, 2, (1, 3)], ids=str)
@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("layout", ["random", "lattice"])
def test_support_rules(layout, support, order, lower_order):
    x, y, error, points = scatter(points=50, margin=0.2)
    if layout == "lattice":
        x, points = np.round(x * 32) / 32, np.round(points * 64) / 64
    options = {"support": support, "order": order, "lower_order": lower_order}
    fit = check(x, y, points, error=error, window=0.17, fitted=5, **options)
    assert Status.NO_SAMPLES in fit.status
    if lower_order and order:
        assert len(set(fit.order[fit.status == Status.OK])) > 1
    elif order:
        assert Status.UNSUPPORTED in fit.status


@pytest.mark.parametrize(
    ("edge", "threshold"),
    [
        *[
            (edge, threshold)
            for edge in ("com_distance", "com_feature", "range", "distribution")
            for threshold in (0.6, (0.3, 0.8), (0.7, 0))
        ],
        ("distribution", 2.5),
    ],
)
def test_edge_rules(edge, threshold):
    x, y, error, points = scatter(points=80, margin=0.15)
    options = {"edge": edge, "edge_threshold": threshold, "support": "extrapolate"}
    fit = check(x, y, points, error=error, window=0.2, order=1, fitted=10, **options)
    assert Status.EDGE in fit.status


@pytest.mark.parametrize(
    "edge", ["com_distance", "com_feature", "range", "distribution"]
)
def test_a_threshold_of_zero_clips_nothing(edge):
    x, y, _, points = scatter(points=80, margin=0.15)
    assert Status.EDGE not in check(x, y, points, window=0.2, order=0, edge=edge).status


@pytest.mark.parametrize("window", [0.1, 0.3, 0.45, 0.7, 1.5])
@pytest.mark.parametrize("period", [1.0, (1.0, None), (None, 1.3)], ids=str)
def test_periodic_axes(period, window):
    x, y, error, points = scatter(points=40, margin=0.05)
    length = np.nan_to_num(np.array(period, float))
    rng = np.random.default_rng(0)
    x, points = (a + length * rng.integers(-3, 4, a.shape) for a in (x, points))
    check(x, y, points, error=error, window=window, period=period, fitted=15)


def test_a_periodic_axis_has_no_seam():
    angle = np.arange(0.0, 360, 10)
    fit = resample(
        angle, np.cos(np.radians(angle)), [0, 360, -720], window=25, period=360
    )
    assert list(fit.count) == [5, 5, 5]
    np.testing.assert_allclose(fit.value, 1, atol=1e-4)


@pytest.mark.parametrize("step", [1, 0.1, 1 / 3, 7e-9])
def test_a_window_of_five_steps_holds_81_samples(step):
    axis = step * np.arange(30)
    x = lattice(axis, axis)
    fit = PolynomialResampler(x, x[:, 0], window=5 * step).on_grid(
        axis[5:25], axis[5:25]
    )
    assert (fit.count == 81).all()


@pytest.mark.parametrize("support", SUPPORTS)
def test_a_diagonal_is_singular_until_the_order_is_lowered(support):
    t = np.linspace(0, 1, 200)
    given = np.c_[t, t], t, [[0.5, 0.5], [0.4, 0.45]]
    options = {"window": 0.2, "support": support}
    assert (check(*given, fitted=0, **options).status == Status.SINGULAR).all()
    assert (check(*given, lower_order=True, **options).order == 0).all()


def test_the_singular_limit_as_a_band_narrows():
    x, y, error, _ = scatter()
    statuses = []
    for width in np.logspace(-1, -9, 33):
        band = np.c_[x[:, 0], x[:, 0] + width * (x[:, 1] - 0.5)]
        fit = check(band, y, [[0.5, 0.5]], error=error, window=0.4, order=1, fitted=0)
        statuses.append(fit.status[0])
    assert set(statuses[:8]) == {Status.OK}
    assert set(statuses[-8:]) == {Status.SINGULAR}


@pytest.mark.parametrize("error", [None, 0.5])
def test_without_spare_samples_the_value_stands(error):
    fit = check([-1, 0.5, 1], [1, 0.25, 1], [0.1], window=2, order=1, error=error)
    assert np.isfinite(fit.error[0])
    fit = check([-1, 1], [0, 2], [0.5], window=2, order=1, error=error)
    assert fit.value[0] == pytest.approx(1.5)
    assert np.isnan(fit.error if error is None else fit.reduced_chi2).all()


def test_crowded_windows_and_uneven_density():
    x, y, error, points = scatter(samples=40_000, points=12)
    x[::2] = 0.5 + 0.01 * x[::2]
    points[:6] = 0.4 + 0.2 * points[:6]
    check(x, y, points, error=error, window=0.15, fitted=10)


@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize("name", oracle.OUTPUTS)
def test_each_output_alone(name, errors):
    x, y, error, points = scatter(points=10)
    error = error if errors or name == "reduced_chi2" else None
    fit = resample(x, y, points, error=error, window=0.2, outputs=[name])
    present = {field for field in FIELDS if getattr(fit, field) is not None}
    assert present == {"value", "status", name}
    assert oracle.assert_agrees(fit, oracle.fit(x, y, points, error=error, window=0.2))


@pytest.mark.parametrize("channels", [(), (3,), (2, 3)])
@pytest.mark.parametrize("shape", [(9,), (7, 5), (6, 5, 4)])
def test_a_grid_is_its_points_in_fits_order(shape, channels):
    x, y, error, _ = scatter(len(shape), channels=channels)
    rng = np.random.default_rng(0)
    axes = [rng.uniform(-0.1, 1.1, n) for n in shape]  # neither sorted nor even
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    listed = fit_all(x, y, points.reshape(-1, len(shape)), error=error, window=0.4)
    r = PolynomialResampler(x, y, error=error, window=0.4)
    grid = r.on_grid(*axes, outputs=oracle.OUTPUTS)
    assert grid.value.shape == (*channels, *shape[::-1])
    for name in FIELDS:
        wanted = np.moveaxis(getattr(listed, name), 0, len(channels))
        found = getattr(grid, name).reshape(wanted.shape)
        np.testing.assert_allclose(found, wanted, 1e-9, 1e-12, err_msg=name)


def test_defaults_fill_value_and_repr():
    x, y, _, _ = scatter()
    fit = resample(x, y, [[0.5, 0.5], [9, 9], [9, 8]], window=0.2, fill_value=-7)
    present = {field for field in FIELDS if getattr(fit, field) is not None}
    assert present == {"value", "status", "error", "count", "weight"}
    assert list(fit.value[1:]) == [-7, -7]
    assert np.isnan(fit.error[1:]).all()
    assert "NO_SAMPLES" in repr(fit)
