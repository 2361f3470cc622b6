/* Many straight bands on one signal, a lane for each. */

INLINE void replay_steps(lt_replay *state, const lt_course *course, size_t n, const int varying, const int capped)
{
    const lt_course in = *course;
    const vec low = v_set(state->low), high = v_set(state->high);
    /* Two registers of lanes at a time: one alone waits on itself, and more would spill. */
    for (int lane = 0; lane < LT_BANDS; lane += 2 * WIDTH) {
        vec reach[2], position[2], gross[2], turnover[2], squares[2];
        for (int h = 0; h < 2; h++) {
            reach[h] = v_load(state->reach + lane + h * WIDTH);
            position[h] = v_load(state->position + lane + h * WIDTH);
            gross[h] = turnover[h] = squares[h] = v_set(0.0);
        }
        for (size_t t = 0; t < n * in.stride; t += in.stride) {
            const vec centre = v_set(varying ? in.signal[t] : state->scale * in.signal[t]), r = v_set(in.returns[t]);
            UNROLL
            for (int h = 0; h < 2; h++) {
                const vec width = varying ? v_mul(reach[h], v_set(in.widths[t])) : reach[h];
                const vec old = varying ? v_mul(position[h], v_set(in.growth[t])) : position[h];
                /* The caps go on the edges, which keeps them out of the chain from step to step. */
                vec lower = v_sub(centre, width), upper = v_add(centre, width);
                if (capped) lower = v_min(lower, high), upper = v_max(upper, low);
                const vec next = v_min(v_max(old, lower), upper), traded = v_abs(v_sub(next, old));
                if (varying) gross[h] = v_add(gross[h], v_sub(v_mul(next, r), v_mul(traded, v_set(in.costs[t]))));
                else gross[h] = v_mul_add(next, r, gross[h]), turnover[h] = v_add(turnover[h], traded);
                squares[h] = v_mul_add(next, next, squares[h]);
                position[h] = next;
            }
        }
        for (int h = 0; h < 2; h++) {
            const int at = lane + h * WIDTH;
            v_store(state->position + at, position[h]);
            add_to(state->gross + at, gross[h]), add_to(state->squares + at, squares[h]);
            if (!varying) add_to(state->turnover + at, turnover[h]);
        }
    }
}

static TARGET void replay(lt_replay *state, const lt_course *course, size_t n)
{
    if (!course->widths) replay_steps(state, course, n, 0, 1);
    else if (isinf(state->low) && isinf(state->high)) replay_steps(state, course, n, 1, 0);
    else replay_steps(state, course, n, 1, 1);
}
