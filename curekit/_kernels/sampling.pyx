"""The variates of `variates.pxd` as arrays."""

import numpy as np

from libc.stdint cimport uint64_t

from .variates cimport gamma, normal_between


def draw_gamma(double shape, Py_ssize_t count, uint64_t seed):
    """Draw from the gamma distribution with rate 1."""
    return np.array([gamma(shape, &seed) for _ in range(count)])


def draw_normal_between(double low, double high, Py_ssize_t count, uint64_t seed):
    """Draw from the standard normal, given that it lies between the limits."""
    return np.array([normal_between(low, high, &seed) for _ in range(count)])
