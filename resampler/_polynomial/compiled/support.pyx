"""The support and edge rules: do the members allow a fit at this point?"""

from libc.math cimport copysign, fabs, hypot
from libc.stdint cimport int64_t

from .loops cimport MAX_AXES, column, padded
from .state cimport (
    BOUNDED,
    COM_DISTANCE,
    COM_FEATURE,
    COUNTS,
    EXTRAPOLATE,
    FIRST_TEMP,
    RANGE,
    SECOND_TEMP,
    member,
)

# A layout exactly on a threshold passes, whatever the rounding.
cdef double SLACK = 1e-12


cdef double members_needed(const Problem* problem, const Level* level) noexcept nogil:
    cdef double product = 1
    cdef int k
    if problem.support != COUNTS:
        return level.terms.count if problem.support == BOUNDED else 1
    for k in range(problem.n_axes):
        product *= level.order[k] + 1
    return product + 1


cdef int distinct_needed(
    const Problem* problem, const Level* level, int k
) noexcept nogil:
    """Of the offsets on axis k: in all to extrapolate, and else on each side."""
    if problem.support == COUNTS:
        return 0
    return level.order[k] + (0 if problem.support == BOUNDED else 2)


cdef bint is_supported(
    const Problem* problem, const Level* level, const Columns* window
) noexcept nogil:
    cdef int k, needed
    if window.size < members_needed(problem, level):
        return False
    for k in range(problem.n_axes):
        needed = distinct_needed(problem, level, k)
        if problem.support == EXTRAPOLATE:
            if not _has_distinct(problem, window, k, 0, needed):
                return False
        elif needed and not (
            _has_distinct(problem, window, k, -1, needed)
            and _has_distinct(problem, window, k, 1, needed)
        ):
            return False
    return True


cdef inline bint _has_distinct(
    const Problem* problem, const Columns* window, int k, int side, int needed
) noexcept nogil:
    cdef double tolerance = problem.tolerance if k < 2 else 0, a, b
    # Members come roughly sorted, so the two at one end usually settle it.
    cdef const double* end = column(window, k) + (window.size - 2 if side > 0 else 0)
    if needed <= 2 <= window.size and side:
        a, b = side * end[0], side * end[1]
        if min(min(a, b), fabs(a - b)) > tolerance:
            return True
    return problem.loops.has_distinct(
        column(window, k), window.size, side, needed, tolerance
    )


cdef bint is_inside_edge(
    const Problem* problem, Workspace* work, const Columns* window
) noexcept nogil:
    cdef const double* threshold = &problem.edge_threshold[0]
    cdef double mean[MAX_AXES]
    cdef double total = 0, reach
    cdef int k, side
    if problem.edge == RANGE:
        for k in range(problem.n_axes):
            reach = threshold[k] * (1 - SLACK)
            for side in range(-1, 2, 2):
                if reach > 0 and not problem.loops.has_distinct(
                    column(window, k), window.size, side, 1, reach
                ):
                    return False
        return True

    cdef double* ones = member(work, FIRST_TEMP)
    cdef int64_t i
    for i in range(padded(window.size)):
        ones[i] = 1
    for k in range(problem.n_axes):
        mean[k] = problem.loops.dot(ones, column(window, k), window.size) / window.size
    if problem.edge == COM_DISTANCE:
        for k in range(problem.n_axes):
            reach = mean[k] / (1 - threshold[k])
            total += reach * reach
    elif problem.edge == COM_FEATURE:
        for k in range(problem.n_axes):
            total = max(total, fabs(mean[k]) / (1 - threshold[k]))
    else:
        total = _deviation2(problem, work, window, mean)
    return total <= 1 + 2 * SLACK


cdef double _deviation2(
    const Problem* problem, Workspace* work, const Columns* window, const double* mean
) noexcept nogil:
    """The scaled mean offset, squared in the pseudo-inverse of the covariance."""
    cdef double covariance[MAX_AXES][MAX_AXES]
    cdef double vector[MAX_AXES]
    cdef double* first = member(work, FIRST_TEMP)
    cdef double* second = member(work, SECOND_TEMP)
    cdef double floor = 0, total = 0
    cdef int j, k
    for j in range(problem.n_axes):
        vector[j] = problem.edge_threshold[j] * mean[j]
        _centre(window, j, mean[j], first)
        for k in range(j + 1):
            _centre(window, k, mean[k], second)
            covariance[j][k] = problem.loops.dot(first, second, window.size)
            covariance[j][k] /= window.size
            covariance[k][j] = covariance[j][k]
        # Less spread than this is the rounding of the sums or of the mean.
        floor += 1e-14 * covariance[j][j] + 1e-26 * mean[j] * mean[j]
    _diagonalise(covariance, vector, problem.n_axes, 1e-3 * floor)
    for k in range(problem.n_axes):
        if covariance[k][k] > floor:
            total += vector[k] * vector[k] / covariance[k][k]
    return total


cdef inline void _centre(
    const Columns* window, int k, double mean, double* out
) noexcept nogil:
    cdef const double* offset = column(window, k)
    cdef int64_t i
    for i in range(window.size):
        out[i] = offset[i] - mean
    for i in range(window.size, padded(window.size)):
        out[i] = 0


cdef void _diagonalise(
    double[MAX_AXES][MAX_AXES] matrix, double* vector, int n, double negligible
) noexcept nogil:
    """Jacobi rotations: leave the eigenvalues, and the vector in their basis."""
    cdef double ratio, tangent, c, s
    cdef int p, q, k, _sweep
    cdef bint turned
    for _sweep in range(30):
        turned = False
        for p in range(n):
            for q in range(p + 1, n):
                if fabs(matrix[p][q]) <= negligible:
                    continue
                turned = True
                ratio = (matrix[q][q] - matrix[p][p]) / (2 * matrix[p][q])
                tangent = copysign(1, ratio) / (fabs(ratio) + hypot(1, ratio))
                c = 1 / hypot(1, tangent)
                s = tangent * c
                for k in range(n):
                    _rotate(&matrix[k][p], &matrix[k][q], c, s)
                for k in range(n):
                    _rotate(&matrix[p][k], &matrix[q][k], c, s)
                _rotate(vector + p, vector + q, c, s)
                matrix[p][q] = matrix[q][p] = 0
        if not turned:
            return


cdef inline void _rotate(double* a, double* b, double c, double s) noexcept nogil:
    a[0], b[0] = c * a[0] - s * b[0], s * a[0] + c * b[0]
