/* Loops that make batches of the channels at one point, a panel at a time. */

/* out = each of n numbers, in every lane. */
LOOP void spread(const double *column, int64_t n, double *out)
{
    for (int64_t i = 0; i < n; i++)
        store(out + i * LANES, splat(column[i]));
}

#include <string.h>

#define PANEL_VECTORS (PANEL / LANES)

#if X86_LANES > 2 /* or GCC loads the vector again for each use */
#define KEEP_IN_REGISTER(v) __asm__("" : "+v"(v))
#else
#define KEEP_IN_REGISTER(v)
#endif

typedef int16_t Tally __attribute__((vector_size(2 * PANEL))); /* one for each channel */

/* The same as read_panel for the last, short one; what it lacks is 0. */
LOOP __attribute__((noinline)) void read_short_panel(const char *row, int single,
                                                     int64_t first, int count, double *out)
{
    for (int c = 0; c < PANEL; c++)
        out[c] = c >= count ? 0 : single ? ((const float *)row)[first + c]
                                         : ((const double *)row)[first + c];
}

/* A sample's numbers in a panel of channels. */
INLINE void read_panel(Rows rows, int64_t sample, int64_t first, int count, vec *out)
{
    const char *row = rows.data + sample * rows.step;
    if (count < PANEL) {
        double numbers[PANEL];
        read_short_panel(row, rows.single, first, count, numbers);
        UNROLLED for (int v = 0; v < PANEL_VECTORS; v++)
            out[v] = load(numbers + v * LANES);
    } else if (rows.single) {
        __builtin_prefetch((const float *)row + first + 3 * PANEL - 1, 0, 2);
        UNROLLED for (int v = 0; v < PANEL_VECTORS; v++)
            out[v] = channels_of(row, first + v * LANES, LANES, 1);
    } else {
        __builtin_prefetch((const double *)row + first + 2 * PANEL - 1, 0, 2);
        __builtin_prefetch((const double *)row + first + 2 * PANEL + 7, 0, 2);
        UNROLLED for (int v = 0; v < PANEL_VECTORS; v++)
            out[v] = channels_of(row, first + v * LANES, LANES, 0);
    }
}

/* A bit for each channel of the panel in which member i is bad or absent. */
INLINE int16_t flags_of(const Panel *panel, int64_t i, int64_t first, int count)
{
    /* As in measurements.py, the words are little-endian. */
    int16_t flags = 0;
    if (panel->bad)
        memcpy(&flags, (const char *)(panel->bad + panel->source[i] * panel->n_words)
                           + (first >> 3), sizeof flags);
    return flags | (int16_t)(~0u << count);
}

/* All bits set in the lanes of vector v whose flags are clear. */
INLINE ivec good_lanes(int16_t flags, int v)
{
#if LANES == 4
#define MASK(n) {(n & 1) - 1, (n >> 1 & 1) - 1, (n >> 2 & 1) - 1, (n >> 3 & 1) - 1}
#define MASKS(n) MASK(n), MASK((n + 1)), MASK((n + 2)), MASK((n + 3))
    static const ivec masks[16] __attribute__((aligned(32))) = {
        MASKS(0), MASKS(4), MASKS(8), MASKS(12)};
    return masks[(uint16_t)flags >> v * LANES & 15];
#else
    return (flags & (((ivec){0} + 1) << (lane_numbers() + v * LANES))) == 0;
#endif
}

static const Tally channel_bit = {1,   2,   4,    8,    16,   32,   64,    128,
                                  256, 512, 1024, 2048, 4096, 8192, 16384, -32768};

INLINE void place_channels_in(int count, int has_errors, int has_weights, int masked,
                              Panel panel, int64_t first, Batch *batches)
{
    const int64_t n = panel.n_members, apart = n * LANES;
    double *value = batches->value, *w = batches->w;
    double *variance = batches->variance, *divisor = batches->divisor;
    Tally missing = {0};
    for (int64_t i = 0; i < n; i++) {
        const int16_t flags = masked ? flags_of(&panel, i, first, count) : 0;
        const vec weight = splat(panel.w[i]);
        vec numbers[PANEL_VECTORS], own[PANEL_VECTORS];
        missing -= (channel_bit & flags) != 0;
#define EACH_VECTOR \
    UNROLLED for (int64_t v = 0, at = i * LANES; v < PANEL_VECTORS; v++, at += apart)
#define IF_GOOD(x) (masked ? (vec)where(good_lanes(flags, v), x) : (vec)(x))
#define OR_ONE(x) (masked ? (vec)either(good_lanes(flags, v), x, splat(1)) : (vec)(x))
        read_panel(panel.values, panel.source[i], first, count, numbers);
        EACH_VECTOR {
            store(value + at, IF_GOOD(numbers[v]));
            own[v] = IF_GOOD(weight);
        }
        if (has_errors) {
            read_panel(panel.errors, panel.source[i], first, count, numbers);
            EACH_VECTOR {
                const vec error = OR_ONE(numbers[v] * panel.per_scale);
                store(variance + at, error * error);
                if (panel.error_weighting)
                    own[v] /= error * error;
            }
        }
        if (has_weights) {
            read_panel(panel.weights, panel.source[i], first, count, numbers);
            EACH_VECTOR {
                const vec factor = OR_ONE(numbers[v] * panel.per_weight_scale);
                store(divisor + at, 1 / factor);
                own[v] *= factor;
            }
        }
        EACH_VECTOR
            store(w + at, own[v]);
    }
    for (int c = 0; c < PANEL; c++)
        batches[c / LANES].count[c % LANES] = n - missing[c];
}

/* Fill the batches of `count` channels, at most a PANEL, from `first` on. Each
 * batch's columns follow those of the one before. There are under 2^15 members. */
LOOP void place_channels(const Panel *panel, int64_t first, int count, Batch *batches)
{
    const int errors = panel->errors.data != NULL, weights = panel->weights.data != NULL;
    if (count < PANEL || weights)
        place_channels_in(count, errors, weights, 1, *panel, first, batches);
    else if (!errors)
        place_channels_in(PANEL, 0, 0, 1, *panel, first, batches);
    else if (panel->bad)
        place_channels_in(PANEL, 1, 0, 1, *panel, first, batches);
    else
        place_channels_in(PANEL, 1, 0, 0, *panel, first, batches);

    for (int v = 0; v < PANEL_VECTORS; v++) {
        vec sum = splat(!panel->sums_d);
        for (int64_t i = 0; panel->sums_d && i < panel->n_members; i++)
            sum += where(good_lanes(flags_of(panel, i, first, count), v),
                         splat(panel->d[i]));
        store(batches[v].sum_d, sum);
    }
}

#define AT_ONCE (PANEL_VECTORS < 4 ? PANEL_VECTORS : 4) /* batches */

INLINE void some_panel_moments(int count, Columns monomials, int first, Batch *batches)
{
    const double *w = batches->w, *monomial = monomials.data + first * monomials.stride;
    const int64_t n = monomials.size;
    plain sum[12 / AT_ONCE][AT_ONCE] = {{{0}}};
    for (int64_t i = 0; i < n; i++) {
        plain factor[12 / AT_ONCE];
        UNROLLED for (int m = 0; m < count; m++)
            factor[m] = splat(monomial[m * monomials.stride + i]);
        UNROLLED for (int v = 0; v < AT_ONCE; v++) {
            plain weight = load(w + (v * n + i) * LANES);
            KEEP_IN_REGISTER(weight);
            UNROLLED for (int m = 0; m < count; m++)
                sum[m][v] += weight * factor[m];
        }
    }
    UNROLLED for (int v = 0; v < AT_ONCE; v++)
        UNROLLED for (int m = 0; m < count; m++)
            store(batches[v].moments + (first + m) * LANES, sum[m][v]);
}

/* The moments of every batch of a panel, as a product of two matrices. */
LOOP void panel_moments(const Panel *panel, int n_moments, Batch *batches)
{
    for (int v = 0; v < PANEL_VECTORS; v += AT_ONCE) {
        int m = 0;
        for (; m + 12 / AT_ONCE <= n_moments; m += 12 / AT_ONCE)
            some_panel_moments(12 / AT_ONCE, panel->monomials, m, batches + v);
        for (; m < n_moments; m++)
            some_panel_moments(1, panel->monomials, m, batches + v);
    }
}

/* Weighted sums over the members, for each vector of a panel. */
typedef struct {
    plain w[PANEL_VECTORS], value[PANEL_VECTORS], variance[PANEL_VECTORS];
    Tally missing;
} Averages;

/* Start the sums with members that are alike in every channel but for their values. */
INLINE void add_alike_members(int single, Panel panel, int64_t first, const uint32_t *list,
                              int64_t n, Averages *out)
{
    plain sum[PANEL_VECTORS] = {{0}};
    double sum_w = 0, sum_variance = 0;
    /* Without errors the sum of variances is not used, and any column will do. */
    const double *variance = panel.variance ? panel.variance : panel.d;
    const Rows rows = {panel.values.data + first * (single ? 4 : 8), panel.values.step,
                       single};
    _Pragma("GCC unroll 2") for (int64_t k = 0; k < n; k++) {
        const int64_t i = list[k];
        const vec weight = splat(panel.w[i]);
        vec values[PANEL_VECTORS];
        read_panel(rows, panel.source[i], 0, PANEL, values);
        UNROLLED for (int v = 0; v < PANEL_VECTORS; v++)
            sum[v] += weight * values[v];
        sum_w += weight[0];
        sum_variance += weight[0] * variance[i] * weight[0];
    }
    UNROLLED for (int v = 0; v < PANEL_VECTORS; v++) {
        out->w[v] = splat(sum_w);
        out->value[v] = sum[v];
        out->variance[v] = splat(sum_variance);
    }
}

INLINE void add_members(int count, int has_errors, Panel panel, int64_t first,
                        const uint32_t *list, int64_t n, Averages *out)
{
    Averages sum = *out;
    const double *variances = panel.variance ? panel.variance : panel.d;
    for (int64_t k = 0; k < n; k++) {
        const int64_t i = list[k];
        const int16_t flags = flags_of(&panel, i, first, count);
        const vec weight = splat(panel.w[i]);
        vec values[PANEL_VECTORS], errors[PANEL_VECTORS];
        read_panel(panel.values, panel.source[i], first, count, values);
        if (has_errors)
            read_panel(panel.errors, panel.source[i], first, count, errors);
        sum.missing -= (channel_bit & flags) != 0;
        UNROLLED for (int v = 0; v < PANEL_VECTORS; v++) {
            const ivec good = good_lanes(flags, v);
            vec own = weight, variance = splat(variances[i]);
            if (has_errors) {
                variance = where(good, errors[v] * panel.per_scale);
                variance *= variance;
                if (panel.error_weighting)
                    own /= variance;
            }
            own = where(good, own);
            sum.w[v] += own;
            sum.value[v] += own * where(good, values[v]);
            sum.variance[v] += own * variance * own;
        }
    }
    *out = sum;
}

/* Order 0 for a panel, without batches. The weights must be positive and, but for
 * errors, the same in all channels. `lists` has room for every member twice. Returns
 * the channels that are settled as OK. */
LOOP unsigned average_channels(const Rules *rules, const Panel *shared, int64_t first,
                               int count, uint32_t *lists, Fits *fits)
{
    const Panel panel = *shared;
    const int64_t n = panel.n_members;
    const int has_errors = panel.errors.data != NULL;
    uint32_t *alike = lists, *others = lists + n;
    int64_t n_alike = 0;
    if (has_errors || count < PANEL || !panel.bad)
        for (int64_t i = 0; i < n; i++)
            others[i] = i;
    else
        for (int64_t i = 0; i < n; i++) {
            alike[n_alike] = others[i - n_alike] = i;
            n_alike += flags_of(&panel, i, first, PANEL) == 0;
        }

    Averages sum = {{{0}}};
    if (panel.values.single)
        add_alike_members(1, panel, first, alike, n_alike, &sum);
    else
        add_alike_members(0, panel, first, alike, n_alike, &sum);
    if (count < PANEL)
        add_members(count, has_errors, panel, first, others, n - n_alike, &sum);
    else if (has_errors)
        add_members(PANEL, 1, panel, first, others, n - n_alike, &sum);
    else
        add_members(PANEL, 0, panel, first, others, n - n_alike, &sum);

    unsigned settled = 0;
    for (int c = 0; c < PANEL; c++)
        fits->count[c] = n - sum.missing[c];
    for (int v = 0, at = 0; v < PANEL_VECTORS; v++, at += LANES) {
        const vec whole = sum.w[v], per_whole = 1 / whole;
        const vec value = sum.value[v] * per_whole;
        const vec error = square_root(sum.variance[v]) * per_whole;
        store(fits->value + at, value);
        store(fits->error + at, error * rules->scale);
        store(fits->weight + at, whole * rules->weight_unit[0] * rules->weight_unit[1]);
        settled |= (at_most(splat(rules->fewest), load(fits->count + at))
                    & at_most(splat(1e-20), whole) & at_most(whole, splat(1e50))
                    & at_most(magnitude(value), splat(1e308))) << at;
    }
    return settled;
}
