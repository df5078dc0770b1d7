"""Exact Pólya–Gamma draws (Polson, Scott and Windle 2013), which make a logistic likelihood normal."""

import numpy as np

from libc.math cimport NAN, erfc, exp, fabs, sqrt

from .generators cimport (
    bitgen_t,
    bits_of,
    random_standard_exponential as exponential,
    random_standard_normal as normal,
    random_standard_uniform as uniform,
)

cdef double PI = 3.141592653589793
# Where the two series for the density meet.
cdef double JOIN = 0.64
cdef double LEVY_MASS = 2 * erfc(1.0 / sqrt(2 * JOIN))


cdef inline bint passes(double cost, bitgen_t *bits) noexcept nogil:
    # True with probability exp(-cost). Two bounds mostly spare the exponential.
    cdef double u = uniform(bits)
    return u < 1.0 - cost or (u * (1.0 + cost) < 1.0 and u < exp(-cost))


cdef inline double short_levy(bitgen_t *bits) noexcept nogil:
    # The inverse square of a standard normal, given that it is below JOIN.
    cdef double e = exponential(bits)
    while not passes(0.5 * e * e * JOIN, bits):
        e = exponential(bits)
    return JOIN / ((1.0 + JOIN * e) * (1.0 + JOIN * e))


cdef inline double inverse_gaussian(double z, bitgen_t *bits) noexcept nogil:
    # Mean 1 / z and shape 1.
    cdef double e = normal(bits), square = e * e / z
    cdef double x = 1.0 / (1.0 + 0.5 * square + sqrt(square + 0.25 * square * square))
    return (x if uniform(bits) * (1.0 + x) < 1.0 else 1.0 / x) / z


cdef inline double draw_one(double z, bitgen_t *bits) noexcept nogil:
    # Below JOIN the proposal is thinned from a wider one whose mass is simple, and a refusal starts the draw again.
    cdef double rate = PI * PI / 8 + z * z / 2, right = 0.0, left = 1.0
    cdef double x, height, total, decay
    cdef bint near = z < 1.0
    cdef int k
    if near:
        right, left = PI / (2 * rate) * exp(-rate * JOIN), LEVY_MASS
    elif z < 25.0:
        right, left = PI / (2 * rate) * exp(z - rate * JOIN), 2.0
    while True:
        if uniform(bits) * (left + right) < right:
            x = JOIN + exponential(bits) / rate
            decay = PI * PI * x / 2
        else:
            x = short_levy(bits) if near else inverse_gaussian(z, bits)
            if not (passes(0.5 * z * z * x, bits) if near else x < JOIN):
                continue
            decay = 2.0 / x
        # The density over the proposal is an alternating series, whose first partial sum is above 0.994.
        height, total, k = uniform(bits), 1.0, 1
        if height < 0.994:
            return x / 4
        while True:
            total -= (2 * k + 1) * exp(-decay * k * (k + 1))
            if height <= total:
                return x / 4
            total += (2 * k + 3) * exp(-decay * (k + 1) * (k + 2))
            if height > total:
                break
            k += 2


def draw_polya_gamma(const double[::1] tilt, rng not None):
    """Draw from PG(1, c) for each c in `tilt`; NaN where c is not finite."""
    cdef Py_ssize_t i
    result = np.full(tilt.shape[0], np.nan)
    cdef double[::1] out = result
    cdef bitgen_t *bits = bits_of(rng)
    with nogil:
        for i in range(tilt.shape[0]):
            if fabs(tilt[i]) < 1e150:
                out[i] = draw_one(fabs(tilt[i]) / 2, bits)
    return result


def add_normal_evidence(
    const double[:, ::1] slopes, const double[::1] outcome, const Py_ssize_t[::1] subject,
    const double[:, ::1] effects, double[:, ::1] evidence, rng not None,
):
    """Draw each row's Pólya–Gamma variable, and add the normal likelihood that it implies to its subject's evidence.

    A row of `slopes` holds log odds at zero effects, and their slope in each of the two `effects`. `evidence`
    is in the form of the kernels in `mixed`. The draws are those of `draw_polya_gamma`.
    """
    cdef Py_ssize_t i, own
    cdef double tilt, weight, pull, first, second
    cdef bitgen_t *bits = bits_of(rng)
    with nogil:
        for i in range(slopes.shape[0]):
            own, first, second = subject[i], slopes[i, 1], slopes[i, 2]
            tilt = fabs(slopes[i, 0] + first * effects[own, 0] + second * effects[own, 1])
            weight = draw_one(tilt / 2, bits) if tilt < 1e150 else NAN
            pull = outcome[i] - 0.5 - weight * slopes[i, 0]
            evidence[own, 0] += weight * first * first
            evidence[own, 1] += weight * first * second
            evidence[own, 2] += weight * second * second
            evidence[own, 3] += pull * first
            evidence[own, 4] += pull * second
