"""The vector loops, compiled once for each width."""

cdef extern from "_polynomial/compiled/loops.h" nogil:
    const Loops loops_baseline
    const Loops loops_avx2
    const Loops loops_avx512


cdef const Loops* loops_of_width(int lanes) noexcept nogil:
    if lanes == 8:
        return &loops_avx512
    return &loops_avx2 if lanes == 4 else &loops_baseline
