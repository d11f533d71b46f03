"""From one solve to the outputs of every channel that shares it."""

from libc.math cimport NAN, exp, fabs, sqrt
from libc.stdint cimport int8_t, int32_t
from libc.string cimport memcpy, memset

from .loops cimport PAD, Spectra, column, padded
from .solve cimport (
    find_covariance,
    find_spare,
    fit_column,
    solution_row,
    solve_window,
)
from .state cimport (
    COEFFICIENTS,
    OK,
    POINTERS,
    RESIDUAL,
    ROW,
    SECOND_TEMP,
    SPARE,
    STEP,
    VALUES,
    WEIGHT,
    Level,
    Out,
    Outputs,
    member,
    read_channel,
    reserve,
    small,
)

# With less than this of 1 - leverage, a member's noise leaves no trace to measure.
cdef double NO_SPARE = 1e-12


cdef inline void _fill(Out out, int64_t first, int64_t end, double x) noexcept nogil:
    cdef int64_t i
    if out.width == 8:
        for i in range(first, end):
            (<double*>out.data)[i] = x
    elif out.width == 4:
        for i in range(first, end):
            (<float*>out.data)[i] = <float>x


cdef inline void _put(Out out, int64_t at, double x) noexcept nogil:
    if out.width == 8:
        (<double*>out.data)[at] = x
    elif out.width == 4:
        (<float*>out.data)[at] = <float>x


cdef inline void _copy(
    Out out, int64_t first, int64_t end, const double* values
) noexcept nogil:
    cdef int64_t i
    if out.width == 8:
        memcpy(<double*>out.data + first, values, (end - first) * sizeof(double))
    elif out.width == 4:
        for i in range(end - first):
            (<float*>out.data)[first + i] = <float>values[i]


cdef inline void _fill_whole(
    Out out, int64_t first, int64_t end, int64_t x
) noexcept nogil:
    cdef int64_t i
    if out.width == 8:
        for i in range(first, end):
            (<int64_t*>out.data)[i] = x
    elif out.width == 1 and end - first == 1:
        (<int8_t*>out.data)[first] = <int8_t>x
    elif out.width == 1:
        memset(out.data + first, <int>x, end - first)


cdef bint fit_group(
    const Problem* problem, Workspace* work, const Columns* window, const Group* group
) noexcept nogil:
    """Solve, and write the group's outputs. False if memory runs out."""
    cdef int status = solve_window(problem, work, window)
    _write_shared(problem, work, window, group, status)
    if status != OK:
        return True
    cdef const Outputs* out = &problem.out
    cdef double freedom = NAN
    if _wants_misfit(problem) or (out.covariance.width and not problem.has_errors):
        find_spare(problem, work, window)
        freedom = _prepare_misfit(problem, work, window)
    if out.covariance.width and not reserve(
        &work.basis, problem.levels.terms.count, window.size
    ):
        return False
    if out.covariance.width and problem.has_errors:
        find_covariance(problem, work, window, column(window, problem.variance_column))

    # Vectors run across channels where enough of them lie close together.
    cdef int64_t run, channel, span = group.runs[2 * group.n_runs - 1] - group.runs[0]
    if group.size >= max(4, span // 16) and (
        problem.has_errors or not out.covariance.width
    ):
        return _fit_spectra(problem, work, window, group, freedom)
    for run in range(group.n_runs):
        for channel in range(group.runs[2 * run], group.runs[2 * run + 1]):
            _fit_channel(problem, work, window, group.point, channel, freedom)
    return True


cdef inline bint _wants_misfit(const Problem* problem) noexcept nogil:
    """Whether an output is a sum over squared residuals; at most one can be."""
    if problem.has_errors:
        return problem.out.reduced_chi2.width != 0
    return problem.out.error.width != 0


cdef inline bint _wants_terms(const Outputs* out) noexcept nogil:
    return out.coefficients.width or out.gradient.width or out.covariance.width


cdef inline void _write_shared(
    const Problem* problem, Workspace* work, const Columns* window, const Group* group,
    int status,
) noexcept nogil:
    """Write the outputs that do not depend on the values."""
    cdef const Outputs* out = &problem.out
    cdef double error = NAN, weight = 0, distance_weight = 0, unshift
    cdef int64_t run, first, end, n = problem.levels.terms.count
    if status == OK:
        unshift = exp(-work.shift) if work.shift != 0 else 1
        weight, distance_weight = work.sum_w * unshift, work.sum_d * unshift
        if problem.error_weighting:
            weight = weight / problem.scale / problem.scale
        if problem.has_errors and out.error.width:
            error = problem.scale * sqrt(problem.loops.dot_squared(
                member(work, ROW), column(window, problem.variance_column), window.size
            ))
    for run in range(group.n_runs):
        first = group.point * problem.channels.count + group.runs[2 * run]
        end = group.point * problem.channels.count + group.runs[2 * run + 1]
        _fill_whole(out.status, first, end, status)
        _fill_whole(out.count, first, end, window.size)
        _fill_whole(out.order, first, end, work.level.total if status == OK else -1)
        _fill(out.weight, first, end, weight)
        _fill(out.distance_weight, first, end, distance_weight)
        if problem.has_errors or status != OK:
            _fill(out.error, first, end, error)
        if status != OK:
            _fill(out.value, first, end, out.fill_value)
            _fill(out.reduced_chi2, first, end, NAN)
            _fill(out.gradient, first * problem.n_axes, end * problem.n_axes, NAN)
            _fill(out.coefficients, first * n, end * n, NAN)
            _fill(out.covariance, first * n * n, end * n * n, NAN)


cdef double _prepare_misfit(
    const Problem* problem, Workspace* work, const Columns* window
) noexcept nogil:
    """Put each squared residual's factor in SECOND_TEMP; return their sum's divisor.

    The quotient is reduced chi2 where errors are given, and else the variance.
    """
    cdef const double* spare = member(work, SPARE)
    cdef const double* row = member(work, ROW)
    cdef const double* weight = member(work, WEIGHT)
    cdef const double* variance
    cdef double* factor = member(work, SECOND_TEMP)
    cdef int64_t i, size = padded(window.size)
    cdef double freedom = 1, rounding
    if problem.has_errors:
        variance = column(window, problem.variance_column)
        for i in range(size):
            factor[i] = weight[i] * variance[i]
        freedom = problem.loops.dot(factor, spare, window.size)
        rounding = max(1e-13 * work.condition, 1e-11) ** 2
        rounding *= problem.loops.dot(weight, variance, window.size)
        memcpy(factor, weight, size * sizeof(double))
        return freedom if fabs(freedom) > rounding else NAN

    for i in range(size):
        factor[i] = row[i] * row[i] / spare[i]
    if problem.loops.any_below(spare, window.size, NO_SPARE):
        for i in range(size):
            if spare[i] <= NO_SPARE:
                factor[i] = 0
                if fabs(row[i]) > 1e-7:
                    freedom = NAN
    return freedom


cdef inline void _put_misfit(
    const Problem* problem, int64_t at, double quotient
) noexcept nogil:
    if problem.has_errors:
        _put(problem.out.reduced_chi2, at, quotient)
    else:
        _put(problem.out.error, at, problem.scale * sqrt(quotient))


cdef inline void _fit_channel(
    const Problem* problem, Workspace* work, const Columns* window, int64_t point,
    int64_t channel, double freedom,
) noexcept nogil:
    """Fit one channel, with vectors that run over the members."""
    cdef int64_t i, at = point * problem.channels.count + channel
    cdef const double* source
    cdef double* values = member(work, VALUES)
    if problem.value_column >= 0:
        values = column(window, problem.value_column)
    else:
        source = column(window, problem.source_column)
        for i in range(window.size):
            values[i] = read_channel(
                &problem.channels.values, <int64_t>source[i], channel
            )
        memset(values + window.size, 0, PAD * sizeof(double))
    cdef double value = problem.loops.dot(member(work, ROW), values, window.size)
    _put(problem.out.value, at, value)
    if not (_wants_misfit(problem) or _wants_terms(&problem.out)):
        return

    fit_column(problem, work, window, values, value)
    cdef double* residual = member(work, RESIDUAL)
    cdef const double* spare = member(work, SPARE)
    cdef double per_scale = 1 / problem.scale
    for i in range(padded(window.size)):
        residual[i] *= per_scale
    if _wants_misfit(problem):
        _put_misfit(problem, at, problem.loops.dot_squared(
            residual, member(work, SECOND_TEMP), window.size
        ) / freedom)
    if problem.out.covariance.width and not problem.has_errors:
        for i in range(window.size):
            residual[i] *= residual[i] / spare[i] if spare[i] > NO_SPARE else NAN
        find_covariance(problem, work, window, residual)
    _write_terms(problem, work, at, small(work, COEFFICIENTS), 1)


cdef bint _fit_spectra(
    const Problem* problem, Workspace* work, const Columns* window, const Group* group,
    double freedom,
) noexcept nogil:
    """Fit a group, with vectors that run over the span of its channels."""
    cdef const double* source = column(window, problem.source_column)
    cdef Spectra spectra = Spectra(
        <const char**>member(work, POINTERS),
        window.size,
        group.runs[0],
        group.runs[2 * group.n_runs - 1] - group.runs[0],
        problem.channels.values.single,
    )
    cdef int64_t i, run, channel, first, end
    for i in range(window.size):
        spectra.row[i] = (
            problem.channels.values.data
            + <int64_t>source[i] * problem.channels.values.step
        )
    cdef const Columns* fitted = &work.spectra.table  # a column per term, then misfit
    cdef int t, n = work.level.terms.count
    cdef bint wants_misfit = _wants_misfit(problem)
    cdef bint wants_terms = _wants_terms(&problem.out)
    problem.loops.combine(&spectra, member(work, ROW), fitted.data)
    if wants_misfit or wants_terms:
        for t in range(1, n):
            solution_row(problem, work, window, t, member(work, VALUES))
            problem.loops.combine(&spectra, member(work, VALUES), column(fitted, t))
    if wants_misfit:
        if not reserve(&work.basis, problem.levels.terms.count, window.size):
            return False
        for t in range(1, n):
            memset(small(work, STEP), 0, n * sizeof(double))
            small(work, STEP)[t] = 1
            problem.loops.polynomial(
                &work.level.terms, small(work, STEP), window, NULL,
                column(&work.basis.table, t),
            )
        problem.loops.misfit(
            &spectra, &work.basis.table, n, fitted, member(work, SECOND_TEMP),
            1 / problem.scale, column(fitted, n),
        )

    cdef int64_t at = group.point * problem.channels.count + spectra.first
    for run in range(group.n_runs):
        first = group.runs[2 * run] - spectra.first
        end = group.runs[2 * run + 1] - spectra.first
        _copy(problem.out.value, at + first, at + end, fitted.data + first)
        if wants_misfit:
            for channel in range(first, end):
                _put_misfit(problem, at + channel, column(fitted, n)[channel] / freedom)
        if wants_terms:
            for channel in range(first, end):
                _write_terms(
                    problem, work, at + channel, fitted.data + channel, fitted.stride
                )
    return True


cdef void _write_terms(
    const Problem* problem, const Workspace* work, int64_t at,
    const double* coefficients, int64_t stride,
) noexcept nogil:
    """Write what has an entry per term; terms that the order lacks get 0."""
    cdef const Outputs* out = &problem.out
    cdef const Level* level = work.level
    cdef const double* scale = problem.term_scale
    cdef int64_t n = problem.levels.terms.count, row, place
    cdef double slope, coefficient
    cdef int s, t, k
    if out.gradient.width:
        for k in range(problem.n_axes):
            t = level.linear[k]
            slope = coefficients[t * stride] / problem.window[k] if t >= 0 else 0
            _put(out.gradient, at * problem.n_axes + k, slope)
    if out.coefficients.width:
        _fill(out.coefficients, at * n, (at + 1) * n, 0)
        for t in range(level.terms.count):
            place = level.place[t]
            coefficient = coefficients[t * stride] * scale[place]
            _put(out.coefficients, at * n + place, coefficient)
    if out.covariance.width:
        _fill(out.covariance, at * n * n, (at + 1) * n * n, 0)
        for s in range(level.terms.count):
            row = level.place[s]
            for t in range(level.terms.count):
                place = level.place[t]
                _put(
                    out.covariance,
                    (at * n + row) * n + place,
                    column(&work.product.table, s)[t]
                    * ((problem.scale * scale[row]) * (problem.scale * scale[place])),
                )


cdef void write_operator_row(
    const Problem* problem, Workspace* work, const Columns* window, int64_t point
) noexcept nogil:
    """Write the first row of L and its samples; zeros where there is no fit."""
    cdef const Outputs* out = &problem.out
    cdef const double* source = column(window, problem.source_column)
    cdef int64_t i, start = out.row_starts[point]
    cdef int k, status = solve_window(problem, work, window)
    _fill_whole(out.status, point, point + 1, status)
    if status == OK:
        memcpy(out.row_values + start, member(work, ROW), window.size * sizeof(double))
    else:
        memset(out.row_values + start, 0, window.size * sizeof(double))
    if out.row_offsets != NULL:
        for k in range(problem.n_axes):
            for i in range(window.size):
                out.row_offsets[(start + i) * problem.n_axes + k] = column(window, k)[i]
    if out.row_columns.width == 4:
        for i in range(window.size):
            (<int32_t*>out.row_columns.data)[start + i] = <int32_t>source[i]
    else:
        for i in range(window.size):
            (<int64_t*>out.row_columns.data)[start + i] = <int64_t>source[i]
