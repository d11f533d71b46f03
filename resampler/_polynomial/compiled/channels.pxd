from libc.stdint cimport int64_t

from .loops cimport Columns
from .state cimport Problem, Workspace


cdef bint fit_channels(
    const Problem* problem, Workspace* work, int64_t point
) noexcept nogil
cdef const Columns* channel_members(
    const Problem* problem, Workspace* work, int64_t channel
) noexcept nogil
