"""Predicting samples without those that share their noise.

Noise that is correlated along a scan would pass for signal, and favour the narrowest
kernel. So the scans are cut into stretches, the stretches are dealt into folds, and a
sample is predicted from an index that lacks its fold.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from .._polynomial.engine import Arrays, Engine
from .._polynomial.held_out import Indices, Pool
from .._polynomial.model import Model
from .._polynomial.neighbours import Scans

Window = tuple[float, ...]

_FOLDS = 24
_STRETCH = 8  # in windows
_MARGIN = 1 / 8  # of a stretch: left out on both sides of it, but not predicted
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
_MOST_DIFFERENCES, _MOST_CHANNELS = 8192, 16
_LEAST_GROWTH = 1.1  # a correlation of about 0.15 between consecutive samples
_INDEXED_SAMPLES = 2**24  # in all the engines that are kept


class Folds:
    """``samples`` are at most ``count`` that can be predicted.

    Without ``scans`` there is one fold, and its index lacks nothing. ``pool_for``
    gives the pool with the weights that go with a window.
    """

    def __init__(
        self,
        pool: Pool,
        pool_for: Callable[[Window], Pool],
        scans: Scans | None,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.pool, self.cuts_scans = pool, scans is not None
        self._fold = np.zeros(len(pool.values), np.int8)
        self._left_out: list[Indices] = [np.zeros(0, np.intp)]
        if scans is None:
            self.samples = pool.draw(count, rng)
        else:
            self._deal(scans.order, scans.spacing, count, rng)
        self._pool_for = pool_for
        kept = max(2 * len(self._left_out), _INDEXED_SAMPLES // len(pool.used))
        self._engine = lru_cache(kept)(self._build_engine)

    def _deal(
        self, order: Indices, spacing: float, count: int, rng: np.random.Generator
    ) -> None:
        size = len(order)
        length = math.ceil(min(_STRETCH / (spacing or 1e-9), size / _FOLDS / 2))
        folds = rng.permutation(size // length + 1)[np.arange(size) // length] % _FOLDS
        self._fold[order] = folds
        # Each fold costs an index, so no more are used than supply the samples.
        n_folds = min(math.ceil(_FOLDS * count / size), _FOLDS)
        margin = round(_MARGIN * length)
        before, after = np.roll(folds, margin), np.roll(folds, -margin)
        self._left_out = [
            order[(folds == k) | (before == k) | (after == k)] for k in range(n_folds)
        ]
        self.samples = np.sort(rng.permutation(order[folds < n_folds])[:count])

    def engine(self, window: Window) -> Engine:
        """An index of all the samples, or of all but one fold."""
        return self._engine(0, window)

    def _build_engine(self, fold: int, window: Window) -> Engine:
        return self._pool_for(window).engine(window, self._left_out[fold])

    def predict(
        self,
        window: Window,
        model: Model,
        samples: Indices,
        outputs: Sequence[str],
        hole: float,
    ) -> Arrays:
        """The fit at each sample, without its fold or any within ``hole`` windows."""
        folds = self._fold[samples]
        fit: Arrays = {}
        for fold in np.unique(folds).tolist() or [0]:
            engine, own = self._engine(fold, window), folds == fold
            part = self.pool.predict(engine, model, samples[own], outputs, hole)
            for name, each in part.items():
                if name not in fit:
                    fit[name] = np.empty((len(samples), *each.shape[1:]), each.dtype)
                fit[name][own] = each
        return fit


def is_correlated(pool: Pool, order: Indices) -> bool:
    """Whether, in most channels, consecutive samples differ less than others.

    Fourth differences and medians keep a smooth sky and compact sources out of this.
    """
    starts = np.unique(np.linspace(0, len(order) - 9, _MOST_DIFFERENCES).astype(int))
    rows = order[starts[:, None] + np.arange(9)]
    n_channels = pool.values.shape[1]
    growth = []
    for channel in range(0, n_channels, math.ceil(n_channels / _MOST_CHANNELS)):
        masked = pool.mask[rows, min(channel, pool.mask.shape[1] - 1)]
        values = pool.values[rows[~masked.any(axis=1)], channel].astype(float)
        if len(values):
            near, far = (
                np.median(np.abs(each @ _FOURTH_DIFFERENCE))
                for each in (values[:, 2:7], values[:, ::2])
            )
            growth.append(far > _LEAST_GROWTH * near)
    return 2 * sum(growth) > len(growth)
