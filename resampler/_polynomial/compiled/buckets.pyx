"""Sorting each bucket of rows by block, and joining the buckets into one index."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdint cimport INT64_MAX, INT64_MIN, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from resampler._boundary cimport nearest_image

from .balltree cimport Forest, Node, Planting, clear_forest, grow_tree, reserve_nodes
from .hashing cimport Slot, Table, first_slot, insert, make_room, next_slot
from .loops cimport Columns, column
from .space cimport Space, cell_of, extend_keys


cdef struct Bucket:
    int64_t start
    int64_t end
    bint failed
    Forest forest
    Table blocks  # from a block's key to its root in this bucket's forest
    int64_t n_blocks
    char apart[128]  # keeps the next thread's bucket off these cache lines


cdef int sort_buckets(
    Index* index, const int64_t[::1] ends, Leaves leaves, int threads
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
                buckets[b].failed = not _sort_bucket(index, buckets + b, leaves)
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


cdef bint _sort_bucket(Index* index, Bucket* bucket, Leaves leaves) noexcept nogil:
    cdef int64_t n = bucket.end - bucket.start, i
    cdef Columns table = Columns(index.table.data + bucket.start, index.table.stride, n)
    cdef int64_t* rows = <int64_t*>malloc((3 * n + 1) * sizeof(int64_t))
    cdef Planting planting = Planting(
        &table, &index.space.per_window[0], leaves, rows, bucket.start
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
        extend_keys(space, k, <const char*>x, sizeof(double), table.size, 0, keys)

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
        if not grow_tree(&bucket.forest, planting, start, end):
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
