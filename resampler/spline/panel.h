/* A panel holds several lines side by side in float64: one row per sample, one
 * column per line. Every step of a plan then works on whole vectors. */
#ifndef RESAMPLER_PANEL_H
#define RESAMPLER_PANEL_H

#include <stdint.h>

#define PANEL_WIDTH 32

/* Lines of an array. Sample i of line l is at data[origin[l] + i * stride]. */
typedef struct {
    void *data;
    int single; /* float32, not float64 */
    int count;  /* the origins beyond it repeat the last, to fill a panel */
    int64_t stride;
    int64_t origin[PANEL_WIDTH];
} Lines;

/* Sum r weights rows first[r]... by the r % period'th set of taps. */
typedef struct {
    const int64_t *first;
    const double *weights;
    int64_t period, taps;
} Sums;

typedef struct {
    int width;
    /* Samples [start, start + count) go to every step'th row from panel. */
    void (*read)(double *panel, int64_t step, const Lines *lines, int64_t start,
                 int64_t count);
    void (*write)(const double *panel, const Lines *lines, int64_t start,
                  int64_t count);
    void (*filter)(double *panel, int64_t rows, double pole);
    /* Add what rows [low, high), held from panel on, give to sums [from, to). */
    void (*weigh)(double *out, const Sums *sums, int64_t from, int64_t to,
                  const double *panel, int64_t low, int64_t high);
    /* Row r becomes the weighted sum of the rows from r on. */
    void (*convolve)(double *panel, int64_t rows, const double *weights, int taps);
} Loops;

/* For each vector size: a panel of one vector, then one of PANEL_WIDTH lines. */
extern const Loops panel_loops2[2], panel_loops4[2], panel_loops8[2];

#endif
