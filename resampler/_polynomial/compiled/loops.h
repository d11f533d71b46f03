/* The innermost loops of the fit, as a table with one entry per vector width.
 *
 * Columns of a window are padded to whole vectors with finite numbers, and the
 * padding has zero weight, so that no loop over samples needs a scalar tail.
 */
#ifndef RESAMPLER_LOOPS_H
#define RESAMPLER_LOOPS_H

#include <stdint.h>

#define MAX_AXES 8
#define MAX_ORDER 10
#define MOST_CARRIED 4 /* value, variance, 1 / weight and input number */
#define PAD 8 /* the widest vector */

/* A table stored column by column: column k starts at data + k * stride. */
typedef struct {
    double *data;
    int64_t stride, size;
} Columns;

/* A box round a tile of points; half is in windows. */
typedef struct {
    int n_axes;
    double centre[MAX_AXES], half[MAX_AXES], per_window[MAX_AXES];
} Box;

/* One point's view of the candidates. */
typedef struct {
    int n_axes, n_carried;          /* coordinates, and columns after them */
    const double *axis[MAX_AXES];   /* the candidates' coordinates */
    double point[MAX_AXES], per_window[MAX_AXES];
    double hole;                    /* members lie beyond this squared offset */
    double east[3], north[3];       /* the sky: unit vectors over the window */
    double chord2;                  /* the sky: the window's squared chord */
    const double *arc;              /* the sky: angle / sine, in powers of chord^2 */
    int n_arc;
} View;

/* Monomials in lexicographic order. Each is the latest one of the next lower
 * degree times one coordinate. `complete` is the total degree where all
 * monomials up to it are present, and 0 otherwise. */
typedef struct {
    int n_axes, count, complete;
    const int *degree, *axis;
} Monomials;

/* d = factor * exp(shift - extra - sum of falloff * offset^2); w = d / divisor.
 * The three input columns may each be NULL. */
typedef struct {
    int n_axes;
    const double *falloff, *extra, *factor, *divisor;
    double shift, sum_d, sum_w;
} Weighing;

/* A span of channels in the rows of the window's members. */
typedef struct {
    const char **row;
    int64_t n_rows, first, count;
    int single; /* float32 */
} Spectra;

typedef struct {
    void (*keep_near)(const Columns *from, int64_t start, int64_t end,
                      int n_columns, const Box *box, Columns *to);
    void (*select_flat)(const Columns *candidates, const View *, Columns *window);
    void (*select_sky)(const Columns *candidates, const View *, Columns *window);
    int (*has_distinct)(const double *offset, int64_t n, int side, int needed,
                        double tolerance);
    int (*any_within)(const Columns *window, int n_axes, const double *per_radius);
    void (*weigh)(const Columns *window, Weighing *, double *w);
    double (*flatten)(const double *divisor, int64_t n, double *w);
    void (*moments)(const Monomials *, const Columns *window, const double *w,
                    double *scratch, double *out);
    void (*polynomial)(const Monomials *, const double *coefficients,
                       const Columns *window, const double *w, double *out);
    double (*invert)(const double *moments, const int *pair, int n,
                     const Columns *inverse);
    double (*dot)(const double *a, const double *b, int64_t n);
    double (*dot_squared)(const double *a, const double *b, int64_t n);
    int (*any_below)(const double *a, int64_t n, double limit);
    void (*combine)(const Spectra *, const double *row, double *out);
    void (*combine_squares)(const Spectra *, const double *row, double per_scale,
                            double *out);
    void (*misfit)(const Spectra *, const Columns *basis, int n_terms,
                   const Columns *coefficients, const double *factor,
                   double per_scale, double *out);
} Loops;

extern const Loops loops_baseline, loops_avx2, loops_avx512;

#endif
