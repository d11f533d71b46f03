from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

def read_rows(
    text: str,
    start: int,
    most: int,
    mark: str,
    kinds: list[bool],
    is_no_row: Callable[[str], bool],
) -> tuple[NDArray[np.int64], NDArray[np.float64], list[str]] | None: ...
