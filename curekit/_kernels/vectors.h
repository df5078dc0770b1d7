/* Loops that a compiler can vectorise. Where it can, each is built twice and the processor chooses at run time. */

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 11
#define WIDE __attribute__((target_clones("arch=x86-64-v3", "default"), optimize("O3", "no-trapping-math"), unused))
#else
#define WIDE
#endif

/* Replace each x by exp(x), to a relative 1e-15. x is first held between `lowest`, at least -700, and 700; a NaN stays. */
WIDE static void exp_in_place(double *x, ptrdiff_t n, double lowest) {
    const double rounder = 6755399441055744.0; /* adding 1.5 * 2^52 leaves the nearest integer in the low bits */
    for (ptrdiff_t i = 0; i < n; i++) {
        double v = x[i] < lowest ? lowest : x[i];
        v = v > 700.0 ? 700.0 : v;
        double shifted = v * 1.4426950408889634 + rounder, k = shifted - rounder;
        double r = (v - k * 0.6931471803691238) - k * 1.9082149292705877e-10;
        double r2 = r * r, r4 = r2 * r2;
        double low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
        double middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
        double high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
        uint64_t bits;
        double power;
        memcpy(&bits, &shifted, 8);
        bits = (bits + 1023) << 52;
        memcpy(&power, &bits, 8);
        x[i] = (low + r4 * (middle + r4 * (high + r4 * (1.0 / 479001600)))) * power;
    }
}

/* Replace each x by the larger of it and its floor. */
WIDE static void raise_to(double *x, const double *floor, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) x[i] = x[i] > floor[i] ? x[i] : floor[i];
}
