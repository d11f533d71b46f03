"""Rows sorted into blocks one window wide, with a ball tree over each block.

Rows are first dealt into buckets small enough for the cache, by a hash of the
patch of blocks they lie in. Each bucket is then sorted by block on its own.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.math cimport floor, isfinite
from libc.stdint cimport INT64_MAX, INT64_MIN, uint8_t, uint16_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from resampler._boundary cimport nearest_image

from .balltree cimport Node, Planting, clear_forest, grow_tree, reserve_nodes
from .hashing cimport (
    Slot,
    extend_key,
    first_slot,
    insert,
    make_room,
    next_slot,
    scramble,
)
from .loops cimport PAD, column, padded, prefetch

cdef enum:
    MAX_COLUMNS = MAX_AXES + 2
    BUCKET_ROWS = 8192
    MAX_BUCKETS = 512
    LEFT_OUT = 0xFFFF
    CHUNK_ROWS = 16384
    STRIP_ROWS = 1024  # rows taken through a step together, a column at a time
    ROUND_ROWS = 4194304  # rows between checks for Ctrl-C


cdef struct Input:
    int64_t size
    const char* data[MAX_COLUMNS]
    int64_t step[MAX_COLUMNS]
    const uint8_t* keep


cdef struct Bucket:
    int64_t start
    int64_t end
    bint failed
    Forest forest
    Table blocks  # from a block's key to its root in this bucket's forest
    int64_t n_blocks


cdef class BlockIndex:
    """A sorted copy of some columns, of which the first ones are coordinates.

    Rows with a non-finite coordinate, or False in ``keep``, are left out. With
    ``like``, the blocks are those of that index.
    """

    def __init__(
        self, columns, window, period, keep, int64_t leaf_size, int threads,
        BlockIndex like=None,
    ):
        cdef Input given
        cdef const double[:] values
        cdef const uint8_t[::1] kept
        cdef int k
        given.size = len(columns[0])
        given.keep = NULL
        if given.size:
            for k, values in enumerate(columns):
                given.data[k] = <const char*>&values[0]
                given.step[k] = values.strides[0]
            if keep is not None:
                kept = keep.view(np.uint8)
                given.keep = &kept[0]
        self.index.n_columns = len(columns) + 1
        if like is None:
            _lay_out(&self.index.space, window, period, &given)
        else:
            self.index.space = like.index.space
        self.index.forest.n_axes = self.index.space.n_axes
        threads = max(1, min(threads, given.size // BUCKET_ROWS))
        ends = _deal(self, &given, threads)
        _sort_buckets(&self.index, ends, leaf_size, threads)

    def __dealloc__(self):
        clear_forest(&self.index.forest)
        free(self.index.roots.slots)

    @property
    def table(self):
        """The sorted columns, and last each row's number in the input."""
        return self.storage[:, :self.index.table.size]

    @property
    def cells_spanned(self):
        return [
            self.index.highest_cell[k] - self.index.lowest_cell[k] + 1
            if self.index.table.size else 0
            for k in range(self.index.space.n_axes)
        ]


cdef void _lay_out(Space* space, window, period, const Input* given):
    cdef int k
    cdef int64_t first = 0
    space.n_axes = len(window)
    while first < given.size and not _is_usable(space, given, first):
        first += 1
    for k in range(space.n_axes):
        space.window[k] = window[k]
        space.per_cell[k] = space.per_window[k] = 1 / space.window[k]
        space.period[k] = period[k] or 0
        if space.period[k]:
            space.origin[k] = -0.5 * space.period[k]
            space.cells_around[k] = <int64_t>max(
                1.0, floor(space.period[k] / space.window[k])
            )
            space.per_cell[k] = space.cells_around[k] / space.period[k]
        elif first < given.size:
            # The odd shift keeps regular grids off the borders of blocks.
            space.origin[k] = _read(given, k, first) - 0.0137 * space.window[k]


cdef inline double _read(const Input* given, int k, int64_t i) noexcept nogil:
    return (<const double*>(given.data[k] + i * given.step[k]))[0]


cdef inline bint _is_usable(
    const Space* space, const Input* given, int64_t i
) noexcept nogil:
    cdef int k
    for k in range(space.n_axes):
        if not isfinite(_read(given, k, i)):
            return False
    return given.keep == NULL or given.keep[i]


cdef inline void _extend_keys(
    const Space* space, int k, const char* data, int64_t step, int64_t n,
    int patch_bits, uint64_t* keys,
) noexcept nogil:
    """Add axis k to the keys of the patches, 2**patch_bits blocks wide, of n rows."""
    cdef double origin = space.origin[k], per_cell = space.per_cell[k], x
    cdef int64_t i, cell
    if not space.cells_around[k]:
        for i in range(n):
            cell = cell_of((<const double*>(data + i * step))[0], origin, per_cell)
            keys[i] = extend_key(keys[i], cell >> patch_bits)
        return
    for i in range(n):
        x = nearest_image((<const double*>(data + i * step))[0], space.period[k])
        # Only half a period itself, or rounding, lands past the last block.
        cell = min(cell_of(x, origin, per_cell), space.cells_around[k] - 1)
        keys[i] = extend_key(keys[i], cell >> patch_bits)


cdef object _deal(BlockIndex self, const Input* given, int threads):
    """Copy the rows into the table, bucket by bucket; return where each ends."""
    cdef int64_t n_buckets = min(given.size // BUCKET_ROWS + 1, <int64_t>MAX_BUCKETS)
    cdef int64_t n_chunks = given.size // CHUNK_ROWS + 1, chunk, first, last
    cdef int64_t per_round = ROUND_ROWS // CHUNK_ROWS
    cdef uint16_t[::1] bucket_of = np.empty(given.size + 1, np.uint16)
    counts = np.zeros((n_chunks, n_buckets), np.int64)
    cdef int64_t[:, ::1] cursor = counts
    cdef Index* index = &self.index

    for first in range(0, n_chunks, per_round):
        last = min(first + per_round, n_chunks)
        for chunk in prange(first, last, nogil=True, num_threads=threads):
            _count(index, given, chunk, n_buckets, &bucket_of[0], &cursor[chunk, 0])
        PyErr_CheckSignals()

    ends = np.cumsum(counts.sum(axis=0))
    counts[...] = np.cumsum(counts.T).reshape(n_buckets, n_chunks).T - counts
    index.table.size = ends[n_buckets - 1]
    index.table.stride = padded(index.table.size) + PAD
    self.storage = np.empty((index.n_columns, index.table.stride))
    self.storage[:, index.table.size:] = 0
    cdef double[:, ::1] storage = self.storage
    index.table.data = &storage[0, 0]

    for first in range(0, n_chunks, per_round):
        last = min(first + per_round, n_chunks)
        for chunk in prange(first, last, nogil=True, num_threads=threads):
            _scatter(index, given, chunk, &bucket_of[0], &cursor[chunk, 0])
        PyErr_CheckSignals()
    return ends


cdef void _count(
    const Index* index, const Input* given, int64_t chunk, int64_t n_buckets,
    uint16_t* bucket_of, int64_t* counts,
) noexcept nogil:
    cdef int k, n_axes = index.space.n_axes, patch_bits = 3 if n_axes <= 2 else 2
    cdef int64_t i, n, step, first = chunk * CHUNK_ROWS
    cdef int64_t end = min(first + CHUNK_ROWS, given.size)
    cdef uint64_t keys[STRIP_ROWS]
    cdef uint16_t* bucket
    cdef const char* data
    while first < end:
        n, bucket = min(end - first, <int64_t>STRIP_ROWS), bucket_of + first
        memset(keys, 0, n * sizeof(uint64_t))
        for k in range(n_axes):
            data, step = given.data[k] + first * given.step[k], given.step[k]
            _extend_keys(&index.space, k, data, step, n, patch_bits, keys)
        for i in range(n):
            bucket[i] = ((scramble(keys[i]) >> 32) * n_buckets) >> 32
        for k in range(n_axes):
            data, step = given.data[k] + first * given.step[k], given.step[k]
            for i in range(n):
                if not isfinite((<const double*>(data + i * step))[0]):
                    bucket[i] = LEFT_OUT
        for i in range(n):
            if given.keep != NULL and not given.keep[first + i]:
                bucket[i] = LEFT_OUT
            if bucket[i] != LEFT_OUT:
                counts[bucket[i]] += 1
        first += n


cdef void _scatter(
    Index* index, const Input* given, int64_t chunk, const uint16_t* bucket_of,
    int64_t* cursor,
) noexcept nogil:
    cdef int64_t i, n, step, first = chunk * CHUNK_ROWS
    cdef int64_t end = min(first + CHUNK_ROWS, given.size)
    cdef int64_t place[STRIP_ROWS]
    cdef int64_t row[STRIP_ROWS]
    cdef const char* data
    cdef double* to
    cdef int k
    while first < end:
        n = 0
        for i in range(first, min(first + STRIP_ROWS, end)):
            if bucket_of[i] != LEFT_OUT:
                row[n], place[n] = i, cursor[bucket_of[i]]
                cursor[bucket_of[i]] = place[n] + 1
                n += 1
        # There are more buckets than the processor's own prefetcher follows.
        for k in range(index.n_columns - 1):
            to, data, step = column(&index.table, k), given.data[k], given.step[k]
            for i in range(n):
                prefetch(to + place[i] + PAD)
                to[place[i]] = (<const double*>(data + row[i] * step))[0]
        to = column(&index.table, index.n_columns - 1)
        for i in range(n):
            prefetch(to + place[i] + PAD)
            to[place[i]] = row[i]
        first += STRIP_ROWS


cdef int _sort_buckets(
    Index* index, const int64_t[::1] ends, int64_t leaf_size, int threads
) except -1:
    cdef int64_t n_buckets = ends.shape[0], b, first = 0, last
    cdef Bucket* buckets = <Bucket*>calloc(n_buckets, sizeof(Bucket))
    if buckets == NULL:
        raise MemoryError("no memory for the index of the samples")
    try:
        for b in range(n_buckets):
            buckets[b].start = ends[b - 1] if b else 0
            buckets[b].end = ends[b]
            buckets[b].forest.n_axes = index.space.n_axes
        while first < n_buckets:
            last = min(first + threads, n_buckets)
            while last < n_buckets and ends[last] - buckets[first].start < ROUND_ROWS:
                last += 1
            for b in prange(
                first, last, nogil=True, num_threads=threads, schedule="dynamic"
            ):
                buckets[b].failed = not _sort_bucket(index, buckets + b, leaf_size)
            PyErr_CheckSignals()
            first = last
        if not _join(index, buckets, n_buckets):
            raise MemoryError("no memory for the index of the samples")
    finally:
        for b in range(n_buckets):
            _clear_bucket(buckets + b)
        free(buckets)
    return 0


cdef void _clear_bucket(Bucket* bucket) noexcept nogil:
    clear_forest(&bucket.forest)
    free(bucket.blocks.slots)
    bucket.blocks.slots = NULL


cdef bint _sort_bucket(Index* index, Bucket* bucket, int64_t leaf_size) noexcept nogil:
    cdef int64_t n = bucket.end - bucket.start, i
    cdef Columns table = Columns(index.table.data + bucket.start, index.table.stride, n)
    cdef int64_t* rows = <int64_t*>malloc((3 * n + 1) * sizeof(int64_t))
    cdef Planting planting = Planting(
        &table, &index.space.per_window[0], leaf_size, rows, bucket.start
    )
    cdef bint done = (
        rows != NULL
        and _number_blocks(&index.space, &table, bucket, rows + n)
        and _plant_blocks(bucket, &planting, rows + n, rows + 2 * n)
    )
    cdef double* values
    cdef int k
    if done:
        for k in range(index.n_columns):
            values = column(&table, k)
            memcpy(rows + n, values, n * sizeof(double))
            for i in range(n):
                memcpy(values + i, rows + n + rows[i], sizeof(double))
    free(rows)
    return done


cdef bint _number_blocks(
    const Space* space, const Columns* table, Bucket* bucket, int64_t* block_of
) noexcept nogil:
    """Wrap periodic coordinates, and number the blocks in order of appearance."""
    cdef int64_t i
    cdef uint64_t* keys = <uint64_t*>block_of
    cdef double* x
    cdef Slot* slot
    cdef int k
    memset(keys, 0, table.size * sizeof(uint64_t))
    for k in range(space.n_axes):
        x = column(table, k)
        if space.cells_around[k]:
            for i in range(table.size):
                x[i] = nearest_image(x[i], space.period[k])
        _extend_keys(space, k, <const char*>x, sizeof(double), table.size, 0, keys)

    if not make_room(&bucket.blocks, 1):
        return False
    for i in range(table.size):
        slot = first_slot(&bucket.blocks, keys[i])
        while slot.number >= 0 and slot.key != keys[i]:
            slot = next_slot(&bucket.blocks, slot)
        if slot.number >= 0:
            block_of[i] = slot.number
            continue
        slot[0] = Slot(keys[i], bucket.n_blocks)
        block_of[i] = bucket.n_blocks
        bucket.n_blocks += 1
        if not make_room(&bucket.blocks, bucket.n_blocks):
            return False
    return True


cdef bint _plant_blocks(
    Bucket* bucket, const Planting* planting, const int64_t* block_of, int64_t* cursor
) noexcept nogil:
    """Sort the rows by block, grow each block's tree, and note its root."""
    cdef int64_t i, block, start = 0, end
    memset(cursor, 0, bucket.n_blocks * sizeof(int64_t))
    for i in range(planting.table.size):
        cursor[block_of[i]] += 1
    for block in range(bucket.n_blocks):
        cursor[block], start = start, start + cursor[block]
    for i in range(planting.table.size):
        planting.rows[cursor[block_of[i]]] = i
        cursor[block_of[i]] += 1

    start = 0
    for block in range(bucket.n_blocks):
        end, cursor[block] = cursor[block], bucket.forest.size
        if not grow_tree(&bucket.forest, planting, start, end, 0):
            return False
        start = end
    for i in range(<int64_t>bucket.blocks.mask + 1):
        if bucket.blocks.slots[i].number >= 0:
            bucket.blocks.slots[i].number = cursor[bucket.blocks.slots[i].number]
    return True


cdef bint _join(Index* index, Bucket* buckets, int64_t n_buckets) noexcept nogil:
    """Move the buckets' trees and keys into the index."""
    cdef int64_t b, i, n_nodes = 0, n_blocks = 0
    cdef int k, n_axes = index.space.n_axes
    cdef Forest* forest = &index.forest
    cdef Bucket* bucket
    cdef Slot slot
    for b in range(n_buckets):
        if buckets[b].failed:
            return False
        n_nodes += buckets[b].forest.size
        n_blocks += buckets[b].n_blocks
    if not (reserve_nodes(forest, n_nodes) and make_room(&index.roots, n_blocks)):
        return False
    for k in range(n_axes):
        index.lowest_cell[k], index.highest_cell[k] = INT64_MAX, INT64_MIN

    for b in range(n_buckets):
        bucket = buckets + b
        if bucket.n_blocks == 0:
            continue
        for i in range(<int64_t>bucket.blocks.mask + 1):
            slot = bucket.blocks.slots[i]
            if slot.number >= 0:
                insert(&index.roots, slot.key, forest.size + slot.number)
                _note_block(index, bucket.forest.balls + slot.number * (n_axes + 1))
        n_nodes = bucket.forest.size
        memcpy(forest.nodes + forest.size, bucket.forest.nodes, n_nodes * sizeof(Node))
        memcpy(
            forest.balls + forest.size * (n_axes + 1),
            bucket.forest.balls,
            n_nodes * (n_axes + 1) * sizeof(double),
        )
        forest.size += n_nodes
        _clear_bucket(bucket)
    return True


cdef inline void _note_block(Index* index, const double* centre) noexcept nogil:
    """Widen the range of occupied blocks."""
    cdef const Space* space = &index.space
    cdef int64_t cell
    cdef int k
    for k in range(space.n_axes):
        cell = cell_of(centre[k], space.origin[k], space.per_cell[k])
        if space.cells_around[k]:
            cell = min(cell, space.cells_around[k] - 1)
        index.lowest_cell[k] = min(index.lowest_cell[k], cell)
        index.highest_cell[k] = max(index.highest_cell[k], cell)
