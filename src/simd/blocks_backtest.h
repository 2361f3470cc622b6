/* The threshold rule, 64 steps at a time. */

/* GCC and Clang turn this into one instruction where there is one. */
INLINE int count_bits(uint64_t x)
{
    x -= (x >> 1) & 0x5555555555555555ull;
    x = (x & 0x3333333333333333ull) + ((x >> 2) & 0x3333333333333333ull);
    return (int)((((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0full) * 0x0101010101010101ull) >> 56);
}

/* x must not be 0. */
#if defined(__GNUC__) || defined(__clang__)
INLINE int lowest_bit(uint64_t x) { return __builtin_ctzll(x); }
#else
INLINE int lowest_bit(uint64_t x) { return count_bits(~x & (x - 1)); }
#endif

/* The NaNs among n values, a multiple of LT_BLOCK. Sets *infinite if there is an infinity. */
INLINE int count_gaps(const double *values, size_t n, int *infinite)
{
    vec check[4] = {v_set(0.0), v_set(0.0), v_set(0.0), v_set(0.0)};
    int count = 0;
    for (size_t at = 0; at < n; at += LT_BLOCK) {
        UNROLL
        for (size_t t = 0; t < LT_BLOCK; t += WIDTH)
            check[t / WIDTH % 4] = v_add(check[t / WIDTH % 4], v_load(values + at + t));
    }
    if (all_finite(v_add(v_add(check[0], check[1]), v_add(check[2], check[3])))) return 0;
    for (size_t at = 0; at < n; at += LT_BLOCK) count += count_bits(gaps_in(values + at, LT_BLOCK, infinite));
    return count;
}

/* An "up" step generates a carry and a step that is neither up nor down propagates one, so one
 * addition runs the last signal through each stretch of holds. Bit t is 1 where step t is long. */
INLINE uint64_t last_side(uint64_t up, uint64_t held, uint64_t was_long)
{
    return up | (held & ~((up | held) + up + was_long));
}

/* Whether no step of a block reaches the threshold on the far side, which is all that could flip it. */
INLINE int stays(const double *signal, double threshold, uint64_t is_long)
{
    const vec away = v_set(is_long ? -1.0 : 1.0);
    vec farthest[2] = {v_set(0.0), v_set(0.0)}, check[2] = {v_set(0.0), v_set(0.0)};
    UNROLL
    for (int t = 0; t < LT_BLOCK; t += WIDTH) {
        const vec p = v_mul(away, v_load(signal + t));
        farthest[t / WIDTH & 1] = v_max(farthest[t / WIDTH & 1], p);
        check[t / WIDTH & 1] = v_add(check[t / WIDTH & 1], p);
    }
    return v_less(v_max(farthest[0], farthest[1]), v_set(threshold)) == ALL_SET &&
           all_finite(v_add(check[0], check[1]));
}

/* The flags are constants at each call, so each combination compiles to its own loop. Returns where it stopped:
 * if `gappy`, after a few whole blocks in a row; if not, before a block that is not all finite. */
INLINE size_t hold_blocks(lt_holding *state, const lt_steps *steps, size_t block, size_t blocks,
                          const int gappy, const int varying, const int record)
{
    const lt_steps in = *steps;
    const double threshold = state->threshold, flip_size = state->side[1] - state->side[0];
    uint64_t was_long = (uint64_t)state->is_long, recent_flips = 0;
    int64_t flips = 0;
    vec gross[PARTS], largest = v_set(0.0);
    int whole_blocks = 0;
#ifdef v_choose
    const vec short_side = v_set(state->side[0]), long_side = v_set(state->side[1]);
#define POSITIONS(mask) v_choose(mask, short_side, long_side)
#else
    double patterns[WIDTH << WIDTH];
    for (int k = 0; k < WIDTH << WIDTH; k++) patterns[k] = state->side[(k / WIDTH) >> (k % WIDTH) & 1];
#define POSITIONS(mask) v_load(patterns + ((mask) & ALL_SET) * WIDTH)
#endif
#define EARN(positions_at_t)                                             \
    UNROLL                                                               \
    for (int t = 0; t < LT_BLOCK; t += WIDTH) {                          \
        vec r = v_load(in.returns + at + t);                             \
        if (gappy) {                                                     \
            earning |= (uint64_t)v_less(v_abs(r), v_set(INFINITY)) << t; \
            largest = v_max(v_abs(r), largest);                          \
            r = v_if_less(v_abs(r), v_set(INFINITY), r, v_set(0.0));     \
        }                                                                \
        const vec position = positions_at_t, pnl = v_mul(position, r);   \
        sum[t / WIDTH % PARTS] = v_add(sum[t / WIDTH % PARTS], pnl);     \
        if (record) {                                                    \
            v_store(in.positions + at + t, position);                    \
            v_store(in.pnl + at + t, pnl);                               \
        }                                                                \
    }

    for (int h = 0; h < PARTS; h++) gross[h] = v_load(state->gross + h * WIDTH);
    for (; block < blocks && whole_blocks < 8; block++) {
        const size_t at = block * LT_BLOCK;
        uint64_t flipped = 0, ends_long = was_long;
        uint64_t signalled = 0, earning = 0;
        vec sum[PARTS], check = v_set(0.0);

        UNROLL
        for (int h = 0; h < PARTS; h++) sum[h] = gross[h];
        UNROLL
        for (int line = 0; line < 8 * LT_BLOCK; line += 64) {
            PREFETCH(in.signal + at, 4096 + line);
            PREFETCH(in.returns + at, 4096 + line);
        }

        /* Both branches give the same bits. The first is tried unless flips have been coming thick. */
        if (!varying && !gappy && (recent_flips & 3) != 3 && stays(in.signal + at, threshold, was_long)) {
            const vec kept = v_set(state->side[was_long]);
            EARN(kept)
        } else {
            uint64_t below_top = 0, above_bottom = 0;
            UNROLL
            for (int t = LT_BLOCK - WIDTH; t >= 0; t -= WIDTH) {
                const vec p = v_load(in.signal + at + t);
                const vec q = varying ? v_load(in.thresholds + at + t) : v_set(threshold);
                below_top = (below_top << WIDTH) + v_less(p, q);
                above_bottom = (above_bottom << WIDTH) + v_less(v_sub(v_set(0.0), q), p);
                check = v_add(check, p);
                if (gappy) {
                    signalled = (signalled << WIDTH) + v_less(v_abs(p), v_set(INFINITY));
                    largest = v_max(v_abs(p), largest);
                }
            }
            /* Both tests fail only for a NaN and for p = q = 0, which hold. */
            const uint64_t is_long = last_side(above_bottom & ~below_top, ~(above_bottom ^ below_top), was_long);
            flipped = is_long ^ (is_long << 1 | was_long);
            ends_long = is_long >> 63;
            EARN(POSITIONS(is_long >> t))
        }
        /* A NaN or an infinity anywhere in the block survives into these sums. */
        UNROLL
        for (int h = 0; h < PARTS; h++) check = v_add(check, sum[h]);
        if (!gappy && !all_finite(check)) break;
        if (gappy) {
            state->missing_signals += count_bits(~signalled);
            state->missing_returns += count_bits(~earning);
            whole_blocks = ~(signalled & earning) ? 0 : whole_blocks + 1;
        }

        UNROLL
        for (int h = 0; h < PARTS; h++) gross[h] = sum[h];
        was_long = ends_long;
        recent_flips = flipped ? recent_flips << 1 | 1 : recent_flips >> 1 & 7;
        flips += count_bits(flipped);
        if (record || in.costs) {
            for (; flipped; flipped &= flipped - 1) {
                const size_t t = at + (size_t)lowest_bit(flipped);
                const double cost = in.costs ? in.costs[t] : state->cost;
                if (in.costs) state->flip_costs += cost;
                if (record) in.pnl[t] -= cost * flip_size;
            }
        }
    }
    for (int h = 0; h < PARTS; h++) v_store(state->gross + h * WIDTH, gross[h]);
    state->is_long = (int)was_long;
    state->flips += flips;
    state->infinite |= !all_finite(largest);
    return block;
}

static TARGET void hold(lt_holding *state, const lt_steps *steps, size_t blocks)
{
    for (size_t at = 0; at < blocks;) {
        if (steps->thresholds)
            at = steps->positions ? hold_blocks(state, steps, at, blocks, 1, 1, 1)
                                  : hold_blocks(state, steps, at, blocks, 1, 1, 0);
        else if (steps->positions)
            at = hold_blocks(state, steps, hold_blocks(state, steps, at, blocks, 0, 0, 1), blocks, 1, 0, 1);
        else
            at = hold_blocks(state, steps, hold_blocks(state, steps, at, blocks, 0, 0, 0), blocks, 1, 0, 0);
    }
}

static TARGET size_t within(const double *signal, size_t n, double threshold)
{
    size_t at;
    for (at = 0; at + LT_LANES <= n; at += LT_LANES) {
        unsigned inside = ALL_SET;
        UNROLL
        for (int h = 0; h < LT_LANES; h += WIDTH) inside &= v_less(v_abs(v_load(signal + at + h)), v_set(threshold));
        if (inside != ALL_SET) break;
    }
    return at;
}
