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
from .loops cimport PAD, column, padded

cdef enum:
    MAX_COLUMNS = MAX_AXES + 2
    BUCKET_ROWS = 8192
    MAX_BUCKETS = 512
    LEFT_OUT = 0xFFFF
    CHUNK_ROWS = 32768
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
    int64_t lowest_cell[MAX_AXES]
    int64_t highest_cell[MAX_AXES]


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
            space.origin[k] = _read(given, k, first)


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


cdef inline double _wrapped(const Space* space, int k, double x) noexcept nogil:
    return nearest_image(x, space.period[k]) if space.cells_around[k] else x


cdef inline int64_t _block_of(const Space* space, int k, double x) noexcept nogil:
    cdef int64_t cell = cell_of(space, k, x)
    # Only half a period itself, or rounding, lands past the last block.
    return min(cell, space.cells_around[k] - 1) if space.cells_around[k] else cell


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
            _count(
                &index.space, given, chunk, n_buckets, &bucket_of[0], &cursor[chunk, 0]
            )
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
            _scatter(index, given, chunk, n_buckets, &bucket_of[0], &cursor[chunk, 0])
        PyErr_CheckSignals()
    return ends


cdef void _count(
    const Space* space, const Input* given, int64_t chunk, int64_t n_buckets,
    uint16_t* bucket_of, int64_t* counts,
) noexcept nogil:
    cdef int k, patch_bits = 3 if space.n_axes <= 2 else 2
    cdef int64_t i, cell
    cdef uint64_t key, bucket
    for i in range(chunk * CHUNK_ROWS, min((chunk + 1) * CHUNK_ROWS, given.size)):
        if not _is_usable(space, given, i):
            bucket_of[i] = LEFT_OUT
            continue
        key = 0
        for k in range(space.n_axes):
            cell = _block_of(space, k, _wrapped(space, k, _read(given, k, i)))
            key = extend_key(key, cell >> patch_bits)
        bucket = ((scramble(key) >> 32) * n_buckets) >> 32
        bucket_of[i] = bucket
        counts[bucket] += 1


cdef void _scatter(
    Index* index, const Input* given, int64_t chunk, int64_t n_buckets,
    const uint16_t* bucket_of, const int64_t* starts,
) noexcept nogil:
    """Copy one chunk, a column at a time, so that few cache lines are open."""
    cdef int64_t first = chunk * CHUNK_ROWS, i, j
    cdef int64_t end = min(first + CHUNK_ROWS, given.size)
    cdef int64_t cursor[MAX_BUCKETS]
    cdef const char* data
    cdef int64_t step
    cdef double* to
    cdef int k
    for k in range(index.n_columns):
        memcpy(cursor, starts, n_buckets * sizeof(int64_t))
        to = column(&index.table, k)
        if k < index.n_columns - 1:
            data, step = given.data[k], given.step[k]
        for i in range(first, end):
            if bucket_of[i] != LEFT_OUT:
                j = cursor[bucket_of[i]]
                cursor[bucket_of[i]] = j + 1
                if k < index.n_columns - 1:
                    to[j] = (<const double*>(data + i * step))[0]
                else:
                    to[j] = i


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
            for i in range(n):
                memcpy(rows + n + i, values + rows[i], sizeof(double))
            memcpy(values, rows + n, n * sizeof(double))
    free(rows)
    return done


cdef bint _number_blocks(
    const Space* space, const Columns* table, Bucket* bucket, int64_t* block_of
) noexcept nogil:
    """Wrap periodic coordinates, and number the blocks in order of appearance."""
    cdef int64_t i, cell, lowest, highest
    cdef uint64_t* keys = <uint64_t*>block_of
    cdef double* x
    cdef Slot* slot
    cdef int k
    memset(keys, 0, table.size * sizeof(uint64_t))
    for k in range(space.n_axes):
        x = column(table, k)
        lowest, highest = INT64_MAX, INT64_MIN
        for i in range(table.size):
            x[i] = _wrapped(space, k, x[i])
            cell = _block_of(space, k, x[i])
            lowest, highest = min(lowest, cell), max(highest, cell)
            keys[i] = extend_key(keys[i], cell)
        bucket.lowest_cell[k], bucket.highest_cell[k] = lowest, highest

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
        for k in range(n_axes):
            index.lowest_cell[k] = min(index.lowest_cell[k], bucket.lowest_cell[k])
            index.highest_cell[k] = max(index.highest_cell[k], bucket.highest_cell[k])
        for i in range(<int64_t>bucket.blocks.mask + 1):
            slot = bucket.blocks.slots[i]
            if slot.number >= 0:
                insert(&index.roots, slot.key, forest.size + slot.number)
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
