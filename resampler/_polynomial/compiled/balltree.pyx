"""Ball trees over the rows of one block."""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport INT16_MAX, int16_t
from libc.stdlib cimport free, realloc

from .hashing cimport WINDOWS_PER_BLOCK
from .loops cimport MAX_AXES, column

# Halving a box this often exhausts any but a contrived layout.
cdef int MAX_DEPTH = 64

cdef enum:
    MOST_BATCHED = 128


cdef struct Bounds:
    double low[MAX_AXES]
    double high[MAX_AXES]


cdef bint reserve_nodes(Forest* forest, int64_t capacity) noexcept nogil:
    if capacity <= forest.capacity:
        return True
    capacity = max(capacity, 2 * forest.capacity)
    cdef void* grown = realloc(forest.nodes, capacity * sizeof(Node))
    if grown == NULL:
        return False
    forest.nodes = <Node*>grown
    grown = realloc(forest.balls, capacity * (forest.n_axes + 1) * sizeof(double))
    if grown == NULL:
        return False
    forest.balls = <double*>grown
    forest.capacity = capacity
    return True


cdef void clear_forest(Forest* forest) noexcept nogil:
    free(forest.nodes)
    free(forest.balls)
    forest.nodes = NULL
    forest.balls = NULL
    forest.size = forest.capacity = 0


cdef bint grow_tree(
    Forest* forest, const Planting* planting, int64_t start, int64_t end
) noexcept nogil:
    """Add the tree of rows[start:end], reordering them. False if memory runs out."""
    return _grow(forest, planting, start, end, 0, NULL)


cdef bint _grow(
    Forest* forest, const Planting* planting, int64_t start, int64_t end, int depth,
    const Bounds* known,
) noexcept nogil:
    cdef int64_t node = forest.size, middle, n = end - start
    if not reserve_nodes(forest, node + 1):
        return False
    forest.size += 1

    # A large node of samples makes do with its half of its parent's bounds.
    cdef bint inherits = (
        known != NULL and n > planting.leaves.size and not planting.leaves.batch
    )
    cdef double* ball = forest.balls + node * (forest.n_axes + 1)
    cdef double half, widest = 0, radius2 = 0
    cdef int k, axis = 0
    cdef Bounds box
    if inherits:
        box = known[0]
    else:
        _enclose(planting.table, forest.n_axes, planting.rows + start, n, &box)
    for k in range(forest.n_axes):
        ball[k] = 0.5 * box.low[k] + 0.5 * box.high[k]
        half = planting.per_window[k] * max(box.high[k] - ball[k], ball[k] - box.low[k])
        radius2 += half * half
        if half > widest:
            widest, axis = half, k
    ball[forest.n_axes] = sqrt(radius2)

    # A node wider than a block can only come from two blocks with one key.
    cdef bint splits = n > planting.leaves.size or widest > WINDOWS_PER_BLOCK
    # A few points far apart would share too few of their candidates.
    if planting.leaves.batch and widest > 0.5:
        splits |= n < 1 << forest.n_axes
    cdef double split = ball[axis], high = box.high[axis]
    if splits and depth < MAX_DEPTH:
        middle = start + _partition(
            column(planting.table, axis), planting.rows + start, n, split
        )
        if start < middle < end:
            box.high[axis] = split
            if not _grow(forest, planting, start, middle, depth + 1, &box):
                return False
            box.low[axis], box.high[axis] = split, high
            if not _grow(forest, planting, middle, end, depth + 1, &box):
                return False
        elif inherits:  # and the bounds were too loose
            forest.size = node
            return _grow(forest, planting, start, end, depth, NULL)
    elif 0 < planting.leaves.batch < n <= MOST_BATCHED:
        _sort_into_batches(planting, forest.n_axes, planting.rows + start, n, &box)
    forest.nodes[node] = Node(
        planting.first + start, planting.first + end, forest.size - node - 1
    )
    return True


cdef void _sort_into_batches(
    const Planting* planting, int n_axes, int64_t* rows, int n, Bounds* box
) noexcept nogil:
    """Order the rows so that each batch of them, in turn, lies close together."""
    cdef int batch = planting.leaves.batch, i, j, k, axis = 0
    cdef double width, widest = 0
    for k in range(n_axes):
        width = planting.per_window[k] * (box.high[k] - box.low[k])
        if width > widest:
            widest, axis = width, k
    if not 1e-9 < widest < 1e9:
        return
    # Small whole keys with the row's place in them are distinct, and quick to rank.
    cdef const double* x = column(planting.table, axis)
    cdef double offset, scale = 200 / widest
    cdef int16_t keys[MOST_BATCHED + 8]
    cdef int16_t ranked[MOST_BATCHED]
    cdef int16_t count
    cdef int64_t before[MOST_BATCHED]
    for i in range(n):
        before[i] = rows[i]
        offset = (x[rows[i]] - box.low[axis]) * planting.per_window[axis]
        keys[i] = <int>(offset * scale + 0.5) * MOST_BATCHED + i
    for j in range(8):
        keys[n + j] = INT16_MAX
    for i in range(n):
        count = 0
        for j in range((n + 7) & ~7):
            count += keys[j] < keys[i]
        rows[count], ranked[count] = before[i], keys[i] // MOST_BATCHED
    # Cut near the middle, but for choice between two rows of a grid.
    cdef int merit, best = 0, rank = batch
    for j in range(1, (n - 1) // batch + 1):
        i = j * batch
        merit = i * (n - i) * (ranked[i] - ranked[i - 1] + 10)
        if merit > best:
            best, rank = merit, i
    if rank > batch:
        _enclose(planting.table, n_axes, rows, rank, box)
        _sort_into_batches(planting, n_axes, rows, rank, box)
    if n - rank > batch:
        _enclose(planting.table, n_axes, rows + rank, n - rank, box)
        _sort_into_batches(planting, n_axes, rows + rank, n - rank, box)


cdef inline void _enclose(
    const Columns* table, int n_axes, const int64_t* rows, int64_t n, Bounds* box
) noexcept nogil:
    cdef const double* x
    cdef double low, high, a, b
    cdef int64_t i
    cdef int k
    for k in range(n_axes):
        x, low, high = column(table, k), INFINITY, -INFINITY
        for i in range((n + 1) // 2):  # from both ends, to halve the chain of minima
            a, b = x[rows[i]], x[rows[n - 1 - i]]
            low = min(low, min(a, b))
            high = max(high, max(b, a))
        box.low[k], box.high[k] = low, high


cdef inline int64_t _partition(
    const double* x, int64_t* rows, int64_t n, double split
) noexcept nogil:
    """Move the rows below ``split`` to the front, without branches; count them."""
    cdef int64_t i, row, below = 0
    for i in range(n):
        row = rows[i]
        rows[i] = rows[below]
        rows[below] = row
        below += x[row] < split
    return below
