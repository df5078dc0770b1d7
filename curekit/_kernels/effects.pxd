# The posterior of one subject's random intercept and slope; see mixed.pyx.

from libc.math cimport exp, sqrt


cdef struct Spread:
    double g00, g01, g11, determinant, precision


cdef struct Belief:
    # The covariance of the effects, and the ratio of its determinant before and after seeing the data.
    double s00, s01, s11, ratio


cdef struct Root:
    # The lower Cholesky factor of that covariance.
    double first, lower, rest


cdef inline Spread spread_of(const double *variances) noexcept nogil:
    cdef double residual = exp(2 * variances[3]), a = variances[0], b = variances[1], c = variances[2]
    cdef double root = residual * a * c
    return Spread(residual * a * a, residual * a * b, residual * (b * b + c * c), root * root, 1.0 / residual)


cdef inline Belief belief_of(Spread g, const double *gram, const double *evidence) noexcept nogil:
    # (inverse(G) + H)^-1 without inverting G, which is singular at the boundary.
    cdef double h00 = gram[0] * g.precision + evidence[0], h01, h11, ratio, share
    if g.g11 == 0.0:
        ratio = 1.0 + g.g00 * h00
        return Belief(g.g00 / ratio, 0.0, 0.0, ratio)
    h01, h11 = gram[1] * g.precision + evidence[1], gram[2] * g.precision + evidence[2]
    ratio = 1.0 + g.g00 * h00 + 2 * g.g01 * h01 + g.g11 * h11 + g.determinant * max(h00 * h11 - h01 * h01, 0.0)
    share = 1.0 / ratio
    return Belief(
        (g.g00 + g.determinant * h11) * share,
        (g.g01 - g.determinant * h01) * share,
        (g.g11 + g.determinant * h00) * share,
        ratio,
    )


cdef inline Root root_of(Belief s) noexcept nogil:
    cdef double first = sqrt(s.s00), lower
    if s.s11 == 0.0:
        return Root(first, 0.0, 0.0)
    lower = s.s01 / first if first > 0.0 else 0.0
    return Root(first, lower, sqrt(max(s.s11 - lower * lower, 0.0)))


cdef inline double explained(Belief s, double first, double second) noexcept nogil:
    # Twice the log-likelihood that the effects gain, given the linear terms of their log density.
    return first * (s.s00 * first + 2 * s.s01 * second) + s.s11 * second * second
