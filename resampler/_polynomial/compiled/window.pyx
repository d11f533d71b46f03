"""The samples in a window: candidates once for a tile, then members for each point."""

from libc.math cimport NAN, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from resampler._boundary cimport nearest_image, periodic_index

from .balltree cimport Node
from .hashing cimport Slot, extend_key, first_slot, next_slot
from .loops cimport MAX_AXES, MOST_CARRIED, PAD, Box, View, column, prefetch
from .space cimport Index, Space, cell_of
from .state cimport N_MEMBER_COLUMNS, Buffer, reserve

# Searches reach a little beyond the window, so that rounding loses no member.
cdef double REACH = 1 + 1e-9

cdef enum:
    NODES_AHEAD = 2


cdef struct Search:
    const Problem* problem
    Workspace* work
    int n_columns
    Box box
    bint wraps
    int64_t first_cell[MAX_AXES]
    int64_t last_cell[MAX_AXES]
    double low[MAX_AXES]  # the tile's range, in blocks
    double high[MAX_AXES]


cdef bint gather_candidates(
    const Problem* problem, Workspace* work, const Columns* points, int64_t start,
    int64_t end,
) noexcept nogil:
    """Copy the samples that can be in a window of these points.

    False if memory runs out.
    """
    cdef int k, j, n_axes = problem.view.n_axes
    cdef Columns* candidates = &work.candidates.table
    cdef Search search
    search.problem, search.work = problem, work
    search.n_columns = n_axes + problem.view.n_carried
    candidates.size = 0
    if _frame_tile(&search, points, start, end) and not _collect(&search):
        return False

    cdef int64_t size = candidates.size
    if not (
        reserve(&work.candidates, search.n_columns, size, size)
        and reserve(&work.window, problem.n_axes + MOST_CARRIED + 2, size)
        and reserve(&work.members, N_MEMBER_COLUMNS, size)
        and (not search.wraps or reserve(&work.images, n_axes, size))
    ):
        return False
    for k in range(search.n_columns):
        for j in range(PAD):
            column(candidates, k)[size + j] = NAN
    return True


cdef bint _frame_tile(
    Search* search, const Columns* points, int64_t start, int64_t end
) noexcept nogil:
    """Find the tile's box and the blocks it reaches; False if none holds samples."""
    cdef const Index* index = search.problem.samples
    cdef const Space* space = &index.space
    cdef double low, high, centre, reach
    cdef int64_t i, first, last
    cdef bint wraps, occupied = True
    cdef int k
    search.box.n_axes = space.n_axes
    search.wraps = False
    for k in range(space.n_axes):
        low = high = column(points, k)[start]
        for i in range(start + 1, end):
            low = min(low, column(points, k)[i])
            high = max(high, column(points, k)[i])
        centre = 0.5 * low + 0.5 * high
        search.box.centre[k] = centre
        search.box.half[k] = max(high - centre, centre - low) * space.per_window[k]
        search.box.per_window[k] = space.per_window[k]
        search.low[k] = (low - space.origin[k]) * space.per_cell[k]
        search.high[k] = (high - space.origin[k]) * space.per_cell[k]

        reach = REACH * space.window[k]
        first = cell_of(low - reach, space.origin[k], space.per_cell[k])
        last = cell_of(high + reach, space.origin[k], space.per_cell[k])
        wraps = space.cells_around[k] and (first < 0 or last >= space.cells_around[k])
        search.work.wraps[k] = wraps
        search.wraps |= wraps
        if not wraps:
            first = max(first, index.lowest_cell[k])
            last = min(last, index.highest_cell[k])
        else:
            # Blocks across the seam are numbered with other rounding.
            first, last = first - 1, last + 1
            if last - first >= space.cells_around[k]:
                first, last = 0, space.cells_around[k] - 1
        search.first_cell[k], search.last_cell[k] = first, last
        occupied &= first <= last
    return occupied


cdef inline bint _push(Buffer* stack, int64_t number) noexcept nogil:
    if not reserve(stack, 1, stack.table.size + 1, stack.table.size):
        return False
    (<int64_t*>stack.table.data)[stack.table.size] = number
    stack.table.size += 1
    return True


cdef bint _collect(const Search* search) noexcept nogil:
    """Keys, roots, nodes, samples: each step prefetches what the next will read."""
    cdef const Index* index = search.problem.samples
    cdef Workspace* work = search.work
    cdef const Slot* slot
    cdef uint64_t key
    cdef int64_t i
    work.keys.table.size = work.roots.table.size = work.nodes.table.size = 0
    if not _list_blocks(search, 0, 0, 0):
        return False
    for i in range(work.keys.table.size):
        key = (<uint64_t*>work.keys.table.data)[i]
        slot = first_slot(&index.roots, key)
        while slot.number >= 0:
            if slot.key == key:
                prefetch(index.forest.nodes + slot.number)
                prefetch(index.forest.balls + slot.number * (index.space.n_axes + 1))
                if not _push(&work.roots, slot.number):
                    return False
            slot = next_slot(&index.roots, slot)
    for i in range(work.roots.table.size):
        if not _walk_tree(search, (<int64_t*>work.roots.table.data)[i]):
            return False
    cdef const int64_t* nodes = <int64_t*>work.nodes.table.data
    cdef int64_t n = work.nodes.table.size
    for i in range(-NODES_AHEAD, n):
        if i + NODES_AHEAD < n:
            _prefetch_node(search, index.forest.nodes + (nodes[i + NODES_AHEAD] >> 1))
        if i >= 0 and not _take(
            search, index.forest.nodes + (nodes[i] >> 1), nodes[i] & 1
        ):
            return False
    return True


cdef bint _list_blocks(
    const Search* search, int k, uint64_t key, double distance2
) noexcept nogil:
    """List the keys of the reachable blocks, from axis k on."""
    cdef const Index* index = search.problem.samples
    cdef uint64_t longer
    cdef int64_t cell, block
    cdef double gap
    for cell in range(search.first_cell[k], search.last_cell[k] + 1):
        if search.work.wraps[k]:
            block, gap = periodic_index(cell, index.space.cells_around[k]), 0
        else:
            # The margin covers the rounding of blocks far from the origin.
            gap = max(cell - search.high[k], search.low[k] - (cell + 1)) - 0.01
            block, gap = cell, 0.5 * (gap + fabs(gap))
        gap = distance2 + gap * gap
        if gap > 1:
            continue
        longer = extend_key(key, block)
        if k + 1 < index.space.n_axes:
            if not _list_blocks(search, k + 1, longer, gap):
                return False
        else:
            prefetch(first_slot(&index.roots, longer))
            if not _push(&search.work.keys, longer):
                return False
    return True


cdef inline bint _walk_tree(const Search* search, int64_t at) noexcept nogil:
    """List the nodes to take, as 2 * node, plus 1 if its samples need no test."""
    cdef const Index* index = search.problem.samples
    cdef int n_axes = index.space.n_axes
    cdef int64_t end = at + 1 + index.forest.nodes[at].descendants
    cdef const Node* node
    cdef const double* ball
    cdef double distance
    cdef bint inside
    while at < end:
        node, ball = index.forest.nodes + at, index.forest.balls + at * (n_axes + 1)
        distance = _distance_to_tile(search, ball)
        inside = distance + ball[n_axes] <= 1
        if distance - ball[n_axes] > (1.01 if search.wraps else REACH):
            at += node.descendants
        elif inside | (node.descendants == 0):
            if not _push(&search.work.nodes, 2 * at + (inside | search.wraps)):
                return False
            at += node.descendants
        at += 1
    return True


cdef inline void _prefetch_node(const Search* search, const Node* node) noexcept nogil:
    cdef const double* values
    cdef int k, line
    for k in range(search.n_columns):
        values = column(&search.problem.samples.table, k)
        for line in range(6):
            prefetch(values + min(node.start + PAD * line, node.end - 1))


cdef inline double _distance_to_tile(
    const Search* search, const double* position
) noexcept nogil:
    cdef double offset, distance2 = 0
    cdef int k
    for k in range(search.box.n_axes):
        offset = position[k] - search.box.centre[k]
        if search.work.wraps[k]:
            offset = nearest_image(offset, search.problem.samples.space.period[k])
        offset = fabs(offset) * search.box.per_window[k] - search.box.half[k]
        offset += fabs(offset)  # twice the gap, or zero inside the box
        distance2 += offset * offset
    return 0.5 * sqrt(distance2)


cdef inline bint _take(
    const Search* search, const Node* node, bint untested
) noexcept nogil:
    cdef const Columns* samples = &search.problem.samples.table
    cdef Columns* candidates = &search.work.candidates.table
    cdef int64_t n = node.end - node.start, size = candidates.size
    cdef int k
    if not reserve(&search.work.candidates, search.n_columns, size + n, size):
        return False
    if untested:
        for k in range(search.n_columns):
            memcpy(
                column(candidates, k) + size,
                column(samples, k) + node.start,
                n * sizeof(double),
            )
        candidates.size += n
    else:
        search.problem.loops.keep_near(
            samples, node.start, node.end, search.n_columns, &search.box, candidates
        )
    return True


cdef void select_members(
    const Problem* problem, Workspace* work, int64_t point
) noexcept nogil:
    """Fill the window of ``work.point`` with its members' offsets and columns."""
    cdef const Columns* candidates = &work.candidates.table
    cdef Columns* window = &work.window.table
    cdef View* view = &work.view
    cdef double* offset
    cdef int64_t i
    cdef int k
    for k in range(view.n_axes):
        view.axis[k], view.point[k] = column(candidates, k), work.point[k]
        if work.wraps[k]:
            offset = column(&work.images.table, k)
            for i in range(candidates.size):
                offset[i] = nearest_image(
                    view.axis[k][i] - work.point[k], problem.samples.space.period[k]
                )
            for i in range(PAD):
                offset[candidates.size + i] = NAN
            view.axis[k], view.point[k] = offset, 0
    if problem.sky:
        _face_north(view)
        problem.loops.select_sky(candidates, view, window)
    else:
        problem.loops.select_flat(candidates, view, window)
    if problem.leave_out != NULL:
        _leave_out(problem, window, problem.leave_out[point])
    pad_window(problem, window)


cdef inline void _face_north(View* view) noexcept nogil:
    cdef double x = view.point[0], y = view.point[1], z = view.point[2]
    cdef double across = sqrt(x * x + y * y), scale = view.per_window[0]
    if across < 1e-100:  # the very pole: any meridian will do
        x, y = 1, 0
    else:
        x, y = x / across, y / across
    view.east[0], view.east[1] = -y * scale, x * scale
    view.north[0], view.north[1] = -z * x * scale, -z * y * scale
    view.north[2] = across * scale


cdef void _leave_out(
    const Problem* problem, Columns* window, int64_t sample
) noexcept nogil:
    cdef const double* source = column(window, problem.source_column)
    cdef double wanted = sample
    cdef int64_t i
    cdef int k
    for i in range(window.size):
        if source[i] == wanted:
            window.size -= 1
            for k in range(problem.source_column + 1):
                column(window, k)[i] = column(window, k)[window.size]
            return


cdef void pad_window(const Problem* problem, Columns* window) noexcept nogil:
    cdef int k
    for k in range(problem.n_axes + problem.view.n_carried):
        memset(column(window, k) + window.size, 0, PAD * sizeof(double))
    if problem.variance_column >= 0:
        for k in range(PAD):
            column(window, problem.variance_column)[window.size + k] = 1
    if problem.divisor_column > problem.variance_column:
        for k in range(PAD):
            column(window, problem.divisor_column)[window.size + k] = 1
