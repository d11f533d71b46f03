/* Vectors of LANES doubles, on the vector extension of GCC and Clang.
 *
 * A file of loops is compiled once per width: a small .c file defines LANES
 * (2: any processor, 4: AVX2 and FMA, 8: AVX-512) and includes it. The caller
 * picks a width at run time, so no compiler flag ties a build to a processor.
 */
#ifndef RESAMPLER_LANES_H
#define RESAMPLER_LANES_H

#include <stddef.h>
#include <stdint.h>

#ifdef __x86_64__
#include <immintrin.h>
#define X86_LANES LANES
#else
#undef LANES
#define LANES 2
#define X86_LANES 0
#endif

#if LANES == 8
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma,popcnt")))
#elif LANES == 4
#define TARGET __attribute__((target("avx2,fma,popcnt")))
#else
#define TARGET
#endif

#define LOOP static TARGET
#define INLINE static inline TARGET __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t ivec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t uvec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef float fvec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

INLINE vec load(const double *from) { return *(const vec *)from; }
INLINE void store(double *to, vec v) { *(vec *)to = v; }
INLINE vec splat(double x) { return x - (vec){0}; }

INLINE vec load_floats(const float *from)
{
#if X86_LANES == 8
    return _mm512_cvtps_pd(_mm256_loadu_ps(from));
#elif X86_LANES == 4
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
    return __builtin_convertvector(*(const fvec *)from, vec);
#endif
}

INLINE void store_floats(float *to, vec v)
{
    *(fvec *)to = __builtin_convertvector(v, fvec);
}

/* v where the comparison holds, zero elsewhere. */
INLINE vec where(ivec holds, vec v) { return (vec)(holds & (ivec)v); }
INLINE vec magnitude(vec v) { return (vec)((ivec)v & INT64_MAX); }

INLINE vec either(ivec holds, vec v, vec otherwise)
{
#if X86_LANES == 4
    return _mm256_blendv_pd(otherwise, v, (vec)holds);
#else
    return (vec)((holds & (ivec)v) | (~holds & (ivec)otherwise));
#endif
}

INLINE ivec lane_numbers(void)
{
    static const int64_t numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return *(const ivec *)numbers;
}

INLINE vec square_root(vec v)
{
#if X86_LANES == 8
    return _mm512_sqrt_pd(v);
#elif X86_LANES == 4
    return _mm256_sqrt_pd(v);
#else
    return (vec){__builtin_sqrt(v[0]), __builtin_sqrt(v[1])};
#endif
}

INLINE double total(vec v)
{
#if X86_LANES == 8
    return _mm512_reduce_add_pd(v);
#elif X86_LANES == 4
    __m128d half = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1);
    return half[0] + half[1];
#else
    return v[0] + v[1];
#endif
}

#endif
