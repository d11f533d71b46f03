from libc.math cimport llrint
from libc.stdint cimport int64_t

from .balltree cimport Forest
from .hashing cimport Table
from .loops cimport MAX_AXES, Columns


# How space is cut into blocks.
cdef struct Space:
    int n_axes
    double window[MAX_AXES]
    double per_window[MAX_AXES]
    double period[MAX_AXES]  # 0 where the axis is not periodic
    double origin[MAX_AXES]
    double per_cell[MAX_AXES]
    int64_t cells_around[MAX_AXES]


cdef struct Index:
    Space space
    Columns table  # coordinates, further columns, and last each row's input number
    int n_columns
    Forest forest
    Table roots  # from a block's key to the root of its tree
    int64_t lowest_cell[MAX_AXES]
    int64_t highest_cell[MAX_AXES]


cdef inline int64_t cell_of(double x, double origin, double per_cell) noexcept nogil:
    """The block that holds x on one axis; it never falls as x rises."""
    cdef double cells = (x - origin) * per_cell - 0.5
    # The clamp lies beyond every sample; points further out share its blocks.
    cells = cells if cells > -4e12 else -4e12
    return llrint(cells if cells < 4e12 else 4e12)


cdef class BlockIndex:
    cdef Index index
    cdef object storage
