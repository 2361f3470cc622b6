/* Times lt_quote_update on the quotes of standard input: a rule, and then rows of time, bid, ask and two sizes.
 * Prints nanoseconds: the mean of a quote in a stream, and the median and the 99.9% of single quotes, less the clock's. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "lintrade.h"

enum { MOST = 1000000 };
static struct {
    int64_t time;
    double bid, ask, bid_size, ask_size;
} quotes[MOST];
static double waits[MOST];
static volatile double position;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e9 * (double)time.tv_sec + (double)time.tv_nsec;
}

static int by_size(const void *a, const void *b) { return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b); }

/* Not inlined, so that the state is in memory between quotes, as it is live. */
__attribute__((noinline)) static void update(lt_quote_trader *trader, size_t t)
{
    position = lt_quote_update(trader, quotes[t].time, quotes[t].bid, quotes[t].ask, quotes[t].bid_size, quotes[t].ask_size);
}

int main(void)
{
    double rule[LT_RULE_HEADER + LT_QUOTE_SIGNALS], stream = 1e300, clock = 0.0;
    if (fread(rule, sizeof rule, 1, stdin) != 1) return 1;
    const size_t n = fread(quotes, sizeof *quotes, MOST, stdin);
    for (int run = 0; run < 5; run++) {
        lt_quote_trader trader = lt_quote_trader_of(rule, 0, 0.0);
        const double start = now();
        for (size_t t = 0; t < n; t++) update(&trader, t);
        stream = fmin(stream, (now() - start) / (double)n);
    }
    for (int is_real = 0; is_real < 2; is_real++) {
        lt_quote_trader trader = lt_quote_trader_of(rule, 0, 0.0);
        for (size_t t = 0; t < n; t++) {
            const double start = now();
            if (is_real) update(&trader, t);
            waits[t] = now() - start - clock;
        }
        qsort(waits, n, sizeof *waits, by_size);
        if (!is_real) clock = waits[n / 2];
    }
    printf("%g %g %g\n", stream, waits[n / 2], waits[n - n / 1000]);
    return 0;
}
