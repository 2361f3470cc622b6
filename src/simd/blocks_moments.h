/* Sums over the rows at which two series both have a finite value. */

/* Eight rows from `at`, filled up with NaN past n. The values come back in *x and *y, or NaN in both. */
INLINE void paired_rows(const double *xs, const double *ys, size_t at, size_t n, vec *x, vec *y)
{
    double last[2][LT_LANES];
    xs += at, ys += at;
    if (at + LT_LANES > n) {
        for (size_t t = 0; t < LT_LANES; t++)
            last[0][t] = at + t < n ? xs[t] : NAN, last[1][t] = at + t < n ? ys[t] : NAN;
        xs = last[0], ys = last[1];
    }
    PREFETCH(xs, 2048);
    PREFETCH(ys, 2048);
    UNROLL
    for (int h = 0; h < PARTS; h++) {
        const vec a = v_load(xs + h * WIDTH), b = v_load(ys + h * WIDTH), gap = v_mul(v_sub(a, a), b);
        x[h] = v_add(a, gap), y[h] = v_add(b, gap);
    }
}

static TARGET size_t ranges(const double *xs, const double *ys, size_t n, lt_range *out)
{
    vec low[2][PARTS], high[2][PARTS], total[2][PARTS], count[PARTS], values[2][PARTS];
    for (int h = 0; h < PARTS; h++) {
        low[0][h] = low[1][h] = v_set(INFINITY), high[0][h] = high[1][h] = v_set(-INFINITY);
        total[0][h] = total[1][h] = count[h] = v_set(0.0);
    }
    for (size_t at = 0; at < n; at += LT_LANES) {
        paired_rows(xs, ys, at, n, values[0], values[1]);
        UNROLL
        for (int h = 0; h < PARTS; h++) {
            UNROLL
            for (int k = 0; k < 2; k++) {
                low[k][h] = v_min(values[k][h], low[k][h]), high[k][h] = v_max(values[k][h], high[k][h]);
                total[k][h] = v_add(total[k][h], or_zero(values[k][h], values[0][h]));
            }
            count[h] = v_add(count[h], or_zero(v_set(1.0), values[0][h]));
        }
    }
    for (int k = 0; k < 2; k++) {
        double ends[2][LT_LANES];
        for (int h = 0; h < PARTS; h++) v_store(ends[0] + h * WIDTH, low[k][h]), v_store(ends[1] + h * WIDTH, high[k][h]);
        out[k] = (lt_range){INFINITY, -INFINITY, sum_lanes(total[k])};
        for (int lane = 0; lane < LT_LANES; lane++) {
            out[k].low = ends[0][lane] < out[k].low ? ends[0][lane] : out[k].low;
            out[k].high = ends[1][lane] > out[k].high ? ends[1][lane] : out[k].high;
        }
    }
    return (size_t)sum_lanes(count);
}

static TARGET lt_products products(const double *xs, const double *ys, size_t n, const lt_units *units)
{
    const lt_units in = *units;
    vec xx[PARTS], yy[PARTS], xy[PARTS], squares[PARTS], x[PARTS], y[PARTS];
    for (int h = 0; h < PARTS; h++) xx[h] = yy[h] = xy[h] = squares[h] = v_set(0.0);
    for (size_t at = 0; at < n; at += LT_LANES) {
        paired_rows(xs, ys, at, n, x, y);
        UNROLL
        for (int h = 0; h < PARTS; h++) {
            const vec a = or_zero(v_mul(v_sub(x[h], v_set(in.x_mean)), v_set(in.x_scale)), x[h]);
            const vec b = or_zero(v_mul(v_sub(y[h], v_set(in.y_mean)), v_set(in.y_scale)), x[h]), both = v_mul(a, b);
            xx[h] = v_mul_add(a, a, xx[h]), yy[h] = v_mul_add(b, b, yy[h]);
            xy[h] = v_add(xy[h], both), squares[h] = v_mul_add(both, both, squares[h]);
        }
    }
    return (lt_products){sum_lanes(xx), sum_lanes(yy), sum_lanes(xy), sum_lanes(squares)};
}
