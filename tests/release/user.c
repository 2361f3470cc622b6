/* Uses every declaration of the first release's header, and prints the layout of its structs. */
#include <stdio.h>

#include "lintrade.h"

#define FIELD(type, name) \
    printf(#type "." #name " %d %d\n", (int)offsetof(type, name), (int)sizeof(((type *)0)->name))

int main(void)
{
    /* A changed signature no longer fits its pointer. */
    double (*threshold_step)(double, double, double, double, double) = lt_threshold_step;
    size_t (*band_piece)(const lt_band *, double) = lt_band_piece;
    void (*band_cubics)(const double *, double, double *) = lt_band_cubics;
    void (*band_edges)(const lt_band *, double, double *) = lt_band_edges;
    double (*clip)(double, double, double) = lt_clip;
    double (*band_step)(double, double, const lt_band *, double, double) = lt_band_step;
    lt_trader (*threshold_trader)(double, double, double) = lt_threshold_trader;
    double (*update)(lt_trader *, double) = lt_update;

    const double knots[] = {0.0}, schedule[] = {1.0, 0.25, 3.0}, ticks[] = {0.5, -0.5, 2.0, 0.0, -3.0};
    const double cubics[] = {-0.5, 0.5, 1, 1, 0.25, 0.25, 0, 0, -0.5, 0.5, -1, -1, 0, 0, -0.125, -0.125};
    const int32_t first_piece[] = {0, 0, 0, 0};
    const lt_band band = {knots, cubics, first_piece, 1.0, 1.0};
    lt_trader traders[3] = {
        threshold_trader(1.0, -1.0, 2.0),
        {0.0, -1.0, 2.0, 2.0, 0.1, 0.0, schedule, 3, 0, {NULL, NULL, NULL, 0.0, 0.0}, LT_SCHEDULE},
        {0.0, -1.0, 2.0, 1.0, 0.0, 0.0, NULL, 0, 0, {knots, cubics, first_piece, 1.0, 1.0}, LT_BAND}};
    double edges[2], values[2];

    printf("%s %d %d %d\n", LT_CAPSULE_NAME, LT_THRESHOLD, LT_SCHEDULE, LT_BAND);
    printf("%d %d\n", (int)sizeof(lt_band), (int)sizeof(lt_trader));
    FIELD(lt_band, knots); FIELD(lt_band, coefficients); FIELD(lt_band, first_piece);
    FIELD(lt_band, buckets_per_unit); FIELD(lt_band, buckets);
    FIELD(lt_trader, position); FIELD(lt_trader, low); FIELD(lt_trader, high); FIELD(lt_trader, slope);
    FIELD(lt_trader, center); FIELD(lt_trader, threshold); FIELD(lt_trader, schedule); FIELD(lt_trader, steps);
    FIELD(lt_trader, step); FIELD(lt_trader, band); FIELD(lt_trader, kind);
    for (int t = 0; t < 5; t++) {
        const double p = ticks[t];
        band_edges(&band, p, edges);
        band_cubics(cubics, p, values);
        printf("%g %g %g %d %g %g %g %g:", threshold_step(0.25, p, 0.5, -1.0, 2.0), clip(p, -1.0, 1.0),
               band_step(0.25, p, &band, -1.0, 2.0), (int)band_piece(&band, p * p), edges[0], edges[1], values[0],
               values[1]);
        for (int k = 0; k < 3; k++) printf(" %g", update(&traders[k], p));
        printf("\n");
    }
    return 0;
}
