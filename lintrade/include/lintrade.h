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

#endif
