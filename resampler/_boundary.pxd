# The one boundary rule, inlined into every kernel that needs it.

from libc.math cimport remainder
from libc.stdint cimport int64_t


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
