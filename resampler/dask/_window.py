"""The window for ``window=None``: one for all the samples, however many they are.

Few samples are brought together and judged as in memory. Of many, a random subset
calls for too wide a window. So small patches, spread over the covered area, are
drawn again at a higher density, and shrunk, until they hold all their samples.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._coordinates.points import Columns
from .._polynomial.model import Geometry
from ._coordinates import LazyCoordinates
from ._routing import Box, Floats, Router
from ._source import Source
from ._survey import draw

MOST_DRAWN = 2**18
_PATCHES = 16
_MOST_IN_PATCH = 2**16
_MOST_PASSES = 6
_PERCENTILE = 80


def whole_window(
    source: Source,
    space: LazyCoordinates,
    choose: Callable[[Columns], tuple[float, ...]],
    geometry: Callable[[tuple[float, ...]], Geometry],
) -> tuple[float, ...]:
    """``choose`` is the rule in memory, for indexed columns."""
    drawn = draw(source, space, MOST_DRAWN)[0]
    columns = space.indexed(list(drawn.positions))
    first = choose(columns)
    if drawn.is_complete:
        return first
    period = geometry(first).position_period
    centres = _spread(np.transpose(columns), np.array(geometry(first).position_window))
    windows = dict.fromkeys(range(len(centres)), first)
    waiting = set(windows)
    # In more dimensions, as many windows across would hold too many samples.
    across = 6 if len(first) < 3 else 3
    for _ in range(_MOST_PASSES):
        boxes: list[Any] = [None] * len(centres)
        for k in waiting:
            reach = across * np.array(geometry(windows[k]).position_window)
            turn = np.eye(3) if geometry(first).is_sky else None
            boxes[k] = Box(centres[k], centres[k], turn).widened(reach, period)
        for k, patch in draw(
            source, space, _MOST_IN_PATCH, Router(boxes, period)
        ).items():
            found = _within_patch(
                choose, space.indexed(list(patch.positions)), windows[k]
            )
            # Along scans, more samples do not bring the next row any closer.
            if patch.is_complete or np.prod(np.divide(found, windows[k])) > 0.7:
                waiting.discard(k)
            windows[k] = found
        if not waiting:
            break
    return tuple(np.percentile(list(windows.values()), _PERCENTILE, axis=0).tolist())


def _within_patch(choose: Any, columns: Columns, last: tuple[float, ...]) -> Any:
    """More samples never call for a wider window."""
    return tuple(np.minimum(choose(columns), last).tolist())


def _spread(points: Floats, scale: Floats) -> Floats:
    """Some of the points, spread evenly over the cells that hold any."""
    cells = np.floor((points - points[0]) / (2 * scale))
    _, first, count = np.unique(cells, axis=0, return_index=True, return_counts=True)
    # A stray sample has a cell to itself, and says nothing about the field.
    first = first[count >= min(3, count.max())]
    chosen = np.random.default_rng(0).permutation(first)[:_PATCHES]
    return points[chosen]
