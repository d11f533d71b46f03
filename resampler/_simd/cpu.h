/* What this processor and this build can do. */
#ifndef RESAMPLER_CPU_H
#define RESAMPLER_CPU_H

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
static inline int default_threads(void) { return omp_get_max_threads(); }
#else
#define HAS_OPENMP 0
static inline int default_threads(void) { return 1; }
#endif

/* Doubles per vector on the widest path that this processor runs. */
static inline int widest_lanes(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        int wide = __builtin_cpu_supports("avx512f")
                   && __builtin_cpu_supports("avx512dq");
        return wide ? 8 : 4;
    }
#endif
    return 2;
}

#endif
