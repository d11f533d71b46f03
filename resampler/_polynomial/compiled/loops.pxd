# The vector loops; loops.h describes the structs.

from libc.stdint cimport int64_t


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void*)


cdef extern from "_polynomial/compiled/loops.h" nogil:
    enum:
        MAX_AXES
        MAX_ORDER
        MOST_CARRIED
        PAD

    ctypedef struct Columns:
        double* data
        int64_t stride
        int64_t size

    ctypedef struct Box:
        int n_axes
        double centre[MAX_AXES]
        double half[MAX_AXES]
        double per_window[MAX_AXES]

    ctypedef struct View:
        int n_axes
        int n_carried
        const double* axis[MAX_AXES]
        double point[MAX_AXES]
        double per_window[MAX_AXES]
        double hole
        double east[3]
        double north[3]
        double chord2
        const double* arc
        int n_arc

    ctypedef struct Monomials:
        int n_axes
        int count
        int complete
        const int* degree
        const int* axis

    ctypedef struct Weighing:
        int n_axes
        const double* falloff
        const double* extra
        const double* factor
        const double* divisor
        double shift
        double sum_d
        double sum_w

    ctypedef struct Spectra:
        const char** row
        int64_t n_rows
        int64_t first
        int64_t count
        bint single

    ctypedef struct Loops:
        void (*keep_near)(
            const Columns*, int64_t, int64_t, int, const Box*, Columns*
        ) noexcept nogil
        void (*select_flat)(const Columns*, const View*, Columns*) noexcept nogil
        void (*select_sky)(const Columns*, const View*, Columns*) noexcept nogil
        bint (*has_distinct)(const double*, int64_t, int, int, double) noexcept nogil
        bint (*any_within)(const Columns*, int, const double*) noexcept nogil
        void (*weigh)(const Columns*, Weighing*, double*) noexcept nogil
        double (*flatten)(const double*, int64_t, double*) noexcept nogil
        void (*moments)(
            const Monomials*, const Columns*, const double*, double*, double*
        ) noexcept nogil
        void (*polynomial)(
            const Monomials*, const double*, const Columns*, const double*, double*
        ) noexcept nogil
        double (*invert)(const double*, const int*, int, const Columns*) noexcept nogil
        double (*dot)(const double*, const double*, int64_t) noexcept nogil
        double (*dot_squared)(const double*, const double*, int64_t) noexcept nogil
        bint (*any_below)(const double*, int64_t, double) noexcept nogil
        void (*combine)(const Spectra*, const double*, double*) noexcept nogil
        void (*combine_squares)(
            const Spectra*, const double*, double, double*
        ) noexcept nogil
        void (*misfit)(
            const Spectra*, const Columns*, int, const Columns*, const double*, double,
            double*,
        ) noexcept nogil


cdef const Loops* loops_of_width(int lanes) noexcept nogil


cdef inline double* column(const Columns* table, int64_t k) noexcept nogil:
    return table.data + k * table.stride


cdef inline int64_t padded(int64_t size) noexcept nogil:
    return (size + PAD - 1) // PAD * PAD
