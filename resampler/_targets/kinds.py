"""The kinds of target, and which of them a fit holds."""

from typing import Any

import numpy as np

from .base import Target
from .grid import FlatGrid
from .healpix import HealpixMap
from .image import WcsImage
from .listed import PointList

KINDS: tuple[type[Target], ...] = (WcsImage, FlatGrid, PointList, HealpixMap)


def targets_of(fit: Any) -> list[Target]:
    """Usually one, but a user may give a fit a WCS besides its grid, or nothing."""
    return [
        kind.of_field(held, fit.value.shape)
        for kind in KINDS
        if (held := getattr(fit, kind.field)) is not None
    ]


def target_of(fit: Any) -> Target:
    """The first of those; for a fit that has none, its points by their numbers."""
    found = targets_of(fit)
    return (
        found[0]
        if found
        else PointList((np.arange(np.prod(fit.value.shape[:1], dtype=int)),))
    )
