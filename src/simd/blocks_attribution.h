/* One row of a book, split between its signals and its sides; `_study/attribution.py` gives the rule. */

static TARGET void split_row(const lt_split *split, size_t n)
{
    const lt_split in = *split;
    const size_t signals = in.signals;
    const vec zero = v_set(0.0), one = v_set(1.0), even = v_set(1.0 / (double)signals);
    EACH_ASSET(n) {
        double *const gross = in.sums + part * WIDTH, *const costs = gross + (signals + 2) * LT_LANES;
        const vec position = AT(in.positions), trade = AT(in.trades), earned = if_number(AT(in.returns), AT(in.returns), zero);
        vec total = zero, grown = zero, gap = zero, squares = zero;
        for (size_t k = 0; k < signals; k++) total = v_add(total, AT(in.parts[k]));
        /* The parts of a position that was not traded grow with it, or else share it evenly. */
        const vec growth = if_zero(trade, if_zero(total, zero, v_div(position, total)), AT(in.growth));
        const vec unowned = if_zero(trade, if_zero(total, v_mul(position, even), zero), zero);
        for (size_t k = 0; k < signals; k++) {
            const vec own = v_add(if_zero(AT(in.parts[k]), zero, v_mul(AT(in.parts[k]), growth)), unowned);
            const vec target = AT(in.targets[k]);
            v_store(in.parts[k] + i, own);
            grown = v_add(grown, own), gap = v_add(gap, v_sub(target, own));
            squares = v_add(squares, v_mul_add(target, target, v_mul(own, own)));
        }
        /* Every part closes the same fraction of its own gap, which is `pace` times the trade and at most all. */
        const vec pace = v_if_less(zero, v_mul(gap, trade), v_div(v_min(v_div(trade, gap), one), trade), zero);
        const vec rest = v_sub(one, v_mul(pace, gap)), per_square = v_div(one, squares);
        const vec rounding = if_zero(trade, zero, v_sub(v_sub(position, grown), trade));
        const vec carry = if_zero(position, zero, AT(in.carry)), rate = if_zero(position, zero, v_div(carry, position));
        const vec missed = if_zero(trade, zero, v_sub(v_mul(position, earned), AT(in.gross)));
        const vec paid = if_zero(trade, zero, v_sub(AT(in.costs), carry));
        const vec held = v_max(position, zero), bought = v_sub(held, v_max(v_sub(position, trade), zero));
        const vec long_share = if_zero(trade, zero, v_clip(v_div(bought, trade), zero, one));
        for (size_t k = 0; k < signals + 2; k++) {
            vec own = k == signals ? held : v_min(position, zero), share = k == signals ? long_share : v_sub(one, long_share);
            if (k < signals) {
                const vec old = AT(in.parts[k]), target = AT(in.targets[k]), square = v_mul_add(target, target, v_mul(old, old));
                const vec weight = v_if_less(v_set(1e-300), squares, v_mul(square, per_square), even);
                share = v_mul_add(pace, v_sub(target, old), v_mul(weight, rest));
                own = if_zero(position, zero, v_mul_add(weight, rounding, v_mul_add(share, trade, old)));
                v_store(in.parts[k] + i, own);
            }
            add_to(gross + k * LT_LANES, v_sub(v_mul(own, earned), v_mul(share, missed)));
            add_to(costs + k * LT_LANES, v_mul_add(own, rate, v_mul(share, paid)));
        }
    }
    for (size_t k = 0; k < 2 * (signals + 2); k++) {
        vec lanes[PARTS];
        for (int h = 0; h < PARTS; h++) {
            double *const sum = in.sums + k * LT_LANES + h * WIDTH;
            lanes[h] = v_load(sum);
            v_store(sum, zero);
        }
        in.totals[k] = sum_lanes(lanes);
    }
}
