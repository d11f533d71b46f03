import pickle
from xml.etree import ElementTree

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDDataRef

from resampler import Fit

from .examples import KINDS, assert_same, made_up


def test_repr_counts_statuses():
    assert repr(KINDS["map"]()).startswith("<Fit (4, 5) in Jy / beam: 17 OK, 3 EDGE;")
    assert "no points" in repr(made_up((0,)))


@pytest.mark.parametrize("kind", KINDS)
def test_html_is_well_formed(kind):
    text = " ".join(ElementTree.fromstring(KINDS[kind]()._repr_html_()).itertext())
    assert "reduced_chi2" in text
    assert "& <θ>" in text


def test_html_gives_counts_and_the_range_of_fitted_points():
    fit = KINDS["map"]()
    fit.value[fit.status != 0] = -99 * fit.unit
    html = fit._repr_html_()
    assert "<td>EDGE</td><td>3</td><td>15.0%</td>" in html
    assert "<td>Jy / beam</td><td>1 to 3.375</td>" in html


@pytest.mark.parametrize(
    ("name", "which", "index", "unit"),
    [
        ("gradient", [0], [0], u.K / u.arcsec),
        ("gradient", [-1], [1], u.K * u.s / u.km),
        ("coefficients", [0], [0], u.K),
        ("coefficients", [(1, 0)], [2], u.K / u.arcsec),
        ("covariance", [(0, 1), 2], [1, 2], u.K**2 * u.s / u.km / u.arcsec),
    ],
)
def test_components_have_their_own_units(name, which, index, unit):
    fit = made_up((4, 5), u.K)
    assert_same(fit.component(name, *which), getattr(fit, name)[..., *index] * unit)


def test_components_without_units():
    fit = made_up((3,), None, axis_units=(None, u.s))
    assert_same(fit.component("gradient", 0), fit.gradient[:, 0])
    assert fit.component("gradient", 1).unit == 1 / u.s


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("value", 0), "must be one of"),
        (("gradient", 2), "from 0 to 1"),
        (("coefficients", (2, 0)), "one of the powers"),
        (("covariance", 0), "two terms"),
    ],
)
def test_bad_components(arguments, message):
    with pytest.raises(ValueError, match=message):
        made_up((3,)).component(*arguments)


def test_a_missing_output_says_how_to_get_it():
    with pytest.raises(ValueError, match="outputs="):
        Fit(value=np.ones(1), status=np.zeros(1)).component("gradient", 0)


@pytest.mark.parametrize("kind", KINDS)
def test_nddata_keeps_unit_uncertainty_and_mask(kind):
    fit = KINDS[kind]()
    nddata = fit.to_nddata()
    assert isinstance(nddata, CCDData if fit.value.ndim == 2 else NDDataRef)
    assert nddata.unit == nddata.uncertainty.unit == (fit.unit or u.one)
    assert np.shares_memory(nddata.data, fit.value)
    np.testing.assert_array_equal(nddata.uncertainty.array, np.asarray(fit.error))
    np.testing.assert_array_equal(nddata.mask, fit.status != 0)


@pytest.mark.parametrize(
    ("kind", "cut"), [("map", ()), ("cube", (1,)), ("channels", (slice(1), slice(1)))]
)
def test_nddata_can_be_sliced(kind, cut):
    wcs = KINDS[kind]().to_nddata()[*cut, 1:, 2:].wcs.low_level_wcs
    world = wcs.pixel_to_world_values(*[0] * wcs.pixel_n_dim)
    want = KINDS["map"]().wcs.pixel_to_world_values(2, 1)
    np.testing.assert_allclose(world[:2], want, rtol=1e-15)


def test_pickle():
    fit = KINDS["even grid"]()
    assert_same(pickle.loads(pickle.dumps(fit)), fit)
