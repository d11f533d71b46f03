"""Putting the data of a planned file on disk."""

import gzip
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._atomic import atomic_path
from .layout import BLOCK, FilePlan

_SLAB = 2**22


def write(layout: FilePlan, path: str | os.PathLike[str], overwrite: bool) -> None:
    with atomic_path(path, overwrite) as partial, partial.open("wb") as raw:
        if partial.suffix.lower() == ".gz":
            # The empty name keeps the partial file's name out of the archive.
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=raw) as packed:
                packed.writelines(_pieces(layout))
        else:
            raw.writelines(_pieces(layout))


def _pieces(layout: FilePlan) -> Iterator[Any]:
    for header, array, dtype in layout.images:
        yield header.tostring().encode("ascii")
        for slab in _slabs(np.asarray(array)):
            yield np.ascontiguousarray(slab, dtype).reshape(-1).view(np.uint8).data
        yield bytes(-array.size * dtype.itemsize % BLOCK)
    yield layout.tail


def _slabs(array: Any) -> Iterator[Any]:
    """An array in the file's order, in pieces small enough to copy."""
    if array.size <= _SLAB:
        yield array
    elif rows := _SLAB // array[0].size:
        yield from (array[start : start + rows] for start in range(0, len(array), rows))
    else:
        for part in array:
            yield from _slabs(part)
