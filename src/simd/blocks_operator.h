/* Rows of the transition operator, and their elimination. */

/* 2^x for |x| <= 1/2: a Chebyshev fit within 4e-18 */
static const double EXP2[12] = {
    1.0, 0.6931471805599453, 0.24022650695910158, 0.055504108664821625,
    0.009618129107587256, 0.001333355814640647, 0.00015403530463724353, 1.5252733841556773e-05,
    1.3215432535912375e-06, 1.0178057087733941e-07, 7.074194297288521e-09, 4.4558179083360645e-10};

INLINE vec power_of_two(vec power)
{
    /* Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits. */
    const vec rounded = v_add(power, v_set(0x1.8p52));
    const vec fraction = polynomial(v_sub(power, v_sub(rounded, v_set(0x1.8p52))), EXP2, 12);
    return as_vec(u_add(as_bits(fraction), u_left(as_bits(rounded), 52)));
}

INLINE vec bell_terms(const double *nodes, const double *weights, double mean)
{
    const vec z = v_sub(v_load(nodes), v_set(mean));
    /* The floor keeps products of these terms clear of slow subnormal arithmetic. */
    return v_mul(v_load(weights), power_of_two(v_max(v_mul(v_mul(z, z), v_set(-0.7213475204444817)), v_set(-330.0))));
}

static TARGET void bell(const double *nodes, const double *weights, size_t n, double mean, double *out)
{
    for (size_t j = 0; j < n; j += WIDTH) v_store(out + j, bell_terms(nodes + j, weights + j, mean));
}

static TARGET double bell_sum(const double *nodes, const double *weights, size_t n, double mean)
{
    vec sum[PARTS];
    for (int h = 0; h < PARTS; h++) sum[h] = v_set(0.0);
    for (size_t j = 0; j < n; j += LT_LANES) {
        UNROLL
        for (int h = 0; h < PARTS; h++)
            sum[h] = v_add(sum[h], bell_terms(nodes + j + h * WIDTH, weights + j + h * WIDTH, mean));
    }
    return sum_lanes(sum);
}

static TARGET void lagrange(const double *offsets, double unit, const double *moves, const double *masses,
                            double (*sums)[LT_LANES])
{
    for (int k = 0; k < LT_POINTS; k += WIDTH) {
        vec distances[LT_ORDER], before[LT_ORDER], product = v_load(masses + k);
        UNROLL
        for (int j = 0; j < LT_ORDER; j++) {
            distances[j] = v_mul(v_add(v_set(offsets[j]), v_load(moves + k)), v_set(unit));
            before[j] = product;
            product = v_mul(product, distances[j]);
        }
        product = v_set(1.0);
        UNROLL
        for (int j = LT_ORDER - 1; j >= 0; j--) {
            add_to(sums[j] + k % LT_LANES, v_mul(before[j], product));
            product = v_mul(product, distances[j]);
        }
    }
}

static TARGET void eliminate(double *const *rows, double *sides, size_t pivot, size_t last_row, size_t last_column,
                             double inverse)
{
    const double *const from = rows[pivot];
    /* Whole vectors: this spoils some entries up to the pivot's column, which are never read again. */
    const size_t first_column = (pivot + 1) / LT_LANES * LT_LANES;
    double own[LT_SIDES];
    memcpy(own, sides + LT_SIDES * pivot, sizeof own);
    for (size_t i = pivot + 1; i < last_row; i++) {
        double *const row = rows[i];
        const double factor = row[pivot] * inverse;
        for (size_t j = first_column; j < last_column; j += LT_LANES) {
            UNROLL
            for (int h = 0; h < LT_LANES; h += WIDTH)
                v_store(row + j + h, v_mul_add(v_set(factor), v_load(from + j + h), v_load(row + j + h)));
        }
        UNROLL
        for (int side = 0; side < LT_SIDES; side++) sides[LT_SIDES * i + side] += factor * own[side];
    }
}
