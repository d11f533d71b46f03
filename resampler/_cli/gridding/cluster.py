"""The options that hand the work to Dask. Dask is imported only if one is given."""

import argparse
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from ..._gridding.pipeline import SampleSet
from .parsing import one_or_each
from .pixels import in_map_units
from .reading import read_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "beyond memory",
        "Any of these reads the files in pieces and writes the map tile by tile, on "
        "Dask. They need the 'dask' extra.",
    ).add_argument
    add(
        "--workers",
        type=int,
        metavar="N",
        help="start N worker processes, which only this machine can reach",
    )
    add(
        "--memory-limit",
        metavar="SIZE",
        help="for each of those workers, such as 2GB (default: an equal share)",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="use the Dask cluster there; its workers must see the same files",
    )
    add(
        "--tile",
        nargs="+",
        type=int,
        metavar="N",
        help="the side of a tile in pixels, or its length on each axis, x first "
        "(default: to hold about 32 MB of evenly spread samples)",
    )


def is_wanted(args: argparse.Namespace) -> bool:
    local = args.workers is not None or args.memory_limit is not None
    if args.scheduler is not None and local:
        raise ValueError(
            "--workers and --memory-limit are for a cluster that is started here, so "
            "they cannot be given with --scheduler"
        )
    if args.workers is not None and args.workers < 1:
        raise ValueError(f"--workers is {args.workers}; it must be at least 1")
    if args.tile and min(args.tile) < 1:
        raise ValueError(f"--tile is {min(args.tile)}; it must be at least 1")
    return local or args.scheduler is not None or args.tile is not None


def running(args: argparse.Namespace) -> AbstractContextManager[Any]:
    from ...dask._cluster import connect, start_cluster

    if args.scheduler is not None:
        return connect(args.scheduler)
    if args.workers is None and args.memory_limit is None:
        return nullcontext()
    return start_cluster(args.workers, args.memory_limit)


def read(args: argparse.Namespace) -> SampleSet:
    from ...dask._sample_set import SamplesOnDask

    readers = [partial(read_file, args, k) for k in range(len(args.files))]
    chunks = args.tile and one_or_each(args.tile[::-1])
    return SamplesOnDask(args.files, readers, partial(in_map_units, args), chunks)
