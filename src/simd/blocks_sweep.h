/* The records of a signal: the steps whose |p| is the largest since the sign last changed. */

/* Bit LT_RUN - 1 - t is set if step t is a record. Non-negative doubles sort like their bits. */
INLINE uint32_t scan_run(lt_finder *state, const double *signal, const double *returns, double *before)
{
    ALIGNED uint64_t heights[LT_RUN]; /* above the floor, or 0 */
    uint64_t kept[LT_RUN];            /* all ones unless the sign has just changed */
    uint64_t floor_bits, record, first;
    uint32_t found = 0;
    double total = state->returns;

    memcpy(&floor_bits, &state->floor, 8);
    memcpy(&record, &state->record, 8);
    memcpy(&first, signal, 8);
    record -= floor_bits;
    kept[0] = ((first >> 63) ^ (uint64_t)state->negative) - 1;
    UNROLL
    for (int t = 0; t < LT_RUN; t += WIDTH) {
        const int next = t + WIDTH < LT_RUN ? t + 1 : t;
        const vec size = v_max(v_abs(v_load(signal + t)), v_set(state->floor));
        const bits turned = u_xor(as_bits(v_load(signal + next)), as_bits(v_load(signal + next - 1)));
        u_store(heights + t, u_add(as_bits(size), u_set(0 - floor_bits)));
        u_store(kept + next, u_add(u_right(turned, 63), u_set(~0ull)));
    }
    /* Not unrolled: the compiler would then pick the values out of the vector registers, one by one. */
    for (int t = 0; t < LT_RUN; t += 4) {
        UNROLL
        for (int k = t; k < t + 4; k++) {
            record &= kept[k];
            found += found + (record < heights[k]);
            record = record < heights[k] ? heights[k] : record;
            before[k] = total;
            total += returns[k];
        }
    }
    record += floor_bits;
    memcpy(&state->record, &record, 8);
    state->negative = signbit(signal[LT_RUN - 1]) != 0;
    state->returns = total;
    return found;
}

/* Returns 0, having done nothing, if the run is not all finite and not `clean`. */
INLINE int search_run(lt_finder *state, const double *signal, const double *returns, int clean, uint32_t *found,
                      double *before)
{
    vec sum[PARTS], highest = v_load(signal), lowest = highest, check = v_set(0.0);
    UNROLL
    for (int t = 0; t < LT_RUN; t += WIDTH) {
        const vec p = v_load(signal + t);
        const int h = t / WIDTH % PARTS;
        highest = v_max(highest, p);
        lowest = v_min(lowest, p);
        check = v_add(check, p);
        sum[h] = t < LT_LANES ? v_load(returns + t) : v_add(sum[h], v_load(returns + t));
    }
    UNROLL
    for (int h = 0; h < PARTS; h++) check = v_add(check, sum[h]);
    if (!clean && !all_finite(check)) return 0;
    const double ends[3] = {state->record, state->floor, state->record};
    if (v_less(v_set(ends[state->negative]), highest) | v_less(lowest, v_set(-ends[state->negative + 1]))) {
        *found = scan_run(state, signal, returns, before);
    } else {
        *found = 0;
        state->returns += sum_lanes(sum);
    }
    return 1;
}

static TARGET size_t records(lt_finder *finder, const double *signal, const double *returns, size_t runs,
                             uint32_t *found, double *before)
{
    lt_finder state = *finder;
    ALIGNED double clean[2][LT_RUN];
    size_t run;

    for (run = 0; run < runs; run++, signal += LT_RUN, returns += LT_RUN, before += LT_RUN) {
        /* The hardware stops fetching ahead while records are booked. */
        UNROLL
        for (int ahead = 2048; ahead < 2048 + 8 * LT_RUN; ahead += 64) {
            PREFETCH(signal, ahead);
            PREFETCH(returns, ahead);
        }
        if (search_run(&state, signal, returns, 0, found + run, before)) continue;
        int infinite = 0;
        uint64_t gaps = gaps_in(signal, LT_RUN, &infinite);
        state.missing_signals += count_bits(gaps);
        state.missing_returns += count_bits(gaps_in(returns, LT_RUN, &infinite));
        if (infinite) break;
        for (int t = 0; t < LT_RUN; t += WIDTH) {
            v_store(clean[0] + t, v_load(signal + t));
            v_store(clean[1] + t, or_zero(v_load(returns + t), v_load(returns + t)));
        }
        /* A zero is never a record, and one of the last sign does not start the records afresh. */
        for (; gaps; gaps &= gaps - 1) {
            const int t = lowest_bit(gaps);
            clean[0][t] = copysign(0.0, t ? clean[0][t - 1] : 0.5 - state.negative);
        }
        search_run(&state, clean[0], clean[1], 1, found + run, before);
    }
    *finder = state;
    return run;
}
