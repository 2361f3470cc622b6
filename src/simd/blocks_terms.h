/* A signal's terms on one row, a lane for each asset. Every array is padded to a multiple of LT_LANES. */

INLINE void step_terms(const lt_signal_row *row, size_t i, vec *terms)
{
    terms[0] = AT(row->level), terms[1] = AT(row->pooled);
    UNROLL
    for (int h = 0; h < LT_AVERAGES; h++) {
        double *const averages = row_of(row->averages, h);
        const vec old = AT(averages), value = h == LT_AVERAGES - 1 ? terms[1] : AT(row->averaged);
        vec average = v_mul_add(v_set(row->decays[h]), old, v_mul(v_set(1 - row->decays[h]), value));
        if (row->moves) average = if_set(AT(row->moves), average, if_zero(AT(row->moves), old, v_set(0.0)));
        v_store(averages + i, average);
        terms[2 + h] = h == LT_AVERAGES - 1 ? v_sub(terms[1], average) : average;
    }
}

static TARGET void signal_terms(const lt_signal_row *signal, size_t n, lt_rows out)
{
    const lt_signal_row row = *signal;
    vec terms[LT_TERMS];
    for (size_t i = 0; i < n; i += WIDTH) {
        step_terms(&row, i, terms);
        UNROLL
        for (int k = 0; k < LT_TERMS; k++) v_store(row_of(out, k) + i, terms[k]);
    }
}

static TARGET void signal_part(const lt_signal_row *signal, const lt_response *response, size_t n, lt_rows out)
{
    const lt_signal_row row = *signal;
    const lt_response in = *response;
    vec terms[LT_TERMS], market[PARTS];
    for (int h = 0; h < PARTS; h++) market[h] = v_set(0.0);
    EACH_ASSET(n) {
        vec own = v_set(0.0), common = v_set(0.0);
        step_terms(&row, i, terms);
        UNROLL
        for (int k = 0; k < LT_TERMS; k++)
            own = v_mul_add(v_set(in.own[k]), terms[k], own), common = v_mul_add(v_set(in.common[k]), terms[k], common);
        market[part] = v_mul_add(common, AT(in.shares), market[part]);
        v_store(row_of(out, 0) + i, v_mul_add(terms[0], AT(in.slopes), own));
        v_store(row_of(out, 1) + i, v_sub(AT(row.averaged), terms[2]));
    }
    const vec mean = v_set(sum_lanes(market));
    for (size_t i = 0; i < n; i += WIDTH) v_store(out.first + i, if_set(AT(in.shares), v_add(AT(out.first), mean), v_set(0.0)));
}
