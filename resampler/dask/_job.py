"""The two kinds of task: routing a chunk of samples, and fitting a tile."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs import with_unit
from .._result.data import numbers
from .._result.status import Status
from .._warnings import held_back
from ._progress import announce
from ._routing import Box, Router
from ._shuffle import ParcelShuffle
from ._source import take_chunk
from ._space import Space
from ._targets import Tile, Tiles


class Counts(NamedTuple):
    """What became of the samples. ``moved`` is the bytes that were sent to tiles."""

    samples: int
    lost: int
    zero_errors: int
    usable: int
    moved: int


class Block(NamedTuple):
    """Some channels, and how a sample's share of them is packed."""

    channels: Tile
    record: np.dtype[Any]


@dataclass(frozen=True)
class Job:
    """What every task knows. Tile t of block b has the address b * tiles + t.

    The address after the last gets the `Counts` of each chunk.
    """

    name: str
    space: Space
    labels: list[Any]
    target: Tiles
    tiles: list[Tile]
    blocks: list[Block]
    reach: tuple[float, ...]
    period: tuple[float | None, ...]
    shuffler: ParcelShuffle
    options: dict[str, Any]  # of the resampler; with the error, if it is a scalar
    evaluation: tuple[Any, ...]
    dtypes: dict[str, np.dtype[Any]]

    @property
    def size(self) -> int:
        return len(self.tiles) * len(self.blocks)

    def box(self, tile: int) -> Box | None:
        """Where the samples lie that can change a tile."""
        box = self.target.box(self.tiles[tile])
        return None if box is None else box.widened(self.reach, self.period)

    def router(self, boxes: list[Box | None]) -> Router:
        return Router(boxes, self.period)

    def route(
        self, router: Router, sender: int, number: int, first: int, *inputs: Any
    ) -> Any:
        """Parcel up chunk ``number``, whose channels start with block ``first``."""
        chunk = take_chunk(self.labels, inputs, number)
        columns = self.space.indexed(chunk.columns)
        keep = chunk.keep
        for column in columns:
            keep = keep & np.isfinite(column)
        shares = dict(router.split(columns, keep))
        rows = np.concatenate([np.empty(0, np.intp), *shares.values()])
        blocks = self._blocks_within(first, chunk.values.shape[1:])
        moved = len(rows) * sum(block.record.itemsize for block in blocks.values())
        usable = np.count_nonzero(keep)
        lost = np.count_nonzero(chunk.keep) - usable
        counts = np.array([number, len(keep), lost, chunk.zero_errors, usable, moved])

        content = np.empty(counts.nbytes + moved, np.uint8)
        content[: (end := counts.nbytes)] = counts.view(np.uint8)
        addresses, sizes = [self.size], [end]
        for index, (channels, record) in blocks.items():
            records = np.zeros(len(keep), record)
            for axis, column in enumerate(chunk.columns):
                records["columns"][:, axis] = column
            for name in record.names[1:]:
                array = getattr(chunk, name)
                records[name] = array[(slice(None), *channels)[: array.ndim]]
            whole = np.dtype((np.void, record.itemsize))
            part = content[end : (end := end + len(rows) * record.itemsize)]
            np.take(records.view(whole), rows, out=part.view(whole), mode="clip")
            addresses += [index * len(self.tiles) + tile for tile in shares]
            sizes += [len(share) * record.itemsize for share in shares.values()]
        announce(self.name, f"chunk {sender}")
        return self.shuffler.to_frame(sender, addresses, sizes, content)

    def _blocks_within(self, first: int, shape: tuple[int, ...]) -> dict[int, Any]:
        """The blocks in a chunk of channels, counted from that chunk's corner."""
        corner = [cut.start for cut in self.blocks[first].channels]
        found = {}
        for index, (channels, record) in enumerate(self.blocks):
            own = tuple(
                slice(cut.start - start, cut.stop - start)
                for cut, start in zip(channels, corner, strict=True)
            )
            if all(0 <= cut.start < n for cut, n in zip(own, shape, strict=True)):
                found[index] = Block(own, record)
        return found

    def fit(self, address: int, received: Any) -> dict[str, NDArray[Any]]:
        """The outputs of one tile, by the fit in memory."""
        block, tile = divmod(address, len(self.tiles))
        parcels = [np.empty(0, np.uint8), *self.shuffler.from_frame(received, address)]
        records = np.concatenate(parcels).view(self.blocks[block].record)
        arguments = self.options | sample_arguments(self.space, self.labels, records)
        with held_back():
            resampler = self.space.resampler(**arguments)
            target = self.target.target(resampler, self.tiles[tile])
            fit = resampler._fit(target, *self.evaluation)
        announce(self.name, f"tile {address}")
        return {
            name: numbers(getattr(fit, name)).astype(dtype, copy=False)
            for name, dtype in self.dtypes.items()
        }

    def counts(self, received: Any) -> Counts:
        """Where chunks of channels disagree about a sample, the counts are least."""
        table = np.array(
            [p.view(np.int64) for p in self.shuffler.from_frame(received, self.size)]
        )
        most = np.zeros((table[:, 0].max() + 1, 4), np.int64)
        np.maximum.at(most, table[:, 0], table[:, 1:5])
        return Counts._make(map(int, [*most.sum(axis=0), table[:, 5].sum()]))


def sample_arguments(
    space: Space, labels: list[Any], records: NDArray[Any]
) -> dict[str, Any]:
    """The keywords that give a resampler these packed samples."""
    found = space.arguments(list(records["columns"].T))
    for name in (records.dtype.names or ())[1:]:
        found[name] = with_unit(records[name], labels[-3].unit)
    return found


def count_statuses(outputs: dict[str, NDArray[Any]]) -> NDArray[np.int64]:
    status = outputs["status"]
    return np.array([np.count_nonzero(status == each.value) for each in Status])


def point_bytes(fit: Any, dtypes: dict[str, np.dtype[Any]]) -> int:
    """The size of the outputs at one point in one channel."""
    return sum(
        dtype.itemsize * math.prod(getattr(fit, name).shape[fit.status.ndim :])
        for name, dtype in dtypes.items()
    )
