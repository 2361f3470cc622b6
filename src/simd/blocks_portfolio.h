/* The optimiser's work on each asset, a lane for each. portfolio_asset.pxi has the same response for one asset. */

/* An index into each array, and which of the PARTS registers of the logical lanes it belongs to. */
#define EACH_ASSET(n) \
    for (size_t first = 0; first < (n); first += LT_LANES) \
        UNROLL for (size_t part = 0, i = first; part < PARTS; part++, i += WIDTH)
#define AT(array) v_load((array) + i)

INLINE vec if_number(vec x, vec yes, vec no) { return v_if_less(v_set(-1.0), v_abs(x), yes, no); }
INLINE vec if_zero(vec x, vec yes, vec no) { return v_if_less(v_set(0.0), v_abs(x), no, yes); }

INLINE double largest_lane(vec values)
{
    double lane[WIDTH], most = 0.0;
    v_store(lane, values);
    for (int h = 0; h < WIDTH; h++) most = lane[h] > most ? lane[h] : most;
    return most;
}

static TARGET double largest_product(const double *a, const double *b, size_t n)
{
    vec most = v_set(0.0);
    EACH_ASSET(n) most = v_max(v_abs(v_mul(AT(a), AT(b))), most);
    return largest_lane(most);
}

static TARGET int take_terms(const lt_assets *assets, const lt_terms *terms, const double *held)
{
    const lt_assets a = *assets;
    const lt_terms in = *terms;
    const vec zero = v_set(0.0), huge = v_set(INFINITY), scale = v_set(in.scale);
    unsigned valid = ALL_SET;
    EACH_ASSET(a.n) {
        const vec given = AT(in.forecast), unit = AT(in.units), old = v_mul(AT(held), unit);
        const vec forecast = if_number(given, v_mul(given, scale), zero);
        const vec buy = if_number(given, v_mul(AT(in.buy), scale), zero), sell = if_number(given, v_mul(AT(in.sell), scale), zero);
        const vec shorts = if_number(given, v_mul(AT(in.short_cost), scale), zero);
        const vec longs = if_number(given, v_mul(AT(in.long_cost), scale), zero);
        const vec impact = if_number(given, v_mul(v_set(in.exponent), v_mul(AT(in.impact), scale)), zero);
        const vec low = if_number(given, v_mul(AT(in.low), unit), old), high = if_number(given, v_mul(AT(in.high), unit), old);
        const vec holding = v_add(shorts, longs);
        const vec sizes = v_add(v_add(v_add(buy, sell), v_add(holding, impact)), v_add(v_mul(forecast, zero), v_mul(old, zero)));
        valid &= v_less(sizes, huge) & (ALL_SET ^ v_less(v_min(v_min(buy, sell), v_min(holding, impact)), zero));
        valid &= v_less(zero, unit) & v_less(low, huge) & v_less(v_set(-INFINITY), high) & (ALL_SET ^ v_less(high, low));
        v_store(a.forecast + i, forecast), v_store(a.old + i, old), v_store(a.impact + i, impact);
        v_store(a.buy + i, buy), v_store(a.sell + i, sell), v_store(a.low + i, low), v_store(a.high + i, high);
        v_store(a.short_cost + i, shorts), v_store(a.long_cost + i, longs);
    }
    return valid == ALL_SET;
}

INLINE vec ideal(const lt_assets *a, size_t i, vec gain, const int holding)
{
    const vec zero = v_set(0.0);
    if (holding) gain = v_add(v_max(v_sub(gain, AT(a->long_cost)), zero), v_min(v_add(gain, AT(a->short_cost)), zero));
    return v_mul(gain, AT(a->softness));
}

/* The slope is zero inside the band, at a bound, and at the kink that a holding cost makes at zero. */
INLINE vec response(const lt_assets *a, size_t i, vec gain, vec *slope, const int holding)
{
    const vec zero = v_set(0.0), old = AT(a->old), low = AT(a->low), high = AT(a->high);
    const vec lowest = ideal(a, i, v_sub(gain, AT(a->buy)), holding), highest = ideal(a, i, v_add(gain, AT(a->sell)), holding);
    const vec x = v_clip(old, lowest, highest);
    vec room = v_min(v_sub(x, low), v_sub(high, x));
    if (holding) room = v_if_less(zero, v_add(AT(a->short_cost), AT(a->long_cost)), v_min(room, v_abs(x)), room);
    room = v_if_less(zero, v_min(v_sub(old, lowest), v_sub(highest, old)), zero, room);
    *slope = v_if_less(zero, room, AT(a->softness), zero);
    return v_clip(x, low, high);
}

INLINE void respond_all(lt_assets a, const double *gain, double *x, double *slopes, const int holding)
{
    EACH_ASSET(a.n) {
        vec slope;
        v_store(x + i, response(&a, i, AT(gain), &slope, holding));
        v_store(slopes + i, slope);
    }
}

static TARGET void respond(const lt_assets *assets, const double *gain, double *x, double *slopes)
{
    if (assets->has_holding) respond_all(*assets, gain, x, slopes, 1);
    else respond_all(*assets, gain, x, slopes, 0);
}

static TARGET double compare_trial(const lt_assets *assets, const lt_trial *trial, double *curvature)
{
    const lt_assets a = *assets;
    const lt_trial in = *trial;
    const vec length = v_set(in.length), rounding = v_set(in.rounding);
    vec total[PARTS], curve[PARTS];
    for (int h = 0; h < PARTS; h++) total[h] = curve[h] = v_set(0.0);
    EACH_ASSET(a.n) {
        const vec step = AT(in.step), x = AT(in.x), found = AT(in.new_x), slope = AT(in.new_slope);
        const vec straight = v_clip(v_mul_add(AT(in.slope), v_mul(length, step), x), AT(a.low), AT(a.high));
        const vec next = v_if_less(v_abs(v_sub(straight, found)), v_mul(v_mul(slope, rounding), AT(a.size)), straight, found);
        v_store(in.new_x + i, next);
        total[part] = v_mul_add(step, v_sub(next, x), total[part]);
        curve[part] = v_mul_add(v_mul(step, step), slope, curve[part]);
    }
    *curvature = sum_lanes(curve);
    return sum_lanes(total);
}

static TARGET double weighted_size(const double *weights, const double *x, size_t n)
{
    vec total[PARTS];
    for (int h = 0; h < PARTS; h++) total[h] = v_set(0.0);
    EACH_ASSET(n) total[part] = v_mul_add(v_abs(AT(weights)), v_abs(AT(x)), total[part]);
    return sum_lanes(total);
}

static TARGET size_t list_outside(const double *x, const double *low, const double *high, size_t n, size_t *found)
{
    size_t count = 0, i = 0;
    for (; i + WIDTH <= n; i += WIDTH) {
        const unsigned outside = v_less(AT(x), AT(low)) | v_less(AT(high), AT(x));
        UNROLL
        for (int h = 0; h < WIDTH; h++) found[count] = i + h, count += outside >> h & 1;
    }
    for (; i < n; i++) found[count] = i, count += (x[i] < low[i]) | (high[i] < x[i]);
    return count;
}

static TARGET void add_squares(lt_rows matrix, lt_rows loadings, size_t size, const size_t *chosen, const double *weights,
                               size_t count)
{
    /* Four rows by one register stay in registers over all the assets. */
    for (size_t row = 0; row < size; row += 4) {
        for (size_t at = 0; at < row + 4; at += WIDTH) {
            vec sum[4];
            for (int h = 0; h < 4; h++) sum[h] = v_load(row_of(matrix, row + h) + at);
            for (size_t j = 0; j < count; j++) {
                const double *own = row_of(loadings, chosen[j]);
                const vec weighted = v_mul(v_set(weights[j]), v_load(own + at));
                UNROLL
                for (int h = 0; h < 4; h++) sum[h] = v_mul_add(v_set(own[row + h]), weighted, sum[h]);
            }
            for (int h = 0; h < 4; h++) v_store(row_of(matrix, row + h) + at, sum[h]);
        }
    }
}

static TARGET int remove_dust(const lt_assets *assets, const double *x, const double *slopes, const lt_dust *dust, double *out)
{
    const lt_assets a = *assets;
    const lt_dust in = *dust;
    const vec zero = v_set(0.0), far = v_set(INFINITY), any = v_set(in.any), moving = v_set(in.any + in.moving);
    unsigned trading = 0;
    EACH_ASSET(a.n) {
        const vec size = AT(a.size), old = AT(a.old), low = AT(a.low), high = AT(a.high), found = AT(x);
        const vec least = v_if_less(zero, AT(slopes), moving, any);
        const vec trade = v_if_less(v_min(v_sub(old, low), v_sub(high, old)), zero, far, v_mul(size, v_abs(v_sub(found, old))));
        const vec left = v_if_less(v_min(v_sub(zero, low), high), zero, far, v_mul(size, v_abs(found)));
        const vec magnified = v_mul(v_mul(v_set(in.magnified), AT(a.softness)), v_mul(size, size));
        trading |= v_less(v_add(least, v_min(magnified, v_set(in.most_magnified))), trade);
        v_store(out + i, v_if_less(least, trade, v_if_less(least, left, found, zero), old));
    }
    return trading != 0;
}

static TARGET void in_own_units(const lt_assets *assets, const lt_terms *terms, const double *held, double *x)
{
    const lt_assets a = *assets;
    const lt_terms in = *terms;
    EACH_ASSET(a.n) {
        const vec position = v_add(v_clip(v_div(AT(x), AT(in.units)), AT(in.low), AT(in.high)), v_set(0.0));
        v_store(x + i, if_zero(v_sub(AT(x), AT(a.old)), AT(held), position));
    }
}

static TARGET void snap_to_lots(double *held, const double *lots, const double *growth, size_t n)
{
    const vec zero = v_set(0.0), shift = v_set(0x1.8p52); /* a sum of this size has no bits for a fraction */
    EACH_ASSET(n) {
        const vec own = AT(held), lot = AT(lots), count = v_div(own, lot);
        const vec whole = v_if_less(v_abs(count), v_set(2e15), v_sub(v_add(count, shift), shift), count);
        const vec snapped = v_add(v_mul(whole, lot), zero);
        const vec wanted = if_zero(v_sub(AT(growth), v_set(1.0)), if_zero(whole, snapped, own), snapped);
        const vec tolerance = v_mul_add(v_set(1e-13), v_abs(count), v_set(1e-6));
        v_store(held + i, v_if_less(v_abs(v_sub(count, whole)), tolerance, wanted, own));
    }
}

static TARGET void find_calm(const lt_assets *assets, const lt_search *search, double *lows, double *highs)
{
    const lt_assets a = *assets;
    const lt_search in = *search;
    const vec zero = v_set(0.0), above = v_set(INFINITY), below = v_set(-INFINITY);
    EACH_ASSET(a.n) {
        const vec x = AT(in.x), old = AT(a.old), curvature = AT(in.curvature), lot = AT(in.lot);
        const vec least = v_mul_add(v_set(in.fee_scale), AT(in.fee), v_set(in.least_gain));
        const vec by_fee = v_sqrt(v_mul(v_add(curvature, curvature), least));
        const vec by_lot = v_max(by_fee, v_mul(v_mul(v_set(0.5), curvature), lot));
        /* An odd lot could be closed by a smaller order than a whole one. */
        const vec reach = if_zero(old, by_lot, v_if_less(v_abs(old), v_mul(v_set(1.999), lot), by_fee, by_lot));
        const vec centre = v_mul(curvature, old), longs = AT(a.long_cost), shorts = v_sub(zero, AT(a.short_cost));
        const vec low = v_add(v_sub(v_sub(centre, AT(a.sell)), reach), v_if_less(zero, old, longs, shorts));
        const vec high = v_add(v_add(v_add(centre, AT(a.buy)), reach), v_if_less(old, zero, shorts, longs));
        /* No pull moves it across a bound that it holds or is pinned to; `down` or `up` is zero at such a bound. */
        const vec moved = v_abs(v_sub(x, old)), room = v_min(v_sub(AT(a.high), AT(a.low)), moved);
        const vec down = v_add(v_abs(v_sub(x, AT(a.low))), room), up = v_add(v_abs(v_sub(x, AT(a.high))), room);
        v_store(lows + i, if_zero(down, below, if_zero(moved, low, above)));
        v_store(highs + i, if_zero(up, above, if_zero(moved, high, below)));
    }
}
