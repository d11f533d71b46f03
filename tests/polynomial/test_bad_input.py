"""Bad samples are left out, bad options are refused, odd arrays just work."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked

from resampler import PolynomialResampler, ResamplerWarning, Status, resample

from .. import oracle
from .common import assert_identical, check, fit_all, scatter

X, Y, ERROR, POINTS = scatter(points=10, margin=-0.1)
BAD = np.arange(len(X)) % 7 == 0


def assert_leaves_out_the_bad(coordinates=X, values=Y, error=ERROR, **options):
    fit = fit_all(coordinates, values, POINTS, error=error, window=0.2, **options)
    expected = oracle.fit(X[~BAD], Y[~BAD], POINTS, error=ERROR[~BAD], window=0.2)
    assert oracle.assert_agrees(fit, expected) == len(POINTS)


@pytest.mark.parametrize("number", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", ["values", "error"])
def test_a_non_finite_value_or_error_is_left_out_of_its_channel(name, number):
    given = {"values": Y, "error": ERROR}
    assert_leaves_out_the_bad(**{name: np.where(BAD, number, given[name])})
    given = {key: np.c_[array, array] for key, array in given.items()}
    given[name][BAD, 1] = number
    fit = check(X, points=POINTS, window=0.2, **given)
    assert (fit.count[:, 0] > fit.count[:, 1]).all()


@pytest.mark.parametrize("wrap", [np.ma.MaskedArray, Masked, MaskedColumn])
@pytest.mark.parametrize("name", ["values", "error"])
def test_masked_entries_are_left_out_whatever_they_hide(name, wrap):
    hidden = np.where(BAD, -1e30, {"values": Y, "error": ERROR}[name])
    assert_leaves_out_the_bad(**{name: wrap(hidden, mask=BAD)})


def test_the_mask_argument_adds_to_other_masks():
    assert_leaves_out_the_bad(mask=BAD)
    first = np.arange(len(X)) < 300
    values = np.ma.MaskedArray(Y, BAD & first)
    assert_leaves_out_the_bad(values=values, mask=BAD & ~first)


@pytest.mark.parametrize(
    "given",
    [
        {"coordinates": np.where(BAD[:, None] & [True, False], np.nan, X)},
        {"coordinates": np.where(BAD[:, None], -np.inf, X)},
        {"error": np.where(BAD, 0, ERROR)},
    ],
)
def test_one_warning_counts_lost_positions_and_zero_errors(given):
    with pytest.warns(ResamplerWarning, match=rf"\b{BAD.sum()}\b") as caught:
        assert_leaves_out_the_bad(**given)
    assert len(caught) == 1
    assert "tests" in caught[0].filename


REFUSED = [
    ({"error": -ERROR}, "error"),
    ({"error": -1}, "error"),
    ({"error": ERROR[1:]}, "error.*599"),
    ({"mask": BAD[1:]}, "mask.*599"),
    ({"mask": BAD * 0.5}, "mask.*float64.*booleans"),
    ({"values": Y[1:]}, "values.*599"),
    ({"values": Y + 1j}, "values.*complex"),
    ({"values": Y.astype(str)}, "values"),
    ({"values": None}, "values"),
    ({"values": 1.0}, "values"),
    ({"coordinates": X.T}, "transpose"),
    ({"coordinates": X[:, :, None]}, "coordinates"),
    ({"coordinates": (X[:, 0], X[1:, 1])}, "coordinates"),
    ({"coordinates": ()}, "values.*600.*0 samples"),
    ({"points": POINTS.T}, "transpose"),
    ({"points": POINTS[:, 0]}, "points"),
    ({"points": np.ones((5, 3))}, "points"),
    *[
        ({"window": w}, "window")
        for w in (0, -1, np.nan, np.inf, (1, 0), (1, 1, 1), "1")
    ],
    *[({"sigma": s}, "sigma") for s in (0, -1, 1e-12, np.nan, (1, 1, 1))],
    *[({"alpha": a}, "alpha") for a in (0, -1, np.nan)],
    ({"sigma": 1, "alpha": 1}, "sigma.*alpha|alpha.*sigma"),
    *[({"order": o}, "order") for o in (-1, 1.5, 11, (1, 2, 3), None, np.nan)],
    *[({"period": p}, "period") for p in (0, -1, np.nan, (1, 1, 1))],
    *[({"edge_threshold": t}, "edge_threshold") for t in (-0.1, 1, np.nan)],
    ({"support": "strict"}, "support.*strict.*bounded"),
    ({"edge": "box"}, "edge.*box.*com_distance"),
    ({"outputs": ["chi"]}, "outputs.*chi.*reduced_chi2"),
    ({"outputs": ["reduced_chi2"]}, "reduced_chi2.*error"),
    *[({"threads": t}, "threads") for t in (0, -1, 1.5)],
    ({"progress": "yes"}, "progress"),
    ({"fill_value": "none"}, "fill_value"),
    ({"lower_order": "no"}, "lower_order"),
    ({"error_weighting": "no"}, "error_weighting"),
]


@pytest.mark.parametrize(("given", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_refusals_name_the_argument(given, message):
    good = {"coordinates": X, "values": Y, "points": POINTS, "window": 0.2}
    with pytest.raises(ValueError, match=message):
        resample(**good | given)


@pytest.mark.parametrize("axes", [[[0.5]], [[0.5]] * 3, [np.ones((2, 2))] * 2])
def test_a_grid_needs_one_flat_axis_per_coordinate(axes):
    with pytest.raises(ValueError, match=r"ax[ie]s"):
        PolynomialResampler(X, Y, window=0.2).on_grid(*axes)


@pytest.mark.parametrize("period", [None, 1])
def test_a_non_finite_point_is_a_bad_point(period):
    points = [[0.5, 0.5], [np.nan, 0.5], [0.5, np.inf], [-np.inf, np.nan]]
    fit = check(X, Y, points, window=0.2, period=period)
    assert list(fit.status) == [Status.OK] + 3 * [Status.BAD_POINT]
    r = PolynomialResampler(X, Y, window=0.2, period=period)
    status = r.on_grid([0.5, np.nan], [np.inf, 0.5]).status
    assert (status == Status.BAD_POINT).tolist() == [[True, True], [False, True]]
    masked = np.ma.MaskedArray(POINTS[:2], [[0, 0], [0, 1]])
    assert list(r.at(masked).status) == [Status.OK, Status.BAD_POINT]


def test_a_finite_point_may_be_any_distance_away():
    points = [[0.5, 0.5], [1e300, 0.5], [0.5, -1e19], [1.7e308, -1.7e308]]
    assert (check(X, Y, points, window=0.2).status[1:] == Status.NO_SAMPLES).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"points": POINTS + 9}, "NO_SAMPLES.*window"),
        ({"points": [[1.05, 0.5]]}, "UNSUPPORTED.*(support|order)"),
        ({"points": [[1, 0.5]], "edge_threshold": 0.9}, "EDGE.*edge_threshold"),
        ({"coordinates": X[:, [0, 0]], "points": [[0.5, 0.5]]}, "SINGULAR.*order"),
        ({"points": POINTS * np.nan}, "BAD_POINT"),
    ],
)
def test_fitting_nothing_warns_with_the_status_and_a_remedy(given, message):
    good = {"coordinates": X, "values": Y, "window": 0.2}
    with pytest.warns(ResamplerWarning, match=message) as caught:
        assert np.isnan(resample(**good | given).value).all()
    assert len(caught) == 1


def read_only(array, _):
    array = array.copy()
    array.flags.writeable = False
    return array


def memmap(array, path):
    np.save(path, array)
    return np.load(path, mmap_mode="r")


def unaligned(array, _):
    records = np.zeros(array.shape, [("pad", "u1"), ("field", array.dtype)])
    records["field"] = array
    return records["field"]


FORMS = {
    "big-endian": lambda a, _: a.astype(">f8"),
    "strided": lambda a, _: np.repeat(a, 2, axis=0)[::2],
    "reversed": lambda a, _: a[::-1].copy()[::-1],
    "fortran": lambda a, _: np.asfortranarray(a),
    "read-only": read_only,
    "memmap": memmap,
    "unaligned": unaligned,
    "int64": lambda a, _: a.astype(np.int64),
    "uint8": lambda a, _: a.astype(np.uint8),
    "list": lambda a, _: a.tolist(),
    "column": lambda a, _: Column(a),
    "unmasked": lambda a, _: np.ma.MaskedArray(a),
}


@pytest.mark.parametrize("channels", [(), (3,)], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_array_gives_the_same_bits(form, channels, tmp_path):
    clean = [np.ceil(50 * abs(a)) for a in scatter(channels=channels)]
    odd = [FORMS[form](a, tmp_path / f"{i}.npy") for i, a in enumerate(clean)]
    fits = [fit_all(x, y, at, error=s, window=10) for x, y, s, at in (clean, odd)]
    assert_identical(*fits)


def test_coordinates_may_be_columns():
    fit = fit_all(X, Y, POINTS, window=0.2)
    assert_identical(fit, fit_all(tuple(X.T), Y, tuple(POINTS.T), window=0.2))
    fit = fit_all(X[:, :1], Y, POINTS[:, :1], window=0.2)
    assert_identical(fit, fit_all(X[:, 0], Y, POINTS[:, 0], window=0.2))


@pytest.mark.parametrize("unit", [1, u.deg])
def test_inputs_are_not_modified(unit):
    given = [
        X * 3 * unit,
        np.where(BAD, np.nan, Y),
        POINTS * 3 * unit,
        ERROR,
        BAD[::-1],
    ]
    x, y, points, error, mask = copies = [array.copy() for array in given]
    fit_all(x, y, points, error=error, mask=mask, window=0.2 * unit, period=1 * unit)
    for copy, original in zip(copies, given, strict=True):
        np.testing.assert_array_equal(copy, original)
        assert copy.flags.writeable


@pytest.mark.parametrize("channels", [(), (20,)], ids=str)
def test_later_changes_to_the_inputs_do_not_reach_a_resampler(channels):
    x, y, error, points = scatter(channels=channels)
    window = np.array([0.2, 0.2])
    r = PolynomialResampler(x, y, error=error, window=window)
    before = r.at(points)
    # Several channels are documented as being read in place.
    for array in x, error, window, *([] if channels else [y]):
        array *= 2
    assert_identical(before, r.at(points))


def test_no_points_give_empty_arrays():
    r = PolynomialResampler(X, np.c_[Y, Y], window=0.2)
    assert r.at(np.empty((0, 2)), outputs=["gradient"]).gradient.shape == (0, 2, 2)
    assert r.on_grid([], [0.5]).value.shape == (2, 1, 0)
