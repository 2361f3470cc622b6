/* lintrade's trading rules, one tick at a time. Header only: C99 or C++, no library to link.
 *
 * The batch backtests and the Python Trader follow these same rules. They rely on IEEE arithmetic:
 * -ffast-math loses "a NaN holds", and flushing subnormals loses "p = 0 holds at a threshold of 0".
 * Compile with -ffp-contract=off to get a band's positions bit for bit.
 */
#ifndef LINTRADE_H
#define LINTRADE_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The name of Trader.capsule. It would change with the structs below, so a stale build fails cleanly. */
#define LT_CAPSULE_NAME "lintrade.lt_trader.1"
/* That of a trader of the kind LT_IMPACT, which a build from an older header must not be handed. */
#define LT_IMPACT_CAPSULE_NAME "lintrade.lt_trader.2"
/* That of a trader of the kind LT_REGIMES, which needs lt_update_in_state. */
#define LT_REGIMES_CAPSULE_NAME "lintrade.lt_trader.3"

/* The position after seeing p. low <= 0 <= high are the short and the long position. */
static inline double lt_threshold_step(double position, double p, double threshold, double low, double high)
{
    /* At a threshold of 0, p = 0 holds: the least double does that, and a loop computes it once. */
    const double level = threshold > 0.0 ? threshold : 4.9406564584124654e-324;
    if (p >= level) position = high;
    else if (p <= -level) position = low;
    return position;
}

/* The two edges of a no-trade band, as cubics in |p| - knots[i] on each piece i. */
typedef struct {
    const double *knots;        /* increasing from 0; the last piece has no end */
    const double *coefficients; /* [piece][p >= 0, p < 0][power][lower, upper] */
    const int32_t *first_piece; /* the piece in which each bucket starts; buckets + 3 entries */
    double buckets_per_unit;
    double buckets;             /* bucket number `buckets` takes every larger |p| */
} lt_band;

/* The piece that holds a size |p|, which must not be NaN. */
static inline size_t lt_band_piece(const lt_band *band, double size)
{
    const double scaled = size * band->buckets_per_unit;
    const int32_t *bucket = band->first_piece + (int32_t)(scaled < band->buckets ? scaled : band->buckets);
    int32_t piece = bucket[0], last = bucket[1];
    while (piece < last) { /* most buckets lie within one piece */
        const int32_t middle = last - (last - piece) / 2;
        if (size >= band->knots[middle]) piece = middle;
        else last = middle - 1;
    }
    return (size_t)piece;
}

static inline void lt_band_cubics(const double *c, double t, double edges[2])
{
#ifdef __GNUC__ /* the same arithmetic, on both edges at once */
    typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
    const pair *v = (const pair *)c, both = {t, t};
    const pair result = v[0] + both * (v[1] + both * (v[2] + both * v[3]));
    edges[0] = result[0];
    edges[1] = result[1];
#else
    edges[0] = c[0] + t * (c[2] + t * (c[4] + t * c[6]));
    edges[1] = c[1] + t * (c[3] + t * (c[5] + t * c[7]));
#endif
}

/* The lower and the upper edge at p, which must not be NaN. */
static inline void lt_band_edges(const lt_band *band, double p, double edges[2])
{
    const double size = p < -p ? -p : p;
    const size_t piece = lt_band_piece(band, size);
    lt_band_cubics(band->coefficients + 16 * piece + 8 * (size_t)(p < 0.0), size - band->knots[piece], edges);
}

/* x limited to [low, high]. */
static inline double lt_clip(double x, double low, double high)
{
    x = x > low ? x : low;
    return x < high ? x : high;
}

/* The position after seeing p: trade to the nearest edge, within the caps. */
static inline double lt_band_step(double position, double p, const lt_band *band, double low, double high)
{
    double edges[2];
    if (p != p) return position;
    lt_band_edges(band, p, edges);
    return lt_clip(lt_clip(position, edges[0], edges[1]), low, high);
}

/* An impact policy is one array of doubles, ImpactPolicy.table:
 *   the linear cost; then for the predictor and for the position {knots, scale, gain, offset};
 *   {knot, 1 / width} for each knot of the predictor, and then of the position;
 *   {g, trade per unit of |g| beyond the cost} for each position of each predictor.
 * A value v lies in cell gain * v / (|v| + scale) + offset. Both tables are bilinear; beyond their ends g
 * goes on straight, and the other stays level.
 */
enum { LT_IMPACT_HEADER = 9 };

static inline size_t lt_impact_cell(const double *axis, const double *knots, double value, double *share)
{
    const double place = axis[2] * (value / ((value < -value ? -value : value) + axis[1])) + axis[3];
    const size_t cell = (size_t)(int32_t)lt_clip(place, 0.0, axis[0] - 2.0);
    *share = lt_clip((value - knots[2 * cell]) * knots[2 * cell + 1], -1e30, 1e30);
    return cell;
}

/* The position after seeing p, within the caps. */
static inline double lt_impact_step(double position, double p, const double *table, double low, double high)
{
    const size_t rows = (size_t)(int32_t)table[1], columns = (size_t)(int32_t)table[5];
    const double *const knots = table + LT_IMPACT_HEADER;
    const double *a, *b;
    double u, v, left, right, gain;
    if (p != p) return position;
    a = knots + 2 * (rows + columns) + 2 * columns * lt_impact_cell(table + 1, knots, p, &u);
    a += 2 * lt_impact_cell(table + 5, knots + 2 * rows, position, &v);
    b = a + 2 * columns;
    left = a[0] + u * (b[0] - a[0]), right = a[2] + u * (b[2] - a[2]);
    gain = left + v * (right - left);
    u = lt_clip(u, 0.0, 1.0), v = lt_clip(v, 0.0, 1.0);
    left = a[1] + u * (b[1] - a[1]), right = a[3] + u * (b[3] - a[3]);
    return lt_clip(position + (gain - lt_clip(gain, -table[0], table[0])) * (left + v * (right - left)), low, high);
}

/* The kinds below LT_BAND are thresholds. */
enum { LT_REGIMES = -1, LT_THRESHOLD, LT_SCHEDULE, LT_BAND, LT_IMPACT };

/* A rule with its position. The arrays it points to belong to the caller. */
typedef struct {
    double position;
    double low, high;       /* the caps, as positions */
    double slope, center;   /* p = slope * (signal - center) */
    double threshold;       /* LT_THRESHOLD. It is infinite for LT_REGIMES, so a tick without a state holds. */
    const double *schedule; /* LT_SCHEDULE: one threshold for each of `steps` ticks, then hold.
                             * LT_REGIMES: one threshold for each of `steps` states.
                             * LT_IMPACT: the policy's table */
    int64_t steps, step;
    lt_band band;           /* LT_BAND */
    int kind;
} lt_trader;

/* A flat trader with a fixed threshold, taking the predictor itself. */
static inline lt_trader lt_threshold_trader(double threshold, double low, double high)
{
    const lt_trader trader = {0.0, low, high, 1.0, 0.0, threshold, NULL, 0, 0,
                              {NULL, NULL, NULL, 0.0, 0.0}, LT_THRESHOLD};
    return trader;
}

/* A flat trader with one threshold for each of `states` states, as in RegimeSolution.thresholds. */
static inline lt_trader lt_regimes_trader(const double *thresholds, int64_t states, double low, double high)
{
    lt_trader trader = lt_threshold_trader(HUGE_VAL, low, high);
    trader.kind = LT_REGIMES, trader.schedule = thresholds, trader.steps = states;
    return trader;
}

/* One tick in, the position out. A NaN holds; so does an infinity, which is no prediction. */
static inline double lt_update(lt_trader *trader, double signal)
{
    const double p = trader->slope * (signal - trader->center);
    double threshold = trader->threshold;
    uint64_t bits;
    if (trader->kind == LT_SCHEDULE) {
        if (trader->step >= trader->steps) return trader->position;
        threshold = trader->schedule[trader->step++];
    }
    memcpy(&bits, &p, sizeof bits); /* an integer test runs beside the comparisons instead of before them */
    if (bits << 1 >= UINT64_C(0xffe0000000000000)) return trader->position;
    if (trader->kind >= LT_BAND)
        return trader->position = trader->kind == LT_BAND
                                      ? lt_band_step(trader->position, p, &trader->band, trader->low, trader->high)
                                      : lt_impact_step(trader->position, p, trader->schedule, trader->low, trader->high);
    return trader->position = lt_threshold_step(trader->position, p, threshold, trader->low, trader->high);
}

/* lt_update for a rule with regimes, given the present state, counted from 0. An unknown state holds.
 * Any other rule ignores the state.
 */
static inline double lt_update_in_state(lt_trader *trader, double signal, int64_t state)
{
    const double p = trader->slope * (signal - trader->center);
    if (trader->kind != LT_REGIMES) return lt_update(trader, signal);
    if (state < 0 || state >= trader->steps || p - p != 0.0) return trader->position;
    return trader->position = lt_threshold_step(trader->position, p, trader->schedule[state], trader->low, trader->high);
}

/* Tell the trader what is really held, and return the position to hold: the same, cut down to the caps.
 * A NaN or an infinity changes nothing.
 */
static inline double lt_set_position(lt_trader *trader, double position)
{
    if (position - position == 0.0) trader->position = lt_clip(position, trader->low, trader->high);
    return trader->position;
}

/* Make the position 0, and return it. The rule goes on from there at the next tick. */
static inline double lt_flatten(lt_trader *trader)
{
    return trader->position = 0.0;
}

/* Trading on quotes. Times are nanoseconds on one clock, and a session ends at a gap of over an hour. */
#define LT_QUOTE_CAPSULE_NAME "lintrade.lt_quote_trader.1"
#define LT_SESSION_GAP INT64_C(3600000000000)
enum { LT_HALF_LIVES = 5, LT_QUOTE_SIGNALS = 13, LT_RULE_HEADER = 3, LT_LATE_QUOTES = 16 };

/* Two doubles, side by side. */
#ifdef __GNUC__
typedef double lt_pair __attribute__((vector_size(16)));
static inline lt_pair lt_pair_step(lt_pair a, lt_pair b, lt_pair c) { return a * b + c; }
static inline lt_pair lt_pair_product(lt_pair a, lt_pair b) { return a * b; }
static inline lt_pair lt_pair_ratio(lt_pair a, lt_pair b) { return a / b; }
#define LT_UNROLL _Pragma("GCC unroll 8")
#else
typedef struct {
    double a, b;
} lt_pair;
static inline lt_pair lt_pair_step(lt_pair a, lt_pair b, lt_pair c) { return a.a = a.a * b.a + c.a, a.b = a.b * b.b + c.b, a; }
static inline lt_pair lt_pair_product(lt_pair a, lt_pair b) { return a.a *= b.a, a.b *= b.b, a; }
static inline lt_pair lt_pair_ratio(lt_pair a, lt_pair b) { return a.a /= b.a, a.b /= b.b, a; }
#define LT_UNROLL
#endif

static inline lt_pair lt_pair_of(double a, double b)
{
    const lt_pair pair = {a, b};
    return pair;
}

/* A locked, crossed, one-sided or stub quote gives neither a signal nor a fill. */
static inline int lt_quote_is_sound(double bid, double ask) { return (bid < ask) & (ask < 2.0 * bid); }

/* The last sound quote, and the signals as of it. Before the first of a session, the bid is 0.
 * The signals are a decaying sum of the mid's changes and one of the order flow, for each half-life of 10 ms, 100 ms,
 * 1 s, 10 s and 100 s; and then the first, third and fifth powers of the imbalance of the sizes. */
typedef struct {
    int64_t time;
    double bid, ask, bid_size, ask_size;
    double values[LT_QUOTE_SIGNALS];
} lt_quote_signals;

/* Takes a sound quote that is no older than the last. Without sizes, pass zeros. */
static inline void lt_quote_signals_update(lt_quote_signals *s, int64_t time, double bid, double ask, double bid_size,
                                           double ask_size)
{
    static const double lives[LT_HALF_LIVES + 1] = {1e7, 1e8, 1e9, 1e10, 1e11, 1e11};
    static const double counted[2] = {0.0, 1.0}; /* since a branch on each move would be mispredicted */
    const double elapsed = 0.6931 * (double)(int64_t)((uint64_t)time - (uint64_t)s->time);
    const double move = 0.5 * ((bid - s->bid) + (ask - s->ask));
    double imbalance = 0.0, flow = 0.0;
    if ((bid_size > 0.0) & (ask_size > 0.0) & (bid_size + ask_size < 1e300)) {
        imbalance = (bid_size - ask_size) / (bid_size + ask_size);
        /* What has joined the bid or left the ask (Cont, Kukanov and Stoikov), as a share of all four sizes. */
        flow = counted[bid >= s->bid] * bid_size - counted[bid <= s->bid] * s->bid_size;
        flow += counted[ask >= s->ask] * s->ask_size - counted[ask <= s->ask] * ask_size;
        flow = s->bid_size > 0.0 ? flow / (bid_size + ask_size + s->bid_size + s->ask_size) : 0.0;
    } else {
        bid_size = ask_size = 0.0;
    }
    /* A move of a tenth is a new session or a wrong price, and the sums start again. */
    if (move < 0.1 * s->bid && -move < 0.1 * s->bid) {
        const lt_pair one = lt_pair_of(1.0, 1.0), news = lt_pair_of(move + 1e-100, flow + 1e-100); /* no subnormals */
        double decays[LT_HALF_LIVES + 1];
        LT_UNROLL for (int k = 0; k < LT_HALF_LIVES; k += 2) {
            /* exp(-x) by its series, so that every compiler gives the same bits. */
            const lt_pair x = lt_pair_of(elapsed * (1.0 / lives[k]), elapsed * (1.0 / lives[k + 1]));
            const lt_pair rest = lt_pair_step(x, lt_pair_of(1.0 / 6, 1.0 / 6), lt_pair_of(0.5, 0.5));
            const lt_pair sum = lt_pair_ratio(one, lt_pair_step(lt_pair_product(x, x), rest, lt_pair_step(x, one, one)));
            memcpy(decays + k, &sum, sizeof sum);
        }
        LT_UNROLL for (int k = 0; k < LT_HALF_LIVES; k++) {
            double *const sums = s->values + 2 * k;
            const lt_pair next = lt_pair_step(lt_pair_of(sums[0], sums[1]), lt_pair_of(decays[k], decays[k]), news);
            memcpy(sums, &next, sizeof next);
        }
    } else {
        memset(s->values, 0, sizeof s->values);
    }
    s->values[2 * LT_HALF_LIVES] = imbalance;
    s->values[2 * LT_HALF_LIVES + 1] = imbalance * (imbalance * imbalance);
    s->values[2 * LT_HALF_LIVES + 2] = s->values[2 * LT_HALF_LIVES + 1] * (imbalance * imbalance);
    s->time = time, s->bid = bid, s->ask = ask, s->bid_size = bid_size, s->ask_size = ask_size;
}

/* A rule is an array {threshold, multiple, constant, a weight for each signal}. This is its expected move of the mid. */
static inline double lt_quote_forecast(const double *rule, const double *signals, int count)
{
    const double *const weights = rule + LT_RULE_HEADER;
    lt_pair sums[2] = {{rule[2], count % 2 ? weights[count - 1] * signals[count - 1] : 0.0}, {0.0, 0.0}};
    double parts[4]; /* four short chains of sums instead of one long one */
    LT_UNROLL for (int k = 0; k < count - 1; k += 2) {
        const lt_pair own = lt_pair_of(weights[k], weights[k + 1]);
        sums[k / 2 % 2] = lt_pair_step(own, lt_pair_of(signals[k], signals[k + 1]), sums[k / 2 % 2]);
    }
    memcpy(parts, sums, sizeof sums);
    return (parts[0] + parts[2]) + (parts[1] + parts[3]);
}

/* What crossing the spread costs a unit. The fee is a share of the money traded. */
static inline double lt_quote_cost(double bid, double ask, double fee) { return 0.5 * ((ask - bid) + fee * (ask + bid)); }

/* The position after a forecast: one unit on its side, if it reaches threshold + multiple * cost. A forecast that is
 * not finite holds, and a rule with an infinite threshold holds nothing. */
static inline double lt_quote_step(double position, double forecast, const double *rule, double cost)
{
    if (rule[0] >= HUGE_VAL) return 0.0;
    /* Most forecasts do not reach the other side. Testing that first spares a branch that is hard to predict. */
    const double level = rule[0] + rule[1] * cost;
    if (position * position >= 1.0 && position * forecast > -level) return position;
    return !(fabs(forecast) < HUGE_VAL) ? position : lt_threshold_step(position, forecast, level, -1.0, 1.0);
}

/* Rules on quotes, with a position. The arrays it points to belong to the caller. */
typedef struct {
    double position;   /* write it to say what is really held */
    double fair_price; /* the last sound quote's mid plus the forecast; NaN before any */
    double fee;
    const double *rules;   /* `rule_count` rules, end to end */
    const int64_t *starts; /* the time from which each is in force, rising; the first is not read */
    int32_t rule_count;
    int32_t signal_count;  /* of the caller's own signals; 0 for the built-in ones */
    int32_t rule, late;    /* the rule in force, and the quotes in a row that were older than the last one taken */
    lt_quote_signals seen;
} lt_quote_trader;

/* A flat trader of one rule, such as QuoteTrader.rule. */
static inline lt_quote_trader lt_quote_trader_of(const double *rule, int32_t signal_count, double fee)
{
    lt_quote_trader trader;
    memset(&trader, 0, sizeof trader);
    trader.fair_price = NAN, trader.fee = fee, trader.rules = rule, trader.rule_count = 1, trader.signal_count = signal_count;
    return trader;
}

/* Says whether to act on a quote, and brings the session and the rule up to it. An old quote is ignored, until
 * LT_LATE_QUOTES in a row show that the clock was set back. */
static inline int lt_quote_take(lt_quote_trader *trader, int64_t time, double bid, double ask)
{
    if (!lt_quote_is_sound(bid, ask)) return 0;
    if (trader->seen.bid > 0.0 && (uint64_t)time - (uint64_t)trader->seen.time > (uint64_t)LT_SESSION_GAP) {
        if (time > trader->seen.time) trader->position = 0.0;
        else if (++trader->late < LT_LATE_QUOTES) return 0;
        trader->seen.bid = 0.0, trader->rule = 0;
    }
    trader->late = 0;
    while (trader->rule + 1 < trader->rule_count && time >= trader->starts[trader->rule + 1]) trader->rule++;
    return 1;
}

static inline double lt_quote_decide(lt_quote_trader *trader, double bid, double ask, const double *signals, int count)
{
    const double *const rule = trader->rules + (size_t)trader->rule * (size_t)(LT_RULE_HEADER + count);
    const double forecast = lt_quote_forecast(rule, signals, count);
    trader->fair_price = 0.5 * (bid + ask) + (fabs(forecast) < HUGE_VAL ? forecast : 0.0);
    return trader->position = lt_quote_step(trader->position, forecast, rule, lt_quote_cost(bid, ask, trader->fee));
}

/* One quote in, the position to hold out. A trader of the caller's own signals holds: see lt_quote_update_with. */
static inline double lt_quote_update(lt_quote_trader *trader, int64_t time, double bid, double ask, double bid_size,
                                     double ask_size)
{
    if (trader->signal_count || !lt_quote_take(trader, time, bid, ask)) return trader->position;
    lt_quote_signals_update(&trader->seen, time, bid, ask, bid_size, ask_size);
    return lt_quote_decide(trader, bid, ask, trader->seen.values, LT_QUOTE_SIGNALS);
}

/* The same for a trader that was fitted on the caller's own signals, in their order. */
static inline double lt_quote_update_with(lt_quote_trader *trader, int64_t time, double bid, double ask,
                                          const double *signals)
{
    if (!trader->signal_count || !lt_quote_take(trader, time, bid, ask)) return trader->position;
    trader->seen.time = time, trader->seen.bid = bid, trader->seen.ask = ask;
    return lt_quote_decide(trader, bid, ask, signals, trader->signal_count);
}

#endif
