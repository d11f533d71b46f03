from .loops cimport Columns
from .state cimport Problem, Workspace

cdef enum:
    HIGH_GAIN = 10  # as in engine.py
    # Conditions are those of A scaled to a unit diagonal, as the trace of its inverse.
    REFINE_ABOVE = 1000
    SINGULAR_ABOVE = 67108864  # 2**26: half of float64's digits are lost

cdef double WIDEST_ROUNDING


cdef int solve_window(
    const Problem* problem, Workspace* work, const Columns* window
) noexcept nogil
cdef void solve_for_noise(
    const Problem* problem, Workspace* work, const Columns* window
) noexcept nogil
cdef void solution_row(
    const Problem* problem, Workspace* work, const Columns* window, int term,
    double* row,
) noexcept nogil
cdef void find_spare(
    const Problem* problem, Workspace* work, const Columns* window
) noexcept nogil
cdef void fit_column(
    const Problem* problem, Workspace* work, const Columns* window,
    const double* values, double value,
) noexcept nogil
cdef void find_covariance(
    const Problem* problem, Workspace* work, const Columns* window,
    const double* variance,
) noexcept nogil
