"""Samples, a cluster, and the comparison with the fit in memory."""

from contextlib import contextmanager

import numpy as np
from astropy.wcs import WCS

from resampler._result.data import OUTPUTS

WHOLE = ("status", "count", "order")


@contextmanager
def local_cluster():
    from resampler.dask._cluster import start_cluster

    with start_cluster(2, None, set_as_default=False) as client:
        yield client


def lazy(array, rows=700):
    import dask.array as da

    return da.from_array(array, (rows, *array.shape[1:]), name=False)


def field(size=3000, channels=(), axes=2, seed=0):
    """Noisy samples in [0, 20) on each axis, with a hole in which fits fail."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 20, (size, axes))
    xy = xy[np.linalg.norm(xy - 7, axis=1) > 3]
    error = rng.uniform(0.05, 0.2, len(xy))
    signal = np.sin(xy.sum(axis=1) / 2) + rng.normal(0, error)
    return xy, (signal + rng.normal(0, 0.1, (*channels[::-1], len(xy)))).T, error


def sky_wcs(centre, pixel, shape, projection="TAN", axes=("RA--", "DEC-")):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = [f"{axis}-{projection}" for axis in axes]
    wcs.wcs.crval, wcs.wcs.cdelt = centre, (-pixel, pixel)
    wcs.wcs.crpix = (np.array(shape[::-1]) + 1) / 2
    return wcs


def assert_same(fit, expected, fitted=1):
    """Every output agrees to rounding, and at least so many points have a fit."""
    assert np.count_nonzero(expected.status == 0) >= fitted
    for name in ("value", "status", *OUTPUTS):
        got, want = getattr(fit, name), getattr(expected, name)
        assert (got is None) == (want is None), name
        if want is None:
            continue
        assert getattr(got, "unit", None) == getattr(want, "unit", None), name
        got, want = np.asarray(got), np.asarray(want)
        assert got.shape == want.shape, name
        if name in (*WHOLE, "value", "error"):
            assert got.dtype == want.dtype, name
        share = 0 if name in WHOLE else 1e-6 if want.dtype == np.float32 else 1e-8
        typical = np.median(np.abs(want[np.isfinite(want)])) if fitted else 0
        np.testing.assert_allclose(got, want, share, share * typical, err_msg=name)
    assert (fit.terms, fit.unit) == (expected.terms, expected.unit)
    assert fit.axis_units == expected.axis_units
    assert str(fit.options) == str(expected.options)
