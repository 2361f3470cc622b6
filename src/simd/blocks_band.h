/* The band rule: lt_band_step for 64 steps, with all but the table lookups done on vectors. */

/* Fills held[1..64] from held[0]. Clipping afterwards gives what clipping at each step would. */
INLINE void band_positions(const lt_following *state, const double *signal, double *held)
{
    const lt_band band = state->band;
    ALIGNED double sizes[LT_BLOCK];
    ALIGNED uint64_t buckets[LT_BLOCK];
    ALIGNED uint64_t halves[LT_BLOCK];
    double position = held[0];

    for (int t = 0; t < LT_BLOCK; t += WIDTH) {
        const vec p = v_add(v_load(signal + t), v_set(0.0)), size = v_abs(p); /* -0 becomes 0 */
        const vec scaled = v_min(v_mul(size, v_set(band.buckets_per_unit)), v_set(band.buckets));
        /* Rounding scaled - 1/2 goes down a bucket at some whole numbers; the search below allows for it. */
        const vec rounded = v_add(v_max(v_sub(scaled, v_set(0.5)), v_set(0.0)), v_set(0x1p52));
        v_store(sizes + t, size);
        u_store(buckets + t, u_and(as_bits(rounded), u_set(0xffffffffu)));
        u_store(halves + t, u_left(u_right(as_bits(p), 63), 3));
    }
    /* Two clips in a row are one clip, which halves the chain that each step must wait for. */
    for (int t = 0; t < LT_BLOCK; t += 2) {
        double edges[2][2];
        UNROLL
        for (int k = 0; k < 2; k++) {
            const int32_t *bucket = band.first_piece + buckets[t + k];
            size_t piece = (size_t)bucket[0];
            if (bucket[0] != bucket[2]) piece = lt_band_piece(&band, sizes[t + k]);
            lt_band_cubics(band.coefficients + 16 * piece + halves[t + k], sizes[t + k] - band.knots[piece], edges[k]);
        }
        held[t + 1] = lt_clip(position, edges[0][0], edges[0][1]);
        held[t + 2] = position = lt_clip(position, edges[0][0] > edges[1][0] ? edges[0][0] : edges[1][0],
                                         lt_clip(edges[0][1], edges[1][0], edges[1][1]));
    }
}

static TARGET size_t follow(lt_following *state, const lt_steps *steps, size_t blocks)
{
    const lt_steps in = *steps;
    double held[1 + LT_BLOCK];
    vec gross[PARTS], costs[PARTS], turnover[PARTS], squares[PARTS];
    size_t block;

    for (int h = 0; h < PARTS; h++) gross[h] = costs[h] = turnover[h] = squares[h] = v_set(0.0);
    for (block = 0; block < blocks; block++) {
        const size_t at = block * LT_BLOCK;
        vec check = v_set(0.0);
        uint64_t up = 0, down = 0;

        UNROLL
        for (int line = 0; line < 8 * LT_BLOCK; line += 64) {
            PREFETCH(in.signal + at, 1024 + line);
            PREFETCH(in.returns + at, 1024 + line);
        }
        /* Times zero, so that no sum can overflow in one form and not in another. */
        for (int t = 0; t < LT_BLOCK; t += WIDTH)
            check = v_add(check, v_mul(v_set(0.0), v_add(v_load(in.signal + at + t), v_load(in.returns + at + t))));
        if (!all_finite(check)) break;
        held[0] = state->position;
        band_positions(state, in.signal + at, held);
        for (int lane = 0; lane < LT_BLOCK; lane += LT_LANES) {
            UNROLL
            for (int h = 0; h < PARTS; h++) {
                const int t = lane + h * WIDTH;
                const vec low = v_set(state->low), high = v_set(state->high);
                const vec position = v_min(v_max(v_load(held + t + 1), low), high);
                const vec traded = v_abs(v_sub(position, v_min(v_max(v_load(held + t), low), high)));
                const vec charge = v_mul(traded, in.costs ? v_load(in.costs + at + t) : v_set(state->cost));
                const vec earned = v_mul(position, v_load(in.returns + at + t));
                gross[h] = v_add(gross[h], earned);
                costs[h] = v_add(costs[h], charge);
                turnover[h] = v_add(turnover[h], traded);
                squares[h] = v_mul_add(position, position, squares[h]);
                up |= (uint64_t)v_less(v_set(0.0), position) << t;
                down |= (uint64_t)v_less(position, v_set(0.0)) << t;
                if (in.positions) v_store(in.positions + at + t, position);
                if (in.pnl) v_store(in.pnl + at + t, v_sub(earned, charge));
            }
        }
        state->position = lt_clip(held[LT_BLOCK], state->low, state->high);
        if (up | down) {
            /* Before the first position there is no side to flip from: take it to be that position's. */
            const uint64_t first = (up | down) & (0 - (up | down));
            const uint64_t was_long = state->side ? state->side > 0.0 : (up & first) != 0;
            const uint64_t is_long = last_side(up, ~(up | down), was_long);
            state->flips += count_bits(is_long ^ (is_long << 1 | was_long));
            state->side = is_long >> 63 ? 1.0 : -1.0;
        }
    }
    state->gross += sum_lanes(gross);
    state->costs += sum_lanes(costs);
    state->turnover += sum_lanes(turnover);
    state->squares += sum_lanes(squares);
    return block;
}
