"""Telling spikes from sky that the model could not follow."""

import numpy as np
from scipy.spatial import KDTree

from .groups import Flags, Floats, Groups
from .sky_model import SkyModel

_THRESHOLD = 5.0
_NEIGHBOURS, _WITNESSES = 32, 4
_REACH = 0.6  # beams: a source keeps over a third of its peak this far out
_AT_ONCE = 50_000


def find_spikes(
    misses: Floats,
    model: Floats,
    error: Floats,
    usable: Flags,
    groups: Groups,
    sky: SkyModel,
    beam: float | None,
) -> Flags:
    """The samples that miss the model, where those close by would too if it were sky.

    One with no such witness is kept, since it may be a source that only it has seen.
    """
    sigmas = np.where(usable, abs(misses) / error, 0)
    suspect = (sigmas > _THRESHOLD) & (abs(misses) > 0.2 * abs(model))
    spikes = np.zeros(misses.shape, bool)
    if not suspect.any():
        return spikes
    marked = sky.collect(suspect.any(axis=1, keepdims=True).astype(float))
    nearby = np.flatnonzero(sky.evaluate(marked)[:, 0] > 0)
    if len(nearby) < 2:
        return spikes
    tree = KDTree(sky.plane[nearby], balanced_tree=False)
    found = np.argwhere(suspect)
    for start in range(0, len(found), _AT_ONCE):
        row, channel = found[start : start + _AT_ONCE].T[:, :, None]
        distance, index = tree.query(
            sky.plane[row[:, 0]], min(_NEIGHBOURS, len(nearby))
        )
        other = nearby[index]
        valid = usable[other, channel] & (other != row)
        is_pixel = groups.is_image[groups.index[row]]
        own = valid & (groups.index[other] == groups.index[row])
        own &= is_pixel | (abs(other - row) <= _NEIGHBOURS)
        miss, their_misses = abs(misses[row, channel]), abs(misses[other, channel])
        if beam is None:
            # Were it a source, its width in its own group would show the beam.
            step = np.where(own & (distance > 0), distance, sky.spacing).min(axis=1)
            width = np.where(own & (their_misses > miss / 2), distance, 0).max(axis=1)
            reach = np.maximum(np.where(is_pixel[:, 0], 0.7, 1.5) * step, width / 4)
            close = valid & (distance <= reach[:, None])
            alone = ~(close & ~own).any(axis=1, keepdims=True)
            witness = close & (~own | alone)
        else:
            witness = valid & (distance <= _REACH * beam)
            witness &= ~(own & suspect[other, channel])
        witness &= witness.cumsum(axis=1) <= _WITNESSES
        agrees = (their_misses > 0.15 * miss) & (sigmas[other, channel] > 2.5)
        around = np.where(
            distance <= 2 * sky.spacing, model[other, channel], model[row, channel]
        )
        contrast = np.ptp(around, axis=1, keepdims=True) - 2 * error[row, channel]
        # In good seeing, a star is several times as high as in the other exposures.
        stands_out = miss > np.where(is_pixel, 5, 1) * contrast
        # At an edge it may be the model that is off.
        value = misses[row, channel] + model[row, channel]
        apart = abs(misses[other, channel] + model[other, channel] - value)
        alike = (witness & (apart < 3 * error[row, channel])).sum(axis=1)
        stands_out &= (2 * alike < witness.sum(axis=1))[:, None]
        spikes[row[:, 0], channel[:, 0]] = (
            ~(witness & agrees).any(axis=1) & stands_out[:, 0]
        )
    return spikes if beam else _whole_bursts(spikes, suspect, groups)


def _whole_bursts(spikes: Flags, suspect: Flags, groups: Groups) -> Flags:
    """Each run of suspects that holds a spike. Only part of it may have witnesses."""
    channel, row = np.nonzero(suspect.T)
    starts = (
        (np.diff(row) > 3) | (np.diff(channel) > 0) | (np.diff(groups.index[row]) > 0)
    )
    run = np.append(0, np.cumsum(starts))
    spikes[row, channel] = (np.bincount(run, spikes[row, channel]) > 0)[run]
    return spikes
