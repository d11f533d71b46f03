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
#define PANEL 16 /* channels that are read together: a cache line of float32 */

/* A table stored column by column: column k starts at data + k * stride. */
typedef struct {
    double *data;
    int64_t stride, size;
} Columns;

/* A box round some points, and how far beyond it they reach; both in windows. A reach
 * above 1 is that of a ball round the centre. */
typedef struct {
    int n_axes;
    double centre[MAX_AXES], half[MAX_AXES], per_window[MAX_AXES], reach;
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

/* A (rows, channels) array of the user's. */
typedef struct {
    const char *data;
    int64_t step;
    int single; /* float32 */
} Rows;

/* A fit in each lane. The columns have a vector for each member. But with `rows`, the
 * lanes share value, variance and divisor, and those are the rows that hold them. */
typedef struct {
    Columns offsets; /* its size counts every lane */
    double *w, *temp, *value;
    double *variance, *divisor; /* each may be NULL */
    const uint32_t *rows;
    const double *flat; /* the flattened weights, if the lanes share them; or NULL */
    double *moments;    /* a vector for each, if they are known already; or NULL */
    double usual_w;     /* the rough size of a sum of w */
    double count[PAD], sum_d[PAD];
} Batch;

/* The channels of a window's members. `w` has all that the channels' weights share. */
typedef struct {
    int64_t n_members;
    const int64_t *source;
    const double *d, *w, *variance; /* the last may be NULL */
    Columns monomials; /* of the moments, at each member */
    Rows values, errors, weights; /* the last two only if they differ by channel */
    const uint64_t *bad;          /* per sample, a bit per channel; or NULL */
    int64_t n_words;
    double per_scale, per_weight_scale;
    int error_weighting, sums_d; /* without the last, a batch's sum_d is 1 */
} Panel;

enum { NO_MISFIT, CHI2_MISFIT, NOISE_MISFIT };

/* What a batch fits, and what a lane must meet to be settled. */
typedef struct {
    const Monomials *terms, *moments;
    const int *pair, *linear;
    int needed[MAX_AXES], each_side; /* distinct offsets */
    double fewest;                   /* members */
    const double *per_coverage;      /* or NULL */
    double least_spread2, most_condition, most_gain2;
    int misfit;
    double scale, per_scale;
    double weight_unit[2]; /* as two factors, since their product may overflow */
    double *scratch; /* a vector for each moment, each term and each pair of terms */
} Rules;

/* The outputs of some batches. */
typedef struct {
    double value[PANEL], error[PANEL], reduced_chi2[PANEL];
    double count[PANEL], weight[PANEL], distance_weight[PANEL];
} Fits;

typedef struct {
    int lanes;
    int64_t (*list_near)(const Columns *from, const Box *, uint32_t *list);
    void (*copy_rows)(const Columns *from, int n_columns, const uint32_t *list,
                      int64_t n, Columns *to);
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
    void (*spread)(const double *column, int64_t n, double *out);
    void (*place_points)(const Columns *samples, const View *, const double *falloff,
                         const Columns *points, Batch *);
    void (*place_channels)(const Panel *, int64_t first, int count, Batch *);
    void (*panel_moments)(const Panel *, int n_moments, Batch *);
    unsigned (*average_channels)(const Rules *, const Panel *, int64_t first, int count,
                                 uint32_t *lists, Fits *);
    unsigned (*fit_batch)(const Rules *, const Batch *, Fits *, int at);
} Loops;

extern const Loops loops_baseline, loops_avx2, loops_avx512;

#endif
