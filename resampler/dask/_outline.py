"""A map that covers all the samples, chosen from a bounded number of them."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._polynomial.points import Columns
from .._sky.frames import angles, frame_of_wcs
from ._routing import Floats
from ._source import Source
from ._space import Sky, Space
from ._survey import draw, extremes, positions_only
from ._targets import pack_wcs
from ._window import MOST_DRAWN

_MOST_PASSES = 12
_Map = TypeVar("_Map")


class Outline:
    """Positions that stand for all: a random subset, and those furthest out."""

    def __init__(self, source: Source, space: Space) -> None:
        self._source, self._space = positions_only(source), space
        drawn = draw(self._source, space, MOST_DRAWN, with_ends=True)[0]
        self._positions, self.is_complete = drawn.positions, drawn.is_complete

    def arguments(self) -> dict[str, Any]:
        """The positions, as the keywords of a resampler."""
        return self._space.arguments(list(self._positions))

    def _take_in(self, wcs: Any, shape: tuple[int, ...]) -> bool:
        """Add the positions furthest outside an image; say if there were any."""
        if self.is_complete or not isinstance(self._space, Sky):
            return False
        pixels = partial(_pixels, self._space, pack_wcs(wcs.celestial))
        found = extremes(self._source, pixels)
        x, y = pixels(list(found))
        inside = (abs(2 * x + 1 - shape[-1]) <= shape[-1]) & (
            abs(2 * y + 1 - shape[-2]) <= shape[-2]
        )
        self._positions = np.hstack([self._positions, found[:, ~inside]])
        return not inside.all()

    def cover(
        self, choose: Callable[[], _Map], image: Callable[[Any], Any] = tuple
    ) -> _Map:
        """Let ``choose`` find a map for `arguments`, until it leaves no sample out.

        ``image`` gives a map's WCS and shape.
        """
        for _ in range(_MOST_PASSES):
            if not self._take_in(*image(chosen := choose())):
                return chosen
        raise ValueError("no map was found that covers every sample; give a WCS")


def _pixels(space: Sky, packed: bytes, columns: Columns) -> list[Floats]:
    wcs = pickle.loads(packed)
    lon, lat = np.degrees(angles(space.positions(columns), frame_of_wcs(wcs)))
    return list(wcs.wcs_world2pix(lon, lat, 0))
