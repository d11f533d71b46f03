"""Fits of every kind, made up without fitting anything."""

import dataclasses

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from astropy.wcs.wcsapi.wrappers.base import BaseWCSWrapper

from resampler import Fit, Status

TERMS = {1: ((0,), (1,), (2,)), 2: ((0, 0), (0, 1), (1, 0))}
OPTIONS = {
    "window": (6.1 * u.arcsec, 2 * u.km / u.s),
    "order": (1, 1),
    "sigma": float("inf"),
    "alpha": None,
    "support": 'it\'s "bounded" & <θ> ' * 9,
    "lower_order": False,
    "nested": {"value": 1 / 3, "unit": [1.5, 2.5] * u.mas},
}


def sky_wcs(ctype=("RA---TAN", "DEC--TAN"), crval=(83.6, 22.0), step=1e-3, size=(5, 4)):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ctype
    wcs.wcs.crval = crval
    wcs.wcs.cdelt = -step, step
    wcs.wcs.crpix = (np.array(size) + 1) / 2
    wcs.wcs.set()
    return wcs


def cube_wcs():
    wcs = sky_wcs().sub([1, 2, 0])
    wcs.wcs.ctype[2], wcs.wcs.cunit[2] = "FREQ", "Hz"
    wcs.wcs.crval[2], wcs.wcs.cdelt[2], wcs.wcs.crpix[2] = 1.42e9, 1e5, 1
    wcs.array_shape = 3, 4, 5
    wcs.wcs.set()
    return wcs


class NotFits(BaseWCSWrapper):
    """A WCS that offers the interface of APE 14 and nothing more."""

    def pixel_to_world_values(self, *pixels):
        return self._wcs.pixel_to_world_values(*pixels)

    def world_to_pixel_values(self, *world):
        return self._wcs.world_to_pixel_values(*world)


def made_up(shape, unit=u.Jy / u.beam, dtype=np.float64, **fields):
    """Every output, each with different numbers; every seventh point is unfitted."""
    size = int(np.prod(shape))
    axes = len(fields.setdefault("axis_units", (u.arcsec, u.km / u.s)))
    status = np.where(np.arange(size) % 7 == 3, Status.EDGE, Status.OK)
    status = status.astype(np.uint8).reshape(shape)

    def ramp(start, *entries):
        count = size * int(np.prod(entries))
        array = (start + np.arange(count, dtype=dtype) / 8).reshape(shape + entries)
        array[status != Status.OK] = np.nan
        return array

    def dressed(array, power):
        return array if unit is None else array << unit**power

    return Fit(
        value=dressed(ramp(1), 1),
        status=status,
        error=dressed(ramp(2), 1),
        count=np.arange(size, dtype=np.int32).reshape(shape),
        weight=dressed(ramp(3), -2),
        distance_weight=ramp(4),
        reduced_chi2=ramp(5),
        coefficients=ramp(6, 3),
        covariance=ramp(7, 3, 3),
        gradient=ramp(8, axes),
        order=np.where(status, -1, 1).astype(np.int8),
        terms=TERMS[axes],
        unit=unit,
        options=OPTIONS,
        **fields,
    )


def positions(shape):
    steps = np.arange(np.prod(shape)).reshape(shape)
    return SkyCoord(steps - 2.0, 3.0 * steps, unit="deg", frame="fk5", equinox="J1975")


X, Y = np.arange(5.0), np.array([0.0, 1.0, 3.0, 7.0])
KINDS = {
    "map": lambda: made_up((4, 5), wcs=sky_wcs()),
    "cube": lambda: made_up((3, 4, 5), dtype=np.float32, wcs=cube_wcs()),
    "channels": lambda: made_up((2, 3, 4, 5), wcs=sky_wcs()),
    "even grid": lambda: made_up((4, 5), grid=(X * u.arcsec, X[:4] * u.km / u.s)),
    "bare grid": lambda: made_up((4, 5), None, grid=(X, Y), axis_units=(None, None)),
    "curve": lambda: made_up((5,), grid=(X * u.s,), axis_units=(u.s,)),
    "points": lambda: made_up((5, 2), points=(X * u.hourangle, X * np.nan)),
    "sky points": lambda: made_up((2, 3), points=(positions((2, 3)),)),
    "one point": lambda: made_up((), points=(positions(()), 3 * u.GHz)),
    "unplaced": lambda: made_up((5,), u.one),
}


def assert_same(got, want):
    if isinstance(want, Fit):
        for field in dataclasses.fields(want):
            assert_same(getattr(got, field.name), getattr(want, field.name))
        return
    assert type(got) is type(want)
    if isinstance(want, dict):
        assert_same(tuple(got.items()), tuple(want.items()))
    elif isinstance(want, tuple):
        for pair in zip(got, want, strict=True):
            assert_same(*pair)
    elif isinstance(want, SkyCoord):
        assert got.shape == want.shape
        assert np.all(got == want)
    elif isinstance(want, WCS):
        pixels = [[0.0, 1.0, 2.0]] * want.naxis
        assert got.world_axis_physical_types == want.world_axis_physical_types
        np.testing.assert_allclose(
            got.pixel_to_world_values(*pixels),
            want.pixel_to_world_values(*pixels),
            rtol=1e-15,
        )
    elif isinstance(want, np.ndarray):
        assert getattr(got, "unit", None) == getattr(want, "unit", None)
        np.testing.assert_array_equal(np.asarray(got), np.asarray(want), strict=True)
    else:
        assert got == want
