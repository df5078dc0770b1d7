"""The linear algebra of several baseline hazards that share their subjects.

The jumps of all baselines are merged in time order; `owner[k]` is the baseline of jump k. With d the
changes of the jumps, and x[k] the changes of all the cumulative hazards up to and including jump k,
the information is the quadratic form sum(stiffness * d**2) + sum(x[k] @ curvature[k] @ x[k]).
"""

import numpy as np


def eliminate_baselines(
    const Py_ssize_t[::1] owner, const double[::1] stiffness, const double[:, :, ::1] curvature,
    const double[::1] score, const double[:, :, ::1] cross,
):
    """Eliminate the jumps one by one, from the last time backwards.

    `score` is the gradient in d, and `cross[k]` the information between x[k] and the coefficients.
    Returns, for each jump, the reciprocal pivot, its coupling to the earlier cumulative hazards, its
    reduced gradient and its reduced information with the coefficients; or None if the form is not
    positive definite.
    """
    cdef Py_ssize_t n_jumps = owner.shape[0], m = cross.shape[1], p = cross.shape[2], k, a, b, j, own
    cdef double pivot, ratio
    cdef bint definite = True
    results = np.empty(n_jumps), np.empty((n_jumps, m)), np.empty(n_jumps), np.empty((n_jumps, p))
    cdef double[::1] inverse_pivot = results[0], reduced = results[2], gradient = np.zeros(m)
    cdef double[:, ::1] coupling = results[1], reduced_cross = results[3]
    cdef double[:, ::1] carried = np.zeros((m, m)), carried_cross = np.zeros((m, p))
    with nogil:
        for k in range(n_jumps - 1, -1, -1):
            for a in range(m):
                for b in range(m):
                    carried[a, b] += curvature[k, a, b]
                for j in range(p):
                    carried_cross[a, j] += cross[k, a, j]
            own = owner[k]
            pivot = stiffness[k] + carried[own, own]
            if not pivot > 0.0:
                definite = False
                break
            inverse_pivot[k] = 1.0 / pivot
            reduced[k] = score[k] + gradient[own]
            for a in range(m):
                coupling[k, a] = carried[own, a]
            for j in range(p):
                reduced_cross[k, j] = carried_cross[own, j]
            for a in range(m):
                ratio = coupling[k, a] * inverse_pivot[k]
                gradient[a] -= ratio * reduced[k]
                for b in range(m):
                    carried[a, b] -= ratio * coupling[k, b]
                for j in range(p):
                    carried_cross[a, j] -= ratio * reduced_cross[k, j]
    return results if definite else None


def solve_baselines(
    const Py_ssize_t[::1] owner, const double[::1] inverse_pivot, const double[:, ::1] coupling,
    const double[::1] reduced,
):
    """Finish the solve that `eliminate_baselines` began. Returns the change in each jump."""
    cdef Py_ssize_t k, a
    cdef double remainder
    cdef double[::1] cumulative = np.zeros(coupling.shape[1])
    result = np.empty(owner.shape[0])
    cdef double[::1] out = result
    with nogil:
        for k in range(owner.shape[0]):
            remainder = reduced[k]
            for a in range(coupling.shape[1]):
                remainder -= coupling[k, a] * cumulative[a]
            out[k] = remainder * inverse_pivot[k]
            cumulative[owner[k]] += out[k]
    return result
