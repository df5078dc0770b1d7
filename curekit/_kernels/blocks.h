/* Linear algebra on one block of subjects. A matrix is an array of pointers to its rows, with a column for each subject. */

#ifndef CUREKIT_BLOCKS_H
#define CUREKIT_BLOCKS_H

#include "vectors.h"

#ifdef __GNUC__
enum { LANES = 4 };
typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define ACROSS(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#else
enum { LANES = 1 };
typedef double Lanes;
#define ACROSS(v) (v)
#endif
#define AT(x, i) (*(const Lanes *) ((x) + (i)))

/* The sum of x * y. */
WIDE static double dot(const double *x, const double *y, ptrdiff_t n) {
    Lanes a = {0}, b = {0}, c = {0}, d = {0};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES) {
        a += AT(x, i) * AT(y, i);
        b += AT(x, i + LANES) * AT(y, i + LANES);
        c += AT(x, i + 2 * LANES) * AT(y, i + 2 * LANES);
        d += AT(x, i + 3 * LANES) * AT(y, i + 3 * LANES);
    }
    a = (a + b) + (c + d);
    double total = ACROSS(a);
    for (; i < n; i++) total += x[i] * y[i];
    return total;
}

/* out = constant + coefficients @ rows. */
WIDE static void combine(
    double constant, const double *coefficients, double **rows, ptrdiff_t count, ptrdiff_t n, double *__restrict out
) {
    ptrdiff_t j = 0;
    for (ptrdiff_t i = 0; i < n; i++) out[i] = constant;
    for (; j + 4 <= count; j += 4) {
        const double *a = rows[j], *b = rows[j + 1], *c = rows[j + 2], *d = rows[j + 3];
        double ka = coefficients[j], kb = coefficients[j + 1], kc = coefficients[j + 2], kd = coefficients[j + 3];
        for (ptrdiff_t i = 0; i < n; i++) out[i] = out[i] + ka * a[i] + kb * b[i] + kc * c[i] + kd * d[i];
    }
    for (; j < count; j++) {
        const double *a = rows[j], ka = coefficients[j];
        for (ptrdiff_t i = 0; i < n; i++) out[i] += ka * a[i];
    }
}

/* out = parts[0] + the sum of parts[1 + j] * rows[j]. */
WIDE static void add_products(double **parts, double **rows, ptrdiff_t count, ptrdiff_t n, double *__restrict out) {
    memcpy(out, parts[0], n * sizeof(double));
    for (ptrdiff_t j = 0; j < count; j++) {
        const double *slope = parts[1 + j], *x = rows[j];
        for (ptrdiff_t i = 0; i < n; i++) out[i] += slope[i] * x[i];
    }
}

/* out += rows @ weight. */
static inline void add_dots(double **rows, ptrdiff_t count, const double *weight, ptrdiff_t n, double *out) {
    for (ptrdiff_t j = 0; j < count; j++) out[j] += dot(rows[j], weight, n);
}

/* out += left @ diag(weight) @ right.T, for n up to BLOCK; the rows of `out` are `width` apart.
 *
 * If `left` is `right`, only the upper triangle is of use. At these sizes BLAS spends most of its time packing. */
WIDE static void add_cross(
    double **left, ptrdiff_t n_left, const double *weight, double **right, ptrdiff_t n_right, ptrdiff_t n, double *out,
    ptrdiff_t width
) {
    double scaled[3][STRIDE];
    ptrdiff_t first = 0;
    while (first < n && weight[first] == 0.0) first++;
    if (first == n) return;
    for (ptrdiff_t j = 0; j < n_left; j += 3) {
        for (ptrdiff_t r = 0; r < 3; r++) {
            const double *row = left[j + r < n_left ? j + r : j];
            for (ptrdiff_t i = 0; i < n; i++) scaled[r][i] = row[i] * weight[i];
        }
        for (ptrdiff_t k = left == right ? j : 0; k < n_right; k += 3) {
            const double *own[3] = {right[k], right[k + 1 < n_right ? k + 1 : k], right[k + 2 < n_right ? k + 2 : k]};
            Lanes s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0}, s4 = {0}, s5 = {0}, s6 = {0}, s7 = {0}, s8 = {0};
            ptrdiff_t i = 0;
            for (; i + LANES <= n; i += LANES) {
                Lanes a = AT(scaled[0], i), b = AT(scaled[1], i), c = AT(scaled[2], i);
                Lanes x = AT(own[0], i), y = AT(own[1], i), z = AT(own[2], i);
                s0 += a * x, s1 += a * y, s2 += a * z;
                s3 += b * x, s4 += b * y, s5 += b * z;
                s6 += c * x, s7 += c * y, s8 += c * z;
            }
            double sums[3][3] = {
                {ACROSS(s0), ACROSS(s1), ACROSS(s2)},
                {ACROSS(s3), ACROSS(s4), ACROSS(s5)},
                {ACROSS(s6), ACROSS(s7), ACROSS(s8)},
            };
            for (; i < n; i++)
                for (ptrdiff_t r = 0; r < 3; r++)
                    for (ptrdiff_t c = 0; c < 3; c++) sums[r][c] += scaled[r][i] * own[c][i];
            for (ptrdiff_t r = 0; r < 3 && j + r < n_left; r++)
                for (ptrdiff_t c = 0; c < 3 && k + c < n_right; c++) out[(j + r) * width + k + c] += sums[r][c];
        }
    }
}

/* Add each subject's column of `rows`, times its weight, to row bins[i] - 1 of `out`; bin 0 has none. */
WIDE static void add_to_bins(
    double **rows, ptrdiff_t count, const double *weight, const ptrdiff_t *bins, ptrdiff_t n, double *__restrict out,
    ptrdiff_t width
) {
    int counted[BLOCK], m = 0;
    for (int i = 0; i < n; i++) {
        counted[m] = i;
        m += (weight[i] != 0.0) & (bins[i] > 0);
    }
    for (int k = 0; k < m; k++) {
        ptrdiff_t i = counted[k];
        double w = weight[i], *target = out + (bins[i] - 1) * width;
        for (ptrdiff_t j = 0; j < count; j++) target[j] += w * rows[j][i];
    }
}

#endif
