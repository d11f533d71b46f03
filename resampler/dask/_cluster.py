"""A client for one job, on a cluster that exists or on one that is started for it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.utils import parse_bytes
from distributed import Client, KilledWorker, LocalCluster

_LOOPBACK = "127.0.0.1"
# A worker takes about half of this before it has any work.
_LEAST_MEMORY = 5e8


@contextmanager
def start_cluster(
    workers: int | None, memory_limit: str | None, set_as_default: bool = True
) -> Iterator[Client]:
    """Processes of one thread each, which no other machine can reach.

    By default there is one for each core, and they share out the memory.
    """
    limit = "auto" if memory_limit is None else _bytes(memory_limit)
    # Even without a dashboard there are HTTP servers, by default on every interface.
    server = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    settings: dict[str, Any] = {
        f"distributed.{who}.http.routes": [] for who in ("scheduler", "worker")
    }
    # On a busy machine a worker that died may be slow to return, and would be given up.
    settings["distributed.deploy.lost-worker-timeout"] = "1h"
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs=server,
            memory_limit=limit,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        connect(cluster, set_as_default) as client,
    ):
        yield client


@contextmanager
def connect(
    cluster: LocalCluster | str, set_as_default: bool = True
) -> Iterator[Client]:
    with Client(cluster, set_as_default=set_as_default) as client:
        try:
            yield client
        except KilledWorker as error:
            raise MemoryError(
                "one task killed several workers in turn, most likely for lack of "
                "memory; give a larger --memory-limit, or a smaller --tile"
            ) from error


def _bytes(text: str) -> int:
    try:
        size = parse_bytes(text)
    except (ValueError, OverflowError):
        size = 0
    if size < _LEAST_MEMORY:
        raise ValueError(
            f"--memory-limit is {text!r}; it must be a size such as 2GB, and at least "
            f"{_LEAST_MEMORY / 1e6:.0f}MB"
        )
    return int(size)
