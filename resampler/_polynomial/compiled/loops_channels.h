/* Loops that apply one solve to many channels, reading the user's rows in place.
 * They take a few rows at a time, end to end, which suits the prefetcher. */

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

/* Run `step` on every vector of the span, for batches of rows from row i on. */
#define ACROSS_SPAN(spectra, n_rows, single, step, ...)                        \
    {                                                                          \
        int64_t c = 0;                                                         \
        for (; c + LANES <= spectra.count; c += LANES)                         \
            step(n_rows, single, LANES, spectra.first, c, __VA_ARGS__);        \
        if (c < spectra.count)                                                 \
            step(n_rows, single, spectra.count - c, spectra.first, c, __VA_ARGS__); \
    }

/* Run `rows` over all rows, `batch` at a time, with the dtype as a constant. */
#define OVER_ROWS(spectra, batch, rows, ...)                                   \
    for (int64_t c = 0; c < spectra->count; c += LANES)                        \
        store(out + c, splat(0));                                              \
    int64_t i = 0;                                                             \
    for (; i + batch <= spectra->n_rows; i += batch)                           \
        spectra->single ? rows(batch, 1, *spectra, i, __VA_ARGS__)             \
                        : rows(batch, 0, *spectra, i, __VA_ARGS__);            \
    for (; i < spectra->n_rows; i++)                                           \
        spectra->single ? rows(1, 1, *spectra, i, __VA_ARGS__)                 \
                        : rows(1, 0, *spectra, i, __VA_ARGS__);

INLINE void combine_step(int n_rows, int single, int count, int64_t first, int64_t c,
                         const char **row, const vec *factor, double *out)
{
    vec sum = load(out + c);
    UNROLLED for (int r = 0; r < n_rows; r++)
        sum += factor[r] * channels_of(row[r], first + c, count, single);
    store(out + c, sum);
}

INLINE void combine_rows(int n_rows, int single, Spectra spectra, int64_t i,
                         const double *factors, double *out)
{
    const char *row[8];
    vec factor[8];
    UNROLLED for (int r = 0; r < n_rows; r++) {
        row[r] = spectra.row[i + r];
        factor[r] = splat(factors[i + r]);
    }
    ACROSS_SPAN(spectra, n_rows, single, combine_step, row, factor, out)
}

/* out[c] = sum over members of factor * value[c]. */
LOOP void combine(const Spectra *spectra, const double *factors, double *out)
{
    OVER_ROWS(spectra, 8, combine_rows, factors, out)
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
    ACROSS_SPAN(spectra, n_rows, single, misfit_step, spectra.row + i, basis, n_terms,
                coefficients, factor + i, per_scale, out)
}

/* out[c] = sum over members of factor * (residual[c] * per_scale)^2. */
LOOP void misfit(const Spectra *spectra, const Columns *basis, int n_terms,
                 const Columns *coefficients, const double *factor, double per_scale,
                 double *out)
{
    OVER_ROWS(spectra, 8, misfit_rows, *basis, n_terms, *coefficients, factor,
              per_scale, out)
}
