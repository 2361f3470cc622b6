/* Prints the nanoseconds a tick for an inline comparison, for lt_threshold_step and for lt_update. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "lintrade.h"

#define TICKS 100000

static double ticks[TICKS], out[3][TICKS];

__attribute__((noinline)) static void by_hand(double q, double size)
{
    double position = 0.0;
    for (int t = 0; t < TICKS; t++) {
        if (ticks[t] >= q) position = size;
        else if (ticks[t] <= -q) position = -size;
        out[0][t] = position;
    }
}

__attribute__((noinline)) static void by_step(double q, double size)
{
    double position = 0.0;
    for (int t = 0; t < TICKS; t++) out[1][t] = position = lt_threshold_step(position, ticks[t], q, -size, size);
}

__attribute__((noinline)) static void by_trader(double q, double size)
{
    lt_trader trader = lt_threshold_trader(q, -size, size);
    for (int t = 0; t < TICKS; t++) out[2][t] = lt_update(&trader, ticks[t]);
}

int main(int argc, char **argv)
{
    void (*const ways[3])(double, double) = {by_hand, by_step, by_trader};
    double best[3] = {1e300, 1e300, 1e300};
    if (argc != 3 || fread(ticks, sizeof(double), TICKS, stdin) != TICKS) return 2;
    for (int round = 0; round < 3000; round++) {
        struct timespec start, end;
        clock_gettime(CLOCK_MONOTONIC, &start);
        ways[round % 3](atof(argv[1]), atof(argv[2]));
        clock_gettime(CLOCK_MONOTONIC, &end);
        const double each = ((end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec)) / TICKS;
        if (each < best[round % 3]) best[round % 3] = each;
    }
    for (int t = 0; t < TICKS; t++)
        if (out[0][t] != out[1][t] || out[0][t] != out[2][t]) return 1;
    printf("%g %g %g\n", best[0], best[1], best[2]);
    return 0;
}
