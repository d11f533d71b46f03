"""Sending parcels of bytes to numbered destinations, by Dask's DataFrame shuffle.

A row of the frame is a whole parcel, so the shuffle's own sorting and hashing cost
nothing for each sample.
"""

from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.base import get_scheduler
from dask.dataframe.dispatch import hash_object_dispatch
from dask.delayed import Delayed
from numpy.typing import NDArray


def current_client() -> Any:
    """The client that would run a computation now; None for a local scheduler."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, distributed.Client) else None


def current_worker() -> Any:
    try:
        return distributed.get_worker()
    except ValueError:
        return None


class Post:
    """One shuffle from ``n_senders`` tasks to ``n_addresses`` destinations."""

    def __init__(self, n_senders: int, n_addresses: int) -> None:
        usual = "disk" if current_client() is None else "p2p"
        self._method = dask.config.get("dataframe.shuffle.method", None) or usual
        self._n_addresses = n_addresses
        # Only P2P can make fewer partitions than it gets without joining inputs.
        self._count = max(n_addresses, 0 if self._method == "p2p" else n_senders)
        self._keys = _keys_of_partitions(self._count)

    def wrap(
        self,
        sender: int,
        addresses: Sequence[int],
        sizes: Sequence[int],
        content: NDArray[np.uint8],
    ) -> Any:
        """Parcels of these sizes, which lie end to end in ``content``."""
        ends = np.cumsum([0, *sizes], dtype=np.int64)
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(content)]
        parcels = pa.Array.from_buffers(pa.large_binary(), len(sizes), buffers)
        return pd.DataFrame(
            {
                "key": self._keys[np.array(addresses, np.intp)],
                "sender": np.full(len(sizes), sender),
                "parcel": pd.arrays.ArrowExtensionArray(parcels),
            },
            copy=False,
        )

    def deliver(self, wrapped: da.Array) -> list[Delayed]:
        """What each address receives, from an array whose blocks `wrap` made."""
        (wrapped,) = dask.optimize(wrapped)
        frame = dd.from_graph(
            dict(wrapped.__dask_graph__()),
            self.wrap(0, [], [], np.empty(0, np.uint8)),
            (None,) * (wrapped.npartitions + 1),
            wrapped.__dask_keys__(),
            "parcels",
        )
        frame = frame.shuffle(
            "key", True, npartitions=self._count, shuffle_method=self._method
        )
        return list(frame.to_delayed()[: self._n_addresses])

    def unwrap(self, received: Any, address: int) -> list[NDArray[np.uint8]]:
        """The parcels in the order of their senders, each once."""
        if self._method == "disk" and current_worker() is not None:
            raise RuntimeError(
                "this fit shuffles through one machine's disk, which would lose "
                "samples on a cluster; create the Client before the fit"
            )
        if (received["key"] != self._keys[address]).any():
            raise RuntimeError(
                f"dask {dask.__version__} sent samples to the wrong tile: it assigns "
                "keys to partitions in a way that this release does not know"
            )
        parcels = dict(
            zip(received["sender"], pa.array(received["parcel"]), strict=True)
        )
        return [
            np.frombuffer(parcels[k].as_buffer(), np.uint8) for k in sorted(parcels)
        ]


def _keys_of_partitions(count: int) -> NDArray[np.float64]:
    """For each partition, a key that the shuffle hashes into it."""
    keys, start = np.full(count, np.nan), 0
    while np.isnan(keys).any():
        tried = np.arange(start, start := start + 8 * count, dtype=np.float64)
        hashes = hash_object_dispatch(pd.DataFrame({"key": tried}), index=False)
        keys[hashes.to_numpy() % count] = tried
    return keys
