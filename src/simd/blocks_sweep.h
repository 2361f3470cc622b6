/* The records of a signal: of the steps beyond a floor, those whose |p| is the largest since their sign last
 * changed.
 *
 * A positive p raises the signed record to p at least, and a negative one lowers it to p at most. So a step
 * is a clip, and eight stretches can run side by side as a band's do.
 */

#define SWEEP_AHEAD (8 * LT_SCAN + 1024) /* bytes by which the input is fetched ahead */

/* The steps, transposed: lane l has stretch l. */
typedef struct {
    double lowest[LT_SCAN], highest[LT_SCAN]; /* where the record can be after each step, from any start */
    double before[LT_SCAN];                   /* the stretch's earlier returns */
    double returns[LT_LANES];                 /* their whole sum */
} sweep_batch;

/* Returns whether every value was finite. Unless `gappy`, the sums are of no use if not. */
INLINE int reduce_stretches(const double *signal, const double *returns, size_t n, double floor,
                            const int gappy, sweep_batch *batch)
{
    const size_t length = n / LT_LANES;
    const double *signals[LT_LANES], *earnings[LT_LANES];
    vec low[PARTS], high[PARTS], sum[PARTS], check[PARTS];
    UNROLL
    for (size_t k = 0; k < LT_LANES; k++)
        signals[k] = signal + k * length, earnings[k] = returns + k * length;
    UNROLL
    for (int h = 0; h < PARTS; h++)
        low[h] = v_set(-INFINITY), high[h] = v_set(INFINITY), sum[h] = check[h] = v_set(0.0);
    for (size_t t = 0; t < length; t += WIDTH) {
        UNROLL
        for (size_t h = 0; h < PARTS; h++) {
            vec p[WIDTH], r[WIDTH];
            v_columns(signals + h * WIDTH, t, p);
            v_columns(earnings + h * WIDTH, t, r);
            UNROLL
            for (size_t k = 0; k < WIDTH; k++) {
                const size_t at = (t + k) * LT_LANES + h * WIDTH;
                const vec lower = v_if_less(v_set(floor), p[k], p[k], v_set(-INFINITY));
                const vec upper = v_if_less(p[k], v_set(-floor), p[k], v_set(INFINITY));
                if (!h) PREFETCH(signal + at, SWEEP_AHEAD), PREFETCH(returns + at, SWEEP_AHEAD);
                v_store(batch->lowest + at, low[h] = v_clip(low[h], lower, upper));
                v_store(batch->highest + at, high[h] = v_clip(high[h], lower, upper));
                v_store(batch->before + at, sum[h]);
                sum[h] = v_add(sum[h], gappy ? or_zero(r[k], r[k]) : r[k]);
                check[h] = v_add(check[h], p[k]);
            }
        }
    }
    UNROLL
    for (int h = 0; h < PARTS; h++)
        v_store(batch->returns + h * WIDTH, sum[h]), check[h] = v_add(check[h], sum[h]);
    return isfinite(sum_lanes(check));
}

/* Sets bit t of each stretch's mark if its step t moves the record, which starts the stretch at `starts`. */
INLINE void mark_records(const sweep_batch *batch, size_t n, const double *starts, uint64_t *marks)
{
    for (size_t h = 0; h < LT_LANES; h += WIDTH) {
        const vec start = v_load(starts + h);
        const vec low = v_load(batch->lowest + n - LT_LANES + h);
        const vec high = v_load(batch->highest + n - LT_LANES + h);
        /* Both signs would have closed a stretch's range. With one, a start within it has never moved. */
        const unsigned still = v_less(low, start) & v_less(start, high);
        vec record = start;
        bits found = u_set(0);
        for (size_t row = 0; still != ALL_SET && row < n; row += LT_BLOCK) {
            UNROLL
            for (size_t k = 0; k < LT_BLOCK; k += LT_LANES) {
                const size_t at = row + k + h;
                const vec was = record;
                record = v_clip(start, v_load(batch->lowest + at), v_load(batch->highest + at));
                /* The addition carries into the top bit unless the move is zero. */
                const bits moved = u_add(as_bits(v_abs(v_sub(record, was))), u_set(~0ull >> 1));
                found = u_or(u_right(found, 1), u_and(moved, u_set(1ull << 63)));
            }
        }
        u_store(marks + h, found);
    }
    for (int lane = 0; lane < LT_LANES; lane++) marks[lane] >>= 64 - n / LT_LANES;
}

static TARGET int records(lt_finder *finder, const double *signal, const double *returns, size_t n,
                          lt_records *out)
{
    ALIGNED sweep_batch batch;
    ALIGNED double starts[LT_LANES];
    ALIGNED uint64_t marks[LT_LANES];
    int infinite = 0;
    const size_t length = n / LT_LANES;
    const uint64_t last_step = 1ull << (length - 1);
    size_t count = 0;

    if (finder->had_gaps || !reduce_stretches(signal, returns, n, finder->floor, 0, &batch)) {
        const int unearning = count_gaps(returns, n, &infinite);
        const int unsignalled = count_gaps(signal, n, &infinite);
        if (infinite) return 0;
        finder->missing_signals += unsignalled;
        finder->missing_returns += unearning;
        finder->had_gaps = unsignalled || unearning;
        reduce_stretches(signal, returns, n, finder->floor, 1, &batch);
    }
    for (size_t lane = 0; lane < LT_LANES; lane++) {
        starts[lane] = finder->record;
        const size_t last = n - LT_LANES + lane;
        finder->record = lt_clip(starts[lane], batch.lowest[last], batch.highest[last]);
    }
    mark_records(&batch, n, starts, marks);
    for (size_t lane = 0; lane < LT_LANES; lane++) {
        const double earlier = finder->returns;
        size_t k = count;
        count += (size_t)count_bits(marks[lane]);
        /* Four at a time, for fewer branches. What is written beyond the stretch's records is of no use. */
        for (uint64_t mark = marks[lane]; mark; k += 4) {
            UNROLL
            for (size_t j = k; j < k + 4; j++, mark &= mark - 1) {
                const size_t t = (size_t)lowest_bit(mark | last_step), row = lane * length + t;
                out->rows[j] = (int32_t)row;
                out->signal[j] = signal[row];
                out->returns_before[j] = earlier + batch.before[t * LT_LANES + lane];
            }
        }
        finder->returns = earlier + batch.returns[lane];
    }
    out->count = count;
    return 1;
}
