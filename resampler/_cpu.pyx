"""What this processor and this build can do."""

cdef extern from "_simd/cpu.h":
    const int HAS_OPENMP
    int c_default_threads "default_threads"()
    int c_widest_lanes "widest_lanes"()

cdef extern from *:
    """
    #ifdef _OPENMP
    #define BINDS_THREADS (omp_get_proc_bind() != omp_proc_bind_false)
    #else
    #define BINDS_THREADS 0
    #endif
    """
    const int BINDS_THREADS


def has_openmp():
    return bool(HAS_OPENMP)


def binds_threads():
    return bool(BINDS_THREADS)


def default_threads():
    return c_default_threads()


def widest_lanes():
    return c_widest_lanes()
