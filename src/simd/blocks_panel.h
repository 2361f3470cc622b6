/* The threshold rule across the columns of a row-major panel, and the copies between layouts. */

/* What p must exceed to be positive and at least q. */
INLINE vec just_below(vec q) { return v_max(as_vec(u_add(as_bits(q), u_set(~0ull))), v_set(0.0)); }

/* One register of columns, from column k on. */
INLINE void hold_strip(lt_panel *state, const lt_tile in, size_t rows, size_t k, const int gappy, const int varying,
                       const int record)
{
    const vec zero = v_set(0.0), one = v_set(1.0), huge = v_set(INFINITY);
    const vec low = v_set(state->low), high = v_set(state->high);
    vec side = v_load(state->side + k), moves = v_load(state->moves + k);
    vec largest = zero, unsignalled = zero, unearning = zero;
    vec position = v_if_less(zero, side, high, v_if_less(side, zero, low, v_load(state->start + k)));
    vec level = just_below(v_load(in.thresholds.first + k)), cost = v_load(in.costs.first + k);
    for (size_t t = 0; t < rows; t++) {
        const vec p = v_load(row_of(in.signal, t) + k), was = side, held = position;
        vec r = v_load(row_of(in.returns, t) + k);
        if (k % LT_LANES == 0) {
            PREFETCH(row_of(in.signal, t) + k, 256);
            PREFETCH(row_of(in.returns, t) + k, 256);
            if (record) PREFETCH(row_of(in.positions, t) + k, 256);
            if (record) PREFETCH(row_of(in.pnl, t) + k, 256);
        }
        if (varying) {
            level = just_below(v_load(row_of(in.thresholds, t) + k));
            cost = v_load(row_of(in.costs, t) + k);
        }
        if (gappy) {
            largest = v_max(v_abs(p), v_max(v_abs(r), largest));
            unsignalled = v_if_less(v_abs(p), huge, unsignalled, v_add(unsignalled, one));
            unearning = v_if_less(v_abs(r), huge, unearning, v_add(unearning, one));
            r = v_if_less(v_abs(r), huge, r, zero);
        }
        side = v_if_less(level, p, one, v_if_less(p, v_sub(zero, level), v_set(-1.0), side));
        position = v_if_less(level, p, high, v_if_less(p, v_sub(zero, level), low, position));
        const vec move = v_abs(v_sub(side, was)), earned = v_mul(position, r);
        moves = v_add(moves, move);
        add_to(state->gross[t] + k, earned);
        if (varying) {
            add_to(state->entry_cost + k, v_mul(v_if_less(one, move, zero, move), cost));
            add_to(state->flip_costs + k, v_if_less(one, move, cost, zero));
        }
        if (record) {
            v_store(row_of(in.positions, t) + k, position);
            v_store(row_of(in.pnl, t) + k, v_sub(earned, v_mul(cost, v_abs(v_sub(position, held)))));
        }
    }
    v_store(state->side + k, side);
    v_store(state->moves + k, moves);
    if (gappy) {
        add_to(state->missing_signals + k, unsignalled);
        add_to(state->missing_returns + k, unearning);
        state->infinite |= !all_finite(largest);
    }
}

INLINE void hold_columns(lt_panel *state, const lt_tile *tile, size_t rows, size_t columns, const int varying,
                         const int record)
{
    const lt_tile in = *tile;
    for (size_t k = 0; k < columns; k += WIDTH) {
        vec check = v_set(0.0);
        for (size_t t = 0; t < rows; t++)
            check = v_add(check, v_add(v_load(row_of(in.signal, t) + k), v_load(row_of(in.returns, t) + k)));
        if (all_finite(check)) hold_strip(state, in, rows, k, 0, varying, record);
        else hold_strip(state, in, rows, k, 1, varying, record);
    }
}

static TARGET void hold_across(lt_panel *state, const lt_tile *tile, size_t rows, size_t columns, int varying)
{
    if (tile->positions.first && varying) hold_columns(state, tile, rows, columns, 1, 1);
    else if (tile->positions.first) hold_columns(state, tile, rows, columns, 0, 1);
    else if (varying) hold_columns(state, tile, rows, columns, 1, 0);
    else hold_columns(state, tile, rows, columns, 0, 0);
}

static TARGET void widen(const float *values, double *out, size_t n)
{
    size_t at = 0;
    for (; at + 16 <= n; at += 16) {
        PREFETCH(values + at, 2048);
        UNROLL
        for (int k = 0; k < 16; k++) out[at + k] = values[at + k];
    }
    for (; at < n; at++) out[at] = values[at];
}

/* The long side lies in memory and is gone over once, in order; the short side stays in the cache. */
static TARGET void transpose(lt_rows values, lt_rows out, size_t rows, size_t columns)
{
    const size_t height = rows / LT_LANES * LT_LANES, width = columns / LT_LANES * LT_LANES;
    const int tall = rows >= columns;
    for (size_t along = 0; along < (tall ? height : width); along += LT_LANES) {
        for (size_t across = 0; across < (tall ? width : height); across += LT_LANES) {
            const size_t t = tall ? along : across, k = tall ? across : along;
            const lt_rows from = {row_of(values, t) + k, values.stride}, to = {row_of(out, k) + t, out.stride};
            const lt_rows far = tall ? from : to;
            UNROLL
            for (int h = 0; h < LT_LANES; h++) {
                PREFETCH(far.first, 8 * (2 * LT_LANES + h) * far.stride + 56);
                if (!across) PREFETCH(far.first, 8 * (2 * LT_LANES + h) * far.stride);
            }
            transpose_square(from, to);
        }
    }
    for (size_t t = width < columns ? 0 : height; t < rows; t++)
        for (size_t k = t < height ? width : 0; k < columns; k++) row_of(out, k)[t] = row_of(values, t)[k];
}
