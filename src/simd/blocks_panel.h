/* The threshold rule across the columns of a row-major panel, and the copies between layouts. */

/* What p must exceed to be positive and at least q. */
INLINE vec just_below(vec q) { return v_max(as_vec(u_add(as_bits(q), u_set(~0ull))), v_set(0.0)); }

#define PASS_ROWS 2  /* rows in one pass over the columns: with more streams, memory falls behind */
#define GAPPY_ROWS 4 /* the same where gaps are thick, since their counts add to the state that a pass reloads */
#define AHEAD 128    /* columns by which a pass fetches ahead */

/* One register of columns, from column k on, in `rows` rows from row `first` on. */
INLINE void hold_strip(lt_panel *state, const lt_tile in, size_t first, const size_t rows, size_t k, const int gappy,
                       const int varying, const int record)
{
    const vec zero = v_set(0.0), one = v_set(1.0), huge = v_set(INFINITY);
    const vec low = v_set(state->low), high = v_set(state->high);
    vec side = v_load(state->side + k), moves = v_load(state->moves + k);
    vec largest = zero, unsignalled = zero, unearning = zero;
    vec position = v_load(state->position + k);
    vec level = just_below(v_load(in.thresholds.first + k)), cost = v_load(in.costs.first + k);
    UNROLL
    for (size_t row = 0; row < rows; row++) {
        const size_t t = first + row;
        const vec p = v_load(row_of(in.signal, t) + k), was = side, held = position;
        vec r = v_load(row_of(in.returns, t) + k);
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
    v_store(state->position + k, position);
    v_store(state->moves + k, moves);
    if (gappy) {
        add_to(state->missing_signals + k, unsignalled);
        add_to(state->missing_returns + k, unearning);
        state->infinite |= !all_finite(largest);
    }
}

/* The commonest strip, with fewer operations: every column has entered, so a step can only flip it.
 * Returns 0, having done nothing, unless every signal and return is finite. */
INLINE int flip_strip(lt_panel *state, const lt_tile in, size_t first, const size_t rows, size_t k, vec low, vec high)
{
    const vec level = just_below(v_load(in.thresholds.first + k));
    vec side = v_load(state->side + k), moves = v_load(state->moves + k);
    vec position = low, check = level, earned[PASS_ROWS];
    UNROLL
    for (size_t row = 0; row < rows; row++) {
        /* The margin is negative exactly where the signal reaches the threshold on the far side. */
        const vec margin = v_mul_add(side, v_load(row_of(in.signal, first + row) + k), level);
        const bits flip = u_and(as_bits(margin), u_set(1ull << 63));
        side = as_vec(u_xor(as_bits(side), flip));
        moves = v_add(moves, as_vec(u_right(flip, 1))); /* the bits of 2.0, or of 0.0 */
        position = v_if_less(side, v_set(0.0), low, high);
        earned[row] = v_mul(position, v_load(row_of(in.returns, first + row) + k));
        check = row ? v_add(check, v_add(margin, earned[row])) : v_add(margin, earned[row]);
    }
    if (!all_finite(check)) return 0;
    UNROLL
    for (size_t row = 0; row < rows; row++) add_to(state->gross[first + row] + k, earned[row]);
    v_store(state->side + k, side);
    v_store(state->position + k, position);
    v_store(state->moves + k, moves);
    return 1;
}

INLINE int strip_is_finite(const lt_tile in, size_t first, const size_t rows, size_t k)
{
    vec check = v_set(0.0);
    UNROLL
    for (size_t row = 0; row < rows; row++) {
        const size_t t = first + row;
        check = v_mul_add(v_load(row_of(in.signal, t) + k), v_load(row_of(in.returns, t) + k), check);
    }
    return all_finite(check);
}

/* Near the end of a row, this fetches the start of the row that takes its place in the next pass. */
INLINE void fetch_ahead(lt_rows table, size_t row, size_t rows, size_t k, size_t columns)
{
    const ptrdiff_t wrap = k + AHEAD < columns ? 0 : (ptrdiff_t)rows * table.stride - (ptrdiff_t)columns;
    PREFETCH(row_of(table, row) + k, 8 * (AHEAD + wrap));
}

/* `rows` is a constant at each call, so that the loops over it are unrolled. A `gappy` pass takes every strip to
 * have gaps, which is faster than guessing wrong at random. */
INLINE void hold_pass(lt_panel *state, const lt_tile in, size_t first, const size_t rows, size_t columns,
                      const int gappy, const int varying, const int record)
{
    const vec low = v_set(state->low), high = v_set(state->high);
    for (size_t line = 0; line < columns; line += LT_LANES) {
        UNROLL
        for (size_t row = 0; row < rows; row++) {
            fetch_ahead(in.signal, first + row, rows, line, columns);
            fetch_ahead(in.returns, first + row, rows, line, columns);
        }
        UNROLL
        for (int h = 0; h < PARTS; h++) {
            const size_t k = line + (size_t)h * WIDTH;
            if (!gappy && !varying && !record && v_less(v_set(0.0), v_load(state->moves + k)) == ALL_SET) {
                if (flip_strip(state, in, first, rows, k, low, high)) continue;
            } else if (!gappy && strip_is_finite(in, first, rows, k)) {
                hold_strip(state, in, first, rows, k, 0, varying, record);
                continue;
            }
            hold_strip(state, in, first, rows, k, 1, varying, record);
        }
    }
}

INLINE void hold_columns(lt_panel *state, const lt_tile *tile, size_t rows, size_t columns, const int varying,
                         const int record)
{
    const lt_tile in = *tile;
    const int sample = (int)(columns < LT_BLOCK ? columns : LT_BLOCK);
    size_t t = 0;
    /* The start of the first row stands for the tile. Every kind of pass gives the same bits. */
    if (gaps_in(in.signal.first, sample, &state->infinite) || gaps_in(in.returns.first, sample, &state->infinite))
        for (; t + GAPPY_ROWS <= rows; t += GAPPY_ROWS) hold_pass(state, in, t, GAPPY_ROWS, columns, 1, varying, record);
    for (; !record && t + PASS_ROWS <= rows; t += PASS_ROWS) hold_pass(state, in, t, PASS_ROWS, columns, 0, varying, 0);
    for (; t < rows; t++) hold_pass(state, in, t, 1, columns, 0, varying, record);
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
