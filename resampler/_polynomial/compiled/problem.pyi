from typing import Any

from numpy.typing import NDArray

from ..measurements import Measurements
from ..model import Geometry, Model
from ..task import Task
from .blocks import BlockIndex

class Setup:
    def __init__(
        self,
        index: BlockIndex,
        geometry: Geometry,
        measurements: Measurements,
        model: Model,
        task: Task,
        arrays: dict[str, NDArray[Any]],
        lanes: int,
    ) -> None: ...
