from .._regular.lines import Array
from ._plan import AxisPlan

def resize(
    plan: AxisPlan, lines: Array, out: Array, lanes: int, threads: int
) -> None: ...
