"""What there is to draw of a fit: its arrays cut down to a picture's two axes."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.wcs import WCS
from astropy.wcs.wcsapi import SlicedLowLevelWCS
from numpy.typing import NDArray

from .data import ENTRY_AXES, FitData, numbers
from .status import Status
from .units import held
from .world import as_fits_wcs

# A FITS WCS answers in SI units, which few would label a spectrum with.
_SPECTRAL_UNITS = {
    "velocity": [u.km / u.s],
    "frequency": [u.Hz, u.MHz, u.GHz],
    "wavelength": [u.nm, u.um, u.mm, u.m],
}


def is_sky(coordinate: Any) -> bool:
    return hasattr(coordinate, "frame")


class Scene:
    """A fit seen as planes: arrays of shape (planes..., picture...).

    Attributes
    ----------
    wcs
        The WCS of a picture on the sky, else None.
    axes
        Otherwise the picture's coordinates: one or two arrays, or a SkyCoord.
    """

    def __init__(self, fit: FitData, channel: Any) -> None:
        self.fit = fit
        self.wcs: Any = None
        self.axes: tuple[Any, ...] = ()
        self.on_grid = fit.wcs is not None or fit.grid is not None
        ndim = fit.value.ndim
        if fit.value.size == 0:
            raise ValueError("this fit has no points to draw")
        if fit.wcs is not None:
            self._picture = self._face_the_sky()
        elif fit.grid is not None:
            self.axes = fit.grid[:2]
            self._picture = list(range(ndim - len(self.axes), ndim))
        else:
            points = fit.points or (np.arange(len(fit.value)),)
            self._picture = list(range(points[0].ndim))
            points = tuple(axis.ravel() for axis in points)
            self.axes = points[:2]
            if is_sky(sky := points[0]):
                is_spectrum = len(points) > 1 and np.all(sky == sky[0])
                self.axes = points[1:] if is_spectrum else (sky,)
        self._depth = [k for k in range(ndim) if k not in self._picture]
        self.planes = tuple(fit.value.shape[k] for k in self._depth)
        self.channel = self._check(channel)
        self._fitted = self._arrange(fit.status) == Status.OK.value

    def _face_the_sky(self) -> list[int]:
        """Set the picture's WCS, and return the array axes that it describes."""
        whole = self._whole = as_fits_wcs(self.fit.wcs) or self.fit.wcs
        low = getattr(whole, "low_level_wcs", whole)
        on_sky = [(k or "").startswith("pos.") for k in low.world_axis_physical_types]
        sky = np.flatnonzero(low.axis_correlation_matrix[on_sky].any(axis=0)).tolist()
        sky = sky if len(sky) == 2 else [0, 1]
        if low.pixel_n_dim == 2:
            self.wcs = whole
        elif isinstance(whole, WCS):
            self.wcs = whole.sub([k + 1 for k in sky])
        else:
            cuts = [slice(None) if k in sky else 0 for k in range(low.pixel_n_dim)]
            self.wcs = SlicedLowLevelWCS(low, cuts[::-1])
        return [self.fit.value.ndim - 1 - k for k in sky[::-1]]

    def _check(self, channel: Any) -> tuple[int, ...] | None:
        if np.prod(self.planes) == 1 and channel is None:
            return (0,) * len(self.planes)
        if channel is None:
            return None
        index = np.atleast_1d(channel)
        long = np.flatnonzero(np.array(self.planes) > 1)
        if index.shape == long.shape and index.dtype.kind in "iu":
            index, given = np.zeros(len(self.planes), int), index
            index[long] = given
        planes = np.array(self.planes)
        if (
            index.shape != planes.shape
            or index.dtype.kind not in "iu"
            or not np.all((-planes <= index) & (index < planes))
        ):
            raise ValueError(
                f"channel is {channel!r}; it must be an index into this fit's "
                f"planes, which have the shape {self.planes}"
            )
        return tuple((index % planes).tolist())

    def _arrange(self, array: Any) -> NDArray[Any]:
        return np.asarray(numbers(array)).transpose(self._depth + self._picture)

    def picture(self, name: str) -> NDArray[np.float64]:
        """An output in the chosen plane, or its mean; NaN where there is none."""
        if name in ENTRY_AXES:
            raise ValueError(
                f"outputs has {name!r}, which holds several numbers at each point; "
                "draw the array from component() instead"
            )
        array = self._arrange(held(self.fit, name))
        depth = tuple(range(len(self.planes)))
        shown = np.True_ if name in ("count", "status") else self._fitted
        if self.channel is not None:
            shown = np.broadcast_to(shown, array.shape)[self.channel]
            result = np.where(shown, array[self.channel], np.nan)
        elif name == "status":
            result = array.min(axis=depth)  # OK wherever the mean has a value
        else:
            result = _mean(array, shown, depth)
        result = np.asarray(result, np.float64)
        return result if self.on_grid else result.ravel()

    def spectrum(self) -> tuple[Any, str, NDArray[np.float64]]:
        """Each plane's coordinate, what that is called, and its mean value."""
        array = self._arrange(self.fit.value)
        picture = tuple(range(len(self.planes), array.ndim))
        mean = _mean(array, self._fitted, picture).ravel()
        long = [k for k in self._depth if self.fit.value.shape[k] > 1]
        axis = array.ndim - 1 - long[0] if len(long) == 1 else array.ndim
        if self.fit.grid is not None and axis < len(self.fit.grid):
            return self.fit.grid[axis], f"axis {axis + 1}", mean
        if self.wcs is not None:
            low = getattr(self._whole, "low_level_wcs", self._whole)
            if axis < low.pixel_n_dim:
                return *_world_along(low, axis, len(mean)), mean
        return np.arange(len(mean)), "channel", mean


def _world_along(wcs: Any, axis: int, length: int) -> tuple[Any, str]:
    world = int(np.argmax(wcs.axis_correlation_matrix[:, axis]))
    pixels = np.zeros((wcs.pixel_n_dim, length))
    pixels[axis] = np.arange(length)
    values = wcs.pixel_to_world_values(*pixels)[world]
    values = u.Quantity(values, wcs.world_axis_units[world])
    for name, choices in _SPECTRAL_UNITS.items():
        if values.unit.is_equivalent(choices[0]):
            large = [unit for unit in choices if np.nanmax(abs(values)) >= 1 * unit]
            return values.to(large[-1] if large else choices[0]), name
    return values, wcs.world_axis_names[world] or f"axis {axis + 1}"


def _mean(array: NDArray[Any], where: Any, axes: tuple[int, ...]) -> Any:
    where = where & np.isfinite(array)
    total = np.sum(array, axis=axes, where=where, dtype=np.float64)
    with np.errstate(invalid="ignore"):
        return total / np.count_nonzero(where, axis=axes)
