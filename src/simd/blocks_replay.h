/* Many straight bands, replayed side by side. */

/* On one signal, with a lane for each band. */
static TARGET void replay(lt_replay *state, const double *signal, const double *returns, size_t n)
{
    const vec low = v_set(state->low), high = v_set(state->high);
    /* Two registers of lanes at a time: one alone waits on itself, and more would spill. */
    for (int lane = 0; lane < LT_BANDS; lane += 2 * WIDTH) {
        vec reach[2], position[2], gross[2], turnover[2], squares[2];
        for (int h = 0; h < 2; h++) {
            reach[h] = v_load(state->reach + lane + h * WIDTH);
            position[h] = v_load(state->position + lane + h * WIDTH);
            gross[h] = turnover[h] = squares[h] = v_set(0.0);
        }
        for (size_t t = 0; t < n; t++) {
            const vec centre = v_set(state->scale * signal[t]), r = v_set(returns[t]);
            UNROLL
            for (int h = 0; h < 2; h++) {
                /* The caps go on the edges, which keeps them out of the chain from step to step. */
                const vec lower = v_min(v_sub(centre, reach[h]), high), upper = v_max(v_add(centre, reach[h]), low);
                const vec next = v_clip(position[h], lower, upper);
                gross[h] = v_mul_add(next, r, gross[h]), turnover[h] = v_add(turnover[h], v_abs(v_sub(next, position[h])));
                squares[h] = v_mul_add(next, next, squares[h]);
                position[h] = next;
            }
        }
        for (int h = 0; h < 2; h++) {
            const int at = lane + h * WIDTH;
            v_store(state->position + at, position[h]);
            add_to(state->gross + at, gross[h]), add_to(state->turnover + at, turnover[h]);
            add_to(state->squares + at, squares[h]);
        }
    }
}

/* Four bands from `band` on, in one part of the lanes. A lane without an asset has an aim of 0, and so stays flat. */
INLINE void replay_four(const lt_course *course, size_t band, size_t lane, const int long_only)
{
    static const double places[LT_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    const lt_course in = *course;
    const size_t ahead = in.upcoming_count * band / LT_BANDS, last = in.upcoming_count * (band + 4) / LT_BANDS;
    const vec zero = v_set(0.0), place = v_load(places + lane);
    vec multiple[4], net[4], squares[4];
    for (int h = 0; h < 4; h++) multiple[h] = v_set(in.multiples[band + h]), net[h] = squares[h] = zero;
    for (size_t t = 0; t < in.rows; t++) {
        for (size_t first = 0; first < in.assets; first += LT_LANES) {
            const size_t i = t * in.assets + first + lane;
            double *const held = in.positions + first * LT_BANDS + band * LT_LANES + lane;
            vec aim = AT(in.aims);
            if (first + LT_LANES > in.assets) aim = v_if_less(place, v_set((double)(in.assets - first)), aim, zero);
            for (size_t k = ahead; k < last && !lane; k++) PREFETCH(in.upcoming[k], i * sizeof(double));
            const vec unit = AT(in.widths), growth = AT(in.growth), r = AT(in.returns), cost = AT(in.costs);
            UNROLL
            for (int h = 0; h < 4; h++) {
                const vec width = v_mul(multiple[h], unit), old = v_mul(v_load(held + h * LT_LANES), growth);
                const vec upper = v_add(aim, width);
                const vec next = v_clip(old, v_sub(aim, width), long_only ? v_max(upper, zero) : upper);
                net[h] = v_add(net[h], v_sub(v_mul(next, r), v_mul(v_abs(v_sub(next, old)), cost)));
                squares[h] = v_mul_add(next, next, squares[h]);
                v_store(held + h * LT_LANES, next);
            }
        }
    }
    for (int h = 0; h < 4; h++) {
        add_to(in.totals + (band + h) * LT_LANES + lane, net[h]);
        add_to(in.totals + (LT_BANDS + band + h) * LT_LANES + lane, squares[h]);
    }
}

/* On many assets, with a lane for each asset. */
static TARGET void replay_across(const lt_course *course, int long_only)
{
    for (size_t band = 0; band < LT_BANDS; band += 4) {
        for (size_t lane = 0; lane < LT_LANES; lane += WIDTH) {
            if (long_only) replay_four(course, band, lane, 1);
            else replay_four(course, band, lane, 0);
        }
    }
}
