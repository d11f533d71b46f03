"""A map that covers all the samples, chosen from a bounded number of them."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._coordinates.frames import angles, frame_of_wcs
from .._coordinates.points import Columns
from ._coordinates import LazyCoordinates
from ._packing import pack
from ._routing import Floats
from ._source import Source
from ._survey import draw_with_ends, extremes, positions_only

MOST_DRAWN = 2**18
_MOST_PASSES = 12
_Map = TypeVar("_Map")


class Outline:
    """Positions that stand for all: a random subset, and those furthest out."""

    def __init__(self, source: Source, coordinates: LazyCoordinates) -> None:
        self._source, self._coordinates = positions_only(source), coordinates
        drawn = draw_with_ends(self._source, MOST_DRAWN)
        self._positions, self.is_complete = drawn.positions, drawn.is_complete

    def positions(self) -> tuple[Any, Any]:
        """As a resampler's ``coordinates`` and ``spectral``."""
        return self._coordinates.dressed(list(self._positions))

    def _take_in(self, wcs: Any, shape: tuple[int, ...]) -> bool:
        """Add the positions furthest outside an image; say if there were any."""
        if self.is_complete or self._coordinates.frame is None:
            return False
        pixels = partial(_pixels, self._coordinates, pack(wcs.celestial))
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
        """Let ``choose`` find a map for `positions`, until it leaves no sample out.

        ``image`` gives a map's WCS and shape.
        """
        for _ in range(_MOST_PASSES):
            if not self._take_in(*image(chosen := choose())):
                return chosen
        raise ValueError("no map was found that covers every sample; give a WCS")


def _pixels(
    coordinates: LazyCoordinates, packed: bytes, columns: Columns
) -> list[Floats]:
    wcs = pickle.loads(packed)
    lon, lat = np.degrees(angles(coordinates.dressed(columns)[0], frame_of_wcs(wcs)))
    return list(wcs.wcs_world2pix(lon, lat, 0))
