"""Each group's noise, and the weights that keep misfits out of the baselines."""

import numpy as np

from .groups import Flags, Floats, Groups
from .sky_model import SkyModel

_MEDIAN_OF_ABS = 0.6745  # of a unit Gaussian
_CLIP = 3.5
_VARIANCE_WITHIN_CLIP = 0.9939
_LOG_MEAN, _LOG_SCATTER = 0.533, 0.56  # of log(1 + z²)


def roughness(values: Floats, usable: Flags, groups: Groups) -> tuple[Floats, Flags]:
    """Second differences, scaled to the size of white noise, and where they hold."""
    found = np.zeros_like(values)
    found[1:-1] = (2 * values[1:-1] - values[2:] - values[:-2]) / 6**0.5
    known = usable & np.roll(usable, 1) & np.roll(usable, -1)
    known[groups.first] = known[groups.last] = False
    found[~known] = 0
    return found, known


def group_noise(misses: Floats, usable: Flags, groups: Groups, least: float) -> Floats:
    """The clipped rms of each group and channel.

    It is drawn towards that of the other groups and channels as far as it could differ
    from them by chance, since a noisy weight makes a noisy map.
    """
    sizes = abs(misses)
    limit = _CLIP / _MEDIAN_OF_ABS * groups.median(sizes, usable)
    # Coarsely rounded values can have a median difference of zero.
    crude = groups.sum(sizes * usable[:, None]) / (groups.sum(usable)[:, None] + 1e-9)
    limit = np.where(limit > least, limit, 10 * crude)
    inside = usable[:, None] & (sizes <= groups.spread(limit))
    counts = groups.sum(inside)
    squares = groups.sum(np.where(inside, sizes, 0) ** 2) / _VARIANCE_WITHIN_CLIP
    known = counts.min(axis=1) >= 3
    if not known.any():
        pooled = np.sqrt(squares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1))
        return np.tile(np.where(pooled > least, pooled, 1), (groups.count, 1))
    logs = np.log(np.maximum(squares[known] / counts[known], least**2)) / 2
    chance = 1 / counts[known]
    level = np.median(logs, axis=0)
    own = (logs - level).mean(axis=1, keepdims=True)
    found = np.tile(level, (groups.count, 1))
    found[known] += _shrunk(own, chance.mean(axis=1, keepdims=True) / logs.shape[1])
    found[known] += _shrunk(logs - level - own, chance)
    return np.exp(found)


def _shrunk(found: Floats, chance: Floats) -> Floats:
    """What is likely to be real in numbers with errors of variance ``chance``."""
    usual = np.median(found**2) / _MEDIAN_OF_ABS**2 - np.median(chance)
    real = np.maximum(max(usual, 0), found**2 - 6 * chance)
    return found * real / (real + chance)


def local_misfit(squares: Floats, usable: Flags, sky: SkyModel) -> Floats:
    """How many times the noise's variance the residuals have around each sample.

    It is 1 except where the model cannot follow the sky. A mean of logarithms leaves
    a lone spike little say.
    """
    sums = sky.collect(np.column_stack([np.log1p(squares) * usable, usable]))
    count = sums[:, 1:] + 1e-9
    # A knot's mean is as good as that of four times its share of the samples.
    excess = sums[:, :1] / count - _LOG_MEAN - 2 * _LOG_SCATTER / np.sqrt(4 * count + 1)
    return np.exp(2 * sky.evaluate(np.maximum(excess, 0))[:, 0])


def outlier_weight(squares: Floats) -> Floats:
    """1 within 3.5 sigma, and beyond it so little that a wilder sample pulls less."""
    return (_CLIP**2 / np.maximum(squares, _CLIP**2)) ** 1.5
