"""The fit on bare positions: what the samples would allow, whatever their values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._coordinates.points import listed_points
from .engine import Arrays, Engine
from .measurements import take_measurements
from .model import Geometry, Model, Weighting
from .terms import Powers

Floats = NDArray[np.float64]

_FALLOFF = 4.5  # of a Gaussian whose sigma is a third of the window


class Coverage:
    """Positions indexed for one window. Each may stand for ``counts`` samples."""

    def __init__(
        self,
        columns: Sequence[Floats],
        geometry: Geometry,
        counts: NDArray[Any] | None = None,
        threads: int = 1,
    ) -> None:
        size = len(columns[0])
        error = 1.0 if counts is None else counts**-0.5
        taken = take_measurements(np.zeros(size), error, None, size)
        self._engine = Engine(columns, taken, geometry, threads)
        self._threads = threads

    def at(
        self,
        points: Sequence[Floats],
        outputs: Sequence[str],
        order: Powers | None = None,
        support: str = "bounded",
        most_offset: float = 1.0,
    ) -> Arrays:
        """The status and outputs of a fit with the default distance weight.

        ``"error"`` is the noise gain, and ``"weight"`` the smoothed number of samples.
        A point fails if their centroid is more than ``most_offset`` windows from it.
        """
        n_axes = len(self._engine.geometry.window)
        model = Model(
            order=order or (0,) * n_axes,
            kernel=Weighting((_FALLOFF,) * n_axes),
            error_weighting=True,
            support=support,
            lower_order=False,
            edge="com_distance",
            edge_threshold=(1 - most_offset,) * n_axes,
        )
        arrays = self._engine.evaluate(
            listed_points(points), model, outputs, threads=self._threads
        )
        return {name: array[:, 0] for name, array in arrays.items()}
