"""What there is to draw of a fit: its arrays cut down to a picture's two axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._targets.kinds import target_of, targets_of
from .data import ENTRY_AXES, FitData, numbers
from .status import Status
from .units import held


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
        if fit.value.size == 0:
            raise ValueError("this fit has no points to draw")
        self.fit, self._target, ndim = fit, target_of(fit), fit.value.ndim
        self.is_placed, self.on_grid = bool(targets_of(fit)), self._target.is_grid
        self._picture, self.wcs, self.axes, self._lookup = self._target.view(ndim)
        self._depth = [k for k in range(ndim) if k not in self._picture]
        self.planes = tuple(fit.value.shape[k] for k in self._depth)
        self.channel = self._check(channel)
        self._fitted = self._arrange(fit.status) == Status.OK.value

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
        if self._lookup is not None:
            return np.append(result, np.nan)[self._lookup]
        return result if self.on_grid else result.ravel()

    def spectrum(self) -> tuple[Any, str, NDArray[np.float64]]:
        """Each plane's coordinate, what that is called, and its mean value."""
        array = self._arrange(self.fit.value)
        picture = tuple(range(len(self.planes), array.ndim))
        mean = _mean(array, self._fitted, picture).ravel()
        long = [k for k in self._depth if self.fit.value.shape[k] > 1]
        axis = array.ndim - 1 - long[0] if len(long) == 1 else array.ndim
        known = self._target.along(axis, len(mean))
        return *(known or (np.arange(len(mean)), "channel")), mean


def _mean(array: NDArray[Any], where: Any, axes: tuple[int, ...]) -> Any:
    where = where & np.isfinite(array)
    total = np.sum(array, axis=axes, where=where, dtype=np.float64)
    with np.errstate(invalid="ignore"):
        return total / np.count_nonzero(where, axis=axes)
