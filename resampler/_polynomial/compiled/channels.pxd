from libc.stdint cimport int64_t

from .state cimport Problem, Workspace


cdef bint fit_channels(
    const Problem* problem, Workspace* work, int64_t point
) noexcept nogil
