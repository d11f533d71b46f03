/* The loops of panel.h, compiled once per vector size. */
#include "_simd/lanes.h"
#include "panel.h"

#define VECTORS (width / LANES)
#define EACH_VECTOR UNROLLED for (int v = 0; v < VECTORS; v++)
#define EACH_LANE UNROLLED for (int l = 0; l < LANES; l++)
#define MOST_VECTORS (PANEL_WIDTH / LANES)
/* Rows of a strided axis lie too far apart for the processor to fetch ahead. */
#define ROWS_AHEAD 8

INLINE void transpose(vec m[LANES])
{
#if X86_LANES == 8
    vec a[8], b[8];
    UNROLLED for (int i = 0; i < 8; i += 2) {
        a[i] = _mm512_unpacklo_pd(m[i], m[i + 1]);
        a[i + 1] = _mm512_unpackhi_pd(m[i], m[i + 1]);
    }
    UNROLLED for (int k = 0; k < 4; k++) {
        int i = k / 2 * 4 + k % 2;
        b[i] = _mm512_shuffle_f64x2(a[i], a[i + 2], 0x88);
        b[i + 2] = _mm512_shuffle_f64x2(a[i], a[i + 2], 0xdd);
    }
    UNROLLED for (int i = 0; i < 4; i++) {
        m[i] = _mm512_shuffle_f64x2(b[i], b[i + 4], 0x88);
        m[i + 4] = _mm512_shuffle_f64x2(b[i], b[i + 4], 0xdd);
    }
#elif X86_LANES == 4
    vec a[4] = {_mm256_unpacklo_pd(m[0], m[1]), _mm256_unpackhi_pd(m[0], m[1]),
                _mm256_unpacklo_pd(m[2], m[3]), _mm256_unpackhi_pd(m[2], m[3])};
    UNROLLED for (int i = 0; i < 2; i++) {
        m[i] = _mm256_permute2f128_pd(a[i], a[i + 2], 0x20);
        m[i + 2] = _mm256_permute2f128_pd(a[i], a[i + 2], 0x31);
    }
#else
    vec low = {m[0][0], m[1][0]}, high = {m[0][1], m[1][1]};
    m[0] = low;
    m[1] = high;
#endif
}

INLINE vec get(const void *data, int64_t at, int single)
{
    return single ? load_floats((const float *)data + at)
                  : load((const double *)data + at);
}

INLINE void put(void *data, int64_t at, int single, vec values)
{
    if (single)
        store_floats((float *)data + at, values);
    else
        store((double *)data + at, values);
}

INLINE void fetch_row(const void *data, int64_t at, int single, int width)
{
    int size = single ? sizeof(float) : sizeof(double);
    for (int byte = 0; byte <= width * size; byte += 64)
        __builtin_prefetch((const void *)((uintptr_t)data + at * size + byte));
}

INLINE int side_by_side(const Lines *lines, int width)
{
    return lines->count == width
           && lines->origin[width - 1] - lines->origin[0] == width - 1;
}

INLINE void read_rows(double *panel, int64_t step, const Lines *lines, int64_t start,
                      int64_t count, int width)
{
    const void *data = lines->data;
    const int single = lines->single;
    const int64_t stride = lines->stride;
    int64_t done = 0;
    step *= width;
    if (side_by_side(lines, width)) {
        for (int64_t at = lines->origin[0] + start * stride; done < count; done++) {
            fetch_row(data, at + ROWS_AHEAD * stride, single, width);
            EACH_VECTOR store(panel + done * step + v * LANES,
                              get(data, at + v * LANES, single));
            at += stride;
        }
    } else if (stride == 1) {
        done = count - count % LANES;
        for (int column = 0; column < width; column += LANES) {
            int64_t at[LANES];
            EACH_LANE at[l] = lines->origin[column + l] + start;
            for (int64_t i = 0; i < done; i += LANES) {
                vec square[LANES];
                EACH_LANE square[l] = get(data, at[l] + i, single);
                transpose(square);
                EACH_LANE store(panel + (i + l) * step + column, square[l]);
            }
        }
    }
    for (; done < count; done++)
        for (int l = 0; l < width; l++) {
            int64_t at = lines->origin[l] + (start + done) * stride;
            panel[done * step + l] =
                single ? ((const float *)data)[at] : ((const double *)data)[at];
        }
}

INLINE void write_rows(const double *panel, const Lines *lines, int64_t start,
                       int64_t count, int width)
{
    void *data = lines->data;
    const int single = lines->single;
    const int64_t stride = lines->stride;
    int64_t done = 0;
    if (side_by_side(lines, width)) {
        for (int64_t at = lines->origin[0] + start * stride; done < count; done++) {
            fetch_row(data, at + ROWS_AHEAD * stride, single, width);
            EACH_VECTOR put(data, at + v * LANES, single,
                            load(panel + done * width + v * LANES));
            at += stride;
        }
    } else if (stride == 1) {
        /* A repeated origin is given the same numbers again. */
        done = count - count % LANES;
        for (int column = 0; column < lines->count; column += LANES) {
            int64_t at[LANES];
            EACH_LANE at[l] = lines->origin[column + l] + start;
            for (int64_t i = 0; i < done; i += LANES) {
                vec square[LANES];
                EACH_LANE square[l] = load(panel + (i + l) * width + column);
                transpose(square);
                EACH_LANE put(data, at[l] + i, single, square[l]);
            }
        }
    }
    for (; done < count; done++)
        for (int l = 0; l < lines->count; l++) {
            int64_t at = lines->origin[l] + (start + done) * stride;
            if (single)
                ((float *)data)[at] = (float)panel[done * width + l];
            else
                ((double *)data)[at] = panel[done * width + l];
        }
}

INLINE void recurse(double *row, int64_t step, int64_t rows, double pole, int width)
{
    vec state[MOST_VECTORS];
    EACH_VECTOR state[v] = splat(0);
    for (int64_t i = 0; i < rows; i++) {
        EACH_VECTOR {
            state[v] = load(row + i * step + v * LANES) + pole * state[v];
            store(row + i * step + v * LANES, state[v]);
        }
    }
}

/* out = the weighted sum of count rows, plus out itself if the sum is resumed. */
INLINE void weigh_rows(double *out, int resumed, const double *rows,
                       const double *weights, int64_t count, int width)
{
    vec sum[MOST_VECTORS];
    EACH_VECTOR sum[v] = resumed ? load(out + v * LANES) : splat(0);
    for (int64_t k = 0; k < count; k++) {
        EACH_VECTOR sum[v] += weights[k] * load(rows + k * width + v * LANES);
    }
    EACH_VECTOR store(out + v * LANES, sum[v]);
}

INLINE void weigh_panel(double *out, const Sums *sums, int64_t from, int64_t to,
                        const double *panel, int64_t low, int64_t high, int width)
{
    const Sums s = *sums;
    for (int64_t r = from, phase = from % s.period; r < to; r++, out += width) {
        int64_t first = s.first[r];
        int64_t start = first < low ? low : first;
        int64_t stop = first + s.taps < high ? first + s.taps : high;
        weigh_rows(out, first < low, panel + (start - low) * width,
                   s.weights + phase * s.taps + (start - first), stop - start, width);
        if (++phase == s.period)
            phase = 0;
    }
}

/* The width must be a constant, for the loops over it to unroll. */
#define DEFINE_LOOPS(name, width)                                                      \
    LOOP void name##_read(double *panel, int64_t step, const Lines *lines,             \
                          int64_t start, int64_t count)                                \
    {                                                                                  \
        read_rows(panel, step, lines, start, count, width);                            \
    }                                                                                  \
    LOOP void name##_write(const double *panel, const Lines *lines, int64_t start,     \
                           int64_t count)                                              \
    {                                                                                  \
        write_rows(panel, lines, start, count, width);                                 \
    }                                                                                  \
    LOOP void name##_filter(double *panel, int64_t rows, double pole)                  \
    {                                                                                  \
        recurse(panel, width, rows, pole, width);                                      \
        recurse(panel + (rows - 1) * width, -width, rows, pole, width);                \
    }                                                                                  \
    LOOP void name##_weigh(double *out, const Sums *sums, int64_t from, int64_t to,    \
                           const double *panel, int64_t low, int64_t high)             \
    {                                                                                  \
        weigh_panel(out, sums, from, to, panel, low, high, width);                     \
    }                                                                                  \
    LOOP void name##_convolve(double *panel, int64_t rows, const double *weights,      \
                              int taps)                                                \
    {                                                                                  \
        for (int64_t r = 0; r < rows; r++)                                             \
            weigh_rows(panel + r * width, 0, panel + r * width, weights, taps, width); \
    }

DEFINE_LOOPS(narrow, LANES)
DEFINE_LOOPS(wide, PANEL_WIDTH)

const Loops PANEL_LOOPS[2] = {
    {LANES, narrow_read, narrow_write, narrow_filter, narrow_weigh, narrow_convolve},
    {PANEL_WIDTH, wide_read, wide_write, wide_filter, wide_weigh, wide_convolve},
};
