/* lt_impact_step for several paths at once, with the same bits. */

/* For each lane, the address that lies a whole number of doubles on from base. */
INLINE void addresses(const double *base, vec places, const double **out)
{
    uint64_t at[WIDTH];
    u_store(at, u_and(as_bits(v_add(places, v_set(0x1p52))), u_set(0xffffffffu)));
    UNROLL
    for (int k = 0; k < WIDTH; k++) out[k] = base + ((volatile uint64_t *)at)[k];
}

INLINE vec v_between(vec a, vec b, vec share) { return v_add(a, v_mul(share, v_sub(b, a))); }
INLINE vec clipped(vec x, double low, double high) { return v_clip(x, v_set(low), v_set(high)); }

/* Returns twice the cell. */
INLINE vec impact_cell(const double *axis, const double *knots, vec value, vec *share)
{
    const vec squeezed = v_div(value, v_add(v_abs(value), v_set(axis[1])));
    const vec place = clipped(v_mul_add(v_set(axis[2]), squeezed, v_set(axis[3])), 0.0, axis[0] - 2.0);
    const vec nearest = v_sub(v_add(place, v_set(0x1p52)), v_set(0x1p52));
    /* Twice a sign bit, as a double. */
    const vec above = as_vec(u_left(u_right(as_bits(v_sub(place, nearest)), 63), 62));
    const vec twice = v_sub(v_add(nearest, nearest), above);
    const double *cells[WIDTH];
    vec knot[2];
    addresses(knots, twice, cells);
    v_pairs(cells, 0, knot);
    *share = clipped(v_mul(v_sub(value, knot[0]), knot[1]), -1e30, 1e30);
    return twice;
}

INLINE vec bilinear(vec corners[4][2], int table, vec u, vec v)
{
    return v_between(v_between(corners[0][table], corners[1][table], u),
                     v_between(corners[2][table], corners[3][table], u), v);
}

static TARGET void steer(const double *table, double low, double high, const double *p, double *held, size_t steps)
{
    const size_t rows = (size_t)table[1], columns = (size_t)table[5];
    const double *const knots = table + LT_IMPACT_HEADER, *const values = knots + 2 * (rows + columns);
    for (size_t t = 0; t < steps * LT_PATHS; t += WIDTH) {
        const vec position = v_load(held + t);
        const double *cells[WIDTH];
        vec u, v, corners[4][2];
        const vec row = impact_cell(table + 1, knots, v_load(p + t), &u);
        const vec column = impact_cell(table + 5, knots + 2 * rows, position, &v);
        addresses(values, v_mul_add(row, v_set(table[5]), column), cells);
        UNROLL
        for (size_t k = 0; k < 4; k++) v_pairs(cells, k % 2 * 2 * columns + k / 2 * 2, corners[k]);
        const vec gain = bilinear(corners, 0, u, v);
        const vec rate = bilinear(corners, 1, clipped(u, 0.0, 1.0), clipped(v, 0.0, 1.0));
        const vec trade = v_mul(v_sub(gain, clipped(gain, -table[0], table[0])), rate);
        v_store(held + t + LT_PATHS, clipped(v_add(position, trade), low, high));
    }
}
