"""The baselines, gains, noise and spikes of a whole survey."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._progress import progress_bar
from .baselines import Baselines
from .crossings import connected_sets, is_crossed
from .gains import Patches, mean_in_sets, plain_sky
from .groups import Flags, Floats, Indices
from .lost_modes import LostModes
from .noise import group_noise, roughness
from .sky_model import SkyModel, choose_spacing
from .solver import MOST_ROUNDS, Problem, Solution, solve
from .spikes import find_spikes
from .survey import Survey

_MOST_CHANNELS_TOGETHER = 16
_MOST_VALUES_TOGETHER = 2**23
# The share of a group's samples that a channel may lose to the masks of the others.
_MOST_LOST = 0.25
HOPELESS = 10  # times the usual noise
_NOTABLY_NOISY = 1.5  # times what the usual group has, compared with its errors
WORST_GAIN_ERROR = 0.1
_MOST_GAIN_ROUNDS = 8


class Choices(NamedTuple):
    model: str
    gains: bool
    zero_level: str
    max_iterations: int
    threads: int
    progress: Any


@dataclass
class Correction:
    """Arrays have a row for each sample or group, and a column for each channel."""

    baselines: NDArray[Any]  # corrected = (value - baseline) / gain
    error: NDArray[Any]  # of the corrected values
    spikes: Flags
    hopeless: Flags
    gain: Floats
    gain_error: Floats
    crossed: Flags
    sets: Indices
    lost: str  # in words
    lost_patterns: Floats
    spacing: float
    converged: bool = True
    iterations: int = 0

    def values(self, survey: Survey) -> NDArray[Any]:
        gain = survey.groups.spread(self.gain).astype(survey.values.dtype)
        return (survey.values - self.baselines) / gain[:, None]

    def mask(self, survey: Survey) -> Flags:
        return ~survey.usable | self.spikes | survey.groups.spread(self.hopeless)


def _batches(survey: Survey) -> Iterator[list[int]]:
    """Lists of channels whose masks are so alike that they can share their weights."""
    groups = survey.groups
    most = min(
        _MOST_CHANNELS_TOGETHER, max(1, _MOST_VALUES_TOGETHER // len(survey.plane))
    )
    filling: list[tuple[list[int], Flags, Floats]] = []
    for channel, own in enumerate(np.ascontiguousarray(survey.usable.T)):
        if not own.any():
            continue
        counts = groups.sum(own)
        for place, (members, common, fullest) in enumerate(filling):
            common, fullest = common & own, np.maximum(fullest, counts)
            if np.all(groups.sum(common) >= (1 - _MOST_LOST) * fullest):
                filling[place] = [*members, channel], common, fullest
                break
        else:
            filling.append(([channel], own, counts))
            place = len(filling) - 1
        if len(filling[place][0]) == most:
            yield filling.pop(place)[0]
        elif len(filling) > 8:
            yield filling.pop(0)[0]
    yield from (members for members, _, _ in filling)


class _Corrector:
    """What all channels share, and the work on each batch of them."""

    def __init__(self, survey: Survey, choices: Choices, spacing: float | None) -> None:
        self.survey, self.choices = survey, choices
        groups, self.usable = survey.groups, survey.usable_in_any
        spacing = spacing or choose_spacing(
            survey.plane[self.usable], survey.beam, groups
        )
        self.sky = SkyModel(survey.plane, spacing)
        self.basis = self.lines = Baselines(groups, choices.model, spacing)
        if self.basis.steps.any():
            self.lines = Baselines(groups, "slope", spacing)
        sets = connected_sets(groups, self.sky, self.usable)
        self.modes = LostModes(self.lines, sets, self.usable)
        self.stop = threading.Event()
        shape, dtype = survey.values.shape, survey.values.dtype
        self.found = Correction(
            baselines=np.full(shape, np.nan, dtype),
            error=np.full(shape, np.nan, dtype),
            spikes=np.zeros(shape, bool),
            hopeless=np.zeros((groups.count, shape[1]), bool),
            gain=np.ones(groups.count),
            gain_error=np.full(groups.count, np.nan),
            crossed=is_crossed(groups, self.sky, self.usable),
            sets=sets,
            lost=self.modes.description,
            lost_patterns=self.modes.patterns,
            spacing=spacing,
        )

    def checkpoint(self) -> None:
        if self.stop.is_set():
            raise CancelledError

    def _solve(
        self,
        values: Floats,
        error: Floats,
        usable: Flags,
        basis: Baselines,
        advance: Callable[[int], None],
    ) -> Solution:
        problem = Problem(
            values, error, usable, self.sky, basis, self.modes, self.found.crossed
        )
        return solve(problem, self.choices.max_iterations, self.checkpoint, advance)

    def _plain(self, survey: Survey) -> tuple[Floats, Floats]:
        """Values and errors in float64, with harmless numbers where they are masked."""
        values = np.ascontiguousarray(np.where(survey.usable, survey.values, 0), float)
        if survey.error is None:
            return values, np.ones((len(values), 1))
        good = survey.usable
        if survey.error.shape[1] == 1:
            good = survey.usable_in_any[:, None]
        error = np.where(good, survey.error, survey.error[good][0])
        return values, np.ascontiguousarray(error, float)

    def _spikes(
        self, values: Floats, error: Floats, usable: Flags, fit: Solution
    ) -> Flags:
        groups = self.survey.groups
        misses = values - fit.baselines - fit.sky
        noise = error * groups.spread(fit.noise)
        return find_spikes(
            misses, fit.sky, noise, usable, groups, self.sky, self.survey.beam
        )

    def _rough_gains(self, patches: Patches, values: Floats, usable: Flags) -> Floats:
        groups = self.survey.groups
        rest = values - self.lines.matrix @ self.lines.fit(values, usable.astype(float))
        rest -= groups.spread(np.nan_to_num(groups.median(rest, usable)))
        noise = group_noise(
            *roughness(rest, usable, groups), groups, 1e-7 * abs(rest).max() + 1e-150
        )
        return np.exp(patches.rough_logs(rest[:, 0], groups.spread(noise)[:, 0]))

    def fit_gains(self, channels: list[int], advance: Callable[[int], None]) -> None:
        """One gain for each group, from the mean of ``channels``."""
        groups, found = self.survey.groups, self.found
        part = self.survey.channels(channels)
        usable = part.usable_in_all
        raw, raw_error = self._plain(part)
        raw = raw.mean(axis=1, keepdims=True)
        raw_error = np.sqrt((raw_error**2).mean(axis=1, keepdims=True))
        patches = Patches(self.lines, self.sky, usable, found.sets)
        if groups.is_image.all():  # whose exposure times may differ a hundredfold
            found.gain = self._rough_gains(patches, raw, usable)
        moved, rounds = np.inf, 0
        while moved > 0.2 and rounds < _MOST_GAIN_ROUNDS:
            gain = groups.spread(found.gain)[:, None]
            values = raw / gain
            error = raw_error if part.error is None else raw_error / gain
            # A wander would take up the very differences that show a gain.
            fit = self._solve(values, error, usable, self.lines, advance)
            spikes = self._spikes(values, error, usable[:, None], fit)
            corrected = np.where(spikes, fit.sky, values - fit.baselines)
            zero = self.modes.background(corrected, fit.weights, self.sky)
            noise = error * groups.spread(fit.noise)
            model = plain_sky(
                corrected - zero, usable / noise[:, 0] ** 2, self.sky, self.checkpoint
            )
            change, spread = patches.compare(
                (corrected - zero)[:, 0], model[:, 0], noise[:, 0], self.checkpoint
            )
            logs = np.log(found.gain) + change
            known = spread < np.clip(abs(logs) / 3, WORST_GAIN_ERROR, 0.3)
            known &= np.bincount(found.sets, known)[found.sets] > 1
            logs = (logs * known - mean_in_sets(logs, known, found.sets)).clip(-14, 14)
            moves = (logs - np.log(found.gain)) / np.clip(spread, 1e-3, 1)
            moved = np.sqrt(np.mean(moves**2))
            found.gain = np.exp(logs)
            found.gain_error = np.where(known, spread * found.gain, np.nan)
            rounds += 1
        advance((_MOST_GAIN_ROUNDS - rounds) * MOST_ROUNDS)
        found.converged = bool(moved < 2)

    def fit_batch(
        self, channels: list[int], advance: Callable[[int], None]
    ) -> Solution:
        groups, found = self.survey.groups, self.found
        part = self.survey.channels(channels)
        values, error = self._plain(part)
        gain = groups.spread(found.gain)[:, None]
        values /= gain
        if part.error is not None:
            error /= gain
        usable = part.usable_in_all
        fit = self._solve(values, error, usable, self.basis, advance)
        if self.choices.zero_level == "background":
            shift = self.modes.background(values - fit.baselines, fit.weights, self.sky)
        else:
            shift = -self.modes.part_of(fit.baselines, usable)
        found.baselines[:, channels] = (fit.baselines + shift) * gain
        found.spikes[:, channels] = self._spikes(values, error, part.usable, fit)

        # A baseline would pass through all of so few samples.
        too_few = groups.sum(usable) <= self.lines.counts
        excess = fit.noise / np.median(fit.noise[~too_few | too_few.all()], axis=0)
        hopeless = (excess > HOPELESS) & (fit.noise > fit.least_real_noise)
        found.hopeless[:, channels] = hopeless | too_few[:, None]
        factor = fit.noise
        if part.error is not None:
            factor = np.where(
                (excess > _NOTABLY_NOISY) & (fit.noise > 1),
                np.minimum(excess, fit.noise),
                1,
            )
        found.error[:, channels] = error * groups.spread(factor)
        return fit


def correct(
    survey: Survey, choices: Choices, spacing: float | None = None
) -> Correction:
    """Solve for the baselines. Threads take whole batches, so their number is moot."""
    batches = list(_batches(survey))
    total = (len(batches) + choices.gains * _MOST_GAIN_ROUNDS) * MOST_ROUNDS
    with progress_bar(choices.progress, total, "destriping") as advance:
        corrector = _Corrector(survey, choices, spacing)
        if choices.gains:
            corrector.fit_gains(_fullest_channels(survey), advance)

        def run(channels: list[int]) -> tuple[bool, int]:
            fit = corrector.fit_batch(channels, advance)
            return fit.converged, fit.iterations

        if choices.threads == 1 or len(batches) == 1:
            outcomes = list(map(run, batches))
        else:
            with ThreadPoolExecutor(choices.threads) as pool:
                try:
                    outcomes = list(pool.map(run, batches))
                finally:
                    corrector.stop.set()
    found = corrector.found
    found.converged &= all(converged for converged, _ in outcomes)
    found.iterations = max(iterations for _, iterations in outcomes)
    return found


def _fullest_channels(survey: Survey) -> list[int]:
    """As many channels as have nearly all of their usable samples in common."""
    counts = survey.usable.sum(axis=0)
    order = np.argsort(-counts, kind="stable")
    common = np.logical_and.accumulate(survey.usable[:, order], axis=1).sum(axis=0)
    return sorted(order[common >= (1 - _MOST_LOST) * counts.max()].tolist())
