"""The search for the best candidate: downhill in steps of width, order by order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._polynomial.held_out import Floats
from .._polynomial.terms import Powers
from .._polynomial.weighting import SIGMAS_IN_WINDOW
from .scoring import Candidate, Score, Scorer

WINDOW_STEP = 4  # steps of sigma between two windows; two of these make a factor of 2
_NARROWEST = -3 * WINDOW_STEP  # sigma, in steps from a third of the base
_MOST_NEIGHBOURS = 2000
_ROUNDING = 1e-24  # a loss this small, in the scorer's unit, is an exact fit


class StepCounts(NamedTuple):
    """A candidate, in steps from the base on each group of axes."""

    order: Powers
    sigma: tuple[int, ...]
    window: tuple[int, ...]


class WidthSteps(NamedTuple):
    """The widths on offer. ``sigma`` and ``window`` are those that the user fixed."""

    base: Floats
    widest: Floats
    group: Sequence[int]  # of each axis; those of a group widen together
    least: dict[Powers, tuple[int, ...]]  # the window that fills a map, at each order
    sigma: tuple[float, ...] | None
    window: tuple[float, ...] | None

    def widths(self, steps: Sequence[int]) -> Floats:
        return self.base * 2 ** (np.take(steps, self.group) / (2 * WINDOW_STEP))

    def candidate(self, place: StepCounts) -> Candidate:
        sigma = self.widths(place.sigma) / SIGMAS_IN_WINDOW
        window = np.minimum(self.widths(place.window), self.widest)
        return Candidate(
            place.order,
            self.sigma or tuple(sigma.tolist()),
            self.window or tuple(window.tolist()),
        )

    def with_sigma(self, order: Powers, sigma: Sequence[int]) -> StepCounts:
        """A sigma with the window that usually goes with it."""
        nearest = WINDOW_STEP * (np.add(sigma, WINDOW_STEP // 2) // WINDOW_STEP)
        window = np.maximum(nearest, self.least[order])
        return StepCounts(order, tuple(map(int, sigma)), tuple(window.tolist()))

    def start(self, order: Powers) -> StepCounts:
        sigma = (
            np.array(self.least[order]) // (2 * WINDOW_STEP) * WINDOW_STEP - WINDOW_STEP
        )
        if self.window:
            room = np.log2(np.min(self.window / self.base))
            sigma = np.minimum(sigma, max(WINDOW_STEP * round(2 * room), _NARROWEST))
        return self.with_sigma(order, sigma.tolist())

    def allows(self, place: StepCounts) -> bool:
        # A sigma of twice the window is as good as no distance weight.
        flat = 2 * SIGMAS_IN_WINDOW * np.array(self.window or self.widest)
        return bool(
            np.greater_equal(place.window, self.least[place.order]).all()
            and min(place.sigma) >= _NARROWEST
            and (self.widths(place.sigma) <= flat).all()
        )


class Search:
    def __init__(self, scorer: Scorer, widths: WidthSteps) -> None:
        self._scorer, self._widths = scorer, widths

    def best(self, orders: Sequence[Powers]) -> Candidate:
        """The best candidate; of several exact fits, the first."""
        found = [
            self._descend(self._widths.start(order), WINDOW_STEP) for order in orders
        ]
        leader = min(found, key=lambda place: self._score(place).loss)
        # Only an order that is near the lead can gain it by a finer step.
        found = [
            self._refine(each) for each in found if not self._beats(leader, each, 3)
        ]
        leader = min(found, key=lambda place: self._score(place).loss)
        chosen = next(place for place in found if not self._beats(leader, place))
        return self._widths.candidate(chosen)

    def _score(self, place: StepCounts) -> Score:
        return self._scorer.score(self._widths.candidate(place))

    def _beats(self, place: StepCounts, other: StepCounts, errors: float = 0) -> bool:
        """Whether a score is lower than another by so many standard errors."""
        gains = self._score(other).losses - self._score(place).losses
        return bool(gains.sum() > errors * gains.std() * len(gains) ** 0.5 + _ROUNDING)

    def _moves(self, step: int) -> Iterator[Floats]:
        count = max(self._widths.group) + 1
        for along in [np.ones(count), *(np.eye(count) if count > 1 else ())]:
            yield step * along
            yield -step * along

    def _descend(self, place: StepCounts, step: int, sigma: bool = True) -> StepCounts:
        """Change sigma, or else the window alone, for as long as that helps."""
        while True:
            start = place
            for move in self._moves(step):
                while self._helps(moved := self._move(place, move, sigma), place):
                    place = moved
            if place == start:
                return place

    def _move(self, place: StepCounts, move: Floats, sigma: bool) -> StepCounts:
        if sigma:
            steps = (place.sigma + move).astype(int).tolist()
            return self._widths.with_sigma(place.order, steps)
        return place._replace(window=tuple((place.window + move).astype(int).tolist()))

    def _helps(self, moved: StepCounts, place: StepCounts) -> bool:
        if not self._widths.allows(moved):
            return False
        if sum(moved.window) <= sum(place.window) or self._widths.window:
            return self._beats(moved, place)
        # A wider window costs time, here and in every map.
        now = self._score(place)
        if now.neighbours > _MOST_NEIGHBOURS:
            return False
        if moved.sigma == place.sigma and self._score(moved).loss > 0.99 * now.loss:
            return False
        return self._beats(moved, place, 0.5)

    def _refine(self, place: StepCounts) -> StepCounts:
        if (filled := self._fill(place)) != place:
            place, self._widths.least[place.order] = filled, filled.window
        place = self._descend(self._descend(place, WINDOW_STEP // 2), WINDOW_STEP // 4)
        return self._descend(place, WINDOW_STEP, sigma=False)

    def _fill(self, place: StepCounts) -> StepCounts:
        """Widen the window while that closes holes in the map."""
        while self._score(place).fitted < 1:
            wider = place._replace(
                window=tuple(step + WINDOW_STEP for step in place.window)
            )
            if self._score(wider).fitted <= self._score(place).fitted:
                break
            place = wider
        return place
