from libc.stdint cimport int64_t, uint64_t

from .loops cimport Columns
from .state cimport Problem, Workspace


cdef bint prepare_batches(const Problem* problem, Workspace* work) noexcept nogil
cdef int settle_points(
    const Problem* problem, Workspace* work, const Columns* points
) noexcept nogil
cdef bint settle_channels(
    const Problem* problem, Workspace* work, int64_t point, uint64_t* waiting
) noexcept nogil
