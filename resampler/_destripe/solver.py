"""Rounds of solving for sky and baselines, and of measuring noise and drift anew."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .baselines import Baselines
from .equations import Equations, Limits
from .groups import Flags, Floats
from .lost_modes import LostModes
from .noise import group_noise, local_misfit, outlier_weight, roughness
from .sky_model import SkyModel

MOST_ROUNDS = 14
_LEAST_ROUNDS = 3
#: The weight of "the background is zero", as a share of that of the samples. It decides
#: only what the samples leave open.
_FLATNESS = 1e-5
_FLATNESS_IF_UNCROSSED = 1e-2
_SETTLED, _UNSETTLED = 0.03, 0.5  # the baselines' change in a round, over the noise
_TOLERANCE = 5e-8  # of the residual, for each coefficient
_LEAST_NOISE = 1e-7  # over the range of the values


class Problem(NamedTuple):
    """Channels that share their weights."""

    values: Floats  # (N, channels)
    error: Floats  # (N, 1) or (N, channels); only its proportions matter
    usable: Flags  # (N,)
    sky: SkyModel
    basis: Baselines
    modes: LostModes
    crossed: Flags  # for each group


class Solution(NamedTuple):
    """Arrays have a column for each channel, and are in the unit of the values."""

    baselines: Floats
    sky: Floats  # at the samples
    noise: Floats  # of each group, as a multiple of the errors that were given
    least_real_noise: Floats  # any less may be the model's own imprecision
    weights: Floats  # of each sample, for all channels
    iterations: int
    converged: bool


def solve(
    problem: Problem,
    max_iterations: int,
    checkpoint: Callable[[], None],
    advance: Callable[[int], None],
) -> Solution:
    """``advance`` is told of `MOST_ROUNDS` rounds, however many it takes."""
    values, error, usable, sky, basis, modes, crossed = problem
    typical = np.median(error[usable], axis=0)
    error = error / typical
    groups = basis.groups
    level = np.nan_to_num(groups.median(values, usable))
    data = np.where(usable[:, None], values - groups.spread(level), 0)
    span = _span(data, level)
    data /= span
    rough, known = roughness(data / error, usable, groups)
    noise = group_noise(rough, known, groups, _LEAST_NOISE)
    unit = np.median(noise, axis=0)
    data, rough, noise = data / unit, rough / unit, noise / unit
    least = _LEAST_NOISE / unit.max()

    def plain_weights() -> Floats:
        return usable / ((groups.spread(noise) * error) ** 2).mean(axis=1)

    weights = plain_weights()
    weights *= outlier_weight(((rough / groups.spread(noise)) ** 2).max(axis=1))
    prior = basis.straight(weights)
    normal = basis.normal(weights)
    coefficients = np.zeros((sky.size, data.shape[1]))
    baselines = basis.matrix @ basis.fit(data, weights)
    flatness: float | Floats = _FLATNESS
    if not crossed.all():
        baselines = _backgrounds(data, weights, baselines, basis)
        helped = (
            sky.collect(groups.spread(crossed)[:, None] * weights[:, None])[:, 0] > 0
        )
        flatness = np.where(helped, _FLATNESS, _FLATNESS_IF_UNCROSSED)
    misfit = np.ones(len(data))
    iterations, change = 0, np.inf
    for count in range(1, MOST_ROUNDS + 1):
        # While the weights are still changing, a rough solution will do.
        tolerance = _TOLERANCE * sky.size * min(max(10 * change, 1), 30) ** 2
        weighted = weights[:, None] * data
        solved = Equations(
            sky.normal(weights),
            flatness * _ridge(data - baselines, weights, sky),
            sky.premultiply(basis.transposed, weights),
            basis.factor(normal, prior),
            sky.collect(weighted),
            basis.transposed @ weighted,
        ).solve(Limits(tolerance, max_iterations, checkpoint), coefficients)
        iterations += solved.iterations
        coefficients, previous = solved.sky, baselines
        model, baselines = sky.evaluate(coefficients), basis.matrix @ solved.baselines
        moved = baselines - previous
        moved = weights[:, None] * (moved - modes.part_of(moved, usable)) ** 2
        change = float(np.sqrt(moved.sum(axis=0).max() / usable.sum()))
        advance(1)
        if count == MOST_ROUNDS or (count >= _LEAST_ROUNDS and change < _SETTLED):
            break

        # Without the last baselines, the likelihoods would be small differences.
        side = basis.transposed @ (weights[:, None] * (data - model))
        prior = basis.measure(normal, side, weights)
        refitted = basis.matrix @ basis.factor(normal, prior).solve(side)
        misses = (data - model - refitted) / error
        # The fit follows each sample by about its share of its cell and its group.
        leverage = weights / np.maximum(sky.in_cells(weights), 1e-300)
        leverage += groups.spread(basis.freedom(prior, weights) / groups.sizes)
        misses /= np.sqrt(1 - np.minimum(leverage, 0.8))[:, None]
        telling = usable & (leverage < 0.8) & (misfit < 2)
        noise = group_noise(misses, telling if telling.any() else usable, groups, least)
        squares = (misses / groups.spread(noise)) ** 2
        misfit = local_misfit(squares.mean(axis=1), usable, sky)
        weights = plain_weights() / misfit
        weights *= outlier_weight(squares.max(axis=1) / misfit)
        normal = basis.normal(weights)

    advance(MOST_ROUNDS - count)
    unit = unit * span
    return Solution(
        baselines * unit + groups.spread(level),
        model * unit,
        noise * unit / typical,
        1e-3 * span / typical,
        weights,
        iterations,
        solved.converged and change < _UNSETTLED,
    )


def _span(data: Floats, level: Floats) -> Floats:
    """A size for each channel's values that no lone wild one can set."""
    found = np.percentile(abs(data[:: len(data) // 50_000 + 1]), 99, axis=0)
    for instead in abs(data).max(axis=0), abs(level).max(axis=0), 1:
        found = np.where(found > 0, found, instead)
    return found


def _backgrounds(
    data: Floats, weights: Floats, lines: Floats, basis: Baselines
) -> Floats:
    """Each group's own line or plane, refitted until its sources no longer lift it."""
    groups = basis.groups
    for _ in range(8):
        squares = (weights[:, None] * (data - lines) ** 2).max(axis=1, keepdims=True)
        limit = 4 * np.fmax(groups.median(squares, weights > 0), 1)
        robust = weights / (1 + squares / groups.spread(limit))[:, 0] ** 2
        lines = basis.matrix @ basis.fit(data, robust)
    return lines


def _ridge(corrected: Floats, weights: Floats, sky: SkyModel) -> Floats:
    """The pull of each coefficient towards zero, from which sources are freed."""
    sums = sky.collect(
        weights[:, None] * np.column_stack([corrected, np.ones(len(weights))])
    )
    total = sums[:, -1]
    seen = total > 0
    local = sums[:, :-1] / np.where(seen, total, 1)[:, None]
    scatter = np.percentile(abs(local[seen]), 30, axis=0) / 0.385
    variance = scatter**2 + 0.25 / np.where(seen, total, 1)[:, None]
    brightness = (local**2 / variance).max(axis=1) / 3**2
    return np.where(seen, total, 1) * (1e-9 + 1 / (1 + brightness**2))
