/* The vector blocks of one instruction set, as a table of functions.
 *
 * Every form is blocks.h compiled over a few primitives. Sums run over LT_LANES logical lanes
 * whatever the register width, and nothing is fused, so all forms return the same bits.
 */
#ifndef LT_FORMS_H
#define LT_FORMS_H

#include <stddef.h>
#include <stdint.h>

#include "lintrade.h"

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define LT_X86 1
#elif defined(__aarch64__) || defined(_M_ARM64)
#define LT_ARM 1
#endif

#define LT_LANES 8
#define LT_SIDES 4    /* right-hand sides of a linear system */
#define LT_DRAW 16    /* normals made by one round of the generator */
#define LT_SCAN 512   /* longest run of the AR(1) scan, or of a search for records */
#define LT_BLOCK 64   /* steps whose positions fit one integer */
#define LT_TILE 4096  /* columns of a panel that are run side by side */
#define LT_PATHS 16   /* stretches of a path that an impact policy runs side by side */
#define LT_ORDER 13   /* nodes of an element, its ends included */
#define LT_POINTS 16  /* quadrature points of a panel */
#define LT_BANDS 16   /* bands that are replayed side by side */

/* Eight SFC64 generators (Doty-Humphrey), the algorithm of numpy.random.SFC64. */
typedef struct {
    uint64_t a[LT_LANES], b[LT_LANES], c[LT_LANES], counter;
} lt_generator;

/* A threshold rule that has left its flat start. */
typedef struct {
    double threshold, cost; /* used where lt_steps has no array for them */
    double side[2];         /* the short and the long position */
    double gross[LT_LANES]; /* step t adds to lane t % LT_LANES */
    double flip_costs;      /* sum of the per-step costs at the flips */
    int64_t flips, missing_signals, missing_returns;
    int is_long, infinite;
} lt_holding;

/* Threshold rules on LT_TILE columns at most. Counts are doubles; a side is 0 until the first trade.
 * An infinite signal or return makes the count of the missing ones NaN. */
typedef struct {
    double start[LT_TILE], moves[LT_TILE]; /* the sum of |change of side|, times the side */
    double entry_cost[LT_TILE], flip_costs[LT_TILE];
    double missing_signals[LT_TILE], missing_returns[LT_TILE], gross[LT_LANES][LT_TILE + LT_LANES];
    double low, high; /* last, so that the arrays start on cache lines */
    int alike;        /* whether all the columns have one threshold and one cost */
} lt_panel;

/* Rows that are each contiguous, and lie `stride` doubles apart. */
typedef struct {
    double *first;
    ptrdiff_t stride;
} lt_rows;

typedef struct {
    lt_rows signal, returns, thresholds, costs, positions, pnl; /* the last two may be NULL together */
} lt_tile;

/* thresholds and costs may be NULL; positions and pnl may be NULL together. */
typedef struct {
    const double *signal, *returns, *thresholds, *costs;
    double *positions, *pnl;
} lt_steps;

/* A sweep's search for records. */
typedef struct {
    double floor;   /* no size up to this one trades */
    double record;  /* the last one, with its sign; 0 before the first */
    double returns; /* their sum so far */
    int had_gaps;   /* in the last steps searched, so that the next are likely to */
    int64_t missing_signals, missing_returns;
} lt_finder;

typedef struct {
    size_t count;
    int32_t rows[LT_SCAN];
    double signal[LT_SCAN], returns_before[LT_SCAN]; /* the last is the sum of all earlier returns */
} lt_records;

/* A band, and the running totals of its backtest or of an impact policy's. */
typedef struct {
    lt_band band;
    double low, high, cost; /* the caps as positions; the cost where lt_steps has none */
    double position;
    double side;            /* the sign of the last position that was not zero */
    double gross, costs, turnover, squares;
    int64_t flips, missing_signals, missing_returns;
} lt_following;

/* x' = A x + L noise. `columns` holds those of A and then of L, each padded with zeros to `width`. */
typedef struct {
    const double *columns;
    size_t size, shocks, width; /* width is a multiple of LT_LANES */
    size_t *spans;              /* room for `width` values */
} lt_system;

/* Bands from scale * signal - reach to scale * signal + reach, within the caps; positions start within them. */
typedef struct {
    double scale, low, high;
    double reach[LT_BANDS], position[LT_BANDS], gross[LT_BANDS], turnover[LT_BANDS], squares[LT_BANDS];
} lt_replay;

/* Some rows of some assets, over which bands of multiples[k] * widths around the aims are replayed. The first five
 * are contiguous tables of finite values, and LT_LANES more such values follow each. */
typedef struct {
    const double *aims, *widths, *returns, *growth, *costs, *multiples;
    size_t rows, assets;
    double *positions;             /* [assets / LT_LANES, rounded up][LT_BANDS][LT_LANES] */
    double *totals;                /* [2][LT_BANDS][LT_LANES], of the net P&L and the squared positions */
    const double *const *upcoming; /* tables of as many cells, which are fetched into the cache meanwhile */
    size_t upcoming_count;
} lt_course;

/* Padded rows of a book, as attribution.pyx names them, and of each signal's targets and parts of the positions. */
typedef struct {
    const double *positions, *trades, *growth, *returns, *gross, *costs, *carry;
    const double *const *targets;
    double *const *parts;
    size_t signals;
    double *totals; /* [2][signals + 2]: the gross P&L and the costs of each signal, and of the two sides */
    double *sums;   /* LT_LANES zeros for each total, which are left so */
} lt_split;

typedef struct {
    double low, high, total;
} lt_range;

/* Each series is centred on its mean, and then multiplied by its scale. */
typedef struct {
    double x_mean, x_scale, y_mean, y_scale;
} lt_units;

typedef struct {
    double xx, yy, xy, squares; /* the last is the sum of (x y)^2 */
} lt_products;

/* One row of the Python class `Terms`. */
typedef struct {
    const double *forecast, *buy, *sell, *short_cost, *long_cost, *low, *high, *growth, *units, *impact;
    double exponent, scale;
} lt_terms;

/* The fields of portfolio_asset.pxi's Asset, as arrays, and the volatility as a size that makes assets comparable
 * whatever their units. n is a multiple of LT_LANES. */
typedef struct {
    size_t n;
    double *forecast, *old, *buy, *sell, *short_cost, *long_cost, *impact, *low, *high, *size, *softness;
    int has_holding; /* if not, the holding costs are all zero */
} lt_assets;

/* The responses after a move of `length` times `step` in the gains, and those before it. */
typedef struct {
    const double *step, *x, *slope, *new_slope;
    double *new_x;
    double length, rounding;
} lt_trial;

/* The sizes of trade, in volatilities, that are only rounding. */
typedef struct {
    double any, moving;               /* for any asset; and the further size for one whose slope is not zero */
    double magnified, most_magnified; /* if nothing else trades: a further multiple of softness size^2, up to a limit */
} lt_dust;

/* What a search in lots knows of each asset besides its terms. */
typedef struct {
    const double *x, *curvature, *lot, *fee;
    double fee_scale, least_gain;
} lt_search;

#define LT_FAST_SPAN 36 /* prices, in the first of a volatility's two estimates */
#define LT_SLOW_SPAN 2520
#define LT_FAST_SHARE 0.7
#define LT_FEWEST_PRICES 21.0
#define LT_FEWEST_MOVES 5.0
#define LT_FEWEST_VALUES 20.0 /* of a signal, before one can be an outlier */
#define LT_WARM_UP 120.0      /* rows */
#define LT_LAPSE_ROWS 65.0    /* priced rows for which a signal's last value stands */
#define LT_CLIP 2.5
#define LT_OUTLIER 5.0

/* The records of records.pxd, transposed. */
typedef struct {
    double price[LT_LANES], age[LT_LANES], prices_seen[LT_LANES], moves_seen[LT_LANES];
    double fast_squares[LT_LANES], fast_weight[LT_LANES], slow_squares[LT_LANES], slow_weight[LT_LANES];
} lt_price_lanes;

typedef struct {
    double value[LT_LANES], values_seen[LT_LANES], age[LT_LANES], mean[LT_LANES];
    double squares[LT_LANES], weight[LT_LANES], level[LT_LANES], change[LT_LANES];
} lt_signal_lanes;

typedef struct {
    double smoothing, decay;
    int centred, as_given;
} lt_scaling;

/* Sums of values less a centre, each clipped to a reach: over all that are numbers, and over those that are not zero. */
typedef struct {
    double total, count, squares, nonzero;
} lt_pooled;

/* The shape of some tables, whose rows are `stride` doubles apart and can be read as far as LT_LANES values. */
typedef struct {
    size_t rows, assets, stride;
} lt_strip;

/* One row's assets. A return of NaN earns nothing. */
typedef struct {
    const double *positions, *quantities, *returns, *costs;
} lt_entries;

#define LT_AVERAGES 4
#define LT_TERMS 6 /* a signal's level, its pooled value, three averages, and that value less a fourth */

/* One row of a signal, and the averages of the row before, which are brought up to it. */
typedef struct {
    const double *level, *pooled, *averaged; /* the last is one of the other two */
    const double *moves; /* 1 where the averages move, 0 where they stay, -1 where they restart; NULL if all move */
    lt_rows averages;
    double decays[LT_AVERAGES];
} lt_signal_row;

/* A signal's part of a forecast: weights on each asset's terms and on the market's, and further ones on its level. */
typedef struct {
    double own[LT_TERMS], common[LT_TERMS];
    const double *slopes, *shares; /* an asset without a share of the market has no part */
} lt_response;

typedef struct {
    const char *name;
    /* rounds * LT_LANES raw outputs, lane by lane. */
    void (*random_bits)(lt_generator *, uint64_t *out, size_t rounds);
    /* n standard normals; n is a multiple of LT_DRAW, at most LT_SCAN. Meanwhile it fetches n
     * doubles into the cache, 64 from each row of `soon`, which may be any addresses. */
    void (*normals)(lt_generator *, double *out, size_t n, lt_rows soon);
    /* out[t] = decay * out[t - 1] + scale * noise[t]; n is a positive multiple of LT_LANES, at most LT_SCAN. */
    void (*autoregress)(const double *noise, double *out, size_t n, double decay, double scale,
                        double previous);
    void (*hold)(lt_holding *, const lt_steps *, size_t blocks);
    /* At most LT_LANES rows, from a multiple of that; columns is a multiple of it too. Gives the bits of `hold`.
     * Unless `varying`, it takes each column's threshold and cost from the first row, and sums no costs. */
    void (*hold_across)(lt_panel *, const lt_tile *, size_t rows, size_t columns, int varying);
    void (*widen)(const float *values, double *out, size_t n);
    /* out's row k = column k of the values. */
    void (*transpose)(lt_rows values, lt_rows out, size_t rows, size_t columns);
    /* Counts the leading steps with |signal| < threshold, LT_LANES at a time. */
    size_t (*within)(const double *signal, size_t n, double threshold);
    /* Lists the records among n steps, a positive multiple of LT_BLOCK up to LT_SCAN.
     * Returns 0 at an infinity. */
    int (*records)(lt_finder *, const double *signal, const double *returns, size_t n, lt_records *out);
    /* Returns the blocks done, and stops some way before the first that has an infinity. Only a step with a
     * return adds to the squares. */
    size_t (*follow)(lt_following *, const lt_steps *, size_t blocks);
    /* The same accounts for the positions that the steps already hold. It uses neither the band nor the caps. */
    size_t (*account)(lt_following *, const lt_steps *, size_t blocks);
    /* out[j] = weights[j] * exp(-(nodes[j] - mean)^2 / 2); n is a multiple of LT_LANES. */
    void (*bell)(const double *nodes, const double *weights, size_t n, double mean, double *out);
    /* The sum of the same terms. */
    double (*bell_sum)(const double *nodes, const double *weights, size_t n, double mean);
    /* Adds to sums[j] the LT_POINTS masses, each times the product over the other nodes i of
     * (offsets[i] + move) * unit. Point k adds to lane k % LT_LANES. */
    void (*lagrange)(const double *offsets, double unit, const double *moves, const double *masses,
                     double (*sums)[LT_LANES]);
    /* One step of Gaussian elimination: adds rows[i][pivot] * inverse times the pivot's row and sides to
     * each row i below it. last_column is a multiple of LT_LANES. */
    void (*eliminate)(double *const *rows, double *sides, size_t pivot, size_t last_row, size_t last_column,
                      double inverse);
    double (*dot)(const double *a, const double *b, size_t n);
    /* Adds a[i] . b[j] to out[i][j], for rows of n values; only for j <= i if the two lists are the same. */
    void (*add_products)(const double *const *a, size_t rows, const double *const *b, size_t columns, size_t n,
                         lt_rows out);
    /* In the next two, n is a multiple of LT_LANES.
     * out[j] -= the sum of `count` rows, each times weights[j][k]. */
    void (*subtract_rows)(double *const *out, size_t outs, lt_rows weights, const double *const *rows, size_t count,
                          size_t n);
    /* values * scales, which is 0 wherever the scale is, even for a NaN. */
    void (*scale_cells)(double *out, const double *values, const double *scales, size_t n);
    /* out += factor * x */
    void (*add_multiple)(double *out, const double *x, size_t n, double factor);
    /* out = the sum of `count` rows of n values, each times its weight. */
    void (*combine_rows)(double *out, lt_rows rows, size_t n, const double *weights, size_t count);
    /* Fills rows 1 to `steps` of states from row 0. A row of noise has `shocks` values. */
    void (*propagate)(const lt_system *, const double *noise, double *states, size_t steps);
    /* Adds n finite steps to the totals. */
    void (*replay)(lt_replay *, const double *signal, const double *returns, size_t n);
    void (*replay_across)(const lt_course *, int long_only);
    /* Brings the parts to the row's positions, and writes the totals. n is a multiple of LT_LANES. */
    void (*split_row)(const lt_split *, size_t n);
    /* From rows of LT_PATHS finite predictors, fills rows 1 to `steps` of held from row 0. */
    void (*steer)(const double *table, double low, double high, const double *p, double *held, size_t steps);
    /* These two go over the rows at which both series are finite. The first counts them, and fills two ranges. */
    size_t (*ranges)(const double *x, const double *y, size_t n, lt_range *out);
    lt_products (*products)(const double *x, const double *y, size_t n, const lt_units *);
    /* In the next eleven, each array over the assets is padded to a multiple of LT_LANES.
     * Fills the assets from a row and the holdings, with those that have no forecast frozen. Says if all is valid. */
    int (*take_terms)(const lt_assets *, const lt_terms *, const double *held);
    /* Each asset's best position for its gain, without impact, and the slope of that. */
    void (*respond)(const lt_assets *, const double *gain, double *x, double *slopes);
    /* Returns step . (new_x - x), and writes the sum of new_slope step^2. Where following the old slope agrees with
     * new_x within rounding, it replaces it, which resolves a position beyond the last bit of its gain. */
    double (*compare_trial)(const lt_assets *, const lt_trial *, double *curvature);
    double (*largest_product)(const double *a, const double *b, size_t n); /* of |a b| */
    double (*weighted_size)(const double *a, const double *b, size_t n);   /* the sum of |a b| */
    /* Lists where x is beyond its bounds, and returns the count. This one needs no padding. */
    size_t (*list_outside)(const double *x, const double *low, const double *high, size_t n, size_t *found);
    /* Adds weights[j] times the outer square of row chosen[j] of the loadings to a matrix's lower triangle. The rows
     * of both are padded to a multiple of LT_LANES, and what lies above the triangle is undefined. */
    void (*add_squares)(lt_rows matrix, lt_rows loadings, size_t size, const size_t *chosen, const double *weights,
                        size_t count);
    /* Writes x without trades or positions that are dust, and says whether anything trades beyond rounding. */
    int (*remove_dust)(const lt_assets *, const double *x, const double *slopes, const lt_dust *, double *out);
    /* Turns x into the caller's units. An asset that does not trade keeps every bit of what is held. */
    void (*in_own_units)(const lt_assets *, const lt_terms *, const double *held, double *x);
    /* Makes each holding whole lots if it is that but for rounding errors, which growth could add up. */
    void (*snap_to_lots)(double *held, const double *lot, const double *growth, size_t n);
    /* Writes the pulls between which each asset surely stays at what it holds, if that is where it is. */
    void (*find_calm)(const lt_assets *, const lt_search *, double *low, double *high);
    /* Takes in some rows of the prices of up to LT_LANES assets. */
    void (*track_prices)(lt_price_lanes *, int relative, lt_strip, const double *prices, double *volatilities,
                         double *returns, double *ages);
    /* In the next five, n is a multiple of LT_LANES.
     * Takes in one row of a signal. A level is NaN while there is no signal. Counts those that are neither that nor 0. */
    size_t (*track_signal)(lt_signal_lanes *, const lt_scaling *, size_t n, const double *raws, const double *divisors,
                           double *levels, double *changes);
    lt_pooled (*pool_sums)(const double *values, size_t n, double centre, double reach);
    /* (value - centre) * scale within +-clip, in place; 0 for a NaN. */
    void (*standardise)(double *values, size_t n, double centre, double scale, double clip);
    /* To base 2, of values that are first raised to 1e-300. */
    void (*logarithms)(const double *values, double *out, size_t n);
    /* formulas.pyx's `PowerLaw`, whose last piece has the number `last`. */
    void (*power_law)(const double *values, double *out, size_t n, const double *pieces, double first, double per_step,
                      double last);
    /* Adds the gross P&L, turnover and linear costs to three rows of n sums, and writes their three totals. */
    void (*book_row)(const lt_entries *, size_t n, lt_rows by_asset, double *totals);
    /* The first writes a row for each term. The second writes the part, and then the signal less its first average.
     * n is a multiple of LT_LANES. */
    void (*signal_terms)(const lt_signal_row *, size_t n, lt_rows out);
    void (*signal_part)(const lt_signal_row *, const lt_response *, size_t n, lt_rows out);
} lt_form;

/* The forms that this CPU and OS can run, fastest first; NULL after the last. */
const lt_form *lt_supported_form(int index);

#endif
