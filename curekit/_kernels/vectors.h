/* Loops that a compiler can vectorise. Where it can, each is built twice and the processor chooses at run time. */

#ifndef CUREKIT_VECTORS_H
#define CUREKIT_VECTORS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 12
#define WIDE __attribute__((target_clones("arch=x86-64-v3", "default"), optimize("O3", "no-trapping-math"), unused))
#define INLINE __attribute__((always_inline)) static inline
#else
#define WIDE
#define INLINE static inline
#endif

/* Subjects are taken BLOCK at a time, which stay in cache. A block's rows are STRIDE apart, so as not to share cache sets. */
enum { BLOCK = 256, STRIDE = 264 };

/* exp(x), to a relative 1e-15, for x between -700 and 700. */
INLINE double quick_exp(double x) {
    const double rounder = 6755399441055744.0; /* adding 1.5 * 2^52 leaves the nearest integer in the low bits */
    double shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder;
    double r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    double middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    double high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    uint64_t bits;
    double power;
    memcpy(&bits, &shifted, 8);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, 8);
    return (low + r4 * (middle + r4 * (high + r4 * (1.0 / 479001600)))) * power;
}

/* log(x), to a relative 1e-15, for a finite x of at least 1e-307; otherwise NaN for a NaN or an infinity. */
INLINE double quick_log(double x) {
    uint64_t bits, exponent;
    double m, k;
    memcpy(&bits, &x, 8);
    /* x = m * 2^k, with m between the square roots of 1/2 and of 2. */
    exponent = (bits + 0x00095f619980c433ULL) >> 52;
    bits -= (exponent - 1023) << 52;
    exponent |= 0x4330000000000000ULL;
    memcpy(&m, &bits, 8);
    memcpy(&k, &exponent, 8);
    k -= 4503599627370496.0 + 1023.0;
    double s = (m - 1.0) / (m + 1.0), t = s * s, t2 = t * t, t4 = t2 * t2;
    double low = (2.0 + t * (2.0 / 3)) + t2 * (2.0 / 5 + t * (2.0 / 7));
    double middle = (2.0 / 9 + t * (2.0 / 11)) + t2 * (2.0 / 13 + t * (2.0 / 15));
    return k * 0.6931471805599453 + s * (low + t4 * (middle + t4 * (2.0 / 17 + t * (2.0 / 19)))) + (x - x);
}

/* x held between two limits. A NaN stays. */
INLINE double held(double x, double low, double high) {
    x = x < low ? low : x;
    return x > high ? high : x;
}

/* Replace each x by exp(x), after holding it between `lowest`, at least -700, and 700. */
WIDE static void exp_in_place(double *x, ptrdiff_t n, double lowest) {
    for (ptrdiff_t i = 0; i < n; i++) x[i] = quick_exp(held(x[i], lowest, 700.0));
}

/* Replace each x by log(x), after raising it to 1e-300. */
WIDE static void log_in_place(double *x, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) x[i] = quick_log(x[i] < 1e-300 ? 1e-300 : x[i]);
}

/* Hold each x between two limits. */
WIDE static void hold_in_place(double *x, ptrdiff_t n, double low, double high) {
    for (ptrdiff_t i = 0; i < n; i++) x[i] = held(x[i], low, high);
}

/* out = (x - centre) * factor. The two may be the same array, here and below. */
WIDE static void standardise(const double *x, ptrdiff_t n, double centre, double factor, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (x[i] - centre) * factor;
}

/* out = `same` where x equals `level`, and `other` elsewhere. */
WIDE static void indicate(const double *x, ptrdiff_t n, double level, double same, double other, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] == level ? same : other;
}

/* out = x * y. */
WIDE static void multiply(const double *x, const double *y, ptrdiff_t n, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] * y[i];
}

#endif
