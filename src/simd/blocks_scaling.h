/* Running volatilities and scales, a lane for each asset; and the study's other work on whole tables. */

INLINE vec one_if_number(vec x) { return if_number(x, v_set(1.0), v_set(0.0)); }
INLINE vec if_set(vec flag, vec yes, vec no) { return v_if_less(v_set(0.0), flag, yes, no); }

static TARGET void track_prices(lt_price_lanes *state, int relative, lt_strip shape, const double *prices,
                                double *volatilities, double *returns, double *ages)
{
    const vec zero = v_set(0.0), one = v_set(1.0), none = v_set(NAN);
    const vec fast = v_set(1.0 - 2.0 / (LT_FAST_SPAN + 1)), slow = v_set(1.0 - 2.0 / (LT_SLOW_SPAN + 1));
    for (size_t i = 0; i < shape.assets; i += WIDTH) {
        vec last = AT(state->price), age = AT(state->age), seen = AT(state->prices_seen), moves = AT(state->moves_seen);
        vec fast_squares = AT(state->fast_squares), fast_weight = AT(state->fast_weight);
        vec slow_squares = AT(state->slow_squares), slow_weight = AT(state->slow_weight);
        for (size_t at = i; at < shape.rows * shape.stride; at += shape.stride) {
            const vec price = v_load(prices + at), change = v_sub(price, last);
            const vec move = if_set(seen, relative ? v_div(change, last) : change, none), square = v_mul(move, move);
            fast_squares = if_number(move, v_mul_add(fast, fast_squares, square), fast_squares);
            fast_weight = if_number(move, v_mul_add(fast, fast_weight, one), fast_weight);
            slow_squares = if_number(move, v_mul_add(slow, slow_squares, square), slow_squares);
            slow_weight = if_number(move, v_mul_add(slow, slow_weight, one), slow_weight);
            moves = v_add(moves, if_zero(move, zero, one)), seen = v_add(seen, one_if_number(price));
            last = if_number(price, price, last), age = if_number(price, zero, v_add(age, one));
            const vec size = v_add(v_mul(v_set(LT_FAST_SHARE), v_sqrt(v_div(fast_squares, fast_weight))),
                                   v_mul(v_set(1 - LT_FAST_SHARE), v_sqrt(v_div(slow_squares, slow_weight))));
            const vec spare = v_min(v_sub(seen, v_set(LT_FEWEST_PRICES)), v_sub(moves, v_set(LT_FEWEST_MOVES)));
            v_store(volatilities + at, v_if_less(spare, zero, none, size));
            v_store(returns + at, move), v_store(ages + at, age);
        }
        v_store(state->price + i, last), v_store(state->age + i, age);
        v_store(state->prices_seen + i, seen), v_store(state->moves_seen + i, moves);
        v_store(state->fast_squares + i, fast_squares), v_store(state->fast_weight + i, fast_weight);
        v_store(state->slow_squares + i, slow_squares), v_store(state->slow_weight + i, slow_weight);
    }
}

typedef struct {
    vec mean, squares, weight;
} scale_sums;

/* Takes a value into the sums, and returns it on their scale. `raw` is the value before its divisor. */
INLINE vec standardised(scale_sums *sums, vec value, vec raw, const lt_scaling *how)
{
    const vec zero = v_set(0.0), one = v_set(1.0), decay = v_set(how->decay), outlier = v_set(LT_OUTLIER);
    /* A long run of zeros at the start was a warm-up, and is no part of the scale. A flag's zeros are values. */
    if (v_less(zero, sums->squares) != ALL_SET) {
        const vec kept = if_zero(raw, sums->weight, if_zero(v_sub(v_abs(raw), one), sums->weight, zero));
        const vec unused = v_if_less(v_set(LT_WARM_UP), sums->weight, kept, sums->weight);
        sums->weight = if_zero(v_add(sums->squares, v_abs(sums->mean)), unused, sums->weight);
    }
    if (how->centred) value = v_sub(value, sums->mean);
    /* One wild value must not shrink the signal for years. The first test is a quick one that it would fail. */
    if (v_less(v_mul(v_set(0.99 * LT_OUTLIER * LT_OUTLIER), sums->squares), v_mul(v_mul(value, value), sums->weight))) {
        const vec typical = v_if_less(v_set(LT_FEWEST_VALUES), sums->weight, v_div(sums->squares, sums->weight), zero);
        const vec cut = v_mul(value, v_div(v_mul(outlier, v_sqrt(typical)), v_abs(value)));
        value = if_set(typical, v_if_less(v_mul(v_mul(outlier, outlier), typical), v_mul(value, value), cut, value), value);
    }
    sums->weight = v_mul_add(decay, sums->weight, one);
    if (how->centred) {
        const vec share = v_div(value, sums->weight);
        sums->mean = v_add(sums->mean, share), value = v_sub(value, share);
    }
    sums->squares = v_mul_add(decay, sums->squares, v_mul(value, value));
    value = if_set(sums->squares, v_mul(value, v_sqrt(v_div(sums->weight, sums->squares))), zero);
    return v_clip(value, v_set(-LT_CLIP), v_set(LT_CLIP));
}

/* A value that is used as given is not scaled, but its usual size shows up a wild one. */
INLINE void measure(scale_sums *sums, vec value, const lt_scaling *how)
{
    const vec square = v_mul(value, value), decay = v_set(how->decay);
    const vec typical = v_if_less(v_set(LT_FEWEST_VALUES), sums->weight, v_div(sums->squares, sums->weight), square);
    const vec counted = v_min(square, v_mul(v_set(LT_OUTLIER * LT_OUTLIER), typical));
    sums->weight = if_zero(value, sums->weight, v_mul_add(decay, sums->weight, v_set(1.0)));
    sums->squares = if_zero(value, sums->squares, v_mul_add(decay, sums->squares, counted));
}

static TARGET void track_signal(lt_signal_lanes *state, const lt_scaling *scaling, lt_strip shape, const double *raws,
                                const double *divisors, double *levels, double *changes)
{
    const lt_scaling how = *scaling;
    const vec zero = v_set(0.0), lapse = v_set(LT_LAPSE_ROWS + 0.5);
    for (size_t i = 0; i < shape.assets; i += WIDTH) {
        vec raw = AT(state->value), seen = AT(state->values_seen), age = AT(state->age);
        vec level = AT(state->level), change = AT(state->change);
        scale_sums sums = {AT(state->mean), AT(state->squares), AT(state->weight)};
        for (size_t at = i; at < shape.rows * shape.stride; at += shape.stride) {
            const vec given = v_load(raws + at), divisor = v_load(divisors + at), moves = one_if_number(divisor);
            raw = if_number(given, v_mul_add(v_set(how.smoothing), raw, v_mul(v_set(1 - how.smoothing), given)), raw);
            seen = v_add(seen, one_if_number(given)), age = v_add(if_number(given, zero, age), moves);
            const vec live = v_if_less(age, lapse, seen, zero), counts = v_mul(live, moves);
            scale_sums next = sums;
            vec value = v_div(raw, divisor);
            if (how.as_given) measure(&next, value, &how);
            else value = standardised(&next, value, raw, &how);
            if (v_less(zero, counts) == ALL_SET) {
                sums = next, change = v_sub(value, level), level = value;
                v_store(levels + at, level);
            } else {
                sums.mean = if_set(counts, next.mean, sums.mean), sums.weight = if_set(counts, next.weight, sums.weight);
                sums.squares = if_set(counts, next.squares, sums.squares), value = if_set(counts, value, zero);
                change = if_set(moves, v_sub(value, level), change), level = if_set(moves, value, level);
                v_store(levels + at, if_set(live, level, v_set(NAN)));
            }
            v_store(changes + at, change);
        }
        v_store(state->value + i, raw), v_store(state->values_seen + i, seen), v_store(state->age + i, age);
        v_store(state->mean + i, sums.mean), v_store(state->squares + i, sums.squares), v_store(state->weight + i, sums.weight);
        v_store(state->level + i, level), v_store(state->change + i, change);
    }
}

static TARGET void logarithms(const double *values, double *out, size_t n)
{
    /* log m = 2 atanh s, with s = (m - 1) / (m + 1) and m between the roots of a half and of two. */
    static const double series[] = {2.0, 2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19};
    const uint64_t root_half = 0x3fe6a09e667f3bcdull;
    for (size_t i = 0; i < n; i += WIDTH) {
        const bits shifted = u_add(as_bits(v_max(AT(values), v_set(1e-300))), u_set(0x3ff0000000000000ull - root_half));
        const vec power = v_sub(as_vec(u_or(u_right(shifted, 52), as_bits(v_set(0x1.8p52)))), v_set(0x1.8p52 + 1023));
        const vec m = as_vec(u_add(u_and(shifted, u_set(0x000fffffffffffffull)), u_set(root_half)));
        const vec s = v_div(v_sub(m, v_set(1.0)), v_add(m, v_set(1.0)));
        v_store(out + i, v_mul_add(v_mul(s, v_set(1.4426950408889634)), polynomial(v_mul(s, s), series, 10), power));
    }
}

static TARGET void powers_of_two(const double *values, double *out, size_t n)
{
    for (size_t i = 0; i < n; i += WIDTH) v_store(out + i, power_of_two(v_clip(AT(values), v_set(-1000.0), v_set(1000.0))));
}

static TARGET void book_row(const lt_entries *row, size_t n, lt_rows by_asset, double *totals)
{
    const lt_entries in = *row;
    double *const rows[] = {row_of(by_asset, 0), row_of(by_asset, 1), row_of(by_asset, 2)};
    vec sums[3][PARTS];
    size_t at = n / LT_LANES * LT_LANES;
    for (int k = 0; k < 3; k++)
        for (int h = 0; h < PARTS; h++) sums[k][h] = v_set(0.0);
    EACH_ASSET(at) {
        const vec earned = AT(in.returns), size = v_abs(AT(in.quantities));
        const vec entries[] = {if_number(earned, v_mul(AT(in.positions), earned), v_set(0.0)), size, v_mul(size, AT(in.costs))};
        UNROLL
        for (int k = 0; k < 3; k++) add_to(rows[k] + i, entries[k]), sums[k][part] = v_add(sums[k][part], entries[k]);
    }
    for (int k = 0; k < 3; k++) totals[k] = sum_lanes(sums[k]);
    for (; at < n; at++) {
        const double size = fabs(in.quantities[at]);
        const double entries[] = {isnan(in.returns[at]) ? 0.0 : in.positions[at] * in.returns[at], size, size * in.costs[at]};
        for (int k = 0; k < 3; k++) rows[k][at] += entries[k], totals[k] += entries[k];
    }
}
