/* A C program that trades quotes by one rule. Reads lines of time, bid, ask and the two sizes; prints positions.
 *
 *     cc -ffp-contract=off -I"$(python -c 'import lintrade; print(lintrade.get_include())')" quotes.c -o quotes
 *     ./quotes 0.00002 $(python -c 'import lintrade; print(*lintrade.load("trader.json").rule)') < quotes.txt
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "lintrade.h"

int main(int argc, char **argv)
{
    double rule[LT_RULE_HEADER + LT_QUOTE_SIGNALS], bid, ask, bid_size, ask_size;
    int64_t time;
    if (argc != 2 + LT_RULE_HEADER + LT_QUOTE_SIGNALS) {
        fputs("usage: quotes FEE RULE... < quotes\n", stderr);
        return 2;
    }
    for (int k = 2; k < argc; k++) rule[k - 2] = atof(argv[k]);
    lt_quote_trader trader = lt_quote_trader_of(rule, 0, atof(argv[1]));
    while (scanf("%" SCNd64 "%lf %lf %lf %lf", &time, &bid, &ask, &bid_size, &ask_size) == 5) {
        const double position = lt_quote_update(&trader, time, bid, ask, bid_size, ask_size);
        printf("%g %.17g\n", position, trader.fair_price);
    }
    return 0;
}
