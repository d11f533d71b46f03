"""Predicting samples without those that share their noise.

Noise that is correlated along a scan would pass for signal, and favour the narrowest
kernel. So the scans are cut into stretches, the stretches are dealt into folds, and a
sample is predicted from an index that lacks its fold. Samples that are not in scans
form one fold, which lacks nothing.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._polynomial.engine import Arrays, Engine
from .._polynomial.held_out import Indices, Pool
from .._polynomial.model import Model
from .._polynomial.neighbours import find_scans

Window = tuple[float, ...]

_FOLDS = 24
_STRETCH = 8  # in windows
_MARGIN = 1 / 8  # of a stretch: left out on both sides of it, but not predicted
_INDEXED_SAMPLES = 2**24  # in all the engines that are kept


class Folds:
    """``samples`` are at most ``count`` that can be predicted.

    ``window`` spans the gaps between the scans. ``weights_for`` gives the samples'
    weights, if these depend on the window.
    """

    def __init__(
        self,
        pool: Pool,
        window: Window,
        count: int,
        rng: np.random.Generator,
        weights_for: Callable[[Window], NDArray[Any]] | None = None,
    ) -> None:
        self.pool = pool
        self._fold = np.zeros(len(pool.values), np.int8)
        self._left_out: list[Indices] = [np.zeros(0, np.intp)]
        if (scans := find_scans(pool, np.array(window))) is None:
            self.samples = pool.draw(count, rng)
        else:
            self._deal(scans.order, scans.spacing, count, rng)
        self._weights_for = weights_for and lru_cache(4)(weights_for)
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

    def _build_engine(self, fold: int, window: Window) -> Engine:
        weights = self._weights_for(window) if self._weights_for else None
        return self.pool.engine(window, self._left_out[fold], weights)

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
