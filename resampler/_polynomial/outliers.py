"""Finding glitches: samples that their neighbours cannot account for.

A glitch disturbs the predictions of its neighbours, and they recover once it is
left out. A source too sharp for the fit leaves a misfit in all of them that stays.
So suspects are first set aside, generously, and each is then judged against the
residuals of the samples that remain around it. Suspects that fill a whole patch
bear each other out: they are a source sharper still.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._coordinates.axes import number
from .engine import Engine
from .held_out import Floats, Indices, Pool
from .model import Model
from .residuals import Residuals

Flags = NDArray[np.bool_]

_MEDIAN_DEVIATION = 0.6744897501960817  # of a unit Gaussian
_NEIGHBOURS = 24
_REFITTED = 64
_SUSPICION = 0.5  # of the threshold, against the neighbours' median residual
_PEAK = 0.8  # of the largest residual nearby; what is less may be its echo
# By chance, the neighbours' mean square exceeds the noise's by up to this share.
_CHANCE = 2 * math.sqrt(2 / _NEIGHBOURS)
# With so many suspects among its closest neighbours, a sample is part of a source.
_CLOSEST, _CROWD = 8, 5
_MOST_ROUNDS = 12
_NOISE_SAMPLES = 2**16


def find_outliers(engine: Engine, model: Model, threshold: Any, threads: int) -> Flags:
    """A table of samples by channels that is True for each outlier."""
    limit = number(threshold, "threshold", None, "a number of standard deviations")
    if not 0 < limit < math.inf:
        raise ValueError(f"threshold is {threshold}; it must be positive and finite")
    pool = Pool(engine, threads)
    if len(pool.used) < 4:
        return np.zeros(pool.values.shape, bool)
    has_errors = pool.error is not None
    if not has_errors:
        pool.error = np.full((len(pool.values), 1), engine.measurements.scale)
        pool.select(pool.mask)
    inquiry = _Inquiry(pool, Residuals(pool, model), limit, has_errors)
    for step in inquiry.suspect, inquiry.acquit:
        for _ in range(_MOST_ROUNDS):
            if not step():
                break
    return inquiry.flagged


class _Inquiry:
    def __init__(
        self, pool: Pool, residuals: Residuals, threshold: float, has_errors: bool
    ) -> None:
        self._pool, self._residuals, self._threshold = pool, residuals, threshold
        self._neighbours = _Neighbours(pool, residuals.window)
        self._some = pool.draw(_NOISE_SAMPLES, np.random.default_rng(0))
        self._least_noise = np.maximum(residuals.rounding(self._some), has_errors)
        self.flagged = np.zeros(pool.values.shape, bool)
        self._noise = self._measure_noise()

    def suspect(self) -> bool:
        """Set aside the local peaks that stand out. False if there are none."""
        sample, channel = np.nonzero(self._exceeds_noise() & ~self.flagged)
        size, others, _ = self._look(sample, channel)
        usual = _median(others) / _MEDIAN_DEVIATION
        found = ~(size <= _SUSPICION * self._threshold * usual)
        found &= size > _PEAK * np.fmax.reduce(others, axis=1, initial=0)
        return self._toggle(sample[found], channel[found])

    def acquit(self) -> bool:
        """Take back those that their surroundings explain. False if there are none."""
        sample, channel = np.nonzero(self.flagged)
        size, others, suspects = self._look(sample, channel)
        count = np.maximum(np.isfinite(others).sum(axis=1), 1)
        misfit = np.nansum(others**2, axis=1) / count
        noise = self._noise[channel] ** 2
        spread = np.sqrt(np.maximum(noise, misfit - _CHANCE * noise))
        found = ~(size > self._threshold * spread)
        found |= suspects[:, :_CLOSEST].sum(axis=1) >= _CROWD
        return self._toggle(sample[found], channel[found])

    def _exceeds_noise(self) -> Flags:
        return self._residuals.size > self._threshold * self._noise

    def _look(self, sample: Indices, channel: Indices) -> tuple[Floats, Floats, Flags]:
        """Their residuals, their neighbours' (NaN if flagged), and those flags."""
        distinct, back = np.unique(sample, return_inverse=True)
        near = self._neighbours.of(distinct, _NEIGHBOURS)[back], channel[:, None]
        size, suspects = self._residuals.size, self.flagged[near]
        return size[sample, channel], np.where(suspects, np.nan, size[near]), suspects

    def _toggle(self, sample: Indices, channel: Indices) -> bool:
        if not len(sample):
            return False
        self.flagged[sample, channel] ^= True
        # A wild value has an echo beyond its nearest neighbours.
        stale = np.asarray((self._exceeds_noise() | self.flagged).any(axis=1))
        stale[sample] = True
        stale[self._neighbours.of(np.unique(sample), _REFITTED)] = True
        self._residuals.update(np.flatnonzero(stale), self.flagged)
        self._noise = self._measure_noise()
        return True

    def _measure_noise(self) -> Floats:
        """The usual residual in each channel, away from sources and glitches."""
        size = self._residuals.size[self._some].T
        rough = _median(size)[:, None] / _MEDIAN_DEVIATION
        noise = _median(np.where(size <= 3.5 * rough, size, np.nan))
        return np.fmax(noise / _MEDIAN_DEVIATION, self._least_noise)


def _median(rows: Floats) -> Floats:
    """That of each row's numbers; NaN, without a warning, if it has none."""
    count = np.isfinite(rows).sum(axis=1, keepdims=True)
    middle = np.hstack([(count - 1) // 2, count // 2])
    return np.take_along_axis(np.sort(rows, axis=1), middle, axis=1).mean(axis=1)


class _Neighbours:
    """The nearest other samples, with distances measured in windows."""

    def __init__(self, pool: Pool, window: Floats) -> None:
        from scipy.spatial import KDTree  # slow to import

        geometry = pool.with_window(window)
        periods = np.array([each or 0 for each in geometry.position_period])
        periods = periods / geometry.position_window
        points = np.stack([column[pool.used] for column in pool.columns], axis=1)
        points /= geometry.position_window
        for axis in np.flatnonzero(periods):
            # Twice, since a tiny negative number first becomes the period itself.
            points[:, axis] = points[:, axis] % periods[axis] % periods[axis]
        boxes = periods if periods.any() else None
        self._tree = KDTree(points, 32, False, balanced_tree=False, boxsize=boxes)
        self._used, self._threads = pool.used, pool.threads

    def of(self, samples: Indices, count: int) -> Indices:
        own = np.searchsorted(self._used, samples)
        count = min(count, len(self._used) - 1)
        found = self._tree.query(
            self._tree.data[own], count + 1, workers=self._threads
        )[1]
        # Among repeated positions, a sample need not be its own nearest.
        return self._used[np.where(found == own[:, None], found[:, :1], found)[:, 1:]]
