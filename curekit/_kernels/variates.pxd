# Random variates for samplers that cannot say beforehand how many numbers they will need.
# Each advances a counter, which the caller seeds from its numpy generator.

from libc.math cimport exp, log, pow, sqrt
from libc.stdint cimport uint64_t


cdef inline double uniform(uint64_t *counter) noexcept nogil:
    # SplitMix64, strictly between 0 and 1.
    counter[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = counter[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return (<double> ((z ^ (z >> 31)) >> 12) + 0.5) / 4503599627370496.0


cdef inline double exponential(uint64_t *counter) noexcept nogil:
    return -log(uniform(counter))


cdef inline double normal(uint64_t *counter) noexcept nogil:
    # The ratio of uniforms, with Leva's (1992) quadratic bounds, which spare the logarithm 99 times in 100.
    cdef double u, v, x, y, q
    while True:
        u = uniform(counter)
        v = 1.7156 * (uniform(counter) - 0.5)
        x = u - 0.449871
        y = (v if v > 0 else -v) + 0.386595
        q = x * x + y * (0.196 * y - 0.25472 * x)
        if q < 0.27597 or (q <= 0.27846 and v * v <= -4.0 * u * u * log(u)):
            return v / u


cdef inline double gamma(double shape, uint64_t *counter) noexcept nogil:
    # Marsaglia and Tsang (2000), with rate 1.
    cdef double boost = 1.0, d, c, x, v, u
    if shape < 1.0:
        boost = pow(uniform(counter), 1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    c = 1.0 / sqrt(9.0 * d)
    while True:
        x = normal(counter)
        v = 1.0 + c * x
        if v <= 0.0:
            continue
        v, u = v * v * v, uniform(counter)
        if u < 1.0 - 0.0331 * x * x * x * x or not log(u) >= 0.5 * x * x + d * (1.0 - v + log(v)):  # NaN returns
            return boost * d * v


cdef inline double normal_above(double low, uint64_t *counter) noexcept nogil:
    # A standard normal given that it exceeds `low`; in the tail, by Robert's (1995) exponential proposal.
    cdef double x, rate
    if low < -0.4:
        while True:
            x = normal(counter)
            if x > low:
                return x
    if not low < 1e150:
        return low
    rate = 0.5 * (low + sqrt(low * low + 4.0))
    while True:
        x = low + exponential(counter) / rate
        if uniform(counter) < exp(-0.5 * (x - rate) * (x - rate)):
            return x


cdef inline double normal_between(double low, double high, uint64_t *counter) noexcept nogil:
    # A standard normal given that it lies between the limits, either of which may be infinite.
    cdef double sign = 1.0, nearest, x
    if not low < high:
        return low
    if -low > high:
        low, high, sign = -high, -low, -1.0
    nearest = low if low > 0.0 else 0.0
    if high * high - nearest * nearest < 2.0:  # the density varies by less than a factor of e
        while True:
            x = low + (high - low) * uniform(counter)
            if uniform(counter) < exp(0.5 * (nearest - x) * (nearest + x)):
                return sign * x
    while True:
        x = normal_above(low, counter)
        if x <= high:
            return sign * x
