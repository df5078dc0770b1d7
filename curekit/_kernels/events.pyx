"""One row's log-likelihood under the three models of one event, and the tails of two laws.

A row's likelihood is a function of three numbers: the incidence predictor a, the latency's cumulative hazard H,
and g, whose meaning is set by `mode`:

0. the log of the latency's hazard;
1. that hazard itself, which a spline may take below 0 where a background hazard makes up for it;
2. the latency's cumulative hazard at the start of the interval in which the event lies.

`form` is 0 without cure, 1 for a mixture, and 2 or 3 for a non-mixture with the log-log or the logit link. 4 and 5
are those two with the latency's distribution function in place of H, and its density in place of the hazard.

`status` is 0 for censoring, 1 for an event, 2 for an event in an interval that starts at 0, and -1 for a subject of
a mixture who is known to be cured. `background` is the expected hazard at the event or, in mode 2, over its interval.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, exp, expm1, fabs, lgamma, log, log1p, sqrt
from scipy.special.cython_special cimport erfcx


cdef struct Jet:
    # A function of a and H, with its derivatives.
    double value, a, H, aa, aH, HH


cdef struct Link:
    # softplus(a), or exp(a) for the log-log link, with two derivatives.
    double value, first, second


cdef inline Link link_at(int form, double a) noexcept nogil:
    cdef double small, share
    if form == 0:
        return Link(0.0, 0.0, 0.0)
    if form == 2 or form == 4:
        small = exp(min(a, 300.0))
        return Link(small, small, small)
    small = exp(-fabs(a))
    share = 1.0 / (1.0 + small)
    # log is much quicker than log1p, and as good until the argument is small.
    return Link(
        max(a, 0.0) + (log(1.0 + small) if small > 0.01 else log1p(small)),
        (1.0 if a > 0.0 else small) * share,
        small * share * share,
    )


cdef inline void survival_at(int form, Link link, double a, double H, bint event, Jet *G, Jet *M) noexcept nogil:
    # G is the log survival of the population. For an event, M is the log of its hazard over the latency's.
    cdef Link left
    cdef double rest, failed, ratio
    if form == 0:
        G[0] = Jet(-H, 0.0, -1.0, 0.0, 0.0, 0.0)
        M[0] = Jet(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    elif form == 1:
        left = link_at(1, a - H)
        G[0] = Jet(
            left.value - link.value, left.first - link.first, -left.first, left.second - link.second, -left.second,
            left.second,
        )
        M[0] = Jet(a - H - left.value, 1.0 - left.first, left.first - 1.0, -left.second, left.second, -left.second)
    else:
        rest, failed = 1.0, H
        if form < 4:
            rest = exp(-H)
            failed = 1.0 - rest if H > 0.01 else -expm1(-H)
        G[0] = Jet(
            -link.value * failed, -link.first * failed, -link.value * rest, -link.second * failed, -link.first * rest,
            link.value * rest if form < 4 else 0.0,
        )
        if event:
            ratio = link.first / link.value
            M[0] = Jet(log(link.value), ratio, 0.0, link.second / link.value - ratio * ratio, 0.0, 0.0)
            if form < 4:
                M.value -= H
                M.H = -1.0


cdef inline double row_at(
    int form, int mode, int status, double a, double H, double g, double background, double *d
) noexcept nogil:
    # Returns the value. d gets the derivatives a, H, g, aa, aH, ag, HH, Hg, gg.
    cdef Link link = link_at(form, a)
    cdef Jet G, M, B
    cdef double value, share, slope, spread, drop, odds, by_a, total
    d[2] = d[5] = d[7] = d[8] = 0.0
    if status < 0:
        G = Jet(-link.value, -link.first, 0.0, -link.second, 0.0, 0.0)
    else:
        survival_at(form, link, a, H, status > 0 and mode < 2, &G, &M)
    if status <= 0:
        d[0], d[1], d[3], d[4], d[6] = G.a, G.H, G.aa, G.aH, G.HH
        return G.value

    if mode == 2:
        g = 0.0 if status == 2 else g
        survival_at(form, link, a, g, False, &B, &M)
        drop = B.value - G.value
        if form == 1 and drop < 0.01:
            drop = -log1p(-B.H * expm1(g - H))
        elif form == 2 or form == 3:
            drop = B.H * expm1(g - H)
        drop += background
        if not drop > 0.0:
            d[0] = d[1] = d[3] = d[4] = d[6] = 0.0
            return -INFINITY
        odds = 1.0 / expm1(min(drop, 700.0))
        by_a = B.a - G.a
        d[0], d[1] = B.a + odds * by_a, -odds * G.H
        d[3] = B.aa + odds * (B.aa - G.aa - (1.0 + odds) * by_a * by_a)
        d[4] = odds * ((1.0 + odds) * by_a * G.H - G.aH)
        d[6] = -odds * (G.HH + (1.0 + odds) * G.H * G.H)
        if status == 1:
            d[2] = (1.0 + odds) * B.H
            d[5] = (1.0 + odds) * (B.aH - odds * by_a * B.H)
            d[7] = (1.0 + odds) * B.H * odds * G.H
            d[8] = (1.0 + odds) * (B.HH - odds * B.H * B.H)
        return B.value - log1p(odds)

    # `share` is the part of the whole hazard that is not background.
    if background == 0.0:
        share, slope = 1.0, 1.0 if mode == 0 else 1.0 / g
        value = M.value + (g if mode == 0 else log(g))
    else:
        slope = exp(min(M.value + g, 600.0) if mode == 0 else M.value)
        share = slope if mode == 0 else slope * g
        total = share + background
        value, share, slope = log(total), share / total, slope / total
    spread = share * (1.0 - share)
    d[0], d[1], d[2] = G.a + share * M.a, G.H + share * M.H, slope
    d[3] = G.aa + share * M.aa + spread * M.a * M.a
    d[4] = G.aH + share * M.aH + spread * M.a * M.H
    d[6] = G.HH + share * M.HH + spread * M.H * M.H
    d[5], d[7] = slope * (1.0 - share) * M.a, slope * (1.0 - share) * M.H
    d[8] = spread if mode == 0 else -slope * slope
    return G.value + value


def event_pass(
    int form, int mode, const signed char[::1] status, const double[::1] a, const double[::1] H, const double[::1] g,
    const double[::1] background, const double[::1] weight,
):
    """Return the weighted log-likelihood, and each row's weighted derivatives a, H, g, aa, aH, ag, HH, Hg and gg."""
    cdef Py_ssize_t i, j, n = status.shape[0]
    cdef double value = 0.0
    cdef double d[9]
    result = np.empty((9, n))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(n):
            if weight[i] == 0.0:
                for j in range(9):
                    out[j, i] = 0.0
                continue
            value += weight[i] * row_at(form, mode, status[i], a[i], H[i], g[i], background[i], d)
            for j in range(9):
                out[j, i] = weight[i] * d[j]
    return value, result


def event_candidates(
    int form, int mode, const signed char[:] status, const double[:, :] a, const double[:, :] H, const double[:, :] g,
    const double[:] background,
):
    """Return the log-likelihood of each subject (rows) at each candidate (columns)."""
    cdef Py_ssize_t i, k
    cdef double x
    cdef double d[9]
    result = np.empty((H.shape[0], H.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(H.shape[0]):
            if form == 1 and (status[i] <= 0 or (mode == 0 and background[i] == 0.0)):  # the usual case, made quick
                for k in range(H.shape[1]):
                    x = min(a[i, k], 300.0)
                    if status[i] == 0:
                        out[i, k] = log((1.0 + exp(x - H[i, k])) / (1.0 + exp(x)))
                    else:
                        out[i, k] = (x - H[i, k] + g[i, k] if status[i] > 0 else 0.0) - log(1.0 + exp(x))
                continue
            for k in range(H.shape[1]):
                out[i, k] = row_at(form, mode, status[i], a[i, k], H[i, k], g[i, k], background[i], d)
    return result


def normal_tail(const double[::1] z):
    """Return the cumulative hazard of a standard normal variate."""
    cdef Py_ssize_t i
    cdef double x
    result = np.empty(z.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(z.shape[0]):
            x = z[i] * M_SQRT1_2
            if x < -1.5:
                out[i] = -log1p(-0.5 * erfc(-x))
            else:
                out[i] = -log(0.5 * erfc(x)) if x < 20.0 else x * x - log(0.5 * erfcx(x))
    return result


cdef inline double excess_ratio(double x) noexcept nogil:
    # (exp(x) - 1 - x) / x**2.
    if fabs(x) > 0.1:
        return (expm1(x) - x) / (x * x)
    return 0.5 + x * (1.0 / 6 + x * (1.0 / 24 + x * (1.0 / 120 + x * (1.0 / 720 + x * (
        1.0 / 5040 + x * (1.0 / 40320 + x * (1.0 / 362880 + x / 3628800)))))))


cdef inline double temme(double eta, double inverse) noexcept nogil:
    # The sum in Temme's uniform expansion (DLMF 8.12.8), for |eta| < 0.2 and a shape of 1 / inverse above 300.
    cdef double c0 = -1.0 / 3 + eta * (1.0 / 12 + eta * (-2.0 / 135 + eta * (1.0 / 864 + eta * (1.0 / 2835 + eta * (
        -139.0 / 777600 + eta * (1.0 / 25515 + eta * (-571.0 / 261273600 - eta * 281.0 / 151559100)))))))
    cdef double c1 = -1.0 / 540 + eta * (-1.0 / 288 + eta * (1.0 / 378 + eta * (-77.0 / 77760 + eta / 4860)))
    return c0 + inverse * (c1 + inverse * (25.0 / 6048 + eta * (-139.0 / 51840 + eta / 1296)))


cdef inline double lower_series(double shape, double u) noexcept nogil:
    # The lower incomplete gamma function over u**shape * exp(-u), for u < shape + 1.
    cdef double term = 1.0 / shape, total = term
    cdef int j
    for j in range(1, 2000):
        term *= u / (shape + j)
        total += term
        if not term > 1e-17 * total:
            break
    return total


cdef inline double upper_fraction(double shape, double u) noexcept nogil:
    # The upper one likewise, for larger u, from Legendre's continued fraction as a series of differences.
    cdef double b = u + 1.0 - shape, d = 1.0 / b, term = d, total = d, c, next_d
    cdef int j
    for j in range(1, 2000):
        c = j * (shape - j)
        b += 2.0
        next_d = 1.0 / (b + c * d)
        term *= -c * d * next_d
        total += term
        d = next_d
        if not fabs(term) > 1e-17 * total:
            break
    return total


def generalized_gamma_tail(const double[::1] z, double q, bint near_normal):
    """Return the cumulative hazard and the log hazard of Prentice's standard variate with the shape `q`.

    `near_normal` chooses the asymptotic expansion, which needs |q| below 0.06 and is needed below 0.02. Both results
    keep their relative accuracy in the tails.
    """
    cdef Py_ssize_t i
    cdef double inverse = q * q, shape = 1.0 / max(inverse, 1e-300), constant = -0.5 * log(2 * M_PI)
    cdef double x, half_square, w, log_density, ratio, u
    cdef bint upper
    result = np.empty((2, z.shape[0]))
    cdef double[:, ::1] out = result
    if shape > 20.0:
        x = inverse * inverse
        constant -= inverse * (1.0 / 12 - x * (1.0 / 360 - x * (1.0 / 1260 - x * (1.0 / 1680 - x / 1188))))
    else:
        constant = (shape - 0.5) * log(shape) - shape - lgamma(shape)
    with nogil:
        for i in range(z.shape[0]):
            w = z[i] if q * z[i] < 100.0 else 100.0 / q
            x = q * w
            half_square = w * w * excess_ratio(x)
            log_density = constant - half_square
            # `ratio` is the nearer tail over the density.
            if near_normal and fabs(x) < 0.2:
                upper = w > 0.0
                u = sqrt(2.0 * half_square)
                w = q * temme(q * (u if upper else -u), inverse) / sqrt(2 * M_PI)
                ratio = (0.5 * erfcx(u * M_SQRT1_2) + (w if upper else -w)) * exp(-constant)
            else:
                u = shape * exp(x)
                if u < shape + 1.0 + (3.0 if shape < 20.0 else 0.0):
                    upper, ratio = q < 0.0, lower_series(shape, u) / fabs(q)
                else:
                    upper, ratio = q > 0.0, upper_fraction(shape, u) / fabs(q)
            if upper:
                out[1, i] = -log(ratio)
                out[0, i] = out[1, i] - log_density
            else:
                out[0, i] = -log1p(-ratio * exp(log_density))
                out[1, i] = log_density + out[0, i]
    return result
