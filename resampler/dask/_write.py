"""Writing a lazy fit, each tile from the task that has it."""

import gzip
import itertools
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List
from numpy.typing import NDArray

from .._atomic import atomic_path
from .._result import zarr_store
from .._result.data import FitData, numbers, outputs_held
from .._result.layout import BLOCK, FilePlan, lay_out
from ._graph import constant, layer, ref
from ._tiling import tiles_of


@contextmanager
def staged(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield an absolute name to `stream` to, which becomes ``path`` on success."""
    stage = zarr_store.atomic_folder if zarr_store.is_zarr(path) else atomic_path
    with stage(path, overwrite) as partial:
        yield partial.absolute()


@contextmanager
def stream(fit: FitData, path: Path, header: Mapping[str, Any] | None) -> Iterator[Any]:
    """Yield what must be computed to store the outputs, and then finish the file."""
    if zarr_store.is_zarr(path):
        described = zarr_store.attributes(fit, header)
        yield _to_zarr(fit, path)
        zarr_store.seal(path, described)
        return
    layout = lay_out(fit, header)
    plain = path.with_name(path.name + ".part") if _is_packed(path) else path
    try:
        yield _to_fits(layout, plain)
        # Last, so that what a crash leaves behind is not a FITS file.
        with plain.open("r+b") as file:
            file.write(layout.images[0].header.tostring().encode("ascii"))
        if _is_packed(path):
            with (
                plain.open("rb") as whole,
                path.open("wb") as raw,
                gzip.GzipFile("", "wb", compresslevel=6, fileobj=raw) as packed,
            ):
                shutil.copyfileobj(whole, packed)
    finally:
        if _is_packed(path):
            plain.unlink(missing_ok=True)


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _store(arrays: list[da.Array], targets: list[Any]) -> Any:
    """One task for all the outputs of a tile; `da.store` has two for each."""
    tiles: dict[tuple[int, int], list[Any]] = {}
    for array, target in zip(arrays, targets, strict=True):
        blocks = zip(np.ndindex(array.numblocks), tiles_of(array.chunks), strict=True)
        for number, (index, cuts) in enumerate(blocks):
            parts = tiles.setdefault((array.npartitions, number), [])
            parts.append(List(constant(target), constant(cuts), ref(array, *index)))
    tasks = [(_store_tile, *parts) for parts in tiles.values()]
    return layer(f"store-{uuid.uuid4().hex}", tasks, arrays)


def _store_tile(*parts: Any) -> NDArray[Any]:
    for target, cuts, block in parts:
        target[cuts] = block
    return np.empty(1, object)


def _check_shared(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(
            f"a worker cannot see {path}; write to a file system that the workers share"
        )


def _to_zarr(fit: FitData, folder: Path) -> Any:
    arrays, targets = [], []
    for name in outputs_held(fit):
        array = da.asarray(numbers(getattr(fit, name)))
        # Zarr's chunks are all alike, and two tasks must not write to one of them.
        arrays.append(array.rechunk(array.chunksize, method="tasks"))
        created = zarr_store.create_array(fit, name, folder, array.chunksize)
        targets.append(_ZarrArray(folder, created))
    return _store(arrays, targets)


@dataclass(frozen=True)
class _ZarrArray:
    folder: Path
    array: Any

    def __setitem__(self, cuts: tuple[slice, ...], tile: NDArray[Any]) -> None:
        _check_shared(self.folder)  # Zarr would make a folder of its own
        self.array[cuts] = tile


def _to_fits(layout: FilePlan, path: Path) -> Any:
    arrays, targets = [], []
    with path.open("xb") as file:
        for number, (header, array, dtype) in enumerate(layout.images):
            cards = header.tostring().encode("ascii")
            file.write(cards if number else bytes(len(cards)))
            arrays.append(da.asarray(array))
            targets.append(_FitsImage(path, file.tell(), array.shape, dtype))
            file.seek(
                math.ceil(array.size * dtype.itemsize / BLOCK) * BLOCK, os.SEEK_CUR
            )
        file.write(layout.tail)
        file.truncate()
    return _store(arrays, targets)


@dataclass(frozen=True)
class _FitsImage:
    """Written row by row: pages that were mapped would be shared between tiles."""

    path: Path
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __setitem__(self, cuts: tuple[slice, ...], tile: NDArray[Any]) -> None:
        _check_shared(self.path)
        last = len(self.shape) - 1
        while last and tile.shape[last] == self.shape[last]:
            last -= 1
        steps = [math.prod(self.shape[k + 1 :]) for k in range(last + 1)]
        ranges = [range(cut.start, cut.stop) for cut in cuts[:last]]
        runs = np.ascontiguousarray(tile, self.dtype)
        runs = runs.reshape(math.prod(tile.shape[:last]), -1).view(np.uint8)
        with self.path.open("r+b") as file:
            for index, run in zip(itertools.product(*ranges), runs, strict=True):
                corner = zip((*index, cuts[last].start), steps, strict=True)
                file.seek(
                    self.start + sum(map(math.prod, corner)) * self.dtype.itemsize
                )
                file.write(run.data)
