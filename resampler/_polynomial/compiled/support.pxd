from .loops cimport Columns
from .state cimport Level, Problem, Workspace


cdef double members_needed(const Problem* problem, const Level* level) noexcept nogil
cdef int distinct_needed(
    const Problem* problem, const Level* level, int k
) noexcept nogil
cdef bint is_supported(
    const Problem* problem, const Level* level, const Columns* window
) noexcept nogil
cdef bint is_inside_edge(
    const Problem* problem, Workspace* work, const Columns* window
) noexcept nogil
