/* The band rule: lt_band_step for a batch of steps, cut into eight stretches that run side by side.
 *
 * It evaluates the same two cubics as a Trader, not a cheaper straight line, so that both give the same bits.
 */

#define BAND_BATCH 256                     /* steps at most; a multiple of LT_BLOCK */
#define BAND_AHEAD (8 * BAND_BATCH + 2048) /* bytes by which the input is fetched ahead */

/* A batch's steps, transposed: lane l has stretch l. */
typedef struct {
    double signal[BAND_BATCH];
    double offsets[BAND_BATCH];                     /* the argument of each step's cubics */
    uint64_t cubics[BAND_BATCH];                    /* their address */
    double lowest[BAND_BATCH], highest[BAND_BATCH]; /* where a stretch can be after each step, from any start */
    int32_t buckets[BAND_BATCH];
} band_batch;

INLINE void find_buckets(const lt_band *band, const double *signal, size_t n, band_batch *batch)
{
    const vec per_unit = v_set(band->buckets_per_unit), last = v_set(band->buckets);
    for (size_t at = 0; at < n; at += LT_BLOCK) {
        ALIGNED double scaled[LT_BLOCK];
        const lt_rows stretches = {(double *)signal + at / LT_LANES, (ptrdiff_t)(n / LT_LANES)};
        transpose_square(stretches, (lt_rows){batch->signal + at, LT_LANES});
        UNROLL
        for (size_t t = 0; t < LT_BLOCK; t += WIDTH) /* a NaN goes to the last bucket */
            v_store(scaled + t, v_min(v_mul(v_abs(v_load(batch->signal + at + t)), per_unit), last));
        for (size_t t = 0; t < LT_BLOCK; t++) batch->buckets[at + t] = (int32_t)scaled[t];
    }
}

/* A step is nearly always in its bucket's last piece, and otherwise lies before that piece's knot. */
INLINE void guess_pieces(const lt_band band, const double *signal, size_t n, band_batch *batch)
{
    /* Volatile, so that no compiler makes gathers of these: many Intel CPUs run those in microcode. */
    for (size_t at = 0; at < n; at += LT_LANES) {
        PREFETCH(signal + at, BAND_AHEAD);
        UNROLL
        for (size_t t = at; t < at + LT_LANES; t++) {
            const size_t piece = (uint32_t)band.first_piece[(size_t)(uint32_t)batch->buckets[t] + 1];
            ((volatile uint64_t *)batch->cubics)[t] = piece;
            ((volatile double *)batch->offsets)[t] = band.knots[piece];
        }
    }
}

/* Turns the guessed pieces and their knots into addresses and arguments, and mends the wrong guesses. */
INLINE void find_pieces(const lt_band band, size_t n, band_batch *batch)
{
    static const double no_edges[8] = {-INFINITY, INFINITY};
    for (size_t at = 0; at < n; at += LT_BLOCK) {
        uint64_t sure = 0;
        UNROLL
        for (int k = LT_BLOCK - WIDTH; k >= 0; k -= WIDTH) {
            const size_t t = at + (size_t)k;
            const vec p = v_add(v_load(batch->signal + t), v_set(0.0)); /* -0 becomes 0 */
            const vec offset = v_sub(v_abs(p), v_load(batch->offsets + t));
            const bits bytes = u_or(u_left(u_load(batch->cubics + t), 7), u_left(u_right(as_bits(p), 63), 6));
            sure = (sure << WIDTH) + v_less(v_set(-0x1p-1074), offset);
            v_store(batch->offsets + t, offset);
            u_store(batch->cubics + t, u_add(bytes, u_set((uintptr_t)band.coefficients)));
        }
        for (uint64_t unsure = ~sure; unsure; unsure &= unsure - 1) {
            const size_t t = at + (size_t)lowest_bit(unsure);
            const double p = batch->signal[t];
            if (p != p) {
                batch->cubics[t] = (uintptr_t)no_edges, batch->offsets[t] = 0.0;
                continue;
            }
            const size_t piece = lt_band_piece(&band, fabs(p));
            batch->cubics[t] = (uintptr_t)(band.coefficients + 16 * piece + 8 * (p < 0.0));
            batch->offsets[t] = fabs(p) - band.knots[piece];
        }
    }
}

/* Two clips in a row are one clip, so each stretch is reduced to the ranges that its steps can end in. */
INLINE void find_ranges(const double *returns, size_t n, band_batch *batch)
{
    for (size_t h = 0; h < LT_LANES; h += WIDTH) {
        vec low = v_set(-INFINITY), high = v_set(INFINITY);
        for (size_t at = h; at < n; at += LT_LANES) {
            const vec t = v_load(batch->offsets + at);
            const double *rows[WIDTH];
            vec c[8];
            if (!h) PREFETCH(returns + at, BAND_AHEAD);
            UNROLL
            for (int k = 0; k < WIDTH; k++) rows[k] = (const double *)(uintptr_t)batch->cubics[at + k];
            UNROLL
            for (int k = 0; k < 8; k += WIDTH) v_columns(rows, k, c + k);
            const vec lower = v_mul_add(t, v_mul_add(t, v_mul_add(t, c[6], c[4]), c[2]), c[0]);
            const vec upper = v_mul_add(t, v_mul_add(t, v_mul_add(t, c[7], c[5]), c[3]), c[1]);
            v_store(batch->lowest + at, low = v_clip(low, lower, upper));
            v_store(batch->highest + at, high = v_clip(high, lower, upper));
        }
    }
}

/* Only the stretches' last ranges are gone through in order. Applying the caps afterwards gives the same
 * positions as applying them at each step. */
INLINE void join_stretches(const lt_following *state, size_t n, band_batch *batch, double *held)
{
    ALIGNED double starts[LT_LANES];
    double position = state->position;
    const vec low = v_set(state->low), high = v_set(state->high);
    for (size_t lane = 0; lane < LT_LANES; lane++) {
        starts[lane] = position;
        position = lt_clip(position, batch->lowest[n - LT_LANES + lane], batch->highest[n - LT_LANES + lane]);
    }
    for (size_t at = 0; at < n; at += LT_BLOCK) {
        double *const square = batch->lowest + at;
        UNROLL
        for (size_t t = 0; t < LT_BLOCK; t += WIDTH) {
            const vec start = v_load(starts + t % LT_LANES), highest = v_load(batch->highest + at + t);
            v_store(square + t, v_clip(v_clip(start, v_load(square + t), highest), low, high));
        }
        const lt_rows stretches = {held + at / LT_LANES, (ptrdiff_t)(n / LT_LANES)};
        transpose_square((lt_rows){square, LT_LANES}, stretches);
    }
}

/* Each stage is a short loop over the batch, so that none waits for what the one before has just stored. */
INLINE void band_positions(const lt_following *state, const double *signal, const double *returns, size_t n,
                           double *held)
{
    ALIGNED band_batch batch;
    find_buckets(&state->band, signal, n, &batch);
    guess_pieces(state->band, signal, n, &batch);
    find_pieces(state->band, n, &batch);
    find_ranges(returns, n, &batch);
    join_stretches(state, n, &batch, held);
}

INLINE void count_band_flips(lt_following *state, uint64_t up, uint64_t down)
{
    if (!(up | down)) return;
    /* Before the first position there is no side to flip from: take it to be that position's. */
    const uint64_t first = (up | down) & (0 - (up | down));
    const uint64_t was_long = state->side ? state->side > 0.0 : (up & first) != 0;
    const uint64_t is_long = last_side(up, ~(up | down), was_long);
    state->flips += count_bits(is_long ^ (is_long << 1 | was_long));
    state->side = 2 * (int)(is_long >> 63) - 1;
}

typedef struct {
    vec gross[PARTS], costs[PARTS], turnover[PARTS], squares[PARTS];
} band_sums;

/* Books one block of positions; held[-1] is the one before it. A `plain` block has no gap in its returns,
 * one cost for all its steps, and no P&L to record. */
INLINE void book_block(lt_following *state, const lt_steps in, size_t at, const double *held, band_sums *sums,
                       const int plain)
{
    const vec cost = v_set(state->cost);
    uint64_t up = 0, down = 0;
    for (int lane = 0; lane < LT_BLOCK; lane += LT_LANES) {
        UNROLL
        for (int h = 0; h < PARTS; h++) {
            const int t = lane + h * WIDTH;
            const vec position = v_load(held + t), traded = v_abs(v_sub(position, v_load(held + t - 1)));
            const vec charge = v_mul(traded, !plain && in.costs ? v_load(in.costs + at + t) : cost);
            const vec r = v_load(in.returns + at + t), exposed = plain ? position : or_zero(position, r);
            const vec earned = v_mul(position, plain ? r : or_zero(r, r));
            sums->gross[h] = v_add(sums->gross[h], earned);
            sums->costs[h] = v_add(sums->costs[h], charge);
            sums->turnover[h] = v_add(sums->turnover[h], traded);
            sums->squares[h] = v_mul_add(exposed, exposed, sums->squares[h]);
            up |= (uint64_t)v_less(v_set(0.0), position) << t;
            down |= (uint64_t)v_less(position, v_set(0.0)) << t;
            if (!plain && in.pnl) v_store(in.pnl + at + t, v_sub(earned, charge));
        }
    }
    count_band_flips(state, up, down);
}

/* The accounts of the band's positions, or of those `given` in the steps. */
INLINE size_t run_accounts(lt_following *state, const lt_steps *steps, size_t blocks, const int given)
{
    const lt_steps in = *steps;
    ALIGNED double room[LT_LANES + BAND_BATCH];
    double *const held = room + LT_LANES;
    band_sums sums;
    size_t at, n;

    for (int h = 0; h < PARTS; h++)
        sums.gross[h] = sums.costs[h] = sums.turnover[h] = sums.squares[h] = v_set(0.0);
    for (at = 0; at < blocks * LT_BLOCK; at += n) {
        int infinite = 0;
        n = blocks * LT_BLOCK - at < BAND_BATCH ? blocks * LT_BLOCK - at : BAND_BATCH;
        const int unsignalled = count_gaps(in.signal + at, n, &infinite);
        const int unearning = count_gaps(in.returns + at, n, &infinite);
        if (infinite) break;
        state->missing_signals += unsignalled;
        state->missing_returns += unearning;
        held[-1] = state->position;
        for (size_t t = 0; given && t < n; t += LT_LANES) {
            PREFETCH(in.signal + at + t, BAND_AHEAD);
            PREFETCH(in.returns + at + t, BAND_AHEAD);
        }
        if (given) memcpy(held, in.positions + at, n * sizeof(double));
        else band_positions(state, in.signal + at, in.returns + at, n, held);
        if (!given && in.positions) memcpy(in.positions + at, held, n * sizeof(double));
        for (size_t t = 0; t < n; t += LT_BLOCK) {
            if (unearning || in.costs || in.pnl) book_block(state, in, at + t, held + t, &sums, 0);
            else book_block(state, in, at + t, held + t, &sums, 1);
        }
        state->position = held[n - 1];
    }
    state->gross += sum_lanes(sums.gross);
    state->costs += sum_lanes(sums.costs);
    state->turnover += sum_lanes(sums.turnover);
    state->squares += sum_lanes(sums.squares);
    return at / LT_BLOCK;
}

static TARGET size_t follow(lt_following *state, const lt_steps *steps, size_t blocks)
{
    return run_accounts(state, steps, blocks, 0);
}

static TARGET size_t account(lt_following *state, const lt_steps *steps, size_t blocks)
{
    return run_accounts(state, steps, blocks, 1);
}
