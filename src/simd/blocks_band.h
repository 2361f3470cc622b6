/* The band rule: lt_band_step for 64 steps, as eight stretches of eight that run side by side.
 *
 * It evaluates the same two cubics as a Trader, not a cheaper straight line, so that both give the same bits.
 */

/* The address of each step's cubics, and their argument. Transposed: lane l has the steps from 8 l on. */
typedef struct {
    double offsets[LT_BLOCK];
    uint64_t cubics[LT_BLOCK];
} band_pieces;

INLINE void find_pieces(const lt_band *table, const double *signal, uint64_t missing, band_pieces *found)
{
    static const double no_edges[8] = {-INFINITY, INFINITY};
    const lt_band band = *table;
    ALIGNED double across[LT_BLOCK];
    ALIGNED double knots[LT_BLOCK];
    ALIGNED int32_t buckets[LT_BLOCK];
    ALIGNED uint64_t ends[LT_BLOCK]; /* the first and the last piece of a step's bucket */
    uint64_t unsure = 0;

    transpose_square((lt_rows){(double *)signal, LT_LANES}, (lt_rows){across, LT_LANES});
    for (int t = 0; t < LT_BLOCK; t += WIDTH) {
        const vec scaled = v_mul(v_abs(v_load(across + t)), v_set(band.buckets_per_unit));
        v_store(knots + t, v_min(scaled, v_set(band.buckets))); /* a NaN goes to the last bucket */
    }
    for (int t = 0; t < LT_BLOCK; t++) buckets[t] = (int32_t)knots[t];
    /* Volatile, so that no compiler makes gathers of these: many Intel CPUs run those in microcode. */
    for (int row = 0; row < LT_BLOCK; row += LT_LANES) {
        UNROLL
        for (int t = row; t < row + LT_LANES; t++) {
            uint64_t both;
            memcpy(&both, band.first_piece + buckets[t], sizeof both);
            ((volatile uint64_t *)ends)[t] = both;
            ((volatile double *)knots)[t] = band.knots[(uint32_t)both];
        }
    }
    UNROLL
    for (int t = 0; t < LT_BLOCK; t += WIDTH) {
        const vec p = v_add(v_load(across + t), v_set(0.0)); /* -0 becomes 0 */
        const bits piece = u_right(u_load(ends + t), 32), other = u_and(u_load(ends + t), u_set(0xffffffffu));
        const bits bytes = u_or(u_left(piece, 7), u_left(u_right(as_bits(p), 63), 6));
        unsure |= (uint64_t)v_less(v_set(1.0), as_vec(u_or(u_xor(piece, other), as_bits(v_set(1.0))))) << t;
        v_store(found->offsets + t, v_sub(v_abs(p), v_load(knots + t)));
        u_store(found->cubics + t, u_add(bytes, u_set((uintptr_t)band.coefficients)));
    }
    for (; unsure; unsure &= unsure - 1) {
        const int t = lowest_bit(unsure);
        const size_t piece = lt_band_piece(&band, fabs(across[t]));
        found->cubics[t] = (uintptr_t)(band.coefficients + 16 * piece + 8 * (across[t] < 0.0));
        found->offsets[t] = fabs(across[t]) - band.knots[piece];
    }
    for (; missing; missing &= missing - 1) {
        const int step = lowest_bit(missing), t = step % LT_LANES * LT_LANES + step / LT_LANES;
        found->cubics[t] = (uintptr_t)no_edges, found->offsets[t] = 0.0;
    }
}

/* Two clips in a row are one clip. So each stretch is reduced to the ranges that its steps can end in, and only
 * the eight last ones are gone through in order. The caps give the same afterwards as at each step. */
INLINE void band_positions(const lt_following *state, const band_pieces *pieces, double *held)
{
    ALIGNED double lowest[LT_BLOCK];
    ALIGNED double highest[LT_BLOCK];
    ALIGNED double starts[LT_LANES];
    double position = state->position;

    for (int h = 0; h < LT_LANES; h += WIDTH) {
        vec low = v_set(-INFINITY), high = v_set(INFINITY);
        UNROLL
        for (int at = h; at < LT_BLOCK; at += LT_LANES) {
            const vec t = v_load(pieces->offsets + at);
            const double *rows[WIDTH];
            vec c[8];
            UNROLL
            for (int k = 0; k < WIDTH; k++) rows[k] = (const double *)(uintptr_t)pieces->cubics[at + k];
            UNROLL
            for (int k = 0; k < 8; k += WIDTH) v_columns(rows, k, c + k);
            const vec lower = v_mul_add(t, v_mul_add(t, v_mul_add(t, c[6], c[4]), c[2]), c[0]);
            const vec upper = v_mul_add(t, v_mul_add(t, v_mul_add(t, c[7], c[5]), c[3]), c[1]);
            v_store(lowest + at, low = v_clip(low, lower, upper));
            v_store(highest + at, high = v_clip(high, lower, upper));
        }
    }
    for (int lane = 0; lane < LT_LANES; lane++) {
        starts[lane] = position;
        position = lt_clip(position, lowest[LT_BLOCK - LT_LANES + lane], highest[LT_BLOCK - LT_LANES + lane]);
    }
    for (int at = 0; at < LT_BLOCK; at += WIDTH) {
        const vec loose = v_clip(v_load(starts + at % LT_LANES), v_load(lowest + at), v_load(highest + at));
        v_store(lowest + at, v_clip(loose, v_set(state->low), v_set(state->high)));
    }
    transpose_square((lt_rows){lowest, LT_LANES}, (lt_rows){held, LT_LANES});
}

INLINE void count_band_flips(lt_following *state, uint64_t up, uint64_t down)
{
    if (!(up | down)) return;
    /* Before the first position there is no side to flip from: take it to be that position's. */
    const uint64_t first = (up | down) & (0 - (up | down));
    const uint64_t was_long = state->side ? state->side > 0.0 : (up & first) != 0;
    const uint64_t is_long = last_side(up, ~(up | down), was_long);
    state->flips += count_bits(is_long ^ (is_long << 1 | was_long));
    state->side = is_long >> 63 ? 1.0 : -1.0;
}

/* The accounts of the band's positions, or of those `given` in the steps. */
INLINE size_t run_accounts(lt_following *state, const lt_steps *steps, size_t blocks, const int given)
{
    const lt_steps in = *steps;
    ALIGNED double room[LT_LANES + LT_BLOCK];
    ALIGNED band_pieces pieces;
    double *const held = room + LT_LANES;
    vec gross[PARTS], costs[PARTS], turnover[PARTS], squares[PARTS];
    size_t block;

    for (int h = 0; h < PARTS; h++) gross[h] = costs[h] = turnover[h] = squares[h] = v_set(0.0);
    for (block = 0; block < blocks; block++) {
        const size_t at = block * LT_BLOCK;
        vec check[2] = {v_set(0.0), v_set(0.0)};
        uint64_t up = 0, down = 0, unsignalled = 0, unearning = 0;
        int infinite = 0;

        UNROLL
        for (int t = 0; t < LT_BLOCK; t += WIDTH) {
            check[0] = v_add(check[0], v_load(in.signal + at + t));
            check[1] = v_add(check[1], v_load(in.returns + at + t));
        }
        if (!all_finite(check[0])) unsignalled = gaps_in(in.signal + at, LT_BLOCK, &infinite);
        if (!all_finite(check[1])) unearning = gaps_in(in.returns + at, LT_BLOCK, &infinite);
        if (infinite) break;
        state->missing_signals += count_bits(unsignalled);
        state->missing_returns += count_bits(unearning);
        if (!given) find_pieces(&state->band, in.signal + at, unsignalled, &pieces);
        held[-1] = state->position;
        if (given) memcpy(held, in.positions + at, LT_BLOCK * sizeof(double));
        else band_positions(state, &pieces, held);
        for (int lane = 0; lane < LT_BLOCK; lane += LT_LANES) {
            PREFETCH(in.signal + at + lane, 2048);
            PREFETCH(in.returns + at + lane, 2048);
            UNROLL
            for (int h = 0; h < PARTS; h++) {
                const int t = lane + h * WIDTH;
                const vec position = v_load(held + t), traded = v_abs(v_sub(position, v_load(held + t - 1)));
                const vec charge = v_mul(traded, in.costs ? v_load(in.costs + at + t) : v_set(state->cost));
                vec r = v_load(in.returns + at + t), exposed = position;
                if (unearning) {
                    exposed = or_zero(position, r);
                    r = or_zero(r, r);
                }
                const vec earned = v_mul(position, r);
                gross[h] = v_add(gross[h], earned);
                costs[h] = v_add(costs[h], charge);
                turnover[h] = v_add(turnover[h], traded);
                squares[h] = v_mul_add(exposed, exposed, squares[h]);
                up |= (uint64_t)v_less(v_set(0.0), position) << t;
                down |= (uint64_t)v_less(position, v_set(0.0)) << t;
                if (!given && in.positions) v_store(in.positions + at + t, position);
                if (in.pnl) v_store(in.pnl + at + t, v_sub(earned, charge));
            }
        }
        state->position = held[LT_BLOCK - 1];
        count_band_flips(state, up, down);
    }
    state->gross += sum_lanes(gross);
    state->costs += sum_lanes(costs);
    state->turnover += sum_lanes(turnover);
    state->squares += sum_lanes(squares);
    return block;
}

static TARGET size_t follow(lt_following *state, const lt_steps *steps, size_t blocks)
{
    return run_accounts(state, steps, blocks, 0);
}

static TARGET size_t account(lt_following *state, const lt_steps *steps, size_t blocks)
{
    return run_accounts(state, steps, blocks, 1);
}
