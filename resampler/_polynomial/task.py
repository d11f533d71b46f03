"""What one run of the kernels is to do at each point."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Task(NamedTuple):
    """Fit every channel, or count or write the operator's entries for one."""

    kind: Literal["fit", "count", "rows"]
    fill_value: float = math.nan
    leave_out: NDArray[np.int64] | None = None  # per point, a sample not to use
    hole: float | None = None  # samples within this many windows are not used
    channel: int = 0

    def between(self, start: int, stop: int) -> "Task":
        """The task for a range of the points."""
        if self.leave_out is None:
            return self
        return self._replace(leave_out=self.leave_out[start:stop])
