"""Which samples lie next to each other: in space, and along the scans."""

import numpy as np

from .held_out import Floats, Indices, Pool

_PROBES = 256
_COMPARED = 24  # neighbours of each probe


class NearestSamples:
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


def scan_order(pool: Pool, nearest: NearestSamples) -> Indices | None:
    """The samples in use, scan after scan; None if the input order follows no scans.

    Several detectors may take turns in the input. The step from one sample to the
    same detector's next is the least that often separates neighbours.
    """
    probes = pool.draw(_PROBES, np.random.default_rng(0))
    apart = np.abs(nearest.of(probes, _COMPARED) - probes[:, None])
    steps, counts = np.unique(apart, return_counts=True)
    if counts.max() < len(probes) / 2:
        return None
    step = steps[counts >= counts.max() / 2][0]
    return pool.used[np.argsort(pool.used % step, kind="stable")]
