from libc.stdint cimport int64_t

from .loops cimport Columns, Fits
from .state cimport Outputs, Problem, Workspace


# Channels that share a solve at one point, as runs: first, end, first, end...
cdef struct Group:
    int64_t point
    int64_t size
    int64_t n_runs
    const int64_t* runs


cdef bint fit_group(
    const Problem* problem, Workspace* work, const Columns* window, const Group* group
) noexcept nogil
cdef void write_fits(
    const Problem* problem, const Fits* fits, int first, int count, int64_t at
) noexcept nogil
cdef void write_operator_row(
    const Problem* problem, Workspace* work, const Columns* window, int64_t point
) noexcept nogil


cdef inline bint wants_terms(const Outputs* out) noexcept nogil:
    return out.coefficients.width or out.gradient.width or out.covariance.width
