/* Loops that make a batch of neighbouring points. */

/* `usual` means a round kernel and no hole. */
INLINE void place_points_in(int n_axes, int sky, int usual, Columns from, const View *view,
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
        if (usual)
            exponent = rate[0] * distance2;
        else
            for (int k = 0; k < n_offsets; k++)
                exponent += rate[k] * offset[k] * offset[k];
        outside |= distance2 > RIM;
        if (!usual)
            outside |= distance2 <= hole;
        count += outside;
        store(exponents + i, (vec)((ivec)exponent | outside)); /* which makes a NaN */
    }
    store(batch->count, __builtin_convertvector(count, vec));
}

#define SHALLOWEST -8 /* the least exponent of an ordinary kernel, in powers of 2 */

/* As exponentiate_some, but quicker, and only for exponents from SHALLOWEST to 0. */
INLINE void exponentiate_shallow(int group, int64_t i, const double *own, double *w,
                                 plain *sum)
{
    /* 2^(x/8), through 10 Chebyshev nodes and 0. Its 8th power is good to 2e-14. */
    static const double series[] = {
        0x1.62bc56dc17f26p-58, 0x1.a4ceed1064d7fp-51, 0x1.6194fd835a8c7p-44,
        0x1.ffb1d3608b017p-38, 0x1.43085cac1d1b6p-31, 0x1.5d87f8689833cp-25,
        0x1.3b2ab6ddee1b2p-19, 0x1.c6b08d6fb5e53p-14, 0x1.ebfbdff82b3a0p-9,
        0x1.62e42fefa39e9p-4, 1};
    plain x[GROUP], d[GROUP];
    w += i * LANES;
    UNROLLED for (int g = 0; g < group; g++) {
        x[g] = load(w + g * LANES);
        d[g] = splat(series[0]);
    }
    UNROLLED for (int p = 1; p < 11; p++)
        UNROLLED for (int g = 0; g < group; g++)
            d[g] = d[g] * x[g] + series[p];
    UNROLLED for (int squaring = 0; squaring < 3; squaring++)
        UNROLLED for (int g = 0; g < group; g++)
            d[g] *= d[g];
    UNROLLED for (int g = 0; g < group; g++) {
        d[g] = at_least_zero(d[g]); /* which a NaN is not */
        *sum += d[g];
        if (own)
            d[g] *= own[i + g];
        store(w + g * LANES, d[g]);
    }
}

/* Turn n vectors of exponents into weights, and return the sum of their d. */
INLINE vec weigh_points(int shallow, int64_t n, const double *own, double *w)
{
    if (!shallow) {
        vec sums[2] = {{0}};
        exponentiate(1, n, NULL, own, w, sums);
        return sums[0];
    }
    plain sum = {0};
    int64_t i = 0;
    for (; i + GROUP <= n; i += GROUP)
        exponentiate_shallow(GROUP, i, own, w, &sum);
    for (; i < n; i++)
        exponentiate_shallow(1, i, own, w, &sum);
    return sum;
}

/* Make a batch of up to LANES points, with a Gaussian kernel. The batch's rows are
 * those of the samples that may be members, and are padded with copies of one. */
LOOP void place_points(const Columns *samples, const View *view, const double *falloff,
                       const Columns *points, Batch *batch)
{
    const int sky = view->arc != NULL;
    int usual = view->hole < 0, shallow = 1;
    for (int k = 0; k < view->n_axes - sky; k++) {
        usual &= falloff[k] == falloff[0];
        shallow &= -LOG2_E * falloff[k] >= SHALLOWEST;
    }
#define PLACE(n_axes, sky, usual) \
    place_points_in(n_axes, sky, usual, *samples, view, falloff, *points, batch)
    if (sky && view->n_axes == 3)
        usual ? PLACE(3, 1, 1) : PLACE(3, 1, 0);
    else if (sky)
        PLACE(4, 1, 0);
    else if (view->n_axes == 2)
        usual ? PLACE(2, 0, 1) : PLACE(2, 0, 0);
    else if (view->n_axes == 3)
        usual ? PLACE(3, 0, 1) : PLACE(3, 0, 0);
    else if (view->n_axes == 1)
        PLACE(1, 0, 0);
    else
        PLACE(view->n_axes, 0, 0);

    const int64_t n = batch->offsets.size / LANES;
    vec sum_own = {0};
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
        store(batch->sum_d, weigh_points(shallow, n, batch->temp, batch->w));
    } else
        store(batch->sum_d, weigh_points(shallow, n, NULL, batch->w));
    batch->usual_w = batch->divisor ? total(sum_own) : n;
}
