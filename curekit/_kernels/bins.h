/* The bins of a column's values, and their probabilities. */

#include "vectors.h"

/* Set each x's bin, which is the number of sorted `cuts` up to and including it. Add to the bins' `counts`, if given. */
WIDE static void find_bins(
    const double *x, ptrdiff_t n, const double *cuts, ptrdiff_t n_cuts, ptrdiff_t *__restrict bins, double *counts
) {
    ptrdiff_t before = n;
    for (ptrdiff_t i = 0; i < n; i++) bins[i] = 0;
    for (ptrdiff_t k = 0; k < n_cuts; k++) {
        ptrdiff_t beyond = 0;
        for (ptrdiff_t i = 0; i < n; i++) {
            ptrdiff_t passed = cuts[k] <= x[i];
            bins[i] += passed;
            beyond += passed;
        }
        if (counts) counts[k] += (double) (before - beyond);
        before = beyond;
    }
    if (counts) counts[n_cuts] += (double) before;
}

/* Turn each column of log weights into probabilities. Its greatest was `top`, and the weights over that sum to `total`.
 *
 * A weight is at least exp(-200), above the range where products of probabilities would be denormal, and slow. */
WIDE static void normalise_columns(
    double **rows, ptrdiff_t count, ptrdiff_t n, double *__restrict top, double *__restrict total
) {
    for (ptrdiff_t i = 0; i < n; i++) top[i] = rows[0][i], total[i] = 0.0;
    for (ptrdiff_t k = 1; k < count; k++) {
        const double *row = rows[k];
        for (ptrdiff_t i = 0; i < n; i++) top[i] = top[i] > row[i] ? top[i] : row[i];
    }
    for (ptrdiff_t k = 0; k < count; k++) {
        double *row = rows[k];
        for (ptrdiff_t i = 0; i < n; i++) {
            row[i] = quick_exp(held(row[i] - top[i], -200.0, 0.0));
            total[i] += row[i];
        }
    }
    for (ptrdiff_t first = 0; first < n; first += BLOCK) {
        double share[BLOCK];
        ptrdiff_t size = n - first < BLOCK ? n - first : BLOCK;
        for (ptrdiff_t i = 0; i < size; i++) share[i] = 1.0 / total[first + i];
        for (ptrdiff_t k = 0; k < count; k++) {
            double *row = rows[k] + first;
            for (ptrdiff_t i = 0; i < size; i++) row[i] *= share[i];
        }
    }
}
