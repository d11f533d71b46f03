"""Finding the scans in a telescope's track."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d

from .groups import Flags, Floats, Indices, dots, lengths

_JUMP = 4  # times the steps around it
_SHORTEST = 6  # samples
_MOST_DETECTORS = 1024
_PROBES = 300


class NoTrackError(ValueError):
    """Samples in no order have no scans."""

    def __str__(self) -> str:
        return (
            "the samples do not follow a track, so no scans can be found in them; give "
            "their groups (--group-by), or their times"
        )


def _typical_move(points: Floats, lag: int) -> float:
    starts = np.random.default_rng(0).integers(len(points) - lag, size=_PROBES)
    return float(np.median(lengths(points[starts + lag] - points[starts])))


def in_order(index: Indices, time: Floats | None) -> Indices:
    return (
        np.argsort(index, kind="stable") if time is None else np.lexsort((time, index))
    )


def cut_into_scans(index: Indices, points: Floats, time: Floats | None) -> Indices:
    """Number the scans of each detector in each group."""
    order = in_order(index, time)
    edges = np.flatnonzero(np.diff(index[order], prepend=-1, append=-1))
    scans, count = np.empty(len(index), np.int64), 0
    for start, stop in pairwise(edges.tolist()):
        rows = order[start:stop]
        detectors = _count_detectors(points[rows])
        for detector in range(detectors):
            own = rows[detector::detectors]
            if not _is_track(points[own]):
                raise NoTrackError
            starts = _scan_starts(points[own], None if time is None else time[own])
            scans[own] = count + np.cumsum(starts) - 1
            count += int(starts.sum())
    return scans


def _count_detectors(points: Floats) -> int:
    """How many detectors take turns in the rows: the lag at which they move least."""
    # At longer lags a raster comes back near itself too.
    most = min(_MOST_DETECTORS, int(len(points) ** 0.5 / 2))
    to_next = _typical_move(points, 1) if most > 1 else 0
    for lag in range(2, most + 1):
        if _typical_move(points, lag) < to_next / 3:
            return lag
    return 1


def _is_track(points: Floats) -> bool:
    """Whether samples lie closer to the next in order than to any other at random."""
    starts = np.random.default_rng(1).integers(len(points), size=(2, _PROBES))
    apart = float(np.median(lengths(points[starts[0]] - points[starts[1]])))
    return len(points) < 3 * _SHORTEST or _typical_move(points, 1) <= apart / 2.5


def _scan_starts(points: Floats, time: Floats | None) -> Flags:
    """Which samples of one detector begin a scan: after a jump, a pause or a turn."""
    size = len(points)
    starts = np.zeros(size, bool)
    starts[0] = True
    if size < 2 * _SHORTEST:
        return starts
    cuts = _leaps(lengths(np.diff(points, axis=0)))
    if time is not None:
        cuts |= _leaps(np.diff(time))
    lag = _straight_lag(points)
    if size > 2 * lag + 1:
        moves = points[lag:] - points[:-lag]
        before, after = moves[: -lag - 1], moves[lag + 1 :]
        # The score is greatest at the step that has a whole leg on each side.
        score = lengths(before - after)
        sharp = dots(before, after) < 0.3 * lengths(before) * lengths(after)
        score[~sharp] = 0
        turns = (score > 0) & (score == maximum_filter1d(score, 2 * lag + 1))
        turns &= ~maximum_filter1d(cuts, 2 * lag + 1)[lag:-lag]
        cuts[lag:-lag] |= turns
    last = 0
    for start in (np.flatnonzero(cuts) + 1).tolist():
        if start - last >= _SHORTEST and size - start >= _SHORTEST:
            starts[start], last = True, start
    return starts


def _leaps(steps: Floats) -> Flags:
    """The steps that are much longer than those on at least one side of them."""
    moving = steps[steps > 0]
    if not moving.size:
        return np.zeros(len(steps), bool)
    found = np.flatnonzero(steps > _JUMP * np.median(moving))
    around = steps[(found[:, None] + np.r_[-5:0, 1:6]).clip(0, len(steps) - 1)]
    leaps = np.zeros(len(steps), bool)
    leaps[found] = steps[found] > _JUMP * np.median(around, axis=1)
    return leaps


def _straight_lag(points: Floats) -> int:
    """A number of samples that outruns the jitter, and is well within a scan."""
    lag, moves = 1, [_typical_move(points, 1)]
    while 4 * lag < len(points):
        lag *= 2
        moves.append(_typical_move(points, lag))
        if moves[-2] > 2.5 * moves[0] and moves[-1] < 1.5 * moves[-2]:
            break
    return max(2, lag // 6)
