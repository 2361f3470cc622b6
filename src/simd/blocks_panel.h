/* The threshold rule across the columns of a row-major panel, and the copies between layouts. */

/* What p must exceed to be positive and at least q. */
INLINE vec just_below(vec q) { return v_max(as_vec(u_add(as_bits(q), u_set(~0ull))), v_set(0.0)); }

#define PASS_ROWS 2  /* rows in one pass over the columns: with more streams, memory falls behind */
#define GAPPY_ROWS 4 /* the same where gaps are thick, since their counts add to the state that a pass reloads */
#define AHEAD 640    /* values of each table by which a pass fetches ahead, to cover the latency of memory */
/* Columns that are checked together, and then take one kind of loop. Short strips spread the fetches out. */
#define STRIP (WIDTH > 1 ? LT_LANES : LT_BLOCK)

/* The loops over a strip's columns have no branch and no sum across them, so that a compiler can vectorise
 * the portable form. This tells GCC that the arrays do not overlap. */
#if defined(__GNUC__) && !defined(__clang__)
#define EACH_COLUMN _Pragma("GCC ivdep")
#else
#define EACH_COLUMN
#endif

/* Columns `from` to `to` of the rows from `first` on. `rows` is a constant, so its loops are unrolled. */
typedef struct {
    size_t first, rows, from, to;
} panel_strip;

/* 1 for a NaN, 0 for a finite number, and NaN for an infinity. */
INLINE vec count_gap(vec x) { return v_if_less(v_set(-1.0), v_abs(x), v_sub(x, x), v_set(1.0)); }

INLINE void record_step(const lt_tile in, size_t t, size_t k, vec held, vec position, vec earned, vec cost)
{
    v_store(row_of(in.positions, t) + k, position);
    v_store(row_of(in.pnl, t) + k, v_sub(earned, v_mul(cost, v_abs(v_sub(position, held)))));
}

INLINE void hold_strip(lt_panel *state, const lt_tile in, const panel_strip strip, const int gappy,
                       const int varying, const int record)
{
    const vec zero = v_set(0.0), one = v_set(1.0), low = v_set(state->low), high = v_set(state->high);
    EACH_COLUMN
    for (size_t k = strip.from; k < strip.to; k += WIDTH) {
        const vec signed_moves = v_load(state->moves + k), start = v_load(state->start + k);
        vec side = v_clip(signed_moves, v_set(-1.0), one), moves = v_abs(signed_moves);
        vec position = v_if_less(zero, moves, v_if_less(signed_moves, zero, low, high), start);
        vec level = just_below(v_load(in.thresholds.first + k)), cost = v_load(in.costs.first + k);
        vec unsignalled = v_load(state->missing_signals + k), unearning = v_load(state->missing_returns + k);
        UNROLL
        for (size_t row = 0; row < strip.rows; row++) {
            const size_t t = strip.first + row;
            const vec p = v_load(row_of(in.signal, t) + k), was = side, held = position;
            vec r = v_load(row_of(in.returns, t) + k);
            if (varying) {
                level = just_below(v_load(row_of(in.thresholds, t) + k));
                cost = v_load(row_of(in.costs, t) + k);
            }
            if (gappy) {
                unsignalled = v_add(unsignalled, count_gap(p));
                unearning = v_add(unearning, count_gap(r));
                r = v_if_less(v_set(-1.0), v_abs(r), r, zero);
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
            if (record) record_step(in, t, k, held, position, earned, cost);
        }
        v_store(state->moves + k, v_mul(side, moves));
        if (gappy) {
            v_store(state->missing_signals + k, unsignalled);
            v_store(state->missing_returns + k, unearning);
        }
    }
}

/* The commonest strip, in which nothing is missing and every column has entered, so a step can only flip. */
INLINE void flip_strip(lt_panel *state, const lt_tile in, const panel_strip strip, const int record)
{
    const vec low = v_set(state->low), high = v_set(state->high);
    const bits sign = u_set(1ull << 63);
    const size_t back = state->alike ? strip.from : 0; /* the first strip's terms stay in the cache */
    EACH_COLUMN
    for (size_t k = strip.from; k < strip.to; k += WIDTH) {
        const vec level = just_below(v_load(in.thresholds.first + (k - back)));
        const vec signed_moves = v_load(state->moves + k);
        vec side = as_vec(u_or(u_and(as_bits(signed_moves), sign), as_bits(v_set(1.0))));
        vec moves = v_abs(signed_moves);
        vec position = v_if_less(side, v_set(0.0), low, high);
        UNROLL
        for (size_t row = 0; row < strip.rows; row++) {
            const size_t t = strip.first + row;
            /* The margin is negative exactly where the signal reaches the threshold on the far side. */
            const vec margin = v_mul_add(side, v_load(row_of(in.signal, t) + k), level), held = position;
            const bits flip = u_and(as_bits(margin), sign);
            side = as_vec(u_xor(as_bits(side), flip));
            moves = v_add(moves, as_vec(u_right(flip, 1))); /* the bits of 2.0, or of 0.0 */
            position = v_if_less(side, v_set(0.0), low, high);
            const vec earned = v_mul(position, v_load(row_of(in.returns, t) + k));
            add_to(state->gross[t] + k, earned);
            if (record) record_step(in, t, k, held, position, earned, v_load(in.costs.first + (k - back)));
        }
        v_store(state->moves + k, v_mul(side, moves));
    }
}

INLINE int strip_is_finite(const lt_tile in, const panel_strip strip)
{
    vec check[PARTS];
    UNROLL
    for (int h = 0; h < PARTS; h++) check[h] = v_set(-0.0);
    for (size_t k = strip.from; k < strip.to; k += LT_LANES) {
        UNROLL
        for (size_t row = 0; row < strip.rows; row++) {
            const double *p = row_of(in.signal, strip.first + row);
            const double *r = row_of(in.returns, strip.first + row);
            UNROLL
            for (int h = 0; h < PARTS; h++)
                check[h] = v_mul_add(v_load(p + k + h * WIDTH), v_load(r + k + h * WIDTH), check[h]);
        }
    }
    UNROLL
    for (int h = 1; h < PARTS; h++) check[0] = v_add(check[0], check[h]);
    return all_finite(check[0]);
}

INLINE int strip_has_entered(const lt_panel *state, const panel_strip strip)
{
    vec product = v_set(1.0);
    for (size_t k = strip.from; k < strip.to; k += LT_LANES) {
        vec part = v_load(state->moves + k);
        UNROLL
        for (int h = WIDTH; h < LT_LANES; h += WIDTH) part = v_mul(part, v_load(state->moves + k + h));
        product = v_mul(product, part);
    }
    return v_less(v_set(0.0), v_abs(product)) == ALL_SET;
}

/* Fetches the strip that lies so many rows down and columns across from this one. */
INLINE void fetch_strip(lt_rows table, const panel_strip strip, ptrdiff_t down, ptrdiff_t across)
{
    UNROLL
    for (size_t row = 0; row < strip.rows; row++) {
        UNROLL
        for (int k = 0; k < STRIP; k += LT_LANES)
            PREFETCH(row_of(table, strip.first + row) + strip.from, 8 * (down * table.stride + across + k));
    }
}

/* A `gappy` pass takes every strip to have gaps, which is faster than guessing wrong at random. */
INLINE void hold_pass(lt_panel *state, const lt_tile in, size_t first, const size_t rows, size_t columns,
                      const int gappy, const int varying, const int record)
{
    ptrdiff_t down = (ptrdiff_t)(AHEAD / rows / columns * rows), across = (ptrdiff_t)(AHEAD / rows % columns);
    /* From some column on, what lies ahead is at the start of a later pass's rows. */
    size_t k = 0, end = columns - (size_t)across;
    for (; k < columns; end = columns, down += (ptrdiff_t)rows, across -= (ptrdiff_t)columns) {
        for (; k < end; k += STRIP) {
            const int whole = STRIP == LT_LANES || k + STRIP < columns;
            const panel_strip strip = {first, rows, k, whole ? k + STRIP : columns};
            fetch_strip(in.signal, strip, down, across);
            fetch_strip(in.returns, strip, down, across);
            if (gappy || !strip_is_finite(in, strip)) hold_strip(state, in, strip, 1, varying, record);
            else if (!varying && strip_has_entered(state, strip)) flip_strip(state, in, strip, record);
            else hold_strip(state, in, strip, 0, varying, record);
        }
    }
}

INLINE void hold_columns(lt_panel *state, const lt_tile *tile, size_t rows, size_t columns, const int varying,
                         const int record)
{
    const lt_tile in = *tile;
    const int sample = (int)(columns < LT_BLOCK ? columns : LT_BLOCK);
    int infinite = 0;
    size_t t = 0;
    if (!columns) return;
    /* The start of the first row stands for the tile. Every kind of pass gives the same bits. */
    if (gaps_in(in.signal.first, sample, &infinite) || gaps_in(in.returns.first, sample, &infinite))
        for (; t + GAPPY_ROWS <= rows; t += GAPPY_ROWS)
            hold_pass(state, in, t, GAPPY_ROWS, columns, 1, varying, record);
    for (; t + PASS_ROWS <= rows; t += PASS_ROWS)
        hold_pass(state, in, t, PASS_ROWS, columns, 0, varying, record);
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
