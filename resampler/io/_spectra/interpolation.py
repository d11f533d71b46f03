"""Cubic interpolation of rows that are shifted, and stretched by very little."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._coordinates.frames import Floats

# A place within this share of a channel of one counts as that channel.
NEAR = 0.025
# Runs of channels are fetched whole, as long as a row gains little on them.
_RUN, _MOST_GAINED = 512, 0.2


def interpolate(data: Any, start: Floats, pace: Floats, count: int, power: int) -> Any:
    """Each row at ``start + pace * j``, for j below ``count``; NaN beyond its ends.

    The weights are raised to ``power``, which is 2 for variances.
    """
    if np.any(falls := pace < 0):
        data = np.where(
            falls.reshape(-1, *[1] * (data.ndim - 1)), data[..., ::-1], data
        )
        start, pace = np.where(falls, data.shape[-1] - 1 - start, start), abs(pace)
    rows = data.reshape(-1, data.shape[-1])
    start, pace = (np.repeat(x, len(rows) // len(data)) for x in (start, pace))
    run = -(-count // -(-count // _RUN))
    slow = abs(pace - 1) * run > _MOST_GAINED
    with np.errstate(invalid="ignore", over="ignore"):
        result = _by_runs(rows, start, pace, count, power, run)
        if slow.any():
            result[slow] = _by_runs(
                rows[slow], start[slow], pace[slow], count, power, 1
            )
        _mend_gaps(result, rows, start, pace, power)
    return result.reshape(*data.shape[:-1], count)


def noise_gain(start: Floats, pace: Floats, count: int) -> Floats:
    """What the noise of independent channels is multiplied by: the rms along a row."""
    places = start[:, None] + pace[:, None] * np.linspace(0, count - 1, 17).round()
    return np.sqrt(np.square(_cubic(places % 1)).sum(axis=0).mean(axis=1))


def _cubic(t: Any) -> tuple[Any, ...]:
    """Lagrange's weights at t, of points at -1, 0, 1 and 2.

    They keep a line's area, centre and variance, where linear ones would broaden it.
    """
    before, rest = t + 1, 1 - t
    after = rest + 1
    outer, inner = t * rest, before * after
    outer *= -1 / 6
    inner *= 0.5
    after *= outer
    rest *= inner
    inner *= t
    before *= outer
    return after, rest, inner, before


def _by_runs(
    rows: Any, start: Floats, pace: Floats, count: int, power: int, run: int
) -> Any:
    dtype, margin = np.result_type(rows, np.float32), run + 3
    padded = np.empty((len(rows), rows.shape[1] + 2 * margin), dtype)
    padded[:, :margin] = padded[:, -margin:] = np.nan
    padded[:, margin:-margin] = rows
    heads = start[:, None] + pace[:, None] * np.arange(0, count, run)
    whole = np.floor(heads + (pace[:, None] - 1) * (run - 1) / 2)
    gained = (pace - 1).astype(dtype)[:, None, None] * np.arange(run, dtype=dtype)
    weights = _cubic((heads - whole).astype(dtype)[..., None] + gained)
    first = np.clip(whole + margin - 1, 0, padded.shape[1] - margin).astype(np.intp)
    points = sliding_window_view(padded, margin, 1)[
        np.arange(len(rows))[:, None], first
    ]
    result = weights[0]
    for k, weight in enumerate(weights):
        if power != 1:
            weight **= power
        weight *= points[..., k : k + run]
        if k:
            result += weight
    return result.reshape(len(rows), -1)[:, :count]


def _mend_gaps(result: Any, rows: Any, start: Floats, pace: Floats, power: int) -> None:
    """Beside a gap or an end there are too few points for a cubic, so draw a line."""
    row, channel = np.divmod(np.flatnonzero(~np.isfinite(result)), result.shape[1])
    if not len(row):
        return
    exact = start[row] + pace[row] * channel
    # An end channel stands for all of its width.
    within = exact.clip(0, rows.shape[1] - 1)
    whole, t = np.divmod(np.where(abs(exact - within) < 0.5, within, exact), 1)
    places = whole.astype(np.intp) + np.array([[0], [1]])
    inside = places.clip(0, rows.shape[1] - 1)
    left, right = np.where(places == inside, rows[row, inside], np.nan)
    linear = left * (1 - t) ** power + right * t**power
    nearest = np.where(t <= NEAR, left, np.where(t >= 1 - NEAR, right, np.nan))
    result[row, channel] = np.where(np.isfinite(linear), linear, nearest)
