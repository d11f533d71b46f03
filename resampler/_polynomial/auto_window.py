"""The window for ``window=None``, found by trial at a few hundred points.

Probes are spread over the covered area, between the samples. Each finds the
smallest window that satisfies the support rule and gives a fit less noisy than
one sample. The choice is a little more than nine in ten of them need.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .terms import powers

Floats = NDArray[np.float64]

_MOST_SAMPLES = 2**17  # in any one tree
_CHUNK = 2**15
_MOST_PROBES = 256
_PERCENTILE = 90
_MOST_VARIANCE = 0.5  # of a fitted value, relative to one sample's
_MOST_CONDITION = 3e7
_MAP_ASPECT = 16  # the first two axes are a map if their extents are this alike


def choose_window(
    columns: Sequence[Floats],
    order: Sequence[int],
    support: str,
    period: Sequence[float | None] | None,
    shared: Sequence[int] = (),
) -> Floats:
    """A window per axis that fills the covered area without needless blur.

    The axes in ``shared`` get one and the same window. So do the first two, if
    their extents are alike. Any window suits an axis on which nothing varies.
    """
    if len(columns[0]) == 0:
        return np.ones(len(columns))
    rng = np.random.default_rng(0)
    some = _draw(len(columns[0]), rng)[:_CHUNK]
    columns = [
        column if length is None else _cut_at_widest_gap(column, length, some)
        for column, length in zip(columns, period or [None] * len(columns), strict=True)
    ]
    extent = np.array([_extent(column[some]) for column in columns])
    group = np.arange(len(columns))
    if len(columns) > 1 and extent[:2].max() / _MAP_ASPECT < extent[:2].min():
        group[1] = 0
    if len(shared):
        group[np.isin(group, group[list(shared)])] = -1
    window = np.array([extent[group == label].max() or 1.0 for label in group])
    if axes := np.flatnonzero(extent).tolist():
        trial = _Trial([order[k] for k in axes], support)
        found = _search([columns[k] for k in axes], window[axes], group[axes], trial)
        for label, value in zip(group[axes], found, strict=True):
            window[group == label] = value
    return window


def choose_sky_window(
    vectors: Sequence[Floats],
    spectral: Floats | None,
    order: Sequence[int],
    support: str,
) -> Floats:
    """The same for the x, y and z of unit vectors: (radians, radians[, spectral])."""
    x, y, z = vectors
    lon = math.atan2(y.sum(), x.sum())
    lat = math.atan2(z.sum(), math.hypot(x.sum(), y.sum()))
    outward = x * math.cos(lon) + y * math.sin(lon)
    east = y * math.cos(lon) - x * math.sin(lon)
    north = z * math.cos(lat) - outward * math.sin(lat)
    up = z * math.sin(lat) + outward * math.cos(lat)
    # Each hemisphere becomes an equidistant disc, which shortens no distance.
    stretch = 1 / np.sinc(np.arctan2(np.hypot(east, north), np.abs(up)) / np.pi)
    columns = [east * stretch + np.where(up < 0, 4 * np.pi, 0), north * stretch]
    if spectral is not None:
        columns.append(spectral)
    window = choose_window(columns, order, support, None, shared=(0, 1))
    window[:2] = min(window[0], np.pi / 2)
    return window


def _draw(count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """A bounded number of indices, in random order."""
    return rng.choice(count, min(count, _MOST_SAMPLES), replace=False)


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


def _nearest(points: Floats, to: Floats, count: int) -> tuple[Floats, NDArray[Any]]:
    """Distances and indices of at most ``count`` neighbours, nearest first."""
    return _tree(points).query(to, range(1, min(count, len(points)) + 1))


def _cut_at_widest_gap(column: Floats, period: float, some: NDArray[Any]) -> Floats:
    phase = np.sort(column[some] % period)
    gaps = np.diff(phase, append=phase[0] + period)
    return (column - (phase[gaps.argmax()] + gaps.max() / 2)) % period


def _extent(column: Floats) -> float:
    """The length covered, without strays or the gap between two fields."""
    levels = np.linspace(0.02, 0.98, 33)
    steps = np.diff(np.quantile(np.unique(column), levels, method="nearest"))
    return float(np.sort(steps)[:-1].sum() or steps.sum())


class _Trial:
    """Finds the radius that a fit needs around each probe."""

    def __init__(self, order: Sequence[int], support: str) -> None:
        self.order, self.support = np.array(order), support
        terms = list(powers(tuple(order)))
        self.terms = np.array(terms)
        self.fewest = len(terms) + 1
        if support == "counts":
            self.fewest = max(self.fewest, math.prod(o + 1 for o in order) + 1)
        self.neighbours = min(16 * len(terms) + 32, 3 * len(terms) + 256) + self.fewest
        work = self.neighbours * len(terms) ** 2
        self.probes = int(np.clip(3e7 // work, 16, _MOST_PROBES))

    def radii(self, points: Floats, probes: Floats) -> Floats:
        """Infinite where no radius will do. ``points`` must be in random order."""
        radii = np.full(len(probes), np.inf)
        while (left := np.flatnonzero(np.isinf(radii))).size:
            distance, index = _nearest(points, probes[left], self.neighbours)
            needed = self._needed(points[index] - probes[left, None])
            found = np.flatnonzero(needed <= distance.shape[1])
            radii[left[found]] = distance[found, needed[found] - 1]
            if len(points) <= self.neighbours:
                break
            # Thinned, the same number of neighbours reaches the next scan rows.
            points = points[: max(len(points) // 3, self.neighbours)]
        return radii

    def _needed(self, offsets: Floats) -> NDArray[np.int64]:
        """How many of each probe's neighbours it takes; one more than all if none."""
        count = offsets.shape[1]
        needed = np.maximum(self._needed_for_support(offsets), self.fewest)
        hopeful = np.flatnonzero(needed <= count)
        offsets = offsets[hopeful]
        offsets /= np.abs(offsets).max(axis=1, keepdims=True) + 1e-300
        design = np.ones((len(hopeful), len(self.terms), count))
        for along, wanted in zip(offsets.transpose(2, 0, 1), self.terms.T, strict=True):
            raised = np.ones_like(along)
            for power in range(1, wanted.max() + 1):
                raised = raised * along
                design[:, wanted == power] *= raised[:, None]
        low, high = needed[hopeful], np.full(len(hopeful), count + 1)
        while (open_ := np.flatnonzero(low < high)).size:
            middle = np.sqrt(low[open_] * high[open_]).astype(np.int64)
            used = np.arange(middle.max()) < middle[:, None, None]
            good = _well_determined(design[open_, :, : middle.max()] * used)
            high[open_[good]] = middle[good]
            low[open_[~good]] = middle[~good] + 1
        needed[hopeful] = high
        return needed

    def _needed_for_support(self, offsets: Floats) -> NDArray[np.int64]:
        if self.support == "counts":
            return np.zeros(len(offsets), np.int64)
        by_value = np.argsort(offsets, axis=1, kind="stable")
        ordered = np.take_along_axis(offsets, by_value, axis=1)
        new = np.empty(offsets.shape, bool)
        np.put_along_axis(new, by_value, np.diff(ordered, 1, 1, -np.inf) > 0, axis=1)
        if self.support == "extrapolate":
            distinct = new.cumsum(axis=1)
        else:
            below, above = new & (offsets < 0), new & (offsets > 0)
            distinct = np.minimum(below.cumsum(axis=1), above.cumsum(axis=1))
        wanted = self.order + (0 if self.support == "bounded" else 2)
        return (distinct < wanted).any(axis=2).sum(axis=1) + 1


def _well_determined(design: Floats) -> NDArray[np.bool_]:
    normal = design @ design.transpose(0, 2, 1)
    norm = np.sqrt(np.einsum("pii->pi", normal)) + 1e-100
    normal /= norm[:, :, None] * norm[:, None, :]
    inverse = np.linalg.inv(normal + 1e-10 * np.eye(normal.shape[1]))
    quiet = inverse[:, 0, 0] <= _MOST_VARIANCE * norm[:, 0] ** 2
    return quiet & (np.einsum("pii->p", inverse) < _MOST_CONDITION)


def _search(
    columns: list[Floats], scale: Floats, group: NDArray[Any], trial: _Trial
) -> Floats:
    rng = np.random.default_rng(0)
    origin = np.array([np.median(c[_draw(len(c), rng)]) for c in columns])
    points = _distinct_points(columns, origin, scale, rng)
    probes = _spread_probes(points, trial.probes, rng)
    shape = np.ones(len(columns))
    radii = trial.radii(points, probes)
    # Where the fit asked for is impossible, suit the window to a lesser one.
    for order in trial.order.tolist(), [0] * len(columns):
        if np.isinf(radii).all():
            trial = _Trial(order, "extrapolate" if any(order) else "bounded")
            radii = trial.radii(points, probes)
    if np.isinf(radii).all():
        return 2 * scale * math.sqrt(len(columns))
    probes, radii = probes[np.isfinite(radii)], radii[np.isfinite(radii)]
    while True:
        while (count := len(columns[0])) > _MOST_SAMPLES:
            # A subset overstates the radii, so no sample beyond them can matter.
            reach = np.minimum(radii, 2 * _typical(radii))[:, None] * shape * scale
            near = _within_boxes(columns, origin + probes * scale, 1.2 * reach)
            if not 0 < len(near) < 0.8 * count:
                break
            columns = [column[near] for column in columns]
            points = _distinct_points(columns, origin, scale, rng)
            radii = np.minimum(radii, trial.radii(points / shape, probes / shape))
        earlier = shape
        shape, radii = _narrow_axes(points, probes, shape, radii, group, trial)
        if count <= _MOST_SAMPLES or np.array_equal(shape, earlier):
            break
    margin = max(1.15, 1.5 ** (1 / len(columns)))
    return margin * _typical(radii) * shape * scale


def _typical(radii: Floats) -> float:
    return float(np.percentile(radii, _PERCENTILE, method="higher"))


def _distinct_points(
    columns: list[Floats], origin: Floats, scale: Floats, rng: np.random.Generator
) -> Floats:
    """A bounded number of distinct positions, scaled and in random order."""
    some = _draw(len(columns[0]), rng)
    with np.errstate(over="ignore"):
        points = (np.stack([column[some] for column in columns], 1) - origin) / scale
    points = points.clip(-1e15, 1e15)
    key = (points * rng.uniform(1, 2, len(columns))).sum(axis=1)
    return points[rng.permutation(np.unique(key, return_index=True)[1])]


def _spread_probes(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Points spread evenly over the covered area, gaps between scan rows included."""
    dims = points.shape[1]
    pool = points[: 8192 if dims < 5 else 2048]
    spacing = _nearest(pool, pool, 6)[0][:, -1]
    strays = max(len(pool) // 200, min(len(pool) // 20, 8))
    widest = np.sort(spacing)[-1 - strays]
    area = np.where(spacing <= widest, spacing / (widest or 1), 0) ** dims + 1e-300
    drawn = rng.choice(len(pool), 2 * _MOST_PROBES, p=area / area.sum())
    anchors, pool = pool[drawn[:count]], pool[np.unique(drawn)]

    # Take in neighbours until they no longer lie along one row or in one plane.
    neighbours = 12 * dims
    while True:
        around = pool[_nearest(pool, anchors, neighbours)[1]]
        axes = np.linalg.svd(around - around.mean(1, keepdims=True), compute_uv=False)
        if neighbours >= len(pool) or np.mean(axes[:, -1] > 0.3 * axes[:, 0]) > 0.6:
            break
        neighbours *= 2
    farther = rng.integers(around.shape[1] // 2, around.shape[1], (2, count))
    partners = around[np.arange(count), farther]
    probes = anchors + rng.random((2, count, 1)) * (partners - anchors)

    # A probe is in a hole if its gap is both unusual and wide for its surroundings.
    # Of two that are not, the one in the wider gap is the better test.
    tree = _tree(points)
    gap, closest = tree.query(probes)
    local = tree.query(points[closest], [min(4, len(points))])[0][..., 0]
    gap[gap > np.maximum(3 * np.percentile(gap, 70), local)] = -1
    return probes[gap.argmax(axis=0), np.arange(count)][gap.max(axis=0) >= 0]


def _narrow_axes(
    points: Floats,
    probes: Floats,
    shape: Floats,
    radii: Floats,
    group: NDArray[Any],
    trial: _Trial,
) -> tuple[Floats, Floats]:
    """Halve the window on finely sampled axes, while that saves much of its volume."""
    labels = np.unique(group).tolist()
    if len(labels) == 1:
        return shape, radii
    # A plane shows the shape of the sampling as well as a higher order does.
    order = np.minimum(trial.order, 1).tolist()
    plane = _Trial(order, trial.support)
    best = shape
    needed = np.minimum(plane.radii(points / shape, probes / shape), radii)
    waiting = labels.copy()
    for _ in range(64):
        if not waiting:
            break
        label = waiting.pop()
        narrower = np.where(group == label, best / 2, best)
        # Twice the radius holds the earlier window, and so will do.
        tried = np.minimum(
            plane.radii(points / narrower, probes / narrower), 2 * needed
        )
        growth = np.mean(tried / needed) ** len(shape)
        if growth * np.prod(narrower / best) < 0.8:
            best, needed = narrower, tried
            waiting = [*(other for other in labels if other != label), label]
    if best is shape:
        return shape, radii
    enough = radii * (shape / best).max()
    return best, np.minimum(trial.radii(points / best, probes / best), enough)


def _within_boxes(
    columns: list[Floats], centres: Floats, reach: Floats
) -> NDArray[Any]:
    """The indices of the samples within reach of a centre, and of a few others."""
    bits = 22 // len(columns)
    size, cell = 2**bits, np.median(reach, axis=0) / 3

    def cells(coordinate: Floats, axis: int) -> NDArray[np.int64]:
        with np.errstate(over="ignore"):
            scaled = (coordinate - centres[0, axis]) / cell[axis]
        return np.floor(scaled.clip(-1e18, 1e18)).astype(np.int64)

    # Space is folded onto a small table, so the extent does not matter.
    marked = np.zeros([size] * len(columns), bool)
    for corners in np.stack([centres - reach, centres + reach], axis=2):
        spans = [cells(ends, axis) for axis, ends in enumerate(corners)]
        ranges = [np.arange(a, min(b + 1, a + size)) % size for a, b in spans]
        marked[np.ix_(*ranges)] = True
    kept = []
    for start in range(0, len(columns[0]), _CHUNK):
        key = sum(
            (cells(column[start : start + _CHUNK], axis) & (size - 1))
            << (bits * (len(columns) - 1 - axis))
            for axis, column in enumerate(columns)
        )
        kept.append(start + np.flatnonzero(marked.ravel()[key]))
    return np.concatenate(kept)
