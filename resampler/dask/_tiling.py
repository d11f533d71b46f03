"""Cutting the output into tiles, and its channels into blocks."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.array.core import normalize_chunks

from .._targets.base import Tile
from ._source import Source, even_parts

Chunks = tuple[tuple[int, ...], ...]

# A task needs several times this, for its copies of the samples and their index.
_TILE_BYTES = 2**25
_CHANNELS_IN_BLOCK = 512


def auto_chunks(
    source: Source, shape: tuple[int, ...], point_bytes: int, whole_spectra: bool
) -> Chunks:
    """Chunks of (channels..., pixels...) that suit evenly spread samples."""
    channels = source.channels
    blocks = _split(
        channels, 1 if whole_spectra else math.prod(channels) / _CHANNELS_IN_BLOCK
    )
    block = tuple(lengths[0] for lengths in blocks)
    taken = source.size * source.record(block).itemsize
    made = math.prod(block) * math.prod(shape) * point_bytes
    return blocks + _split(shape, max(taken, made) / _TILE_BYTES)


def _split(shape: tuple[int, ...], pieces: float) -> Chunks:
    """At least so many pieces, as near to cubes as the shape allows."""
    counts = [1] * len(shape)
    while math.prod(counts) < min(pieces, math.prod(shape)):
        counts[int(np.argmax(np.divide(shape, counts)))] += 1
    return tuple(map(even_parts, shape, counts))


def given_chunks(chunks: Any, shape: tuple[int, ...], auto: Chunks) -> Chunks:
    """The ``chunks`` argument; leading axes that it does not name keep ``auto``."""
    if chunks is None or (isinstance(chunks, str) and chunks == "auto"):
        return auto
    try:
        if isinstance(chunks, dict):
            named = {range(len(shape))[axis]: item for axis, item in chunks.items()}
            each = [named.get(axis) for axis in range(len(shape))]
        elif isinstance(chunks, list | tuple):
            each = [*[None] * (len(shape) - len(chunks)), *chunks]
        else:
            each = [chunks] * len(shape)
        each = [
            usual if item is None or item == "auto" else item
            for item, usual in zip(each, auto, strict=True)
        ]
        found = normalize_chunks(tuple(each), shape)
        if all(length > 0 for lengths in found for length in lengths):
            return tuple(tuple(map(int, lengths)) for lengths in found)
    except (ValueError, TypeError, IndexError, ZeroDivisionError):
        pass
    raise ValueError(
        f"chunks is {chunks!r}; for an output of shape {shape} it must be a positive "
        "length, or for each axis a length, -1 for the whole axis, or a tuple of "
        "lengths that add up to it"
    )


def cuts(lengths: Sequence[int]) -> list[slice]:
    ends = list(itertools.accumulate(lengths))
    return [slice(end - length, end) for length, end in zip(lengths, ends, strict=True)]


def tiles_of(chunks: Chunks) -> list[Tile]:
    """The slices of every chunk, the last axis varying fastest."""
    return list(itertools.product(*map(cuts, chunks)))


def whole_blocks(have: Sequence[int], blocks: Sequence[int]) -> tuple[int, ...]:
    """Chunks near to those that an axis has, each made of whole blocks."""
    ends = np.cumsum(blocks)
    kept = np.unique(ends[np.searchsorted(ends, np.cumsum(have))])
    return tuple(np.diff(kept, prepend=0).tolist())
