/* The threshold rule, 64 steps at a time, and the sweep's skip over steps that change nothing. */

/* GCC and Clang turn this into one instruction where there is one. */
INLINE int count_bits(uint64_t x)
{
    x -= (x >> 1) & 0x5555555555555555ull;
    x = (x & 0x3333333333333333ull) + ((x >> 2) & 0x3333333333333333ull);
    return (int)((((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0full) * 0x0101010101010101ull) >> 56);
}

INLINE int all_finite(vec x) { return v_less(v_sub(x, x), v_set(1.0)) == ALL_SET; }

/* The flags are constants at each call, so each combination compiles to its own loop. */
INLINE size_t hold_blocks(lt_holding *state, const lt_steps *steps, size_t blocks, int trusted,
                          const int varying, const int record)
{
    const lt_steps in = *steps;
    const double flip_size = state->side[1] - state->side[0];
    const vec fixed = v_set(state->threshold);
    uint64_t was_long = (uint64_t)state->is_long;
    int64_t flips = 0;
    vec gross[PARTS];
    size_t block;
#ifdef v_choose
    const vec short_side = v_set(state->side[0]), long_side = v_set(state->side[1]);
#define POSITIONS(mask) v_choose(mask, short_side, long_side)
#else
    double patterns[WIDTH << WIDTH];
    for (int k = 0; k < WIDTH << WIDTH; k++) patterns[k] = state->side[(k / WIDTH) >> (k % WIDTH) & 1];
#define POSITIONS(mask) v_load(patterns + ((mask) & ALL_SET) * WIDTH)
#endif

    for (int h = 0; h < PARTS; h++) gross[h] = v_load(state->gross + h * WIDTH);
    for (block = 0; block < blocks; block++) {
        const size_t at = block * LT_BLOCK;
        uint64_t below_top = 0, above_bottom = 0;
        vec sum[PARTS], check[2] = {v_set(0.0), v_set(0.0)};

        UNROLL
        for (int t = LT_BLOCK - WIDTH; t >= 0; t -= WIDTH) {
            const vec p = v_load(in.signal + at + t), q = varying ? v_load(in.thresholds + at + t) : fixed;
            below_top = (below_top << WIDTH) + v_less(p, q);
            above_bottom = (above_bottom << WIDTH) + v_less(v_sub(v_set(0.0), q), p);
            check[t / WIDTH & 1] = v_add(check[t / WIDTH & 1], p);
        }
        /* Both tests fail only for p = q = 0, which holds. An "up" step generates a carry and a
         * "hold" step propagates one, so one addition runs the last signal through the holds. */
        const uint64_t up = above_bottom & ~below_top, held = ~(above_bottom ^ below_top);
        const uint64_t is_long = up | (held & ~((up | held) + up + was_long));
        uint64_t flipped = is_long ^ (is_long << 1 | was_long);

        UNROLL
        for (int t = 0; t < LT_BLOCK; t += WIDTH) {
            const vec position = POSITIONS(is_long >> t), pnl = v_mul(position, v_load(in.returns + at + t));
            const int h = t / WIDTH % PARTS;
            sum[h] = t < LT_LANES ? pnl : v_add(sum[h], pnl);
            if (record) {
                v_store(in.positions + at + t, position);
                v_store(in.pnl + at + t, pnl);
            }
        }
        /* A NaN or an infinity anywhere in the block survives into these sums. */
        UNROLL
        for (int h = 0; h < PARTS; h++) check[h & 1] = v_add(check[h & 1], sum[h]);
        if (!all_finite(v_add(check[0], check[1])) && !trusted) break;

        UNROLL
        for (int h = 0; h < PARTS; h++) gross[h] = v_add(gross[h], sum[h]);
        was_long = is_long >> 63;
        flips += count_bits(flipped);
        if (record || in.costs) {
            for (; flipped; flipped &= flipped - 1) {
                const size_t t = at + (size_t)count_bits(~flipped & (flipped - 1));
                const double cost = in.costs ? in.costs[t] : state->cost;
                if (in.costs) state->flip_costs += cost;
                if (record) in.pnl[t] -= cost * flip_size;
            }
        }
    }
    for (int h = 0; h < PARTS; h++) v_store(state->gross + h * WIDTH, gross[h]);
    state->is_long = (int)was_long;
    state->flips += flips;
    return block;
}

static TARGET size_t hold(lt_holding *state, const lt_steps *steps, size_t blocks, int trusted)
{
    if (steps->thresholds)
        return steps->positions ? hold_blocks(state, steps, blocks, trusted, 1, 1)
                                : hold_blocks(state, steps, blocks, trusted, 1, 0);
    return steps->positions ? hold_blocks(state, steps, blocks, trusted, 0, 1)
                            : hold_blocks(state, steps, blocks, trusted, 0, 0);
}

static TARGET size_t quiet(const double *signal, const double *returns, size_t n, double low, double high,
                           double *total)
{
    vec sum[PARTS];
    size_t at;

    for (int h = 0; h < PARTS; h++) sum[h] = v_set(0.0);
    for (at = 0; at + LT_QUIET <= n; at += LT_QUIET) {
        vec pair[PARTS];
        unsigned inside = ALL_SET;
        UNROLL
        for (int h = 0; h < PARTS; h++) {
            const size_t t = at + h * WIDTH;
            pair[h] = v_add(v_load(returns + t), v_load(returns + t + LT_LANES));
            /* pair - pair is zero, or a NaN that fails both comparisons. */
            const vec p = v_add(v_load(signal + t), v_sub(pair[h], pair[h]));
            const vec next = v_load(signal + t + LT_LANES);
            inside &= v_less(v_set(low), p) & v_less(p, v_set(high));
            inside &= v_less(v_set(low), next) & v_less(next, v_set(high));
        }
        if (inside != ALL_SET) break;
        UNROLL
        for (int h = 0; h < PARTS; h++) sum[h] = v_add(sum[h], pair[h]);
    }
    if (at) *total += sum_lanes(sum);
    return at;
}
