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

/* Takes one row of WIDTH assets in. They are lane i onwards of their records. */
INLINE vec track_lanes(lt_signal_lanes *state, size_t i, const lt_scaling *how, vec given, vec divisor, double *changes)
{
    const vec zero = v_set(0.0), moves = one_if_number(divisor), last = AT(state->level), earlier = AT(state->value);
    const vec raw = if_number(given, v_mul_add(v_set(how->smoothing), earlier, v_mul(v_set(1 - how->smoothing), given)), earlier);
    const vec seen = v_add(AT(state->values_seen), one_if_number(given));
    const vec age = v_add(if_number(given, zero, AT(state->age)), moves);
    const vec live = v_if_less(age, v_set(LT_LAPSE_ROWS + 0.5), seen, zero), counts = v_mul(live, moves);
    scale_sums sums = {AT(state->mean), AT(state->squares), AT(state->weight)};
    vec level = v_div(raw, divisor), change, shown;
    if (how->as_given) measure(&sums, level, how);
    else level = standardised(&sums, level, raw, how);
    if (v_less(zero, counts) == ALL_SET) {
        change = v_sub(level, last), shown = level;
    } else {
        sums.mean = if_set(counts, sums.mean, AT(state->mean)), sums.weight = if_set(counts, sums.weight, AT(state->weight));
        sums.squares = if_set(counts, sums.squares, AT(state->squares)), level = if_set(counts, level, zero);
        change = if_set(moves, v_sub(level, last), AT(state->change)), level = if_set(moves, level, last);
        shown = if_set(live, level, v_set(NAN));
    }
    v_store(state->value + i, raw), v_store(state->values_seen + i, seen), v_store(state->age + i, age);
    v_store(state->mean + i, sums.mean), v_store(state->squares + i, sums.squares), v_store(state->weight + i, sums.weight);
    v_store(state->level + i, level), v_store(state->change + i, change), v_store(changes, change);
    return shown;
}

static TARGET size_t track_signal(lt_signal_lanes *state, const lt_scaling *scaling, size_t n, const double *raws,
                                  const double *divisors, double *levels, double *changes)
{
    const lt_scaling how = *scaling;
    size_t nonzero = 0;
    EACH_ASSET(n) {
        const vec level = track_lanes(state + first / LT_LANES, part * WIDTH, &how, AT(raws), AT(divisors), changes + i);
        v_store(levels + i, level);
        nonzero += (size_t)count_bits(v_less(v_set(0.0), v_abs(level)));
    }
    return nonzero;
}

static TARGET lt_pooled pool_sums(const double *values, size_t n, double centre, double reach)
{
    const vec zero = v_set(0.0), one = v_set(1.0);
    vec total[PARTS], count[PARTS], squares[PARTS], nonzero[PARTS];
    for (int h = 0; h < PARTS; h++) total[h] = count[h] = squares[h] = nonzero[h] = zero;
    EACH_ASSET(n) {
        const vec value = AT(values), clipped = v_clip(v_sub(value, v_set(centre)), v_set(-reach), v_set(reach));
        total[part] = v_add(total[part], if_number(value, clipped, zero));
        count[part] = v_add(count[part], one_if_number(value));
        squares[part] = v_add(squares[part], if_zero(value, zero, v_mul(clipped, clipped)));
        nonzero[part] = v_add(nonzero[part], if_zero(value, zero, one));
    }
    return (lt_pooled){sum_lanes(total), sum_lanes(count), sum_lanes(squares), sum_lanes(nonzero)};
}

static TARGET void standardise(double *values, size_t n, double centre, double scale, double clip)
{
    for (size_t i = 0; i < n; i += WIDTH) {
        const vec value = v_mul(v_sub(AT(values), v_set(centre)), v_set(scale));
        v_store(values + i, if_number(value, v_clip(value, v_set(-clip), v_set(clip)), v_set(0.0)));
    }
}

INLINE vec logarithm(vec x)
{
    /* log m = 2 atanh s, with s = (m - 1) / (m + 1) and m between the roots of a half and of two. */
    static const double series[] = {2.0, 2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19};
    const uint64_t root_half = 0x3fe6a09e667f3bcdull;
    const bits shifted = u_add(as_bits(v_max(x, v_set(1e-300))), u_set(0x3ff0000000000000ull - root_half));
    const vec power = v_sub(as_vec(u_or(u_right(shifted, 52), as_bits(v_set(0x1.8p52)))), v_set(0x1.8p52 + 1023));
    const vec m = as_vec(u_add(u_and(shifted, u_set(0x000fffffffffffffull)), u_set(root_half)));
    const vec s = v_div(v_sub(m, v_set(1.0)), v_add(m, v_set(1.0)));
    return v_mul_add(v_mul(s, v_set(1.4426950408889634)), polynomial(v_mul(s, s), series, 10), power);
}

static TARGET void logarithms(const double *values, double *out, size_t n)
{
    for (size_t i = 0; i < n; i += WIDTH) v_store(out + i, logarithm(AT(values)));
}

static TARGET void power_law(const double *values, double *out, size_t n, const double *pieces, double start,
                             double per_step, double last)
{
    const vec zero = v_set(0.0), origin = v_set(start), density = v_set(per_step), one = v_set(1.0);
    vec lowest = v_set(last), highest = zero;
    for (size_t i = 0; i < n; i += WIDTH) {
        const vec power = logarithm(AT(values)), place = v_mul_add(v_sub(power, origin), density, one);
        v_store(out + i, power);
        lowest = v_min(if_set(AT(values), place, lowest), lowest), highest = v_max(place, highest);
    }
    /* A row's values lie in few pieces, so going through those is quicker than looking each one up. */
    const size_t low = (size_t)fmax(last - largest_lane(v_sub(v_set(last), lowest)) - 1e-9, 0.0);
    const size_t high = (size_t)fmin(largest_lane(highest), last);
    for (size_t i = 0; i < n; i += WIDTH) {
        const vec power = AT(out), place = v_mul_add(v_sub(power, origin), density, one);
        vec intercept = v_set(pieces[2 * low]), slope = v_set(pieces[2 * low + 1]);
        for (size_t k = low + 1; k <= high; k++) {
            intercept = v_if_less(place, v_set((double)k), intercept, v_set(pieces[2 * k]));
            slope = v_if_less(place, v_set((double)k), slope, v_set(pieces[2 * k + 1]));
        }
        const vec exponent = v_clip(v_mul_add(slope, power, intercept), v_set(-1000.0), v_set(1000.0));
        v_store(out + i, if_set(AT(values), power_of_two(exponent), zero));
    }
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
