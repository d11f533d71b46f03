"""The graph: a task for each chunk of samples, a shuffle, a task for each tile."""

import itertools
import operator
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import key_split

from ._job import Job, count_statuses
from ._report import Report, Run, first_block
from ._source import Source
from ._tiling import Chunks, whole_blocks


def layer(
    name: str,
    tasks: list[Any],
    needs: list[Any],
    chunks: Any = None,
    dtype: Any = object,
) -> da.Array:
    """An array with a task, that is a function and its arguments, for each block.

    Without ``chunks`` it only carries the tasks, and its blocks may be any object.
    """
    chunks = chunks or ((1,) * len(tasks),)
    keys = ((name, *index) for index in np.ndindex(*map(len, chunks)))
    graph: Any = {key: Task(key, *task) for key, task in zip(keys, tasks, strict=True)}
    return da.Array(
        HighLevelGraph.from_collections(name, graph, needs), name, chunks, dtype
    )


def ref(array: da.Array, *index: int) -> TaskRef:
    return TaskRef((array.name, *index))


def constant(item: Any) -> DataNode:
    """An argument in which Dask must not look for keys."""
    return DataNode(None, item)


def priority(key: Any) -> int:
    """Finish with a tile before starting on another.

    Left to itself, a cluster fits every tile first, and so holds the whole output.
    """
    steps = key_split(key).split("-")
    return -1 if "fit" in steps or "p2pshuffle" in steps else 0


def channel_groups(source: Source, blocks: Chunks) -> Chunks:
    """The chunks of channels that are routed together."""
    return tuple(map(whole_blocks, source.values.array.chunks[1:], blocks))


def input_blocks(
    source: Source, groups: Chunks
) -> tuple[list[da.Array], Iterator[tuple[tuple[int, ...], list[Any]]]]:
    """The arrays of the inputs; and each block's index, with its task's arguments."""
    arrays: list[Any] = [None if each is None else each.array for each in source.inputs]
    arrays = [
        array.rechunk(dict(enumerate(groups, 1)), method="tasks")
        if np.ndim(array) > 1
        else array
        for array in arrays
    ]

    def arguments(index: tuple[int, ...]) -> list[Any]:
        return [
            ref(array, *index[: array.ndim]) if np.ndim(array) else constant(array)
            for array in arrays
        ]

    indices = np.ndindex(source.n_chunks, *map(len, groups))
    lazy = [array for array in arrays if np.ndim(array)]
    return lazy, ((index, arguments(index)) for index in indices)


def build(
    job: Job, source: Source, chunks: Chunks, entries: dict[str, tuple[int, ...]]
) -> tuple[dict[str, da.Array], da.Array, Run]:
    """The outputs, the values again but warning when computed, and the rest.

    ``entries`` has the trailing shape of each output.
    """

    def named(step: str) -> str:
        return f"{step}-{job.name}"

    shared = layer(named("job"), [(_same, constant(job))], [])
    own = ref(shared, 0)
    boxes = layer(
        named("box"), [(Job.box, own, k) for k in range(len(job.tiles))], [shared]
    )
    every_box = List(*(ref(boxes, k) for k in range(len(job.tiles))))
    router = layer(named("router"), [(Job.router, own, every_box)], [shared, boxes])

    blocks = chunks[: len(source.channels)]
    groups = channel_groups(source, blocks)
    corners = {
        tuple(cut.start for cut in block.channels): k
        for k, block in enumerate(job.blocks)
    }
    starts = [[0, *itertools.accumulate(lengths)] for lengths in groups]
    arrays, inputs = input_blocks(source, groups)
    tasks = []
    for sender, ((number, *group), arguments) in enumerate(inputs):
        first = corners[tuple(map(operator.getitem, starts, group))]
        tasks.append(
            (Job.route, own, ref(router, 0), sender, number, first, *arguments)
        )
    routed = layer(named("route"), tasks, [shared, router, *arrays])

    *received, notes = job.shuffler.shuffle(routed)
    tasks = [(job.fit, k, TaskRef(part.key)) for k, part in enumerate(received)]
    # All the parts share one graph, so one of them brings in the others.
    fitted = layer(named("fit"), tasks, [notes])
    counts = layer(
        named("counts"), [(Job.counts, own, TaskRef(notes.key))], [shared, notes]
    )
    tasks = [(count_statuses, ref(fitted, k)) for k in range(job.size)]
    statuses = layer(named("statuses"), tasks, [fitted])
    every_status = List(*(ref(statuses, k) for k in range(job.size)))
    exact = all(len(lengths) == 1 for lengths in groups)
    tasks = [(partial(Report.of, exact=exact), ref(counts, 0), every_status)]
    report = layer(named("report"), tasks, [counts, statuses])

    def output(name: str, warns: bool = False) -> da.Array:
        tasks: list[Any] = [
            (operator.getitem, ref(fitted, k), name) for k in range(job.size)
        ]
        needs, whole = [fitted], (*chunks, *((length,) for length in entries[name]))
        if warns:
            tasks[0] = first_block, ref(fitted, 0), ref(counts, 0), exact
            needs.append(counts)
        key = named("warned" if warns else name)
        return layer(key, tasks, needs, whole, job.dtypes[name])

    run = Run(job.name, routed.npartitions + job.size, report)
    return {name: output(name) for name in job.dtypes}, output("value", True), run


def _same(item: Any) -> Any:
    return item
