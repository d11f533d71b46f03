"""What this processor and this build can do."""

cdef extern from "_simd/cpu.h":
    const int HAS_OPENMP
    int c_default_threads "default_threads"()
    int c_widest_lanes "widest_lanes"()


def has_openmp():
    return bool(HAS_OPENMP)


def default_threads():
    return c_default_threads()


def widest_lanes():
    return c_widest_lanes()
