"""One pass over a table's cells."""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs

# What pandas reads for the 0 of a SAS transport file: 16 ** -65.
cdef double SAS_ZERO = 5.397605346934028e-79


def tidy_cells(double[:, ::1] values):
    """Quieten every NaN, as R's NA signals, and make SAS's zero 0. Returns each column's least and greatest value."""
    cdef Py_ssize_t i, j
    cdef double x
    result = np.empty((2, values.shape[1]))
    result[0], result[1] = INFINITY, -INFINITY
    cdef double[::1] low = result[0], high = result[1]
    with nogil:
        for i in range(values.shape[0]):
            for j in range(values.shape[1]):
                x = values[i, j]
                if not fabs(x) > SAS_ZERO and x != 0.0:
                    x = values[i, j] = NAN if x != x else 0.0 if fabs(x) == SAS_ZERO else x
                low[j] = x if x < low[j] else low[j]
                high[j] = x if x > high[j] else high[j]
    return result
