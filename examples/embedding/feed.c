/* A C program with lintrade's rule in it. Reads predictor values, prints positions.
 *
 *     cc -I"$(python -c 'import lintrade; print(lintrade.get_include())')" feed.c -o feed
 *     echo 0.1 0.3 -0.2 -0.25 | ./feed 0.2167
 */
#include <stdio.h>
#include <stdlib.h>

#include "lintrade.h"

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: feed THRESHOLD < values\n", stderr);
        return 2;
    }
    lt_trader trader = lt_threshold_trader(atof(argv[1]), -1.0, 1.0);
    double p;
    while (scanf("%lf", &p) == 1) printf("%g\n", lt_update(&trader, p));
    return 0;
}
