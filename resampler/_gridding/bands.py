"""A large stack of images, fitted in bands of latitude to keep its index small."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._coordinates.frames import plain_angles
from .._memory import check_fits
from .._polynomial.base import fitter_of
from .._polynomial.engine import Arrays
from .._polynomial.fitter import Fitter, warn_left_out
from .._polynomial.measurements import take_measurements
from .._polynomial.named_weights import BY_DENSITY, background_by_exposure, exposures
from .._polynomial.settings import Settings
from .._progress import progress_bar
from .._result import Fit
from .._sky.vectors import unit_vectors
from .._targets.base import Target
from .._targets.image import WcsImage
from .._warnings import held_back
from ..io import Samples
from ..io._samples import take_rows

_SAMPLES_IN_BAND = 2**21
_STAND_INS = 4096


def is_large_stack(samples: Samples, options: dict[str, Any]) -> bool:
    """Whether bands are worth having, and no choice or weight needs the whole."""
    return (
        len(samples) > 2 * _SAMPLES_IN_BAND
        and samples.on_sky
        and samples.spectral is None
        and samples.pixel_extent is not None
        and samples.weights is None
        and options.get("weights") not in BY_DENSITY
    )


class BandedFitter:
    """As `Fitter`, whose checks and choices it gets from a few of the samples."""

    def __init__(self, samples: Samples, options: dict[str, Any]) -> None:
        self._samples, self._options = samples, options
        few = take_rows(samples, slice(None, None, len(samples) // _STAND_INS + 1))
        with held_back():
            self._few = fitter_of(few.resampler(**options))
        self.settings = self._few.settings

    def whole(self) -> Fitter:
        return fitter_of(self._samples.resampler(**self._options))

    def fit(self, target: Target, outputs: Any, fill_value: Any, progress: Any) -> Fit:
        if not self._has_rows_along_parallels(target):
            return self.whole().fit(target, outputs, fill_value, progress=progress)
        aimed, fill = self.settings.suited_to(target), self._few.check_fill(fill_value)
        evaluate = partial(self._evaluate, aimed, target, outputs, fill, progress)
        return self._few.assemble(aimed, target, target.shape, evaluate)

    def _has_rows_along_parallels(self, target: Target) -> bool:
        if not isinstance(target, WcsImage) or len(target.shape) != 2:
            return False
        rows, columns = target.shape
        across, up = (
            target.tile(cuts).points()
            for cuts in (np.s_[0:1, 0:columns], np.s_[0:rows, 0:1])
        )
        space = self.settings.space
        is_level = np.ptp(across.lat) < 0.1 * np.ptp(up.lat)
        return bool(is_level) and space.in_frame(across.frame) is space

    def _evaluate(
        self, aimed: Settings, target: Target, outputs: Any, fill: float, progress: Any
    ) -> tuple[Arrays, int]:
        samples, (height, width) = self._samples, target.shape
        threads = self._few.thread_count(None)
        lon, lat, radians = plain_angles(samples.coordinates, None)
        weights = self._check_and_weigh(np.isfinite(lon) & np.isfinite(lat))
        step = math.ceil(height / math.ceil(len(samples) / _SAMPLES_IN_BAND))
        reach = aimed.reach[0] * (1 + 1e-9)
        whole: Arrays = {}
        wild = 0
        with progress_bar(progress, height) as advance:
            for start in range(0, height, step):
                band = slice(start, min(start + step, height))
                points, _ = aimed.space.points(target.tile((band, slice(0, width))))
                heights = np.arcsin(points.columns(0, points.size)[2])
                low = (np.fmin.reduce(heights) - reach) / radians
                high = (np.fmax.reduce(heights) + reach) / radians
                rows = np.flatnonzero((low <= lat) & (lat <= high))
                columns = list(unit_vectors(lon[rows], lat[rows], radians, threads))
                values = _take(
                    samples, rows, None if weights is None else weights[rows]
                )
                fitter = Fitter(aimed, columns, values, threads)
                del columns, values, rows
                arrays, count = fitter.evaluate(points, outputs, fill)
                del fitter
                whole = whole or _allocate(arrays, samples.values.ndim - 1, height)
                for name, array in arrays.items():
                    whole[name][(*[slice(None)] * (samples.values.ndim - 1), band)] = (
                        array
                    )
                wild += count
                advance(band.stop - start)
        return whole, wild

    def _check_and_weigh(self, is_placed: NDArray[np.bool_]) -> NDArray[Any] | None:
        """Warn of the samples that are left out, and find any background weights."""
        samples, lost, zero_errors = self._samples, 0, 0
        by_background = self.settings.options["weights"] == "background"
        weights = np.empty(len(samples)) if by_background else None
        for part in exposures(samples.groups, len(samples)):
            checked = _take(samples, part, None)
            lost += int(np.count_nonzero(checked.keep & ~is_placed[part]))
            zero_errors += checked.zero_errors
            if weights is not None:
                weights[part] = background_by_exposure(checked, None)
        warn_left_out(lost, zero_errors, len(samples))
        return weights


def _take(samples: Samples, rows: Any, weights: Any) -> Any:
    values, error, mask = (
        each[rows] if np.ndim(each) else each
        for each in (samples.values, samples.error, samples.mask)
    )
    return take_measurements(values, error, mask, len(values), weights=weights)


def _allocate(band: Arrays, axis: int, height: int) -> Arrays:
    """Arrays like those of one band, whose rows lie along ``axis``."""
    size = sum(array.nbytes / array.shape[axis] for array in band.values())
    check_fits(size * height, "the map", "use larger pixels, or --workers")
    return {
        name: np.empty((*x.shape[:axis], height, *x.shape[axis + 1 :]), x.dtype)
        for name, x in band.items()
    }
