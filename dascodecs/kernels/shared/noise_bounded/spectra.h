/* Welch's method with a Hann window, summed by octave.
 *
 * One complex transform serves two segments, as its real and its imaginary part. The transform is
 * linear, so that of a difference between neighbours is the difference of theirs. */

typedef struct {
    vf re, im;
} complex_lanes;

static double cosines[DC_SEGMENT]; /* of i / DC_SEGMENT turns */
static float hann[DC_SEGMENT], twiddles[DC_SEGMENT][2];
static uint8_t place_of_bin[DC_SEGMENT]; /* the transform leaves base-4 digits reversed */

/* A Hann window leaves white noise this much power a bin, and parting two segments 4 times that. */
#define WINDOW_POWER (4 * 0.375f * DC_SEGMENT)
/* Float32 rounds at about 2^-48 of a pair's whole power, which is spread over all its bins. */
#define ROUNDING_FLOOR (0x1p-41f / DC_SEGMENT)

static void prepare_spectra(void)
{
    /* By rotation, because libm's results differ between platforms. */
    const double turn_cos = 0.9996988186962042, turn_sin = 0.024541228522912288;
    double cosine = 1, sine = 0;
    for (int i = 0; i < DC_SEGMENT; i++) {
        const double next = cosine * turn_cos - sine * turn_sin;
        cosines[i] = cosine;
        hann[i] = (float)(0.5 - 0.5 * cosine);
        twiddles[i][0] = (float)cosine;
        twiddles[i][1] = (float)-sine;
        place_of_bin[i] = (uint8_t)((i & 3) << 6 | (i & 12) << 2 | (i & 48) >> 2 | i >> 6);
        sine = sine * turn_cos + cosine * turn_sin;
        cosine = next;
    }
}

INLINE complex_lanes turned(vf re, vf im, int turn)
{
    const vf cosine = splat(twiddles[turn][0]), sine = splat(twiddles[turn][1]);
    return (complex_lanes){re * cosine - im * sine, re * sine + im * cosine};
}

/* One radix-4 step of decimation in frequency. */
INLINE void butterfly(complex_lanes a, complex_lanes b, complex_lanes c, complex_lanes d,
                      complex_lanes *out, int apart, int turn)
{
    const complex_lanes even = {a.re + c.re, a.im + c.im}, odd = {b.re + d.re, b.im + d.im};
    const complex_lanes near = {a.re - c.re, a.im - c.im}, far = {b.re - d.re, b.im - d.im};
    out[0] = (complex_lanes){even.re + odd.re, even.im + odd.im};
    if (apart == 1) {
        out[1] = (complex_lanes){near.re + far.im, near.im - far.re};
        out[2] = (complex_lanes){even.re - odd.re, even.im - odd.im};
        out[3] = (complex_lanes){near.re - far.im, near.im + far.re};
    } else {
        out[apart] = turned(near.re + far.im, near.im - far.re, turn);
        out[2 * apart] = turned(even.re - odd.re, even.im - odd.im, 2 * turn);
        out[3 * apart] = turned(near.re - far.im, near.im + far.re, 3 * turn);
    }
}

INLINE complex_lanes windowed(const float *tile, int row)
{
    const vf weight = splat(hann[row]);
    return (complex_lanes){*(const vf *)(tile + row * DC_STRIP) * weight,
                           *(const vf *)(tile + (row + DC_HOP) * DC_STRIP) * weight};
}

INLINE void transform_pass(complex_lanes *z, int apart)
{
    for (int i = 0; i < apart; i++) {
        for (complex_lanes *at = z + i; at < z + DC_SEGMENT; at += 4 * apart)
            butterfly(at[0], at[apart], at[2 * apart], at[3 * apart], at, apart,
                      i * (DC_SEGMENT / 4 / apart));
    }
}

static void transform_pair(const float *tile, complex_lanes *z)
{
    const int apart = DC_SEGMENT / 4;
    for (int i = 0; i < apart; i++)
        butterfly(windowed(tile, i), windowed(tile, i + apart), windowed(tile, i + 2 * apart),
                  windowed(tile, i + 3 * apart), z + i, apart, i);
    transform_pass(z, 16);
    transform_pass(z, 4);
    transform_pass(z, 1);
}

/* Each lane's left neighbour. `edge` gives the first lane's, and then takes the last lane. */
INLINE vf lanes_before(vf x, float *edge)
{
#if LANES == 8
    const vf rotated = (vf)SHUFFLE(vi, x, x, 7, 0, 1, 2, 3, 4, 5, 6);
    const vf before = _mm256_blend_ps(rotated, splat(*edge), 1);
#else
    const vf rotated = (vf)SHUFFLE(vi, x, x, 3, 0, 1, 2);
    vf before = rotated;
    before[0] = *edge;
#endif
    *edge = rotated[0];
    return before;
}

INLINE vf power_of(vf re, vf im)
{
    return re * re + im * im;
}

static void segment_powers(const float *tile, size_t width, float *edge, dc_powers *out)
{
    complex_lanes z[DC_SEGMENT] __attribute__((aligned(64)));
    memset(out, 0, 2 * sizeof *out);
    for (size_t lane = 0; lane < width; lane += LANES) {
        vf sums[DC_OCTAVES][2][2]; /* by segment, and by channel or difference */
        transform_pair(tile + lane, z);
        const complex_lanes up = z[place_of_bin[1]], down = z[place_of_bin[DC_SEGMENT - 1]];
        vf whole = power_of(z[0].re, z[0].im) + power_of(up.re, up.im) + power_of(down.re, down.im);
        for (int octave = 0; octave < DC_OCTAVES; octave++) {
            vf first = {0}, second = {0}, first_between = {0}, second_between = {0};
            for (int bin = 2 << octave; bin < 4 << octave; bin++) {
                const complex_lanes a = z[place_of_bin[bin]], b = z[place_of_bin[DC_SEGMENT - bin]];
                const vf re1 = a.re + b.re, im1 = a.im - b.im, re2 = a.im + b.im, im2 = b.re - a.re;
                float *carried = edge + 4 * bin;
                first += power_of(re1, im1);
                second += power_of(re2, im2);
                first_between += power_of(re1 - lanes_before(re1, carried),
                                          im1 - lanes_before(im1, carried + 1));
                second_between += power_of(re2 - lanes_before(re2, carried + 2),
                                           im2 - lanes_before(im2, carried + 3));
            }
            sums[octave][0][0] = first;
            sums[octave][0][1] = first_between;
            sums[octave][1][0] = second;
            sums[octave][1][1] = second_between;
            whole += first + second;
        }
        const vf floors[2] = {whole * ROUNDING_FLOOR,
                              (whole + lanes_before(whole, edge)) * ROUNDING_FLOOR};
        for (int octave = 0; octave < DC_OCTAVES; octave++) {
            for (int i = 0; i < 4; i++) {
                const vf mean = sums[octave][i / 2][i % 2] / (float)(2 << octave) - floors[i % 2];
                *(vf *)&out[i / 2].at[octave][i % 2 * DC_STRIP + lane] =
                    (vf)((vi)(mean / WINDOW_POWER) & ~(mean < 0));
            }
        }
    }
}

/* Over the segments that count, and whose power in this octave is not over `limit`. */
INLINE vf mean_under(const dc_powers *segments, const int32_t *counts, size_t n, int octave,
                     int lane, vf limit)
{
    vf sum = {0};
    vi taken = {0};
    for (size_t s = 0; s < n; s++) {
        const vf power = *(const vf *)&segments[s].at[octave][lane];
        const vi take = *(const vi *)(counts + s * DC_SERIES + lane) & ~(power > limit);
        sum += (vf)((vi)power & take);
        taken -= take;
    }
    return sum / to_float(taken);
}

static void mean_powers(const dc_powers *segments, const int32_t *counts, size_t n, dc_powers *out)
{
    for (int octave = 0; octave < DC_OCTAVES; octave++) {
        for (int lane = 0; lane < DC_SERIES; lane += LANES)
            *(vf *)&out->at[octave][lane] =
                mean_under(segments, counts, n, octave, lane, splat(__builtin_inff()));
    }
}

/* A median would fail once an event fills half of the chunk. So start from the quietest segment,
 * and add those that steady noise could explain: first those under a multiple of its power, and
 * then those under a multiple of their mean. An octave of few bins scatters more, and so cannot
 * tell a weak event by itself: a segment that is loud in one octave is left out of all below. */
static void quiet_powers(const dc_powers *segments, const int32_t *counts, size_t n, int32_t *quiet,
                         dc_powers *out)
{
    static const float over_least[DC_OCTAVES] = {64, 16, 8, 4, 3, 2.5f};
    static const float over_mean[DC_OCTAVES] = {5, 4, 3, 2.5f, 2, 2};
    memcpy(quiet, counts, n * DC_SERIES * sizeof *counts);
    for (int lane = 0; lane < DC_SERIES; lane += LANES) {
        for (int octave = DC_OCTAVES - 1; octave >= 0; octave--) {
            vf least = splat(__builtin_inff());
            for (size_t s = 0; s < n; s++) {
                const vf power = *(const vf *)&segments[s].at[octave][lane];
                const vi lower = *(const vi *)(quiet + s * DC_SERIES + lane) & (power < least);
                least = (vf)pick(lower, (vi)power, (vi)least);
            }
            const vf limit = over_mean[octave] * mean_under(segments, quiet, n, octave, lane,
                                                            least * over_least[octave]);
            *(vf *)&out->at[octave][lane] = mean_under(segments, quiet, n, octave, lane, limit);
            for (size_t s = 0; s < n; s++)
                *(vi *)(quiet + s * DC_SERIES + lane) &=
                    ~(*(const vf *)&segments[s].at[octave][lane] > limit);
        }
    }
}
