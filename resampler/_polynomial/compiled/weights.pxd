from .loops cimport Columns
from .state cimport Problem, Workspace


cdef bint weigh_members(
    const Problem* problem, Workspace* work, const Columns* window
) noexcept nogil
