"""A plan run on panels of lines, a stretch at a time, within the cache."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uintptr_t

from resampler._boundary cimport Mode, Terms, terms_at

import numpy as np

from .._boundary import MODES


cdef extern from "spline/panel.h" nogil:
    enum: PANEL_WIDTH

    ctypedef struct Lines:
        void *data
        int single, count
        int64_t stride
        int64_t origin[PANEL_WIDTH]

    ctypedef struct Sums:
        const int64_t *first
        const double *weights
        int64_t period, taps

    ctypedef struct Loops:
        int width
        void (*read)(double *, int64_t, const Lines *, int64_t, int64_t) noexcept nogil
        void (*write)(const double *, const Lines *, int64_t, int64_t) noexcept nogil
        void (*filter)(double *, int64_t, double) noexcept nogil
        void (*weigh)(
            double *, const Sums *, int64_t, int64_t, const double *, int64_t, int64_t
        ) noexcept nogil
        void (*convolve)(double *, int64_t, const double *, int) noexcept nogil

    const Loops panel_loops2[2]
    const Loops panel_loops4[2]
    const Loops panel_loops8[2]


cdef enum:
    INPUT_ROWS = 512
    OUTPUT_ROWS = 1024
    SAMPLES_PER_THREAD = 32768  # fewer do not pay for waking a thread
    SAMPLES_PER_BATCH = 33554432  # per thread, between looks for Ctrl-C


cdef struct Filter:
    const double *poles
    int count
    int64_t margin


cdef struct Side:
    void *data
    bint single
    int64_t length


cdef struct Work:
    const Loops *loops
    Side source, target
    int64_t lines, stride, stretches
    Mode mode
    Filter before, after
    Sums sums
    const double *sampling
    int sampling_taps


cdef Side side_of(array):
    cdef uintptr_t address = array.ctypes.data
    return Side(<void *>address, array.dtype == np.float32, array.shape[1])


cdef Filter filter_of(const double[::1] poles, int64_t margin):
    cdef Filter filter
    filter.poles, filter.count, filter.margin = NULL, poles.shape[0], margin
    if filter.count:
        filter.poles = &poles[0]
    return filter


def resize(plan, lines, out, int lanes, int threads):
    """Fill ``out`` from ``lines``: contiguous floats, shaped (before, along, after)."""
    cdef const int64_t[::1] first = plan.first
    cdef const double[:, ::1] weights = plan.weights
    cdef const double[::1] sampling = plan.sampling
    cdef Work work
    work.source, work.target = side_of(lines), side_of(out)
    work.stride = lines.shape[2]
    work.lines = lines.shape[0] * work.stride
    work.stretches = (work.target.length + OUTPUT_ROWS - 1) // OUTPUT_ROWS
    work.mode = MODES.index(plan.boundary)
    work.before = filter_of(plan.poles_in, plan.margin_in)
    work.after = filter_of(plan.poles_out, plan.margin_out)
    work.sums = Sums(&first[0], &weights[0, 0], weights.shape[0], weights.shape[1])
    work.sampling, work.sampling_taps = &sampling[0], sampling.shape[0]
    cdef bint wide = work.lines > PANEL_WIDTH // 4
    if lanes == 8:
        work.loops = &panel_loops8[wide]
    else:
        work.loops = &panel_loops4[wide] if lanes == 4 else &panel_loops2[wide]

    cdef int width = work.loops.width
    cdef int64_t jobs = (work.lines + width - 1) // width * work.stretches
    cdef int64_t samples = lines.size + out.size
    threads = min(threads, jobs, 1 + samples // SAMPLES_PER_THREAD)
    rows = INPUT_ROWS + OUTPUT_ROWS + 2 * (plan.margin_in + plan.margin_out)
    cdef double[:, ::1] scratch = np.empty((threads, rows * width + 8))
    cdef int64_t batch = threads * max(1, SAMPLES_PER_BATCH // (1 + samples // jobs))
    cdef int64_t start = 0, stop, job
    while start < jobs:
        stop = min(start + batch, jobs)
        for job in prange(
            start, stop, nogil=True, num_threads=threads, schedule="guided"
        ):
            run_job(&work, job, on_cache_line(&scratch[threadid(), 0]))
        PyErr_CheckSignals()
        start = stop


cdef inline double *on_cache_line(double *address) noexcept nogil:
    return <double *>((<uintptr_t>address + 63) // 64 * 64)


cdef void run_job(const Work *work, int64_t job, double *scratch) noexcept nogil:
    """One stretch of the output, for one panel of lines."""
    cdef int width = work.loops.width
    cdef int64_t stretch = job % work.stretches, line = job // work.stretches * width
    cdef int64_t size = (work.target.length + work.stretches - 1) // work.stretches
    cdef int64_t start = stretch * size, count = min(size, work.target.length - start)
    cdef int64_t rows = count + 2 * work.after.margin
    cdef Lines lines
    if count <= 0:
        return
    find_lines(work, &work.source, line, &lines)
    form_sums(work, &lines, start, start + rows, scratch, scratch + rows * width)
    run_filter(work, &work.after, scratch, rows)
    scratch += (work.after.margin - work.sampling_taps // 2) * width
    if work.sampling_taps > 1:
        work.loops.convolve(scratch, count, work.sampling, work.sampling_taps)
    find_lines(work, &work.target, line, &lines)
    work.loops.write(scratch, &lines, start, count)


cdef void find_lines(
    const Work *work, const Side *side, int64_t first, Lines *lines
) noexcept nogil:
    cdef int column
    cdef int64_t before = first // work.stride, after = first % work.stride
    lines.data, lines.single, lines.stride = side.data, side.single, work.stride
    lines.count = min(work.loops.width, work.lines - first)
    for column in range(work.loops.width):
        lines.origin[column] = before * side.length * work.stride + after
        if column + 1 < lines.count:
            after += 1
            if after == work.stride:
                before, after = before + 1, 0


cdef void run_filter(
    const Work *work, const Filter *filter, double *panel, int64_t rows
) noexcept nogil:
    cdef int pole
    for pole in range(filter.count):
        work.loops.filter(panel, rows, filter.poles[pole])


cdef void form_sums(
    const Work *work, const Lines *lines, int64_t start, int64_t stop,
    double *out, double *panel,
) noexcept nogil:
    """Sums [start, stop), from as many panels of coefficients as they span."""
    cdef const int64_t *first = work.sums.first
    cdef int64_t margin = work.before.margin, taps = work.sums.taps
    cdef int64_t finished = start, begun = start, low, high = first[start]
    cdef int width = work.loops.width
    while finished < stop:
        low = max(high, first[finished])
        high = min(low + INPUT_ROWS, first[stop - 1] + taps)
        while begun < stop and first[begun] < high:
            begun += 1
        high = min(high, first[begun - 1] + taps)
        read_extended(work, lines, low - margin, high + margin, panel)
        run_filter(work, &work.before, panel, high - low + 2 * margin)
        work.loops.weigh(
            out + (finished - start) * width, &work.sums, finished, begun,
            panel + margin * width, low, high,
        )
        while finished < begun and first[finished] + taps <= high:
            finished += 1


cdef void read_extended(
    const Work *work, const Lines *lines, int64_t start, int64_t stop, double *panel
) noexcept nogil:
    """Samples [start, stop) of lines that the boundary rule continues."""
    cdef int64_t length = work.source.length, count, direction, back
    cdef int width = work.loops.width
    cdef Terms terms
    while start < stop:
        terms = terms_at(start, length, work.mode)
        count, direction = 1, 1
        if 0 <= start < length:
            count = min(stop, length) - start
        elif is_copy(&terms):
            count = copied_run(work, start, stop, terms.index[0], &direction)
        if not is_copy(&terms):
            read_combination(work, lines, &terms, panel)
        elif direction > 0:
            work.loops.read(panel, 1, lines, terms.index[0], count)
        else:
            back = count - 1
            work.loops.read(
                panel + back * width, -1, lines, terms.index[0] - back, count
            )
        start += count
        panel += count * width


cdef inline bint is_copy(const Terms *terms) noexcept nogil:
    return terms.count == 1 and terms.weight[0] == 1


cdef int64_t copied_run(
    const Work *work, int64_t start, int64_t stop, int64_t source, int64_t *direction
) noexcept nogil:
    """How many samples copy successive ones from ``source`` on, and which way."""
    cdef int64_t count = 1
    cdef Terms terms
    while start + count < stop and start + count != 0:
        terms = terms_at(start + count, work.source.length, work.mode)
        if not is_copy(&terms):
            break
        if count == 1 and terms.index[0] == source - 1:
            direction[0] = -1
        if terms.index[0] != source + count * direction[0]:
            break
        count += 1
    return count


cdef void read_combination(
    const Work *work, const Lines *lines, const Terms *terms, double *row
) noexcept nogil:
    cdef double sample[PANEL_WIDTH]
    cdef int term, column
    for column in range(work.loops.width):
        row[column] = 0
    for term in range(terms.count):
        work.loops.read(sample, 1, lines, terms.index[term], 1)
        for column in range(work.loops.width):
            row[column] += terms.weight[term] * sample[column]
