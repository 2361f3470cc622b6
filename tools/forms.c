/* Runs every function of lt_form on seeded awkward data, and compares each form that this CPU has
 * with the portable one, bit for bit. Prints a digest of the results, the same on every machine.
 * Only the sign and payload of a NaN are left out: IEEE 754 does not fix them.
 */
#include "forms.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { TRIALS = 2000, STEPS = LT_SCAN, PIECES = 12, BUCKETS = 16, ORDER = 24 };

extern const lt_form lt_portable, lt_avx512;

static uint64_t seed, digest;
static double signal[STEPS], returns[STEPS], thresholds[STEPS], costs[STEPS], positions[STEPS], pnl[STEPS];

/* SplitMix64's mixer. It is one-to-one, so a single wrong word always changes the digest. */
static uint64_t mix(uint64_t x)
{
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ull;
    x = (x ^ x >> 27) * 0x94d049bb133111ebull;
    return x ^ x >> 31;
}

static uint64_t random_word(void) { return mix(seed += 0x9e3779b97f4a7c15ull); }
static size_t below(size_t n) { return (size_t)(random_word() % n); }
static double uniform(void) { return (double)(random_word() >> 11) * 0x1p-52 - 1.0; }

static void note_word(uint64_t word) { digest = mix(digest + word + 1); }

static void note(const double *values, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        uint64_t word = ~0ull;
        if (!isnan(values[i])) memcpy(&word, values + i, sizeof word);
        note_word(word);
    }
}

/* Often a multiple of 1/4, to tie with a signal. */
static double random_size(void)
{
    static const double sizes[] = {0.0, 0x1p-1074, 0.25, 0.5, 1.0, 2.0};
    return below(4) ? sizes[below(COUNT(sizes))] : 1.0 + uniform();
}

/* A slow or fast walk, sometimes on a grid, with odd values strewn in. */
static void fill(double *out, size_t n, int finite)
{
    static const double odd[] = {0.0, 0x1p-1074, 0x1p-1030, 0x1p-1022, 1e100, NAN, INFINITY};
    const double speed = below(2) ? 0.01 : 1.0;
    const size_t on_grid = below(2), rarity = (size_t)4 << below(9);
    const size_t kinds = finite || below(2) ? 4 + below(2) : COUNT(odd);
    double x = uniform();
    for (size_t t = 0; t < n; t++) {
        x = (1.0 - speed) * x + 2.0 * sqrt(speed) * uniform();
        out[t] = on_grid ? (int)(4.0 * x) / 4.0 : x;
        if (!below(rarity)) {
            const double value = odd[below(kinds)];
            out[t] = below(2) ? value : -value;
        }
    }
}

static void fill_market(int finite)
{
    fill(signal, STEPS, finite);
    fill(returns, STEPS, finite);
    for (size_t t = 0; t < STEPS; t++) thresholds[t] = random_size(), costs[t] = random_size();
}

/* The market from step `at`, with or without each optional array. */
static lt_steps random_steps(size_t at)
{
    const size_t with = below(8);
    return (lt_steps){signal + at, returns + at, with & 1 ? thresholds + at : NULL, with & 2 ? costs + at : NULL,
                      with & 4 ? positions : NULL, with & 4 ? pnl : NULL};
}

static void note_blocks(const lt_steps *steps, size_t done)
{
    note_word(done);
    if (steps->positions) note(positions, done * LT_BLOCK), note(pnl, done * LT_BLOCK);
}

static lt_generator random_generator(void)
{
    lt_generator state = {.counter = random_word()};
    for (int h = 0; h < LT_LANES; h++) state.a[h] = random_word(), state.b[h] = random_word(), state.c[h] = random_word();
    return state;
}

static void note_generator(const lt_generator *state)
{
    for (int h = 0; h < LT_LANES; h++) note_word(state->a[h]), note_word(state->b[h]), note_word(state->c[h]);
    note_word(state->counter);
}

static void try_random_bits(const lt_form *form)
{
    uint64_t out[STEPS];
    lt_generator state = random_generator();
    const size_t rounds = below(STEPS / LT_LANES + 1);
    form->random_bits(&state, out, rounds);
    for (size_t i = 0; i < rounds * LT_LANES; i++) note_word(out[i]);
    note_generator(&state);
}

static void try_normals(const lt_form *form)
{
    double out[STEPS];
    lt_generator state = random_generator();
    const size_t n = LT_DRAW * below(STEPS / LT_DRAW + 1);
    /* The first words are then the least and the greatest uniform. */
    for (int h = 0; h < 2; h++) state.a[h] = 0 - state.b[h] - state.counter - (uint64_t)h;
    form->normals(&state, out, n, (lt_rows){out, 64});
    note(out, n);
    note_generator(&state);
}

static void try_autoregress(const lt_form *form)
{
    double out[STEPS];
    const size_t n = LT_LANES * (1 + below(STEPS / LT_LANES));
    const double decay = random_size() / 2.0, scale = random_size(), previous = uniform();
    fill(signal, n, 0);
    form->autoregress(signal, out, n, decay, scale, previous);
    note(out, n);
}

static void try_hold(const lt_form *form)
{
    lt_holding state = {.cost = 0.1, .is_long = (int)below(2)};
    const size_t at = below(8), blocks = (STEPS - at) / LT_BLOCK;
    state.threshold = random_size(), state.side[0] = -random_size(), state.side[1] = random_size();
    fill_market((int)below(2));
    const lt_steps steps = random_steps(at);
    form->hold(&state, &steps, blocks);
    note_word((uint64_t)state.infinite);
    if (state.infinite) return;
    note_blocks(&steps, blocks);
    note(state.gross, LT_LANES);
    note(&state.flip_costs, 1);
    note_word((uint64_t)(state.flips + 1000 * state.missing_signals + 1000000 * state.missing_returns));
    note_word((uint64_t)state.is_long);
}

static void try_hold_across(const lt_form *form)
{
    static lt_panel state;
    const size_t rows = 1 + below(LT_LANES), columns = LT_LANES * below(STEPS / rows / LT_LANES + 1);
    const ptrdiff_t stride = (ptrdiff_t)(STEPS / rows);
    const int recorded = (int)below(2);
    const lt_tile tile = {{signal, stride}, {returns, stride}, {thresholds, stride}, {costs, stride},
                          {recorded ? positions : NULL, stride}, {recorded ? pnl : NULL, stride}};
    memset(&state, 0, sizeof state);
    state.low = -random_size(), state.high = random_size();
    fill(state.start, columns, 1);
    state.alike = (int)below(2);
    for (int round = 0; round < 3; round++) { /* columns that have entered take a path of their own */
        fill_market((int)below(2));
        for (size_t t = 0; state.alike && t < STEPS; t++) thresholds[t] = thresholds[0], costs[t] = costs[0];
        form->hold_across(&state, &tile, rows, columns, (int)below(2));
    }
    const double *const sums[] = {state.moves, state.entry_cost, state.flip_costs, state.missing_signals,
                                  state.missing_returns, state.gross[rows - 1]};
    for (size_t k = 0; k < COUNT(sums); k++) note(sums[k], columns);
    if (recorded) note(pnl, columns);
}

static void try_widen(const lt_form *form)
{
    float values[100] = {0};
    const size_t n = below(100);
    for (size_t k = 0; k < n; k++) values[k] = (float)uniform();
    form->widen(values, pnl, n);
    note(pnl, n);
}

static void try_transpose(const lt_form *form)
{
    const size_t rows = below(20), columns = below(20);
    fill_market(0);
    form->transpose((lt_rows){signal, (ptrdiff_t)columns}, (lt_rows){pnl, (ptrdiff_t)rows}, rows, columns);
    note(pnl, rows * columns);
}

static void try_within(const lt_form *form)
{
    const double threshold = random_size();
    fill(signal, STEPS, 0);
    for (size_t at = 0; at < STEPS; at += 37) note_word(form->within(signal + at, STEPS - at, threshold));
}

static void try_records(const lt_form *form)
{
    lt_finder state = {.floor = random_size()};
    lt_records found;
    for (int round = 0; round < 3; round++) {
        const size_t n = LT_BLOCK * (1 + below(STEPS / LT_BLOCK)), at = below(STEPS - n + 1);
        fill_market((int)below(2));
        if (!form->records(&state, signal + at, returns + at, n, &found)) continue;
        for (size_t k = 0; k < found.count; k++) note_word((uint64_t)found.rows[k]);
        note(found.signal, found.count);
        note(found.returns_before, found.count);
    }
    note((double[]){state.record, state.returns}, 2);
    note_word((uint64_t)(state.missing_signals + 1000 * state.missing_returns));
}

static void try_follow(const lt_form *form)
{
    double knots[PIECES] = {0.0}, coefficients[PIECES * 16];
    int32_t first_piece[BUCKETS + 3];
    const double per_unit = 8.0;
    lt_following state = {.band = {knots, coefficients, first_piece, per_unit, BUCKETS}, .cost = 0.1};

    for (int i = 1; i < PIECES; i++) knots[i] = knots[i - 1] + (double)(1 + below(5)) / 16.0;
    for (int bucket = 0, piece = 0; bucket < BUCKETS + 3; bucket++) {
        while (piece + 1 < PIECES && (bucket > BUCKETS || knots[piece + 1] * per_unit < bucket)) piece++;
        first_piece[bucket] = piece;
    }
    fill(coefficients, COUNT(coefficients), 1);
    state.low = -random_size(), state.high = random_size();
    fill_market(0);
    for (size_t at = below(8), done; at + LT_BLOCK <= STEPS; at += (done + 1) * LT_BLOCK) {
        const lt_steps steps = random_steps(at);
        done = form->follow(&state, &steps, (STEPS - at) / LT_BLOCK);
        note_blocks(&steps, done);
    }
    note((double[]){state.position, state.side, state.gross, state.costs, state.turnover, state.squares}, 6);
    note_word((uint64_t)(state.flips + 1000 * state.missing_signals + 1000000 * state.missing_returns));
}

static void try_account(const lt_form *form)
{
    double held[STEPS], earned[STEPS] = {0.0};
    lt_following state = {.cost = 0.1};

    fill_market(0);
    for (size_t t = 0; t < STEPS; t++) held[t] = below(4) ? uniform() : 0.0;
    const lt_steps steps = {.signal = signal, .returns = returns, .positions = held, .pnl = earned};
    note_word(form->account(&state, &steps, STEPS / LT_BLOCK));
    note(earned, STEPS);
    note((double[]){state.position, state.side, state.gross, state.costs, state.turnover, state.squares}, 6);
    note_word((uint64_t)(state.flips + 1000 * state.missing_signals + 1000000 * state.missing_returns));
}

static void try_bell(const lt_form *form)
{
    double out[STEPS];
    const size_t n = LT_LANES * below(STEPS / LT_LANES + 1);
    fill_market(0);
    form->bell(signal, returns, n, 25.0 * uniform(), out);
    note(out, n);
}

static void try_bell_sum(const lt_form *form)
{
    const size_t n = LT_LANES * below(STEPS / LT_LANES + 1);
    fill_market(0);
    note((double[]){form->bell_sum(signal, returns, n, 25.0 * uniform())}, 1);
}

static void try_lagrange(const lt_form *form)
{
    double sums[LT_ORDER][LT_LANES] = {{0.0}};
    fill_market(0);
    for (int panel = 0; panel < 2; panel++) form->lagrange(signal, costs[0], returns + panel, thresholds, sums);
    for (int j = 0; j < LT_ORDER; j++) note(sums[j], LT_LANES);
}

static void try_eliminate(const lt_form *form)
{
    double matrix[ORDER * ORDER], sides[ORDER * LT_SIDES], *rows[ORDER];
    const size_t pivot = below(ORDER), last_row = pivot + 1 + below(ORDER - pivot);
    const size_t last_column = LT_LANES * (1 + below(ORDER / LT_LANES));
    fill(matrix, COUNT(matrix), 0);
    fill(sides, COUNT(sides), 0);
    for (int i = 0; i < ORDER; i++) rows[i] = matrix + i * ORDER;
    form->eliminate(rows, sides, pivot, last_row, last_column, uniform());
    note(matrix, COUNT(matrix));
    note(sides, COUNT(sides));
}

static void try_dot(const lt_form *form)
{
    fill_market(0);
    const size_t offset = below(8), n = below(STEPS - 8);
    note((double[]){form->dot(signal + offset, returns, n)}, 1);
}

static void try_add_multiple(const lt_form *form)
{
    const size_t n = below(STEPS);
    fill_market(0);
    form->add_multiple(signal, returns, n, uniform());
    note(signal, STEPS);
}

static void try_combine_rows(const lt_form *form)
{
    const size_t n = below(80), count = below(7);
    fill_market(0);
    form->combine_rows(positions, (lt_rows){signal, 80}, n, returns, count);
    note(positions, n);
}

static void try_steer(const lt_form *form)
{
    /* Three knots on each axis, at -1, 0 and 1. */
    double table[LT_IMPACT_HEADER + 12 + 18] = {0.2, 3, 1, 2, 1, 3, 1, 2, 1, -1, 1, 0, 1, 1, 0, -1, 1, 0, 1, 1, 0};
    const size_t steps = below(STEPS / LT_PATHS - 1);
    fill_market(0);
    memcpy(table + LT_IMPACT_HEADER + 12, returns, 18 * sizeof(double));
    memset(positions, 0, LT_PATHS * sizeof(double));
    form->steer(table, -1.5, 2.0, signal, positions, steps);
    note(positions, (steps + 1) * LT_PATHS);
}

static void try_propagate(const lt_form *form)
{
    const size_t size = 1 + below(12), shocks = below(size + 1), width = size > LT_LANES ? 16 : LT_LANES;
    size_t spans[16];
    const lt_system system = {signal, size, shocks, width, spans};
    fill_market(0);
    fill(positions, STEPS, 1);
    form->propagate(&system, returns, positions, below(STEPS / 16));
    note(positions, STEPS);
}

static void try_replay(const lt_form *form)
{
    lt_replay state = {.scale = 0.0};
    state.scale = random_size(), state.low = -random_size(), state.high = random_size();
    for (int k = 0; k < LT_BANDS; k++) state.reach[k] = random_size();
    fill_market(1);
    form->replay(&state, signal, returns, below(STEPS));
    note(state.position, LT_BANDS), note(state.gross, LT_BANDS);
    note(state.turnover, LT_BANDS), note(state.squares, LT_BANDS);
}

static void try_replay_across(const lt_form *form)
{
    const size_t rows = below(12), assets = 1 + below(32);
    const double *const upcoming[] = {signal, returns, costs};
    const lt_course course = {signal, thresholds, returns, costs, costs + 1, thresholds + 1, rows, assets,
                              positions, pnl, upcoming, below(4)};
    fill_market(1);
    memset(positions, 0, sizeof positions), memset(pnl, 0, sizeof pnl);
    form->replay_across(&course, (int)below(2));
    note(positions, STEPS), note(pnl, STEPS);
}

static void try_split_row(const lt_form *form)
{
    const double *const targets[] = {signal + 128, returns + 128, thresholds + 128};
    double *const parts[] = {positions, positions + 128, positions + 256};
    double sums[10 * LT_LANES] = {0.0}, totals[10] = {0.0};
    const lt_split split = {signal, signal + 256, thresholds, returns, returns + 256, costs, costs + 128,
                            targets, parts, 1 + below(3), totals, sums};
    fill_market(1);
    fill(positions, STEPS, 1);
    form->split_row(&split, LT_LANES * below(128 / LT_LANES));
    note(positions, STEPS), note(totals, COUNT(totals));
}

static void try_ranges(const lt_form *form)
{
    lt_range found[2];
    fill_market(0);
    note_word(form->ranges(signal + 1, returns, below(STEPS), found));
    for (int k = 0; k < 2; k++) note((double[]){found[k].low, found[k].high, found[k].total}, 3);
}

static void try_products(const lt_form *form)
{
    fill_market(0);
    const lt_units units = {signal[0], costs[0], 0.25, costs[1]};
    const lt_products found = form->products(signal + 1, returns, below(STEPS), &units);
    note((double[]){found.xx, found.yy, found.xy, found.squares}, 4);
}

enum { ASSETS = 5 * LT_LANES };

/* A row of terms, the assets that it gives, and three more arrays over them. */
static struct {
    double given[10][ASSETS], own[11][ASSETS], held[ASSETS], gain[ASSETS], x[ASSETS], slope[ASSETS];
    lt_terms terms;
    lt_assets assets;
} desk;

static int fill_desk(const lt_form *form, int finite)
{
    double (*in)[ASSETS] = desk.given, (*own)[ASSETS] = desk.own;
    fill(in[0], ASSETS, finite), fill(desk.held, ASSETS, finite), fill(desk.gain, ASSETS, finite);
    for (int i = 0; i < ASSETS; i++) {
        for (int k = 1; k < 10; k++) in[k][i] = random_size();
        in[5][i] = below(2) ? -in[5][i] : -INFINITY, in[8][i] += 0.5;
        own[9][i] = 0.5 + random_size(), own[10][i] = 0.5 + random_size();
    }
    desk.terms = (lt_terms){in[0], in[1], in[2], in[3], in[4], in[5], in[6], in[7], in[8], in[9], 1.5, 0.75};
    desk.assets = (lt_assets){ASSETS, own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7], own[8], own[9],
                              own[10], (int)below(2)};
    const int valid = form->take_terms(&desk.assets, &desk.terms, desk.held);
    form->respond(&desk.assets, desk.gain, desk.x, desk.slope);
    return valid;
}

static void try_take_terms(const lt_form *form)
{
    note_word((uint64_t)fill_desk(form, 0));
    for (int k = 0; k < 9; k++) note(desk.own[k], ASSETS);
}

static void try_respond(const lt_form *form)
{
    fill_desk(form, 0);
    note(desk.x, ASSETS), note(desk.slope, ASSETS);
}

static void try_compare_trial(const lt_form *form)
{
    double found[2];
    fill_desk(form, 1);
    fill_market(1);
    const lt_trial trial = {signal, desk.x, desk.slope, costs, returns, 0.5, random_size()};
    found[0] = form->compare_trial(&desk.assets, &trial, found + 1);
    note(found, 2), note(returns, ASSETS);
}

static void try_largest_product(const lt_form *form)
{
    fill_market(0);
    note((double[]){form->largest_product(signal, returns, LT_LANES * below(20))}, 1);
}

static void try_weighted_size(const lt_form *form)
{
    fill_market(0);
    note((double[]){form->weighted_size(signal, returns, LT_LANES * below(20))}, 1);
}

static void try_list_outside(const lt_form *form)
{
    size_t found[STEPS];
    fill_market(0);
    const size_t count = form->list_outside(signal, returns, thresholds, below(STEPS), found);
    for (size_t k = 0; k < count; k++) note_word(found[k]);
}

static void try_add_squares(const lt_form *form)
{
    const size_t size = below(17), chosen[] = {0, 3, 4, 31};
    double matrix[16][16] = {{0.0}};
    fill_market(1);
    form->add_squares((lt_rows){matrix[0], 16}, (lt_rows){signal, 16}, size, chosen, returns, below(5));
    for (size_t k = 0; k < size; k++) note(matrix[k], k + 1);
}

static void try_remove_dust(const lt_form *form)
{
    lt_dust dust;
    fill_desk(form, 1);
    dust.any = random_size(), dust.moving = random_size(), dust.magnified = random_size(), dust.most_magnified = 50.0;
    note_word((uint64_t)form->remove_dust(&desk.assets, desk.x, desk.slope, &dust, positions));
    note(positions, ASSETS);
}

static void try_in_own_units(const lt_form *form)
{
    fill_desk(form, 1);
    form->in_own_units(&desk.assets, &desk.terms, desk.held, desk.x);
    note(desk.x, ASSETS);
}

static void try_snap_to_lots(const lt_form *form)
{
    fill_market(0);
    form->snap_to_lots(signal, thresholds, costs, STEPS);
    note(signal, STEPS);
}

static void try_find_calm(const lt_form *form)
{
    fill_desk(form, 1);
    fill_market(1);
    const lt_search search = {desk.x, costs, thresholds, costs + ASSETS, 0.5, random_size()};
    form->find_calm(&desk.assets, &search, positions, pnl);
    note(positions, ASSETS), note(pnl, ASSETS);
}

static void try_track_prices(const lt_form *form)
{
    lt_price_lanes state;
    memset(&state, 0, sizeof state);
    fill_market(0);
    form->track_prices(&state, (int)below(2), (lt_strip){STEPS / LT_LANES, LT_LANES, LT_LANES}, signal, positions, pnl, costs);
    note(positions, STEPS), note(pnl, STEPS), note(costs, STEPS);
}

static void try_track_signal(const lt_form *form)
{
    lt_signal_lanes state[2];
    const size_t kind = below(8);
    const lt_scaling how = {kind & 1 ? 0.9 : 0.0, 0.999, (kind & 2) != 0, (kind & 4) != 0};
    memset(state, 0, sizeof state);
    for (int run = 0; run < 4; run++) {
        fill_market(0);
        for (size_t t = 0; t < STEPS; t++) {
            costs[t] = below(20) ? 0.5 + costs[t] : NAN;
            signal[t] = isinf(signal[t]) ? NAN : run < 3 && t % LT_LANES == 1 ? 0.0 : signal[t];
        }
        for (size_t t = 0; t < STEPS; t += 2 * LT_LANES)
            note_word(form->track_signal(state, &how, 2 * LT_LANES, signal + t, costs + t, positions + t, pnl + t));
        note(positions, STEPS), note(pnl, STEPS);
    }
}

static void try_pool_sums(const lt_form *form)
{
    fill_market(0);
    const size_t n = LT_LANES * below(20);
    const double centre = uniform(), reach = random_size();
    const lt_pooled found = form->pool_sums(signal, n, centre, reach);
    note((double[]){found.total, found.count, found.squares, found.nonzero}, 4);
}

static void try_standardise(const lt_form *form)
{
    fill_market(0);
    const double centre = uniform(), scale = random_size();
    form->standardise(signal, STEPS, centre, scale, 1.5);
    note(signal, STEPS);
}

static void try_logarithms(const lt_form *form)
{
    fill_market(1);
    form->logarithms(signal, positions, STEPS);
    note(positions, STEPS);
}

static void try_power_law(const lt_form *form)
{
    fill_market(1);
    form->power_law(signal, positions, STEPS, returns, -4.0, 2.0, (double)below(12));
    note(positions, STEPS);
}

static void try_add_products(const lt_form *form)
{
    const double *const tables[] = {signal, returns, costs, thresholds, signal + 1, returns + 2, costs + 3};
    double gram[COUNT(tables) * COUNT(tables)] = {0.0};
    const size_t rows = 1 + below(COUNT(tables)), skipped = below(2), columns = skipped ? below(COUNT(tables)) : rows;
    fill_market(1);
    form->add_products(tables, rows, tables + skipped, columns, below(STEPS - 3), (lt_rows){gram, COUNT(tables)});
    note(gram, COUNT(gram));
}

static void try_subtract_rows(const lt_form *form)
{
    const double *const rows[] = {returns, costs, thresholds, returns + 1, costs + 2, thresholds + 3, costs + 4};
    double *const out[] = {signal, signal + STEPS / 2};
    const size_t n = LT_LANES * below(STEPS / 2 / LT_LANES);
    fill_market(1);
    form->subtract_rows(out, 2, (lt_rows){returns, 8}, rows, below(COUNT(rows) + 1), n);
    note(signal, STEPS);
}

static void try_scale_cells(const lt_form *form)
{
    fill_market(0);
    for (size_t i = 0; i < STEPS; i++) costs[i] = below(4) ? uniform() : 0.0;
    form->scale_cells(positions, signal, costs, STEPS);
    note(positions, STEPS);
}

static void try_book_row(const lt_form *form)
{
    double totals[3];
    const size_t n = below(STEPS / 3);
    fill_market(0);
    memset(pnl, 0, sizeof pnl);
    form->book_row(&(lt_entries){signal, thresholds, returns, costs}, n, (lt_rows){pnl, (ptrdiff_t)n}, totals);
    note(totals, 3), note(pnl, 3 * n);
}

/* Up to 48 assets, whose averages are in `positions`. */
static lt_signal_row random_signal_row(void)
{
    fill_market(1);
    fill(positions, STEPS, 1);
    for (size_t i = 0; i < STEPS; i++) costs[i] = (double)below(3) - 1.0;
    const double *averaged = below(2) ? signal : returns, *moves = below(2) ? costs : NULL;
    return (lt_signal_row){signal, returns, averaged, moves, {positions, 48}, {0.5, 0.9, 0.99, 0.999}};
}

static void try_signal_terms(const lt_form *form)
{
    const lt_signal_row row = random_signal_row();
    const size_t n = LT_LANES * below(7);
    form->signal_terms(&row, n, (lt_rows){pnl, (ptrdiff_t)n});
    note(pnl, LT_TERMS * n), note(positions, LT_AVERAGES * 48);
}

static void try_signal_part(const lt_form *form)
{
    const lt_signal_row row = random_signal_row();
    const size_t n = LT_LANES * below(7);
    lt_response response = {.slopes = signal + 48, .shares = thresholds};
    for (int k = 0; k < LT_TERMS; k++) response.own[k] = uniform(), response.common[k] = uniform();
    form->signal_part(&row, &response, n, (lt_rows){pnl, (ptrdiff_t)n});
    note(pnl, 2 * n), note(positions, LT_AVERAGES * 48);
}

#define CHECK(function) {#function, try_##function}
static const struct {
    const char *name;
    void (*run)(const lt_form *);
} checks[] = {CHECK(random_bits), CHECK(normals), CHECK(autoregress), CHECK(hold),     CHECK(within),
              CHECK(records),     CHECK(follow),  CHECK(bell),        CHECK(bell_sum), CHECK(eliminate),
              CHECK(dot),         CHECK(add_multiple), CHECK(combine_rows), CHECK(propagate), CHECK(replay), CHECK(steer),
              CHECK(replay_across), CHECK(split_row),
              CHECK(hold_across), CHECK(widen), CHECK(transpose), CHECK(ranges), CHECK(products), CHECK(lagrange),
              CHECK(account), CHECK(take_terms), CHECK(respond), CHECK(compare_trial), CHECK(largest_product),
              CHECK(weighted_size), CHECK(list_outside), CHECK(add_squares), CHECK(remove_dust), CHECK(in_own_units),
              CHECK(track_prices), CHECK(track_signal), CHECK(logarithms), CHECK(power_law), CHECK(book_row),
              CHECK(pool_sums), CHECK(standardise), CHECK(subtract_rows), CHECK(scale_cells),
              CHECK(add_products), CHECK(snap_to_lots), CHECK(find_calm), CHECK(signal_terms), CHECK(signal_part)};
_Static_assert(sizeof(lt_form) == (1 + COUNT(checks)) * sizeof(void *), "a function of lt_form has no check");

/* The digest of every trial, in all[], and of them all together. */
static uint64_t run_all(const lt_form *form, uint64_t all[][TRIALS])
{
    uint64_t total = 0;
    for (size_t check = 0; check < COUNT(checks); check++) {
        for (size_t trial = 0; trial < TRIALS; trial++) {
            seed = mix(check * TRIALS + trial), digest = 0;
            checks[check].run(form);
            total = mix(total + (all[check][trial] = digest));
        }
    }
    return total;
}

static uint64_t expected[COUNT(checks)][TRIALS], found[COUNT(checks)][TRIALS];

static int differs(const lt_form *form)
{
    int failed = 0;
    printf("%s %016llx\n", form->name, (unsigned long long)run_all(form, found));
    for (size_t check = 0; check < COUNT(checks); check++) {
        int wrong = 0;
        for (size_t trial = 0; trial < TRIALS; trial++) wrong += found[check][trial] != expected[check][trial];
        if (wrong) fprintf(stderr, "%s: %s differs in %d of %d trials\n", form->name, checks[check].name, wrong, TRIALS);
        failed |= wrong != 0;
    }
    return failed;
}

int main(void)
{
    int failed = 0;
    printf("portable %016llx\n", (unsigned long long)run_all(&lt_portable, expected));
#ifdef LT_EMULATED
    failed = differs(&lt_avx512);
#else
    for (int i = 0; lt_supported_form(i) != &lt_portable; i++) failed |= differs(lt_supported_form(i));
#endif
    return failed;
}
