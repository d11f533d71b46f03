/* Loops that make a batch of neighbouring points. */

INLINE void place_points_in(int sky, int n_axes, Columns from, const View *view,
                            const double *falloff, Columns points, Batch *batch)
{
    const int n_offsets = n_axes - sky;
    vec point[MAX_AXES], per_window[MAX_AXES], rate[MAX_AXES], east[2], north[3];
    for (int k = 0; k < n_axes; k++) {
        for (int lane = 0; lane < LANES; lane++) /* spare lanes repeat the first point */
            point[k][lane] = points.data[k * points.stride + lane * (lane < points.size)];
        per_window[k] = splat(view->per_window[k]);
    }
    for (int k = 0; k < n_offsets; k++)
        rate[k] = splat(-LOG2_E * falloff[k]);
    if (sky) {
        const vec across = square_root(point[0] * point[0] + point[1] * point[1]);
        const ivec pole = across < 1e-100;
        const vec safe = either(pole, splat(1), across);
        const vec x = either(pole, splat(1), point[0] / safe);
        const vec y = where(~pole, point[1] / safe);
        east[0] = -y * per_window[0];
        east[1] = x * per_window[0];
        north[0] = -point[2] * x * per_window[0];
        north[1] = -point[2] * y * per_window[0];
        north[2] = across * per_window[0];
    }
    const Columns to = batch->offsets;
    const double hole = view->hole, most_chord2 = view->chord2, *series = view->arc;
    const int n_arc = view->n_arc;
    double *exponents = batch->w;
    int is_round = 1;
    for (int k = 1; k < n_offsets; k++)
        is_round &= falloff[k] == falloff[0];
    ivec count = (ivec){0} + to.size / LANES;
    const uint32_t *rows = batch->rows;
    for (int64_t i = 0; i < to.size; i += LANES) {
        const double *sample = from.data + *rows++;
        vec offset[MAX_AXES] = {{0}}, distance2 = splat(-0.), exponent = splat(-0.);
        ivec outside = {0};
        if (sky) {
            vec x = sample[0] - point[0], y = sample[from.stride] - point[1];
            vec z = sample[2 * from.stride] - point[2];
            vec chord2 = x * x + y * y + z * z, arc = splat(series[n_arc - 1]);
            for (int p = n_arc - 2; p >= 0; p--)
                arc = arc * chord2 + series[p];
            offset[0] = arc * (x * east[0] + y * east[1]);
            offset[1] = arc * (x * north[0] + y * north[1] + z * north[2]);
            outside = chord2 > most_chord2;
        }
        for (int k = 3 * sky; k < n_axes; k++)
            offset[k - sky] = (sample[k * from.stride] - point[k]) * per_window[k];
        for (int k = 0; k < n_offsets; k++) {
            distance2 += offset[k] * offset[k];
            store(to.data + k * to.stride + i, offset[k]);
        }
        if (is_round)
            exponent = rate[0] * distance2;
        else
            for (int k = 0; k < n_offsets; k++)
                exponent += rate[k] * offset[k] * offset[k];
        outside |= distance2 > RIM;
        if (hole >= 0)
            outside |= distance2 <= hole;
        count += outside;
        store(exponents + i, (vec)((ivec)exponent | outside)); /* which makes a NaN */
    }
    store(batch->count, __builtin_convertvector(count, vec));
}

#define PLACE_FLAT(n_axes, ...) place_points_in(0, n_axes, __VA_ARGS__)

/* Make a batch of up to LANES points, with a Gaussian kernel. The batch's rows are
 * those of the samples that may be members, and are padded with copies of one. */
LOOP void place_points(const Columns *samples, const View *view, const double *falloff,
                       const Columns *points, Batch *batch)
{
    if (view->arc == NULL) {
        FOR_AXES(view->n_axes, PLACE_FLAT, *samples, view, falloff, *points, batch)
    } else if (view->n_axes == 3)
        place_points_in(1, 3, *samples, view, falloff, *points, batch);
    else
        place_points_in(1, 4, *samples, view, falloff, *points, batch);
    const int64_t n = batch->offsets.size / LANES;
    vec sums[2] = {{0}}, sum_own = {0};
    if (batch->divisor) {
        const double *divisor = batch->divisor;
        const uint32_t *rows = batch->rows;
        for (int64_t i = 0; i < n; i += LANES) {
            vec some = {0};
            UNROLLED for (int lane = 0; lane < LANES; lane++)
                some[lane] = divisor[rows[i + lane]];
            store(batch->temp + i, 1 / some);
            sum_own += 1 / some;
        }
        exponentiate(1, n, NULL, batch->temp, batch->w, sums);
    } else
        exponentiate(1, n, NULL, NULL, batch->w, sums);
    store(batch->sum_d, sums[0]);
    batch->usual_w = batch->divisor ? total(sum_own) : n;
}
