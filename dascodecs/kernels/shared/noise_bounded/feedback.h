/* Rounding whose error is fed back through a short filter, and the design of that filter.
 *
 * If e is the rounding error, which is white, a sample's error is e[t] + the sum of
 * filter[i] * e[t - i]. Its power in an octave is e's variance times the filter's gain there. */

/* More rounds, or twice the taps, save under 1% of the bytes of real recordings. */
#define DESIGN_ROUNDS 6
/* Keeps the equations solvable when one octave has nearly all the weight. */
#define DESIGN_RIDGE 1e-7
/* From here up, all doubles are integers. */
#define TO_INTEGER 0x1p52

/* The mean of cos(lag * frequency) over each octave. */
static double octave_cosines[DC_OCTAVES][DC_FEEDBACK_TAPS + 1];

static void prepare_feedback(void)
{
    for (int octave = 0; octave < DC_OCTAVES; octave++) {
        for (int lag = 0; lag <= DC_FEEDBACK_TAPS; lag++) {
            double sum = 0;
            for (int bin = 2 << octave; bin < 4 << octave; bin++)
                sum += cosines[bin * lag % DC_SEGMENT];
            octave_cosines[octave][lag] = sum / (2 << octave);
        }
    }
}

/* Levinson's recursion for the filter whose weighted sum of gains is least. filter[0] is 1. */
INLINE void least_gain_filter(const wide_doubles *weights, wide_doubles *filter)
{
    wide_doubles lags[DC_FEEDBACK_TAPS + 1] = {0};
    for (int octave = 0; octave < DC_OCTAVES; octave++) {
        for (int lag = 0; lag <= DC_FEEDBACK_TAPS; lag++)
            lags[lag] += weights[octave] * octave_cosines[octave][lag];
    }
    wide_doubles left = lags[0] * (1 + DESIGN_RIDGE);
    filter[0] = (wide_doubles){0} + 1;
    for (int order = 1; order <= DC_FEEDBACK_TAPS; order++) {
        wide_doubles sum = {0}, before[DC_FEEDBACK_TAPS];
        for (int i = 0; i < order; i++) {
            sum += filter[i] * lags[order - i];
            before[i] = filter[i];
        }
        filter[order] = -sum / left;
        for (int i = 1; i < order; i++)
            filter[i] += filter[order] * before[order - i];
        left *= 1 - filter[order] * filter[order];
    }
}

INLINE void octave_gains(const wide_doubles *filter, wide_doubles *gains)
{
    memset(gains, 0, DC_OCTAVES * sizeof *gains);
    for (int lag = 0; lag <= DC_FEEDBACK_TAPS; lag++) {
        wide_doubles product = {0};
        for (int i = lag; i <= DC_FEEDBACK_TAPS; i++)
            product += filter[i] * filter[i - lag];
        for (int octave = 0; octave < DC_OCTAVES; octave++)
            gains[octave] += product * (octave_cosines[octave][lag] * (lag ? 2 : 1));
    }
}

/* The octave that uses most of its allowance limits the step. Each round moves weight to it. */
static void design_feedback(const double *allowed, double *taps, double *variance)
{
    for (int lane = 0; lane < DC_STRIP; lane += WIDE_LANES) {
        wide_doubles room[DC_OCTAVES], weights[DC_OCTAVES], best = {0};
        wide_doubles best_filter[DC_FEEDBACK_TAPS + 1] = {0};
        for (int octave = 0; octave < DC_OCTAVES; octave++) {
            room[octave] = *(const wide_doubles *)(allowed + octave * DC_STRIP + lane);
            weights[octave] = (double)(2 << octave) / room[octave];
        }
        for (int round = 0; round < DESIGN_ROUNDS; round++) {
            wide_doubles filter[DC_FEEDBACK_TAPS + 1], use[DC_OCTAVES], most = {0};
            least_gain_filter(weights, filter);
            octave_gains(filter, use);
            for (int octave = 0; octave < DC_OCTAVES; octave++) {
                use[octave] /= room[octave];
                most = max_wide(use[octave], most);
            }
            const wide_doubles largest = 1 / most;
            const wide_mask better = (wide_mask)(largest > best) & (wide_mask)(most > 0);
            best = pick_wide(better, largest, best);
            for (int i = 1; i <= DC_FEEDBACK_TAPS; i++)
                best_filter[i] = pick_wide(better, filter[i], best_filter[i]);
            for (int octave = 0; octave < DC_OCTAVES; octave++)
                weights[octave] *= use[octave] * largest;
        }
        *(wide_doubles *)(variance + lane) = best;
        for (int i = 0; i < DC_FEEDBACK_TAPS; i++)
            *(wide_doubles *)(taps + i * DC_STRIP + lane) = best_filter[DC_FEEDBACK_TAPS - i];
    }
}

typedef float half_floats __attribute__((vector_size(VECTOR_BYTES / 2), ANYWHERE));
typedef int32_t half_counts __attribute__((vector_size(VECTOR_BYTES / 2), ANYWHERE));

INLINE wide_doubles whole_part(wide_doubles x)
{
#if defined(DC_AVX2)
    return _mm256_round_pd(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
#else
    const wide_mask sign = (wide_mask)x & INT64_MIN;
    const wide_doubles size = abs_wide(x), rounded = size + TO_INTEGER - TO_INTEGER;
    const wide_doubles whole = pick_wide((wide_mask)(size < TO_INTEGER), rounded, size);
    return (wide_doubles)((wide_mask)whole | sign);
#endif
}

/* What the decoder makes of count * step + offset. */
INLINE wide_doubles as_stored(wide_doubles y, int type)
{
    if (type == DC_F64)
        return y;
    if (type != DC_F32)
        return whole_part(y);
#if defined(DC_AVX2)
    return _mm256_cvtps_pd(_mm256_cvtpd_ps(y));
#else
    half_floats single = __builtin_convertvector(y, half_floats);
    __asm__("" : "+m"(single)); /* so that no compiler drops the rounding there and back */
    return __builtin_convertvector(single, wide_doubles);
#endif
}

INLINE wide_doubles between(wide_doubles x, wide_doubles low, wide_doubles high)
{
    return min_wide(max_wide(x, low), high);
}

/* `past` has the rounding errors of the rows before the tile's, and gets those of its own. */
INLINE void quantise_as(dc_quantiser *restrict q, const double *restrict tile, size_t rows,
                        int type, int has_gaps, double *restrict past, int32_t *restrict counts,
                        float *restrict errors)
{
#define OF(array) (*(wide_doubles *)((array) + lane))
    const wide_doubles one = (wide_doubles){0} + 1;
    for (size_t at = 0; at < rows * DC_STRIP; at += DC_STRIP) {
        UNROLL for (size_t lane = 0; lane < DC_STRIP; lane += WIDE_LANES) {
            if (lane >= q->width)
                break;
            wide_doubles x = OF(tile + at), feedback = OF(q->taps[0]) * OF(past + at);
            UNROLL for (int i = 1; i < DC_FEEDBACK_TAPS; i++)
                feedback += OF(q->taps[i]) * OF(past + at + i * DC_STRIP);
            wide_mask present = ~(wide_mask){0};
            if (has_gaps) {
                present = (wide_mask)(x == x);
                x = OF(q->latest) = pick_wide(present, x, OF(q->latest));
            }
            const wide_doubles wanted = (x - OF(q->offset)) * OF(q->inverse) +
                                        (wide_doubles)((wide_mask)feedback & present);
            const wide_doubles nearest_count = whole_part(wanted);
            const wide_doubles count = between(nearest_count, OF(q->lowest), OF(q->highest));
            const wide_doubles y = as_stored(count * OF(q->step) + OF(q->offset), type);
            const wide_doubles error = (wide_doubles)((wide_mask)(y - x) & present);
            /* Rounding to a float adds next to nothing. What an integer or a gap adds is fed back
             * too, but within limits, or it could run away. */
            double *newest = past + at + DC_FEEDBACK_TAPS * DC_STRIP;
            if (type >= DC_F32 && !has_gaps)
                OF(newest) = nearest_count - wanted;
            else
                OF(newest) = between(error * OF(q->inverse) - feedback, -one, one);
            *(half_counts *)(counts + at + lane) = __builtin_convertvector(count, half_counts);
            *(half_floats *)(errors + at + lane) =
                __builtin_convertvector(error * q->scale, half_floats);
        }
    }
#undef OF
}

static void quantise(dc_quantiser *q, const double *tile, size_t rows, int has_gaps,
                     int32_t *counts, float *errors)
{
    double past[(DC_FEEDBACK_TAPS + DC_HOP) * DC_STRIP] __attribute__((aligned(64)));
    memcpy(past, q->past, sizeof q->past);
    if (has_gaps)
        quantise_as(q, tile, rows, q->type, 1, past, counts, errors);
    else if (q->type == DC_F64)
        quantise_as(q, tile, rows, DC_F64, 0, past, counts, errors);
    else if (q->type == DC_F32)
        quantise_as(q, tile, rows, DC_F32, 0, past, counts, errors);
    else
        quantise_as(q, tile, rows, DC_I32, 0, past, counts, errors);
    for (size_t lane = 0; lane < q->width; lane++) {
        for (size_t i = 0; i < DC_FEEDBACK_TAPS; i++)
            q->past[i][lane] = past[(rows + i) * DC_STRIP + lane];
        if (!has_gaps)
            q->latest[lane] = tile[(rows - 1) * DC_STRIP + lane];
    }
    for (size_t lane = 0; lane < q->width; lane += LANES) {
        const vi used = *(const vi *)(q->used + lane);
        vf peak = *(vf *)(q->peak + lane);
        for (float *at = errors + lane; at < errors + rows * DC_STRIP; at += DC_STRIP) {
            *(vi *)at &= used;
            peak = max_f(abs_f(*(vf *)at), peak);
        }
        *(vf *)(q->peak + lane) = peak;
    }
}
