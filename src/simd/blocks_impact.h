/* lt_impact_step for several paths at once, with the same bits. */

#ifndef v_gather
INLINE vec v_gather(const double *base, bits at)
{
    uint64_t places[WIDTH];
    double values[WIDTH];
    u_store(places, at);
    for (int k = 0; k < WIDTH; k++) values[k] = base[places[k]];
    return v_load(values);
}
#endif

INLINE vec v_clip(vec x, double low, double high) { return v_min(v_max(x, v_set(low)), v_set(high)); }
INLINE vec v_between(vec a, vec b, vec share) { return v_add(a, v_mul(share, v_sub(b, a))); }
INLINE bits whole(vec x) { return u_and(as_bits(v_add(x, v_set(0x1p52))), u_set(0xffffffffu)); }

/* Returns twice the cell. */
INLINE vec impact_cell(const double *axis, const double *knots, vec value, vec *share)
{
    const vec squeezed = v_div(value, v_add(v_abs(value), v_set(axis[1])));
    const vec place = v_clip(v_mul_add(v_set(axis[2]), squeezed, v_set(axis[3])), 0.0, axis[0] - 2.0);
    const vec nearest = v_sub(v_add(place, v_set(0x1p52)), v_set(0x1p52));
    /* Twice a sign bit, as a double. */
    const vec above = as_vec(u_left(u_right(as_bits(v_sub(place, nearest)), 63), 62));
    const vec twice = v_sub(v_add(nearest, nearest), above);
    *share = v_clip(v_mul(v_sub(value, v_gather(knots, whole(twice))), v_gather(knots + 1, whole(twice))), -1e30, 1e30);
    return twice;
}

INLINE vec bilinear(const double *values, size_t row, bits at, vec u, vec v)
{
    return v_between(v_between(v_gather(values, at), v_gather(values + row, at), u),
                     v_between(v_gather(values + 2, at), v_gather(values + row + 2, at), u), v);
}

static TARGET void steer(const double *table, double low, double high, const double *p, double *held, size_t steps)
{
    const size_t rows = (size_t)table[1], columns = (size_t)table[5];
    const double *const knots = table + LT_IMPACT_HEADER, *const values = knots + 2 * (rows + columns);
    for (size_t t = 0; t < steps * LT_PATHS; t += WIDTH) {
        const vec position = v_load(held + t);
        vec u, v;
        const vec row = impact_cell(table + 1, knots, v_load(p + t), &u);
        const bits at = whole(v_mul_add(row, v_set(table[5]), impact_cell(table + 5, knots + 2 * rows, position, &v)));
        const vec gain = bilinear(values, 2 * columns, at, u, v);
        const vec rate = bilinear(values + 1, 2 * columns, at, v_clip(u, 0.0, 1.0), v_clip(v, 0.0, 1.0));
        const vec trade = v_mul(v_sub(gain, v_clip(gain, -table[0], table[0])), rate);
        v_store(held + t + LT_PATHS, v_clip(v_add(position, trade), low, high));
    }
}
