# The one boundary rule, inlined into every kernel that needs it.

from libc.math cimport remainder
from libc.stdint cimport int64_t
from libc.string cimport memset


cdef inline int64_t periodic_index(int64_t index, int64_t length) noexcept nogil:
    """The index in [0, length) that holds the same value as ``index``."""
    index %= length
    return index + length if index < 0 else index


cdef inline double nearest_image(double offset, double period) noexcept nogil:
    """``offset`` less whole periods, in [-period/2, period/2], without rounding."""
    if offset > 0.5 * period:
        return offset - period if offset <= period else remainder(offset, period)
    if offset < -0.5 * period:
        return offset + period if offset >= -period else remainder(offset, period)
    return offset


cdef enum Mode:  # in the order of MODES
    CONSTANT
    PERIODIC
    MIRROR
    REFLECT
    ANTIMIRROR
    NEAREST
    LINEAR


cdef struct Terms:
    # A value as a weighted sum of ``count`` samples, none of them named twice.
    int count
    int64_t index[3]
    double weight[3]


cdef inline void add_term(Terms *terms, int64_t index, double weight) noexcept nogil:
    if weight != 0:
        terms.index[terms.count] = index
        terms.weight[terms.count] = weight
        terms.count += 1


cdef inline Terms terms_at(int64_t index, int64_t length, Mode mode) noexcept nogil:
    """The samples that make the value at any ``index``; none for a constant."""
    cdef Terms terms
    cdef int64_t last = length - 1, at
    cdef double sign, on_first, on_last
    memset(&terms, 0, sizeof(Terms))
    if 0 <= index <= last:
        add_term(&terms, index, 1)
    elif mode == CONSTANT:
        pass
    elif mode == NEAREST or length == 1:
        add_term(&terms, 0 if index < 0 else last, 1)
    elif mode == PERIODIC:
        add_term(&terms, periodic_index(index, length), 1)
    elif mode == REFLECT:
        at = periodic_index(index, 2 * length)
        add_term(&terms, at if at <= last else 2 * length - 1 - at, 1)
    elif mode == MIRROR:
        at = periodic_index(index, 2 * last)
        add_term(&terms, at if at <= last else 2 * last - at, 1)
    elif mode == LINEAR:
        at = 0 if index < 0 else last - 1
        add_term(&terms, at, at + 1 - index)
        add_term(&terms, at + 1, index - at)
    else:
        # Each whole period climbs by twice the difference between the ends.
        at = periodic_index(index, 2 * last)
        on_last = (index - at) // last
        on_first = -on_last
        sign = 1
        if at > last:
            at, sign = 2 * last - at, -1
            on_last += 2
        if at == 0:
            on_first += sign
        elif at == last:
            on_last += sign
        else:
            add_term(&terms, at, sign)
        add_term(&terms, 0, on_first)
        add_term(&terms, last, on_last)
    return terms
