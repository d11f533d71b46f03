from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..measurements import Measurements
from ..model import Geometry, Model
from .blocks import BlockIndex

class Setup:
    def __init__(
        self,
        index: BlockIndex,
        geometry: Geometry,
        measurements: Measurements,
        model: Model,
        task: str,
        arrays: dict[str, NDArray[Any]],
        fill_value: float,
        leave_out: NDArray[np.int64] | None,
        hole: float,
        lanes: int,
    ) -> None: ...
