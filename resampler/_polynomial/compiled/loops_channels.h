/* Loops that apply one solve to many channels, reading the user's rows in place.
 * They take a few rows at a time, end to end, which suits the prefetcher. */

#include <string.h>

/* A vector of a row; `count` lanes of it where the span ends sooner. */
INLINE vec channels_of(const char *row, int64_t first, int count, int single)
{
    if (count == LANES)
        return single ? load_floats((const float *)row + first)
                      : load((const double *)row + first);
    vec part = {0};
    for (int c = 0; c < count; c++)
        part[c] = single ? ((const float *)row)[first + c]
                         : ((const double *)row)[first + c];
    return part;
}

/* Run `rows` over all rows, several at a time, with the dtype as a constant. */
#define BATCHES_OF(batch, spectra, rows, ...)                                  \
    for (; i + batch <= spectra->n_rows; i += batch)                           \
        spectra->single ? rows(batch, 1, *spectra, i, __VA_ARGS__)             \
                        : rows(batch, 0, *spectra, i, __VA_ARGS__);
#define OVER_ROWS(...)                                                         \
    int64_t i = 0;                                                             \
    BATCHES_OF(8, __VA_ARGS__) BATCHES_OF(3, __VA_ARGS__) BATCHES_OF(1, __VA_ARGS__)

INLINE vec add_rows(int n_rows, int single, int count, int64_t first, const char **row,
                    const vec *factor, vec even)
{
    vec odd = {0}; /* a second sum, which need not wait for the first */
    UNROLLED for (int r = 0; r < n_rows; r++) {
        vec values = channels_of(row[r], first, count, single);
        if (r == 1)
            odd = factor[r] * values;
        else if (r % 2)
            odd += factor[r] * values;
        else
            even += factor[r] * values;
    }
    return even + odd;
}

INLINE void combine_rows(int n_rows, int single, Spectra spectra, int64_t i,
                         const double *factors, int64_t lead, double *middle, vec *ends)
{
    const char *row[8];
    vec factor[8];
    UNROLLED for (int r = 0; r < n_rows; r++) {
        row[r] = spectra.row[i + r];
        factor[r] = splat(factors[i + r]);
    }
    const int64_t first = spectra.first, last = first + spectra.count - LANES;
    if (last < first) {
        ends[0] = add_rows(n_rows, single, spectra.count, first, row, factor, ends[0]);
        return;
    }
    ends[0] = add_rows(n_rows, single, LANES, first, row, factor, ends[0]);
    for (int64_t c = first + lead; c < last; c += LANES, middle += LANES)
        store(middle, add_rows(n_rows, single, LANES, c, row, factor, load(middle)));
    ends[1] = add_rows(n_rows, single, LANES, last, row, factor, ends[1]);
}

/* out[c] = sum over members of factor * value[c]. The first and last vectors
 * overlap the middle ones, so that those can be read at aligned addresses. */
LOOP void combine(const Spectra *spectra, const double *factors, double *out)
{
    const uintptr_t size = spectra->single ? sizeof(float) : sizeof(double);
    const int64_t lead = LANES - ((uintptr_t)spectra->row[0] / size + spectra->first) % LANES;
    vec ends[2] = {{0}};
    for (int64_t c = 0; c < spectra->count; c += LANES)
        store(out + c, splat(0));
    OVER_ROWS(spectra, combine_rows, factors, lead, out, ends)
    if (spectra->count >= LANES) {
        memmove(out + lead, out, (spectra->count - lead) * sizeof(double));
        store(out + spectra->count - LANES, ends[1]);
    }
    store(out, ends[0]);
}

INLINE void squares_step(int n_rows, int single, int count, int64_t first,
                         const char **row, const vec *factor, double *out)
{
    vec sum = load(out);
    UNROLLED for (int r = 0; r < n_rows; r++) {
        vec term = channels_of(row[r], first, count, single) * factor[r];
        sum += term * term;
    }
    store(out, sum);
}

INLINE void squares_rows(int n_rows, int single, Spectra spectra, int64_t i,
                         const double *factors, double per_scale, double *out)
{
    const char *row[8];
    vec factor[8];
    UNROLLED for (int r = 0; r < n_rows; r++) {
        row[r] = spectra.row[i + r];
        factor[r] = splat(factors[i + r] * per_scale);
    }
    int64_t c = 0;
    for (; c + LANES <= spectra.count; c += LANES)
        squares_step(n_rows, single, LANES, spectra.first + c, row, factor, out + c);
    if (c < spectra.count)
        squares_step(n_rows, single, spectra.count - c, spectra.first + c, row, factor,
                     out + c);
}

/* out[c] = sum over members of (factor * value[c] * per_scale)^2. */
LOOP void combine_squares(const Spectra *spectra, const double *factors,
                          double per_scale, double *out)
{
    for (int64_t c = 0; c < spectra->count; c += LANES)
        store(out + c, splat(0));
    OVER_ROWS(spectra, squares_rows, factors, per_scale, out)
}

INLINE void misfit_step(int n_rows, int single, int count, int64_t first, int64_t c,
                        const char **row, Columns basis, int n_terms,
                        Columns coefficients, const double *factor, double per_scale,
                        double *out)
{
    vec residual[8], sum = load(out + c), constant = load(coefficients.data + c);
    UNROLLED for (int r = 0; r < n_rows; r++)
        residual[r] = channels_of(row[r], first + c, count, single) - constant;
    for (int t = 1; t < n_terms; t++) {
        vec coefficient = load(coefficients.data + t * coefficients.stride + c);
        UNROLLED for (int r = 0; r < n_rows; r++)
            residual[r] -= coefficient * basis.data[t * basis.stride + r];
    }
    UNROLLED for (int r = 0; r < n_rows; r++) {
        vec scaled = residual[r] * per_scale;
        sum += scaled * factor[r] * scaled;
    }
    store(out + c, sum);
}

INLINE void misfit_rows(int n_rows, int single, Spectra spectra, int64_t i,
                        Columns basis, int n_terms, Columns coefficients,
                        const double *factor, double per_scale, double *out)
{
    basis.data += i;
    int64_t c = 0;
    for (; c + LANES <= spectra.count; c += LANES)
        misfit_step(n_rows, single, LANES, spectra.first, c, spectra.row + i, basis,
                    n_terms, coefficients, factor + i, per_scale, out);
    if (c < spectra.count)
        misfit_step(n_rows, single, spectra.count - c, spectra.first, c, spectra.row + i,
                    basis, n_terms, coefficients, factor + i, per_scale, out);
}

/* out[c] = sum over members of factor * (residual[c] * per_scale)^2. */
LOOP void misfit(const Spectra *spectra, const Columns *basis, int n_terms,
                 const Columns *coefficients, const double *factor, double per_scale,
                 double *out)
{
    for (int64_t c = 0; c < spectra->count; c += LANES)
        store(out + c, splat(0));
    OVER_ROWS(spectra, misfit_rows, *basis, n_terms, *coefficients, factor, per_scale, out)
}
