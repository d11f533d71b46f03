"""The search for the best candidate: downhill on a ladder of widths, order by order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._polynomial.held_out import Floats
from .._polynomial.terms import Powers
from .judge import Candidate, Judge, Score

RUNG = 4  # steps of sigma between two windows; two rungs make a factor of 2
_SIGMAS_PER_WINDOW = 3
_NARROWEST = -3 * RUNG  # sigma, in steps from a third of the base
_MOST_NEIGHBOURS = 2000
_ROUNDING = 1e-24  # a loss this small, in the judge's unit, is an exact fit


class Place(NamedTuple):
    """A candidate, in steps from the ladder's base on each group of axes."""

    order: Powers
    sigma: tuple[int, ...]
    window: tuple[int, ...]


class Ladder(NamedTuple):
    """The widths on offer. ``sigma`` and ``window`` are those that the user fixed."""

    base: Floats
    widest: Floats
    group: Sequence[int]  # of each axis; those of a group widen together
    least: dict[Powers, tuple[int, ...]]  # the window that fills a map, at each order
    sigma: tuple[float, ...] | None
    window: tuple[float, ...] | None

    def widths(self, steps: Sequence[int]) -> Floats:
        return self.base * 2 ** (np.take(steps, self.group) / (2 * RUNG))

    def candidate(self, place: Place) -> Candidate:
        sigma = self.widths(place.sigma) / _SIGMAS_PER_WINDOW
        window = np.minimum(self.widths(place.window), self.widest)
        return Candidate(
            place.order,
            self.sigma or tuple(sigma.tolist()),
            self.window or tuple(window.tolist()),
        )

    def with_sigma(self, order: Powers, sigma: Sequence[int]) -> Place:
        """A sigma with the window that usually goes with it."""
        rungs = RUNG * (np.add(sigma, RUNG // 2) // RUNG)
        window = np.maximum(rungs, self.least[order])
        return Place(order, tuple(map(int, sigma)), tuple(window.tolist()))

    def start(self, order: Powers) -> Place:
        sigma = np.array(self.least[order]) // (2 * RUNG) * RUNG - RUNG
        if self.window:
            room = np.log2(np.min(self.window / self.base))
            sigma = np.minimum(sigma, max(RUNG * round(2 * room), _NARROWEST))
        return self.with_sigma(order, sigma.tolist())

    def allows(self, place: Place) -> bool:
        # A sigma of twice the window is as good as no distance weight.
        flat = 2 * _SIGMAS_PER_WINDOW * np.array(self.window or self.widest)
        return bool(
            np.greater_equal(place.window, self.least[place.order]).all()
            and min(place.sigma) >= _NARROWEST
            and (self.widths(place.sigma) <= flat).all()
        )


class Search:
    def __init__(self, judge: Judge, ladder: Ladder) -> None:
        self._judge, self._ladder = judge, ladder

    def best(self, orders: Sequence[Powers]) -> Candidate:
        """The best candidate; of several exact fits, the first."""
        found = [self._descend(self._ladder.start(order), RUNG) for order in orders]
        leader = min(found, key=lambda place: self._score(place).loss)
        # Only an order that is near the lead can gain it by a finer step.
        found = [
            self._refine(each) for each in found if not self._beats(leader, each, 3)
        ]
        leader = min(found, key=lambda place: self._score(place).loss)
        chosen = next(place for place in found if not self._beats(leader, place))
        return self._ladder.candidate(chosen)

    def _score(self, place: Place) -> Score:
        return self._judge.score(self._ladder.candidate(place))

    def _beats(self, place: Place, other: Place, errors: float = 0) -> bool:
        """Whether a score is lower than another by so many standard errors."""
        gains = self._score(other).losses - self._score(place).losses
        return bool(gains.sum() > errors * gains.std() * len(gains) ** 0.5 + _ROUNDING)

    def _moves(self, step: int) -> Iterator[Floats]:
        count = max(self._ladder.group) + 1
        for along in [np.ones(count), *(np.eye(count) if count > 1 else ())]:
            yield step * along
            yield -step * along

    def _descend(self, place: Place, step: int, sigma: bool = True) -> Place:
        """Change sigma, or else the window alone, for as long as that helps."""
        while True:
            start = place
            for move in self._moves(step):
                while self._helps(moved := self._move(place, move, sigma), place):
                    place = moved
            if place == start:
                return place

    def _move(self, place: Place, move: Floats, sigma: bool) -> Place:
        if sigma:
            steps = (place.sigma + move).astype(int).tolist()
            return self._ladder.with_sigma(place.order, steps)
        return place._replace(window=tuple((place.window + move).astype(int).tolist()))

    def _helps(self, moved: Place, place: Place) -> bool:
        if not self._ladder.allows(moved):
            return False
        if sum(moved.window) <= sum(place.window) or self._ladder.window:
            return self._beats(moved, place)
        # A wider window costs time, here and in every map.
        now = self._score(place)
        if now.neighbours > _MOST_NEIGHBOURS:
            return False
        if moved.sigma == place.sigma and self._score(moved).loss > 0.99 * now.loss:
            return False
        return self._beats(moved, place, 0.5)

    def _refine(self, place: Place) -> Place:
        if (filled := self._fill(place)) != place:
            place, self._ladder.least[place.order] = filled, filled.window
        place = self._descend(self._descend(place, RUNG // 2), RUNG // 4)
        return self._descend(place, RUNG, sigma=False)

    def _fill(self, place: Place) -> Place:
        """Widen the window while that closes holes in the map."""
        while self._score(place).fitted < 1:
            wider = place._replace(window=tuple(step + RUNG for step in place.window))
            if self._score(wider).fitted <= self._score(place).fitted:
                break
            place = wider
        return place
