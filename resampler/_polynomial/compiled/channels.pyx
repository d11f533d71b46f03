"""Grouping the channels that have the same members and errors in one window."""

from libc.stdint cimport uint64_t

from .loops cimport column
from .outputs cimport Group, fit_group
from .state cimport Channels, read_channel, reserve
from .window cimport pad_window


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(unsigned long long)


cdef bint fit_channels(
    const Problem* problem, Workspace* work, int64_t point
) noexcept nogil:
    """Fit every channel at a point, one solve a group. False if memory runs out."""
    cdef const Channels* channels = &problem.channels
    cdef const Columns* window = &work.window.table
    cdef int64_t n_flagged = _list_flagged(problem, window)
    cdef int64_t* runs = <int64_t*>work.runs.table.data
    cdef Group group = Group(point, channels.count, 1, runs)
    if n_flagged == 0 and channels.errors.data == NULL:
        runs[0], runs[1] = 0, channels.count
        return fit_group(problem, work, window, &group)

    cdef uint64_t* waiting = <uint64_t*>work.bits.table.data
    cdef uint64_t* alike = <uint64_t*>column(&work.bits.table, 1)
    cdef int64_t word, leader = 0, end
    cdef const Columns* members
    cdef bint whole
    for word in range(channels.n_words):
        waiting[word] = _bits_below(channels.count, word)
    while leader < channels.count:
        end = channels.count
        if channels.errors.data != NULL:
            end = channels.error_ends[leader]
        whole = _find_alike(problem, window, n_flagged, leader, end, waiting, alike)
        _list_runs(alike, leader, end, runs, &group)
        members = window
        if not whole or channels.errors.data != NULL:
            members = channel_members(problem, work, leader)
        if members == NULL or not fit_group(problem, work, members, &group):
            return False
        leader = _next_bit(waiting, leader, channels.count, True)
    return True


cdef inline int64_t* _flagged(
    const Problem* problem, const Columns* window
) noexcept nogil:
    """The window's last column lists its samples that have a bad channel."""
    return <int64_t*>column(window, problem.n_axes + 3)


cdef inline int64_t _list_flagged(
    const Problem* problem, const Columns* window
) noexcept nogil:
    if problem.channels.is_flagged == NULL:
        return 0
    cdef const double* source = column(window, problem.source_column)
    cdef int64_t* flagged = _flagged(problem, window)
    cdef int64_t i, sample, n = 0
    for i in range(window.size):
        flagged[n] = sample = <int64_t>source[i]
        n += problem.channels.is_flagged[sample]
    return n


cdef inline uint64_t _bits_below(int64_t end, int64_t word) noexcept nogil:
    end -= 64 * word
    return ~(<uint64_t>0) if end >= 64 else (<uint64_t>1 << end) - 1


cdef inline bint _has_bit(const uint64_t* bits, int64_t at) noexcept nogil:
    return (bits[at >> 6] >> (at & 63)) & 1


cdef inline int64_t _next_bit(
    const uint64_t* bits, int64_t at, int64_t end, bint value
) noexcept nogil:
    """The first bit from ``at`` on that has this value, or ``end``."""
    cdef uint64_t rest
    while at < end:
        rest = (bits[at >> 6] if value else ~bits[at >> 6]) >> (at & 63)
        if rest:
            return min(at + lowest_bit(rest), end)
        at = (at | 63) + 1
    return end


cdef bint _find_alike(
    const Problem* problem, const Columns* window, int64_t n_flagged, int64_t leader,
    int64_t end, uint64_t* waiting, uint64_t* alike,
) noexcept nogil:
    """Move the channels below ``end`` that lack the leader's members into ``alike``.

    Returns whether they lack none.
    """
    cdef const int64_t* flagged = _flagged(problem, window)
    cdef int64_t i, word, first = leader >> 6, last = (end + 63) >> 6
    cdef const uint64_t* bad
    cdef uint64_t flip, whole = 1
    for word in range(first, last):
        alike[word] = waiting[word] & _bits_below(end, word)
    for i in range(n_flagged):
        bad = problem.channels.bad + flagged[i] * problem.channels.n_words
        flip = <uint64_t>_has_bit(bad, leader) - 1
        whole &= flip
        for word in range(first, last):
            alike[word] &= bad[word] ^ flip
    for word in range(first, last):
        waiting[word] &= ~alike[word]
    return whole


cdef void _list_runs(
    const uint64_t* bits, int64_t at, int64_t end, int64_t* runs, Group* group
) noexcept nogil:
    cdef int64_t stop
    group.size = group.n_runs = 0
    while at < end:
        stop = _next_bit(bits, at, end, False)
        runs[2 * group.n_runs], runs[2 * group.n_runs + 1] = at, stop
        group.n_runs += 1
        group.size += stop - at
        at = _next_bit(bits, stop, end, True)


cdef const Columns* channel_members(
    const Problem* problem, Workspace* work, int64_t channel
) noexcept nogil:
    """The members good in this channel, with its variances; NULL if memory runs out."""
    cdef const Channels* channels = &problem.channels
    cdef const Columns* window = &work.window.table
    cdef Columns* subset = &work.subset.table
    if channels.bad == NULL and channels.errors.data == NULL:
        return window
    if not reserve(&work.subset, problem.n_axes + 3, window.size):
        return NULL
    cdef const double* source = column(window, problem.source_column)
    cdef int64_t i, sample, n = 0
    cdef double error, per_scale = 1 / problem.scale
    cdef int k
    for i in range(window.size):
        sample = <int64_t>source[i]
        if channels.bad != NULL and _has_bit(
            channels.bad + sample * channels.n_words, channel
        ):
            continue
        for k in range(problem.source_column + 1):
            column(subset, k)[n] = column(window, k)[i]
        if channels.errors.data != NULL:
            error = read_channel(&channels.errors, sample, channel) * per_scale
            column(subset, problem.variance_column)[n] = error * error
        n += 1
    subset.size = n
    pad_window(problem, subset)
    return subset
