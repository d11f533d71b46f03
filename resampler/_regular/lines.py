"""An array as the lines along one of its axes, and work on blocks of them."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._memory import check_fits

Array = NDArray[Any]
Block = TypeVar("Block")


def check_output_fits(shape: Sequence[int], itemsize: int) -> None:
    nbytes = math.prod(map(float, shape)) * itemsize
    check_fits(nbytes, f"an array of shape {tuple(shape)}", "ask for a smaller one")


def inexact(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The dtype in native byte order, or float64 in place of whole numbers."""
    return dtype.newbyteorder("=") if dtype.kind in "fc" else np.dtype(np.float64)


def as_lines(array: Array, axis: int) -> Array:
    """Shape (before, along, after): a view, if the array is contiguous."""
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    return array.reshape(math.prod(before), array.shape[axis], math.prod(after))


def with_length(shape: Sequence[int], axis: int, length: int) -> tuple[int, ...]:
    return (*shape[:axis], length, *shape[axis + 1 :])


def multiply_along(matrix: Any, array: Array, axis: int) -> Array:
    """Apply a sparse matrix to every line."""
    moved = np.moveaxis(array, axis, 0)
    product = matrix @ moved.reshape(len(moved), math.prod(moved.shape[1:]))
    return np.moveaxis(product.reshape(len(product), *moved.shape[1:]), 0, axis)


def add_product(matrix: Array, lines: Array, out: Array) -> None:
    """Add a dense matrix times each line to ``out``; both are as `as_lines` gives."""
    if lines.shape[2] == 1:
        out[..., 0] += lines[..., 0] @ matrix.T
    else:
        out += matrix @ lines


def run_blocks(
    work: Callable[[Block], None], blocks: Sequence[Block], threads: int
) -> None:
    """Call ``work``, which should release the GIL, on every block."""
    if threads == 1 or len(blocks) < 2:
        for block in blocks:
            work(block)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(work, blocks))
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for the rest
