from collections.abc import Callable

from .blocks import BlockIndex
from .problem import Setup

def run(
    setup: Setup, points: BlockIndex, threads: int, advance: Callable[[int], object]
) -> None: ...
