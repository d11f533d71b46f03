"""Putting a fit on disk, block by block: slabs from memory, or tiles from Dask."""

import gzip
import itertools
import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._atomic import atomic_path
from . import zarr_store
from .data import FitData
from .layout import BLOCK, FilePlan, lay_out

_SLAB = 2**22
Cuts = tuple[slice, ...]


@contextmanager
def staged(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield an absolute name to write a fit to, which becomes ``path`` on success."""
    stage = zarr_store.atomic_folder if zarr_store.is_zarr(path) else atomic_path
    with stage(path, overwrite) as partial:
        yield partial.absolute()


def write_to(fit: FitData, partial: Path, header: Mapping[str, Any] | None) -> None:
    """Write a fit in memory. Its blocks come in order, so gzip takes them at once."""
    if zarr_store.is_zarr(partial):
        with zarr_store.new_group(fit, partial, header, lambda _: "auto") as outputs:
            for array, stored in outputs:
                stored[...] = array
        return
    with _new_file(partial) as file:
        for array, image in _images(lay_out(fit, header), file, partial):
            whole = np.asarray(array)
            for cuts in _slabs(whole.shape):
                image.write(file, cuts, whole[cuts])


@contextmanager
def block_writer(
    fit: FitData,
    partial: Path,
    header: Mapping[str, Any] | None,
    zarr_chunks: Callable[[Any], Any],
) -> Iterator[list[tuple[Any, Any]]]:
    """Lay the file out, yield pairs ``(array, stored)``, and then finish the file.

    Any process may set ``stored[cuts] = array[cuts]``, in any order.
    """
    if zarr_store.is_zarr(partial):
        with zarr_store.new_group(fit, partial, header, zarr_chunks) as outputs:
            yield outputs
        return
    with partial.open("wb") as file:
        images = list(_images(lay_out(fit, header), file, partial))
        # Until it is whole, so that what a crash leaves is not a FITS file.
        file.seek(0)
        file.write(bytes(len("SIMPLE")))
    yield images
    with partial.open("r+b") as file:
        file.write(b"SIMPLE")
    if _is_gzip(partial):
        plain = partial.rename(partial.with_name(partial.name + ".part"))
        try:
            with plain.open("rb") as whole, _new_file(partial) as packed:
                shutil.copyfileobj(whole, packed)
        finally:
            plain.unlink()


@dataclass(frozen=True)
class _FitsImage:
    """Written row by row: pages that were mapped would be shared between tiles."""

    path: Path
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __setitem__(self, cuts: Cuts, block: Any) -> None:
        with self.path.open("r+b") as file:
            self.write(file, cuts, block)

    def write(self, file: IO[bytes], cuts: Cuts, block: Any) -> None:
        last = len(self.shape) - 1
        while last and block.shape[last] == self.shape[last]:
            last -= 1
        steps = [math.prod(self.shape[k + 1 :]) for k in range(last + 1)]
        ranges = [range(cut.start, cut.stop) for cut in cuts[:last]]
        runs = np.ascontiguousarray(block, self.dtype)
        runs = runs.reshape(math.prod(block.shape[:last]), -1).view(np.uint8)
        for index, run in zip(itertools.product(*ranges), runs, strict=True):
            corner = zip((*index, cuts[last].start), steps, strict=True)
            file.seek(self.start + sum(map(math.prod, corner)) * self.dtype.itemsize)
            file.write(run.data)


def _images(
    plan: FilePlan, file: IO[bytes], path: Path
) -> Iterator[tuple[Any, _FitsImage]]:
    """Write all but the images' data, pausing where the data of each belongs."""
    for header, planned, dtype in plan.images:
        array = planned if planned.ndim else planned.reshape(1)
        file.write(header.tostring().encode("ascii"))
        start, size = file.tell(), array.size * dtype.itemsize
        yield array, _FitsImage(path, start, array.shape, dtype)
        file.seek(start + size)
        file.write(bytes(-size % BLOCK))
    file.write(plan.tail)


def _slabs(shape: tuple[int, ...]) -> Iterator[Cuts]:
    """Cuts of an array in the file's order, into pieces small enough to copy."""
    if 0 in shape:
        return
    steps = [max(1, _SLAB // math.prod(shape[k + 1 :])) for k in range(len(shape))]
    yield from itertools.product(
        *(
            [slice(k, min(k + step, length)) for k in range(0, length, step)]
            for length, step in zip(shape, steps, strict=True)
        )
    )


def _is_gzip(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


@contextmanager
def _new_file(path: Path) -> Iterator[Any]:
    with path.open("wb") as raw:
        if _is_gzip(path):
            # The empty name keeps the partial file's name out of the archive.
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=raw) as packed:
                yield packed
        else:
            yield raw
