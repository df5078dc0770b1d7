/* Terms of the logistic and the proportional hazards likelihoods, for a block of subjects. */

#include "vectors.h"

INLINE double lesser_odds(double x) { return quick_exp(held(x < 0.0 ? x : -x, -300.0, 0.0)); }

/* Set log(1 + exp(x)), to an absolute 1e-15. */
WIDE static void softplus(const double *x, ptrdiff_t n, double *__restrict value) {
    for (ptrdiff_t i = 0; i < n; i++) value[i] = (x[i] < 0.0 ? 0.0 : x[i]) + quick_log(1.0 + lesser_odds(x[i]));
}

/* Set its derivative. */
WIDE static void logistic(const double *x, ptrdiff_t n, double *__restrict chance) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double odds = lesser_odds(x[i]);
        chance[i] = (x[i] < 0.0 ? odds : 1.0) / (1.0 + odds);
    }
}

/* Add each subject's log-likelihood of a transition, without the log baseline hazard of an event. */
WIDE static void add_transition(
    const double *log_risk, const double *event, const double *cumulative, ptrdiff_t n, double *__restrict total
) {
    for (ptrdiff_t i = 0; i < n; i++)
        total[i] += event[i] * log_risk[i] - cumulative[i] * quick_exp(held(log_risk[i], -300.0, 300.0));
}

/* Replace each log relative hazard by the relative hazard times the chance of not being cured; see cure_rows.h. */
WIDE static void expect_risk(
    const double *a, const double *H, const double *status, ptrdiff_t n, double *__restrict b
) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double risk = quick_exp(held(b[i], -300.0, 300.0)), against = quick_exp(held(risk * H[i] - a[i], -300.0, 300.0));
        b[i] = status[i] == 0.0 ? risk / (1.0 + against) : status[i] > 0.0 ? risk : 0.0;
    }
}
