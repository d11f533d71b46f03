"""Ball trees over the rows of one block."""

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free, realloc

from .loops cimport column

# Halving a box this often exhausts any but a contrived layout.
cdef int MAX_DEPTH = 64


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
    Forest* forest, const Planting* planting, int64_t start, int64_t end, int depth
) noexcept nogil:
    """Add the tree of rows[start:end], reordering them. False if memory runs out."""
    cdef int64_t node = forest.size, middle
    if not reserve_nodes(forest, node + 1):
        return False
    forest.size += 1

    cdef double* ball = forest.balls + node * (forest.n_axes + 1)
    cdef double half, widest = 0, radius2 = 0
    cdef int k, axis = 0
    for k in range(forest.n_axes):
        half = planting.per_window[k] * _enclose(
            column(planting.table, k), planting.rows + start, end - start, ball + k
        )
        radius2 += half * half
        if half > widest:
            widest, axis = half, k
    ball[forest.n_axes] = sqrt(radius2)

    # A node wider than a block can only come from two blocks with one key.
    if (end - start > planting.leaf_size or widest > 1) and depth < MAX_DEPTH:
        middle = start + _partition(
            column(planting.table, axis), planting.rows + start, end - start, ball[axis]
        )
        if start < middle < end and not (
            grow_tree(forest, planting, start, middle, depth + 1)
            and grow_tree(forest, planting, middle, end, depth + 1)
        ):
            return False
    forest.nodes[node] = Node(
        planting.first + start, planting.first + end, forest.size - node - 1
    )
    return True


cdef inline double _enclose(
    const double* x, const int64_t* rows, int64_t n, double* centre
) noexcept nogil:
    """Set the centre of the rows' range, and return the furthest they lie from it."""
    cdef double low = INFINITY, high = -INFINITY, a, b
    cdef int64_t i
    for i in range((n + 1) // 2):  # from both ends, to halve the chain of minima
        a, b = x[rows[i]], x[rows[n - 1 - i]]
        low = min(low, min(a, b))
        high = max(high, max(b, a))
    centre[0] = 0.5 * low + 0.5 * high
    return max(high - centre[0], centre[0] - low)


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
