/* One block's rows of the mixture cure likelihood with proportional hazards, with cure status summed out.
 *
 * `a` is the log odds of not being cured, `b` the log relative hazard and `H` the cumulative baseline hazard.
 * `status` is 1 for an event, -1 for a subject known to be cured and 0 for any other. The events' log hazards are
 * left out. */

#include <math.h>

#include "vectors.h"

/* The value; the scores for a and b; minus that for H; and the information for each pair. */
enum { VALUE, BY_A, BY_B, BY_H, AA, AB, BB, AH, BH, HH, N_PARTS };

typedef struct {
    double value, risk, exposure, prior, cured, posterior;
} CureRow;

INLINE CureRow cure_row(double a, double b, double H, double status) {
    CureRow row;
    a = held(a, -300.0, 300.0);
    row.risk = quick_exp(held(b, -300.0, 300.0));
    row.exposure = row.risk * H;
    double odds = quick_exp(a), later = quick_exp(held(a - row.exposure, -300.0, 300.0));
    later = a - row.exposure < -300.0 ? 0.0 : later;
    row.cured = 1.0 / (1.0 + odds);
    row.prior = odds * row.cured;
    row.posterior = status == 0.0 ? later / (1.0 + later) : status > 0.0 ? 1.0 : 0.0;
    row.value = quick_log(row.cured * (status == 0.0 ? 1.0 + later : status > 0.0 ? odds : 1.0));
    row.value -= status > 0.0 ? row.exposure : 0.0;
    return row;
}

/* Set each row's log-likelihood. */
WIDE static void cure_values(
    const double *a, const double *b, const double *H, const double *status, ptrdiff_t n, double *__restrict out
) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = cure_row(a[i], b[i], H[i], status[i]).value;
}

/* Add each row's log-likelihood with an event's log relative hazard, or minus infinity if a predictor is not finite. */
WIDE static void add_candidates(
    const double *a, const double *b, const double *H, const double *status, ptrdiff_t n, double *__restrict out
) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double value = cure_row(a[i], b[i], H[i], status[i]).value + (status[i] > 0.0 ? 1.0 : 0.0) * b[i];
        out[i] += a[i] - a[i] + (b[i] - b[i]) + value == value ? value : -HUGE_VAL;
    }
}

/* Set each of the parts, in rows that are STRIDE apart; all but the value are weighted.
 *
 * With `lean` 0 the information is the observed one, and with 1 that of the complete data. */
WIDE static void cure_parts(
    const double *a, const double *b, const double *H, const double *status, const double *weight, double lean,
    ptrdiff_t n, double *__restrict out
) {
    for (ptrdiff_t i = 0; i < (n < BLOCK ? n : BLOCK); i++) {
        CureRow row = cure_row(a[i], b[i], H[i], status[i]);
        double seen = weight[i] * row.posterior, lost = (1.0 - lean) * seen * (1.0 - row.posterior);
        double u = row.exposure, r = row.risk;
        out[VALUE * STRIDE + i] = row.value;
        out[BY_A * STRIDE + i] = seen - weight[i] * row.prior;
        out[BY_B * STRIDE + i] = -seen * u;
        out[BY_H * STRIDE + i] = seen * r;
        out[AA * STRIDE + i] = weight[i] * row.prior * row.cured - lost;
        out[AB * STRIDE + i] = lost * u;
        out[BB * STRIDE + i] = (seen - lost * u) * u;
        out[AH * STRIDE + i] = lost * r;
        out[BH * STRIDE + i] = (seen - lost * u) * r;
        out[HH * STRIDE + i] = -lost * r * r;
    }
}
