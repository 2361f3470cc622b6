/* The threshold rule, 64 steps at a time. */

/* GCC and Clang turn this into one instruction where there is one. */
INLINE int count_bits(uint64_t x)
{
    x -= (x >> 1) & 0x5555555555555555ull;
    x = (x & 0x3333333333333333ull) + ((x >> 2) & 0x3333333333333333ull);
    return (int)((((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0full) * 0x0101010101010101ull) >> 56);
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

/* The flags are constants at each call, so each combination compiles to its own loop. */
INLINE size_t hold_blocks(lt_holding *state, const lt_steps *steps, size_t blocks, int trusted,
                          const int varying, const int record)
{
    const lt_steps in = *steps;
    const double threshold = state->threshold, flip_size = state->side[1] - state->side[0];
    uint64_t was_long = (uint64_t)state->is_long, recent_flips = 0;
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
#define EARN(positions_at_t)                                                                   \
    UNROLL                                                                                     \
    for (int t = 0; t < LT_BLOCK; t += WIDTH) {                                                \
        const vec position = positions_at_t, pnl = v_mul(position, v_load(in.returns + at + t)); \
        sum[t / WIDTH % PARTS] = t < LT_LANES ? pnl : v_add(sum[t / WIDTH % PARTS], pnl);      \
        if (record) {                                                                          \
            v_store(in.positions + at + t, position);                                          \
            v_store(in.pnl + at + t, pnl);                                                     \
        }                                                                                      \
    }

    for (int h = 0; h < PARTS; h++) gross[h] = v_load(state->gross + h * WIDTH);
    for (block = 0; block < blocks; block++) {
        const size_t at = block * LT_BLOCK;
        uint64_t flipped = 0, ends_long = was_long;
        vec sum[PARTS], check = v_set(0.0);

        /* Both branches give the same bits. The first is tried unless flips have been coming thick. */
        if (!varying && (recent_flips & 3) != 3 && stays(in.signal + at, threshold, was_long)) {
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
            }
            /* Both tests fail only for p = q = 0, which holds. */
            const uint64_t is_long = last_side(above_bottom & ~below_top, ~(above_bottom ^ below_top), was_long);
            flipped = is_long ^ (is_long << 1 | was_long);
            ends_long = is_long >> 63;
            EARN(POSITIONS(is_long >> t))
        }
        /* A NaN or an infinity anywhere in the block survives into these sums. */
        UNROLL
        for (int h = 0; h < PARTS; h++) check = v_add(check, sum[h]);
        if (!all_finite(check) && !trusted) break;

        UNROLL
        for (int h = 0; h < PARTS; h++) gross[h] = v_add(gross[h], sum[h]);
        was_long = ends_long;
        recent_flips = flipped ? recent_flips << 1 | 1 : recent_flips >> 1 & 7;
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
