"""The window for ``window=None``, found by trial at a thousand points.

Probes are spread over the covered area, between the samples. Each needs the smallest
window that satisfies the support rule, has samples to spare, and gives a fit less noisy
than one sample. Probes in holes and beyond edges are dropped, and the choice is a
little more than nearly all the others need.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .draws import Draw, Drawn, DrawRequest, draw_from
from .probes import Spacing
from .window_trials import Rule, Trials

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

MOST_DRAWN = 2**14
_MOST_PROBES = 1024
_FEW_PROBES = 256
_MAP_ASPECT = 16  # the first two axes are a map if their extents are this alike
_MOST = 0.9  # of the probes get their window and a margin
_MARGIN = 1.1
_RARE = 0.002  # of the probes may be blank, of those that one more step would fill
_MANY = 0.015  # of the probes: a stretch that fills so many is followed by another
_MOST_STRETCHES = 3
_SCATTER = 2.7  # sigmas by which the mean count in a window exceeds the fewest
_ON_EDGE, _NEAR_EDGE = 0.8, 0.6  # of the centroid's offset on a straight edge
_IN_GAPS = 0.3
_LEAST_CONTRAST = 1.6  # in spacing, for the bulk of the samples to be tried alone


class WindowChoice(NamedTuple):
    """A window per axis, and how many times smaller the bulk of the samples need it.

    ``excess`` is well above 1 where a shallow surround set the window of a deep field.
    """

    window: tuple[float, ...]
    excess: float = 1.0


def choose_window(
    columns: Sequence[Floats],
    order: Sequence[int],
    support: str,
    period: Sequence[float | None] | None,
    shared: Sequence[int] = (),
) -> Floats:
    """The window of `find_window`, for flat columns in memory."""
    found = find_window(draw_from(columns), order, support, period, shared=shared)
    return np.array(found.window)


def choose_sky_window(
    vectors: Sequence[Floats],
    spectral: Floats | None,
    order: Sequence[int],
    support: str,
) -> Floats:
    """The same for the x, y and z of unit vectors: (radians, radians[, spectral])."""
    columns = [*vectors] if spectral is None else [*vectors, spectral]
    return np.array(find_window(draw_from(columns), order, support, on_sky=True).window)


def find_window(
    draw: Draw,
    order: Sequence[int],
    support: str,
    period: Sequence[float | None] | None = None,
    *,
    on_sky: bool = False,
    shared: Sequence[int] = (),
) -> WindowChoice:
    """A window per axis that fills the covered area without needless blur.

    The axes in ``shared`` get one and the same window. So do the first two, on the sky
    or if their extents are alike. Any window suits an axis on which nothing varies.
    On the sky, the columns drawn begin with unit vectors, and the window is in radians.
    """
    n_axes, n_columns = len(order), len(order) + on_sky
    drawn = draw(DrawRequest(MOST_DRAWN, tuple(range(n_columns)), (None,) * n_columns))
    if not len(drawn.ranks):
        return WindowChoice((1.0,) * n_axes)
    cuts = [
        None if length is None else (_widest_gap(column, length), length)
        for column, length in zip(
            drawn.positions,
            [None] * n_columns if on_sky or not period else period,
            strict=True,
        )
    ]
    request = DrawRequest(MOST_DRAWN, tuple(range(n_columns)), tuple(cuts))
    extent = np.array([_extent(each) for each in request.wanted(list(drawn.positions))])
    group = np.arange(n_axes)
    if on_sky:
        extent = np.append([extent[:3].max()] * 2, extent[3:])
    if n_axes > 1 and extent[:2].max() / _MAP_ASPECT <= extent[:2].min():
        group[1] = 0
    if len(shared):
        group[np.isin(group, group[list(shared)])] = -1
    window = np.array([extent[group == label].max() or 1.0 for label in group])
    if not (axes := np.flatnonzero(extent).tolist()):
        return WindowChoice(tuple(window.tolist()))

    is_round = on_sky and axes[0] == 0
    columns = [0] * is_round + [k + on_sky for k in axes]
    request = DrawRequest(MOST_DRAWN, tuple(columns), tuple(cuts[k] for k in columns))
    drawn = drawn._replace(positions=np.array(request.wanted(list(drawn.positions))))
    rule = Rule(tuple(order[k] for k in axes), support, is_round)
    found = _Search(draw, request, drawn, window[axes], group[axes]).run(rule)
    for label, width in zip(group[axes], found.window, strict=True):
        window[group == label] = width
    if on_sky:
        window[:2] = min(window[0], math.pi / 2)
    return WindowChoice(tuple(window.tolist()), found.excess)


def _widest_gap(column: Floats, period: float) -> float:
    phase = np.sort(column % period)
    gaps = np.diff(phase, append=phase[0] + period)
    return float(phase[gaps.argmax()] + gaps.max() / 2)


def _extent(column: Floats) -> float:
    """The length covered, without strays or the gap between two fields."""
    ordered = np.sort(column)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    levels = np.rint(np.linspace(0.02, 0.98, 33) * (len(distinct) - 1))
    steps = np.diff(distinct[levels.astype(int)])
    return float(np.sort(steps)[:-1].sum() or steps.sum())


class _Needs(NamedTuple):
    """Probes, the windows that they need, and the samples then in them.

    A window is a radius times ``shape``, and up to a step more than is needed.
    """

    probes: Floats
    radii: Floats
    counts: NDArray[np.int64]
    shape: Floats
    tried: Floats  # these probes, and those in holes or beyond edges

    @property
    def usual(self) -> float:
        return float(np.quantile(self.radii, _MOST, method="higher"))


class _Search(NamedTuple):
    """The axes on which something varies, with the extent and the group of each."""

    draw: Draw
    request: DrawRequest
    drawn: Drawn
    extent: Floats
    group: NDArray[Any]

    @property
    def widest(self) -> Floats:
        return 2 * math.sqrt(len(self.extent)) * self.extent

    def run(self, rule: Rule) -> WindowChoice:
        rng = np.random.default_rng(0)
        positions, scale = self.drawn.positions, rule.along_columns(self.extent)
        count = positions.shape[1]
        # Positions that were not drawn come in any order, and the ranks undo that.
        some = rng.permutation(count)
        if not self.drawn.is_complete:
            some = self.drawn.ranks.argsort()
        points = positions.T[some[:4096]]
        origin = np.median(points, axis=0)
        with np.errstate(over="ignore"):
            points = ((points - origin) / scale).clip(-1e15, 1e15)
        spacing = Spacing.of(points, len(self.extent))
        n_probes = int(np.clip(2e7 // rule.n_terms**3, 32, _MOST_PROBES))

        def window_for(part: Spacing, rule: Rule, n_probes: int) -> Floats | None:
            probes = (origin + scale * part.probes(n_probes, rng)).T
            if rule.on_sky:
                probes[:3] /= np.linalg.norm(probes[:3], axis=0).clip(1e-300)
            start = part.typical(rule.fewest * len(points) / count) or 1.0
            if (window := self._even_window(rule, probes, start)) is not None:
                return window
            return self._window(rule, probes, start / 1.1)

        # Where the fit asked for is impossible, suit the window to a lesser one.
        for tried in (
            rule,
            rule._replace(support="extrapolate"),
            rule._replace(order=tuple(min(each, 1) for each in rule.order)),
            rule._replace(order=(0,) * len(rule.order), support="bounded"),
        ):
            if (window := window_for(spacing, tried, n_probes)) is not None:
                break
        else:
            return WindowChoice(tuple(self.widest.tolist()))
        if len(points) > 20 * tried.fewest and spacing.contrast > _LEAST_CONTRAST:
            smaller = window_for(spacing.bulk(), tried, min(n_probes, _FEW_PROBES))
            if smaller is not None:
                return WindowChoice(
                    tuple(window.tolist()), max(1.0, float(window[0] / smaller[0]))
                )
        return WindowChoice(tuple(window.tolist()))

    def _trials(self, rule: Rule, probes: Floats) -> Trials:
        return Trials(rule, self.drawn.positions, probes, self.widest)

    def _even_window(self, rule: Rule, probes: Floats, radius: float) -> Floats | None:
        """The window for samples scattered at random, if a single trial bears it out.

        ``radius`` holds the fewest samples that will do, of those that were drawn.
        """
        if len(set(self.group)) > 1:
            return None
        volume = self.drawn.fraction * (1 + _SCATTER / math.sqrt(rule.fewest))
        window = radius * volume ** (1 / len(self.extent)) * self.extent
        trials = self._trials(rule, probes)
        if trials.is_too_small(window):
            return None
        if not self.drawn.is_complete:
            trials.draw_nearby(self.draw, self.request, np.inf * window, steps=0)
        verdict = trials(window).at(probes)
        is_right = 0.94 < verdict.is_good.mean() < 0.995
        return (
            window if is_right and np.mean(~verdict.is_filled) < 2.5 * _RARE else None
        )

    def _window(self, rule: Rule, probes: Floats, start: float) -> Floats | None:
        few, has_shape = probes[:, :_FEW_PROBES], len(set(self.group)) > 1
        # Finding the shape takes many draws, which few probes keep small.
        trials = self._trials(rule, few if has_shape else probes)
        if (needs := self._needs(trials, few, self.extent, start)) is None:
            return None
        needs = self._narrowed(trials, needs)
        if not self.drawn.is_complete:
            enough = trials.step * needs.usual * needs.shape
            widest = needs.radii > needs.usual / trials.step**1.5
            # Unless gaps set the window, all the samples need less than those drawn.
            if np.median(needs.counts[widest]) < 8 * trials.fewest:
                trials.draw_nearby(self.draw, self.request, enough)
                start = np.exp(np.log(needs.radii).mean()) / trials.step**0.5
                start *= self.drawn.fraction ** (1 / trials.n_axes)
                needs = self._needs(trials, few, needs.shape, start) or needs
                needs = self._narrowed(trials, needs)
        window = _MARGIN * _usual_window(trials, needs)
        return _stretched(
            trials.at_more(probes) if has_shape else trials, probes, window
        )

    def _needs(
        self, trials: Trials, probes: Floats, shape: Floats, radius: float
    ) -> _Needs | None:
        """Widen the window step by step from about ``radius``. None if none will do."""
        widest = float((self.widest / shape).max())
        radius = min(radius, widest)
        while trials.is_too_small(radius * shape):
            radius *= 2
        while True:
            trial = trials(radius * shape, probes)
            good, _, count = trial.at(probes)
            if good.mean() < 0.6 or trials.is_too_small(radius / 2 * shape):
                break
            radius /= trials.step**2

        size, is_empty = probes.shape[1], count == 0
        if is_empty.mean() > 0.01:
            is_empty = _in_wide_gap(trials, probes, radius * shape)
        radii, counts = np.full(size, np.inf), np.zeros(size, int)
        inside, left, doubted = np.ones(size, bool), np.arange(size), np.arange(0)
        while True:
            found, left = left[good], left[~good]
            radii[found], counts[found] = radius, count[good]
            # Between two scans, the samples are lopsided only at first.
            inside[doubted] = trial.is_surrounded(probes[:, doubted], _ON_EDGE)
            doubted = found[~trial.is_surrounded(probes[:, found], _ON_EDGE)]
            usual = np.quantile(radii[inside], _MOST, method="higher")
            is_done = radius >= usual and len(doubted) < size / 30
            if radius >= widest or is_done:
                inside[doubted] = False
                break
            radius *= trials.step
            trial = trials(radius * shape, probes)
            good, _, count = trial.at(probes[:, left])

        if not (is_met := np.isfinite(radii)).any():
            return None
        # In a sparse part of the field, unlike in a hole, samples come a few at a time.
        kept = is_met & ~(is_empty & (counts > 3 * trials.fewest))
        if radius < widest:  # those left over need at least the next step
            radii[left], kept[left] = radius * trials.step, ~is_empty[left]
        if not kept.any():
            kept = is_met
        if np.count_nonzero(kept & inside) > np.count_nonzero(kept) / 4:
            kept &= inside
        return _Needs(probes[:, kept], radii[kept], counts[kept], shape, probes)

    def _narrowed(self, trials: Trials, needs: _Needs) -> _Needs:
        """Narrow the window on finely sampled axes, while that saves much volume."""
        labels = np.unique(self.group).tolist()
        for _ in range(8 if len(labels) > 1 else 0):
            probes, tried = needs.probes, needs.tried
            window = start = _usual_window(trials, needs)
            verdict = trials(window, tried).at(probes)
            filled = min(verdict.is_good.mean(), _MOST)
            # Only as a last resort may the other axes grow to make up for one.
            for factor, volume in (1 / 4, 0.0), (1 / 2, 0.0), (1 / 2, 0.75):
                waiting = labels.copy()
                while waiting:
                    label = waiting.pop()
                    narrower = np.where(self.group == label, factor * window, window)
                    growth = max(1, volume / np.prod(narrower / window))
                    narrower *= growth ** (1 / len(window))
                    left = np.quantile(verdict.n_samples, 0.2) * np.prod(
                        narrower / window
                    )
                    if left < trials.fewest or trials.is_too_small(narrower):
                        continue
                    other = trials(narrower, tried).at(probes)
                    if other.is_good.mean() >= filled:
                        window, verdict = narrower, other
                        waiting = [*(each for each in labels if each != label), label]
                if window is not start and factor == 1 / 2:
                    break
            if window is start:
                break
            needs = self._needs(trials, tried, window, 1 / trials.step) or needs
        return needs


def _in_wide_gap(trials: Trials, probes: Floats, window: Floats) -> NDArray[np.bool_]:
    """The probes three times as far from any sample as seven in ten of them are."""

    def empty(window: Floats) -> float:
        return float(trials(window, probes).is_empty(probes).mean())

    share = empty(window)
    ratio = 2.0 if share > _IN_GAPS else 0.5
    while True:
        if trials.is_too_small(window * ratio):
            return np.zeros(probes.shape[1], bool)
        last, share = share, empty(window * ratio)
        if (share > _IN_GAPS) != (last > _IN_GAPS):
            usual = window * ratio ** ((last - _IN_GAPS) / (last - share))
            return trials(3 * usual, probes).is_empty(probes)
        window = window * ratio


def _bisect(
    passes: Callable[[float, Floats], Flags],
    probes: Floats,
    spared: int,
    low: float,
    high: float,
) -> float:
    """The least radius between these at which no more than ``spared`` probes fail."""
    while high > 1.05 * low:
        middle = math.sqrt(low * high)
        good = passes(middle, probes)
        if (failed := int(np.count_nonzero(~good))) <= spared:
            high, spared, probes = middle, spared - failed, probes[:, good]
        else:
            low, probes = middle, probes[:, ~good]
    return high


def _usual_window(trials: Trials, needs: _Needs) -> Floats:
    """The window that gives most of the probes a good fit."""
    high, shape = needs.usual, needs.shape
    spared = int((1 - _MOST) * len(needs.radii)) - int(np.sum(needs.radii > high))

    def passes(radius: float, probes: Floats) -> Flags:
        return trials(radius * shape, needs.tried).at(probes).is_good

    probes = needs.probes[:, needs.radii == high]
    return shape * _bisect(passes, probes, max(spared, 0), high / trials.step, high)


def _stretched(trials: Trials, probes: Floats, window: Floats) -> Floats:
    """Widen a window to fill the gaps that it leaves blank, while that fills many."""
    spared, many = int(_RARE * probes.shape[1]), _MANY * probes.shape[1]
    blank = probes[:, ~trials(window).at(probes).is_filled]
    gaps, left, start, stretch = blank[:, :0], blank, window, trials.step
    for _ in range(_MOST_STRETCHES):
        if left.shape[1] <= spared:
            break
        is_filled = trials(stretch * window, blank).at(left).is_filled
        if (gained := left[:, is_filled]).shape[1] > spared:
            # From further off, a gap is seen to have samples on its other side.
            afar = trials(2 * stretch * window, blank)
            gained = gained[:, afar.is_surrounded(gained, _NEAR_EDGE)]
        if gained.shape[1] <= spared:
            break
        gaps, left = gained, left[:, ~is_filled]
        start, window = window, stretch * window
        if gaps.shape[1] < many:
            break
    if window is start:
        return window

    def passes(radius: float, probes: Floats) -> Flags:
        return trials(radius * start, blank).at(probes).is_filled

    return start * _bisect(passes, gaps, spared, 1, stretch)
