"""Fits of more samples, or onto more pixels, than memory holds. Needs Dask."""

from .._extras import require as _require

_require("dask.dataframe", "dask")
_require("distributed", "dask")

from ._files import read_samples  # noqa: E402
from ._fit import LazyFit  # noqa: E402
from ._resample import optimal_wcs, resample_grid, resample_wcs  # noqa: E402
from ._samples import LazySamples  # noqa: E402

__all__ = [
    "LazyFit",
    "LazySamples",
    "optimal_wcs",
    "read_samples",
    "resample_grid",
    "resample_wcs",
]
