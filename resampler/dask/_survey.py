"""Passes over all the positions that bring back a bounded number of them."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._coordinates.points import Columns
from ._coordinates import LazyCoordinates
from ._graph import input_blocks, layer, ref
from ._routing import Floats, Router
from ._source import Source, take_chunk

_FAN_IN = 4


class Drawn(NamedTuple):
    """Positions, one to a column and in input order, drawn from ``total`` of them."""

    positions: Floats
    rank: Floats
    total: int

    @property
    def is_complete(self) -> bool:
        return len(self.rank) == self.total

    def best(self, most: int) -> "Drawn":
        if len(self.rank) <= most:
            return self
        kept = np.sort(np.argpartition(self.rank, most)[:most])
        return Drawn(self.positions[:, kept], self.rank[kept], self.total)


def positions_only(source: Source) -> Source:
    """The samples whatever their values, which then need not be read."""
    return replace(source, values=source.columns[0], error=None, mask=None)


def draw(
    source: Source,
    coordinates: LazyCoordinates,
    most: int,
    router: Router | None = None,
    with_ends: bool = False,
) -> dict[int, Drawn]:
    """At most so many usable positions at random: in each box, or in all as box 0.

    ``with_ends`` makes sure of the least and the greatest of each coordinate.
    """
    pick = partial(_draw, coordinates, most, router, with_ends)
    return dict(_reduce(source, pick, partial(_merge, most)))


def _draw(
    coordinates: LazyCoordinates,
    most: int,
    router: Router | None,
    with_ends: bool,
    columns: Floats,
    number: int,
) -> dict[int, Drawn]:
    rank = np.random.default_rng(number).random(columns.shape[1:])
    if with_ends and len(rank):
        rank[_ends(list(columns))] = -1
    if router is None:
        return {0: Drawn(columns, rank, len(rank)).best(most)}
    shares = router.split(coordinates.indexed(list(columns)), np.ones(len(rank), bool))
    return {
        box: Drawn(columns[:, rows], rank[rows], len(rows)).best(most)
        for box, rows in shares
    }


def _merge(most: int, *parts: dict[int, Drawn]) -> dict[int, Drawn]:
    merged = {}
    for box in sorted({box for part in parts for box in part}):
        positions, ranks, totals = zip(
            *(p[box] for p in parts if box in p), strict=True
        )
        merged[box] = Drawn(np.hstack(positions), np.hstack(ranks), sum(totals)).best(
            most
        )
    return merged


def extremes(source: Source, measure: Callable[[Columns], Columns]) -> Floats:
    """The positions at which each of some measures is least and greatest, or NaN."""
    keep = partial(_keep_extremes, measure)
    return np.asarray(_reduce(source, lambda columns, _: keep(columns), keep))


def _keep_extremes(measure: Callable[[Columns], Columns], *parts: Floats) -> Floats:
    columns = np.hstack(parts)
    return columns[:, _ends(measure(list(columns)))] if columns.size else columns


def _ends(columns: Sequence[Floats]) -> list[Any]:
    return [end(column) for column in columns for end in (np.argmin, np.argmax)]


def _reduce(source: Source, pick: Callable[..., Any], merge: Callable[..., Any]) -> Any:
    """``pick`` from each chunk's usable positions, and ``merge`` in a tree."""
    if source.values.array.npartitions > source.n_chunks:
        source = positions_only(source)  # no task sees all of a sample's channels
    name = uuid.uuid4().hex
    arrays, inputs = input_blocks(source, tuple((n,) for n in source.channels))
    start = partial(_usable, source.labels, pick)
    tasks: list[Any] = [(start, index[0], *blocks) for index, blocks in inputs]
    level = layer(f"survey-{name}", tasks, arrays)
    while (count := level.npartitions) > 1:
        parts = [ref(level, k) for k in range(count)]
        tasks = [(merge, *parts[k : k + _FAN_IN]) for k in range(0, count, _FAN_IN)]
        level = layer(f"merge-{count}-{name}", tasks, [level])
    return level.to_delayed()[0].compute()


def _usable(labels: Any, pick: Callable[..., Any], number: int, *blocks: Any) -> Any:
    chunk = take_chunk(labels, blocks, number)
    columns = np.array(chunk.columns)
    keep = chunk.keep & np.isfinite(columns).all(axis=0)
    return pick(columns if keep.all() else columns[:, keep], number)
