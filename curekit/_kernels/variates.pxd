# The truncated normal, which numpy lacks.

from libc.math cimport exp, sqrt

from .generators cimport (
    bitgen_t,
    random_standard_exponential as exponential,
    random_standard_normal as normal,
    random_standard_uniform as uniform,
)


cdef inline double normal_above(double low, bitgen_t *bits) noexcept nogil:
    # A standard normal given that it exceeds `low`; in the tail, by Robert's (1995) exponential proposal.
    cdef double x, rate
    if low < -0.4:
        while True:
            x = normal(bits)
            if x > low:
                return x
    if not low < 1e150:
        return low
    rate = 0.5 * (low + sqrt(low * low + 4.0))
    while True:
        x = low + exponential(bits) / rate
        if uniform(bits) < exp(-0.5 * (x - rate) * (x - rate)):
            return x


cdef inline double normal_between(double low, double high, bitgen_t *bits) noexcept nogil:
    # A standard normal given that it lies between the limits, either of which may be infinite.
    cdef double sign = 1.0, nearest, x
    if not low < high:
        return low
    if -low > high:
        low, high, sign = -high, -low, -1.0
    nearest = low if low > 0.0 else 0.0
    if high * high - nearest * nearest < 2.0:  # the density varies by less than a factor of e
        while True:
            x = low + (high - low) * uniform(bits)
            if uniform(bits) < exp(0.5 * (nearest - x) * (nearest + x)):
                return sign * x
    while True:
        x = normal_above(low, bits)
        if x <= high:
            return sign * x
