"""The pixels of the image that ``--like`` names."""

import warnings
from typing import Any

import numpy as np
from astropy.utils.exceptions import AstropyWarning

from ._images.fits_image import opened_image
from ._images.geometry import PixelGeometry, SplitWCS


def _read(name: str) -> tuple[Any, tuple[int, ...]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            with opened_image(name) as image:
                return image.wcs(), image.hdu.shape
    except ValueError as error:
        raise ValueError(f"--like {name}: {error}") from None


def template_wcs(name: str, spectral: bool) -> tuple[Any, tuple[int, ...]]:
    """Its WCS and shape: of the sky, and if wanted of a spectral axis that it has."""
    wcs, shape = _read(name)
    if isinstance(wcs, SplitWCS):
        return wcs.sky, shape[-2:]
    if not wcs.has_celestial:
        raise ValueError(f"--like {name}: the image has no celestial WCS")
    kept = sorted([wcs.wcs.lng, wcs.wcs.lat])
    if spectral and wcs.has_spectral:
        kept.append(wcs.wcs.spec)
    if kept == list(range(wcs.naxis)):
        return wcs, shape
    return wcs.sub([k + 1 for k in kept]), tuple(shape[-1 - k] for k in kept[::-1])


def template_axes(name: str, count: int) -> tuple[Any, ...]:
    """The coordinates along its first ``count`` axes, x first."""
    wcs, shape = _read(name)
    if isinstance(wcs, SplitWCS) or wcs.has_celestial or len(shape) < count:
        raise ValueError(
            f"--like {name}: the samples are flat, so the image needs {count} axes "
            "that are not celestial"
        )
    if np.count_nonzero(wcs.axis_correlation_matrix) > len(shape):
        raise ValueError(f"--like {name}: the axes of a flat map cannot be rotated")
    return tuple(
        PixelGeometry(wcs.sub([k + 1]), (shape[-1 - k],)).flat()[0][0]
        for k in range(count)
    )
