"""The truncated normal of `variates.pxd` as an array."""

import numpy as np

from .generators cimport bitgen_t, bits_of
from .variates cimport normal_between


def draw_normal_between(double low, double high, Py_ssize_t count, rng not None):
    """Draw from the standard normal, given that it lies between the limits."""
    cdef bitgen_t *bits = bits_of(rng)
    return np.array([normal_between(low, high, bits) for _ in range(count)])
