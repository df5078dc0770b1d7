"""Exact Pólya–Gamma draws (Polson, Scott and Windle 2013), which make a logistic likelihood normal.

Four times a PG(1, 2z) variable has a density in proportion to f(x) exp(-z²x / 2), which is log-concave. For z on a
grid that is covered by upright strips of equal area, so that most draws cost two uniform numbers and no logarithm.
"""

import numpy as np

from libc.math cimport NAN, cosh, exp, fabs, sqrt

from .generators cimport (
    bitgen_t,
    bits_of,
    random_standard_exponential as exponential,
    random_standard_normal as normal,
    random_standard_uniform as uniform,
)

cdef double PI = 3.141592653589793
# Where the two series for f meet.
cdef double JOIN = 0.64


cdef enum:
    # Covers for each unit of z, and in all. A strip has one part in SHARES of the density's mass.
    PER_UNIT = 8
    N_COVERS = 32
    SHARES = 256
    MOST_STRIPS = 280


cdef struct Strip:
    # The density is at most `height` over the strip, and at least `floor` times that.
    double left, width, height, floor


cdef struct Cover:
    # One more share of the `area` lies beyond `end`, under an exponential of this `rate`.
    int count
    double z, area, end, rate
    Strip[MOST_STRIPS] strips


cdef Cover[N_COVERS] covers


cdef inline double series(double x) noexcept nogil:
    # f over the first term of its series. The terms left out are below 1e-26.
    cdef double q = exp(-4.0 / x if x < JOIN else -PI * PI * x), cube = q * q * q
    return 1.0 - 3.0 * q + cube * (5.0 - 7.0 * cube)


cdef double density(double x, double z) noexcept nogil:
    if x < 1e-3:  # it has underflowed by then
        return 0.0
    if x < JOIN:
        return sqrt(2.0 / (PI * x)) / x * exp(-0.5 / x - z * z * x / 2) * series(x)
    return PI / 2 * exp(-(PI * PI / 8 + z * z / 2) * x) * series(x)


cdef void build(Cover *cover, double z) noexcept nogil:
    cdef double low = 0.05, high = 0.6, mode, peak, edge, height, width, beyond
    while high - low > 1e-7:
        mode = (low + high) / 2
        low, high = (mode, high) if density(mode + 1e-8, z) > density(mode - 1e-8, z) else (low, mode)
    peak = density(mode, z) * (1.0 + 1e-9)
    cover.z, cover.area, cover.rate, cover.count = z, 1.0 / (SHARES * cosh(z)), PI * PI / 8 + z * z / 2, 0

    edge, height = mode, peak
    while edge > 0.0:
        width = edge if height * edge < cover.area else cover.area / height
        edge, height = edge - width, density(edge - width, z)
        cover.strips[cover.count] = Strip(edge, width, cover.area / width, height * width / cover.area)
        cover.count += 1
    # Beyond the mode, f is below the first term of its second series.
    edge, height = mode, peak
    while PI / 2 * exp(-cover.rate * edge) > cover.area * cover.rate:
        width = cover.area / height
        beyond = density(edge + width, z)
        cover.strips[cover.count] = Strip(edge, width, height, beyond / height)
        edge, height = edge + width, beyond
        cover.count += 1
    cover.end = edge


cdef void build_all() noexcept nogil:
    cdef int k
    for k in range(N_COVERS):
        build(&covers[k], k / <double> PER_UNIT)


build_all()


cdef inline double draw_covered(double z, bitgen_t *bits) noexcept nogil:
    cdef const Cover *cover = &covers[<int> (z * PER_UNIT)]
    cdef const Strip *strip
    cdef double tilt = (z * z - cover.z * cover.z) / 2, place, share, x, height
    cdef int k
    while True:
        place, share = uniform(bits) * (cover.count + 1), uniform(bits)
        k = <int> place
        if k < cover.count:
            strip = &cover.strips[k]
            x, height = strip.left + (place - k) * strip.width, strip.height
            if share < strip.floor * (1.0 - tilt * x):
                return x
            if share * (1.0 + tilt * x) > 1.0:
                continue
        else:
            place = exponential(bits)
            x, height = cover.end + place / cover.rate, cover.area * cover.rate * exp(-place)
        if share * height < density(x, z):
            return x


cdef double draw_far(double z, bitgen_t *bits) noexcept nogil:
    # The first terms are an inverse Gaussian density, of mean 1 / z and shape 1, and beyond JOIN an exponential one.
    cdef double rate = PI * PI / 8 + z * z / 2, x, square
    cdef double right = PI / (2 * rate) * exp(z - rate * JOIN) if z < 25.0 else 0.0
    while True:
        if uniform(bits) * (2.0 + right) < right:
            x = JOIN + exponential(bits) / rate
        else:
            square = normal(bits) ** 2 / z
            x = 1.0 / (1.0 + 0.5 * square + sqrt(square + 0.25 * square * square))
            x = (x if uniform(bits) * (1.0 + x) < 1.0 else 1.0 / x) / z
            if x >= JOIN:
                continue
        if uniform(bits) < series(x):
            return x


cdef double draw_one(double tilt, bitgen_t *bits) noexcept nogil:
    cdef double z = fabs(tilt) / 2
    if z * PER_UNIT < N_COVERS:
        return draw_covered(z, bits) / 4
    return draw_far(z, bits) / 4 if z < 1e150 else NAN


def draw_polya_gamma(const double[::1] tilt, rng not None):
    """Draw from PG(1, c) for each c in `tilt`; NaN where c is not finite."""
    cdef Py_ssize_t i
    result = np.empty(tilt.shape[0])
    cdef double[::1] out = result
    cdef bitgen_t *bits = bits_of(rng)
    with nogil:
        for i in range(tilt.shape[0]):
            out[i] = draw_one(tilt[i], bits)
    return result
