/* Least squares for four filters at once, one in each lane. Four doubles on every CPU, so that all
 * encode alike. */

typedef double four_doubles __attribute__((vector_size(32), ANYWHERE));
typedef int64_t four_masks __attribute__((vector_size(32), ANYWHERE));

#define FOUR(at) (*(four_doubles *)(at))
#define COVARIANCE(c, i, k) FOUR((c).at + (ptrdiff_t)(i) * (c).step + (ptrdiff_t)(k) * (c).lag)
#define ONLY(mask, x) ((four_doubles)((mask) & (four_masks)(x)))
#define EITHER(mask, yes, no) \
    ((four_doubles)(((mask) & (four_masks)(yes)) | (~(mask) & (four_masks)(no))))

static void factor_systems(dc_systems *s, dc_four_lines c, size_t order, double floor,
                           double ridge)
{
    four_doubles error = FOUR(s->errors[0]) = COVARIANCE(c, 0, 0) + floor;
    const four_doubles least = error * ridge;
    s->order = order;
    for (size_t i = 0; i < order; i++) {
        four_doubles *row = (four_doubles *)s->upper[i], factors[DC_MAX_ORDER];
        const four_doubles variance = COVARIANCE(c, i + 1, 0);
        row[i] = variance * (1 + ridge);
        for (size_t j = i + 1; j < order; j++)
            row[j] = COVARIANCE(c, i + 1, j - i);
        row[order] = COVARIANCE(c, 0, i + 1);
        row[order + 1] = row[order + 2] = row[order + 3] = (four_doubles){0};
        for (size_t m = 0; m < i; m++)
            factors[m] = FOUR(s->upper[m][i]) * FOUR(s->inverse_pivots[m]);
        for (size_t j = i; j <= order; j += 4) {
            four_doubles sum[4];
            UNROLL for (int k = 0; k < 4; k++)
                sum[k] = row[j + k];
            for (size_t m = 0; m < i; m++)
                UNROLL for (int k = 0; k < 4; k++)
                    sum[k] -= factors[m] * FOUR(s->upper[m][j + k]);
            UNROLL for (int k = 0; k < 4; k++)
                row[j + k] = sum[k];
        }
        /* A dead, missing or repeated neighbour gets no tap. */
        const four_masks useful = row[i] > variance * (2 * ridge) + 1e-200;
        const four_doubles inverse = FOUR(s->inverse_pivots[i]) = ONLY(useful, 1 / row[i]);
        FOUR(s->pivots[i]) = ONLY(useful, row[i]);
        error -= row[order] * row[order] * inverse;
        FOUR(s->errors[i + 1]) = error = EITHER(error > least, error, least);
    }
}

/* Each tap is rounded as it is solved, so that the later ones make up for it. */
static void round_taps(dc_systems *s, const double *orders, const double *scales, double limit)
{
    four_doubles rest[DC_MAX_ORDER], excess = {0};
    const four_doubles scale = FOUR(scales), unit = 1 / scale;
    const four_doubles most = limit ? limit * scale - 1 : (four_doubles){0} + ((1 << 23) - 1);
    size_t highest = 0;
    for (int lane = 0; lane < 4; lane++)
        highest = orders[lane] > highest ? (size_t)orders[lane] : highest;
    for (size_t i = 0; i < highest; i++)
        rest[i] = FOUR(s->upper[i][s->order]);
    for (size_t i = highest; i--;) {
        const four_doubles exact =
            ONLY(FOUR(orders) > (double)i, rest[i] * (FOUR(s->inverse_pivots[i]) * scale));
        const four_doubles below = EITHER(exact < most, exact, most);
        const four_doubles within = EITHER(below > -most, below, -most);
        const four_doubles tap = FOUR(s->taps[i]) = (within + 0x1.8p52 - 0x1.8p52) * unit;
        const four_doubles cut = (exact - within) * unit;
        excess += cut * cut * FOUR(s->pivots[i]);
        for (size_t m = i; m--;)
            rest[m] -= FOUR(s->upper[m][i]) * tap;
    }
    FOUR(s->excess) = excess;
}

static void pool_lanes(dc_four_lines from, const double *weights, size_t side, dc_four_lines to)
{
    const four_doubles weight = FOUR(weights);
    /* Where all steps have the same covariances, one row holds them all. */
    for (size_t i = 0; i < (from.step ? side : 1); i++) {
        for (size_t k = 0; k < side - i; k++) {
            const four_doubles x = COVARIANCE(from, i, k) * weight;
            to.at[i * to.step + k * to.lag] = (x[0] + x[2]) + (x[1] + x[3]);
        }
    }
}

static void install_solve(dc_kernels *k)
{
    k->factor_systems = factor_systems;
    k->round_taps = round_taps;
    k->pool_lanes = pool_lanes;
}
