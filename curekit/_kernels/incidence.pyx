"""Cumulative incidence under competing risks: its jackknife, its prediction and its concordance.

`share[i]` is how far subject i's failure counts toward the cause: 0 or 1 if the cause is known, any real
number if it is estimated, and 0 if the subject is censored. `order` sorts the subjects by time.
"""

import numpy as np


def jackknife(
    const double[::1] time, const unsigned char[::1] event, const double[::1] share, const Py_ssize_t[::1] order,
    const double[::1] times,
):
    """Return the leave-one-out pseudo-values of the Aalen-Johansen estimator, as sorted `times` by subjects.

    Without subject i, every risk set up to i's time is one smaller, whoever i is; after it, the hazards
    are the whole sample's. So a pseudo-value is common to all who are still at risk, and for the others
    it is a straight line in the whole sample's estimate.

    Also returns each subject's derivative with respect to their own share, once their time has passed. For
    a failure that is the reciprocal of the probability of being uncensored.
    """
    cdef Py_ssize_t n = time.shape[0], n_times = times.shape[0], first = 0, last, i, j, s = 0
    cdef double total = <double> n, now, failed, caused, at_risk, inverse, fewer, carried, before, slope, own
    cdef double survival = 1.0, incidence = 0.0, reduced_survival = 1.0, reduced_incidence = 0.0, passed
    result, own_weight = np.empty((n_times, n)), np.empty(n)
    cdef double[:, ::1] out = result
    cdef double[::1] weight = own_weight
    cdef double[:, ::1] line = np.empty((n, 2))
    cdef double[::1] estimate = np.empty(n_times), waiting = np.empty(n_times)
    with nogil:
        while first < n:
            now = time[order[first]]
            while s < n_times and times[s] < now:
                estimate[s], waiting[s] = incidence, total * incidence - (total - 1.0) * reduced_incidence
                s += 1
            last, failed, caused = first, 0.0, 0.0
            while last < n and (last == first or time[order[last]] == now):  # even a NaN moves on
                failed += event[order[last]]
                caused += share[order[last]]
                last += 1
            at_risk = <double> (n - first)
            inverse = 1.0 / at_risk
            # Leaving out the only subject at risk leaves no hazard at this time.
            fewer = 1.0 / (at_risk - 1.0) if n - first > 1 else 0.0
            own = total * survival * inverse
            incidence += survival * caused * inverse
            survival *= 1.0 - failed * inverse
            carried = reduced_survival / survival if last < n else 0.0
            for j in range(first, last):
                i = order[j]
                before = reduced_incidence + reduced_survival * (caused - share[i]) * fewer
                slope = carried * (1.0 - (failed - event[i]) * fewer)
                line[i, 0] = (total - 1.0) * (slope * incidence - before)
                line[i, 1] = total - (total - 1.0) * slope
                weight[i] = own
            reduced_incidence += reduced_survival * caused * fewer
            reduced_survival *= 1.0 - failed * fewer
            first = last
        for j in range(s, n_times):
            estimate[j], waiting[j] = incidence, 0.0
        for s in range(n_times):
            now, incidence, before = times[s], estimate[s], waiting[s]
            for i in range(n):
                passed = <double> (time[i] <= now)  # a branch here would be mispredicted
                out[s, i] = passed * (line[i, 0] + line[i, 1] * incidence) + (1.0 - passed) * before
    return result, own_weight


def product_limit_incidence(
    const double[:, ::1] risk, const double[:, ::1] increments, Py_ssize_t cause, const Py_ssize_t[::1] stops
):
    """Return one cause's cumulative incidence after each of the sorted numbers of steps in `stops`, by subjects.

    `risk` is causes by subjects, and `increments` the baseline hazards, steps by causes. Hazards that sum
    to more than 1 in a step are scaled down to 1.
    """
    cdef Py_ssize_t n = risk.shape[1], step = 0, s, i, k
    cdef double jump
    result = np.empty((stops.shape[0], n))
    cdef double[:, ::1] out = result
    cdef double[::1] survival = np.ones(n), incidence = np.zeros(n), hazard = np.zeros(n)
    with nogil:
        for s in range(stops.shape[0]):
            while step < stops[s]:
                for k in range(risk.shape[0]):
                    jump = increments[step, k]
                    if jump > 0.0:
                        for i in range(n):
                            hazard[i] += jump * risk[k, i]
                jump = increments[step, cause]
                if jump > 0.0:
                    for i in range(n):
                        incidence[i] += survival[i] * jump * risk[cause, i] / max(hazard[i], 1.0)
                for i in range(n):
                    survival[i] *= max(1.0 - hazard[i], 0.0)
                    hazard[i] = 0.0
                step += 1
            for i in range(n):
                out[s, i] = min(incidence[i], 1.0)
    return result


cdef inline void add_to_tree(double *tree, Py_ssize_t size, Py_ssize_t rank, double amount) noexcept nogil:
    rank += 1
    while rank <= size:
        tree[rank] += amount
        rank += rank & -rank


cdef inline double sum_below(const double *tree, Py_ssize_t rank) noexcept nogil:
    cdef double total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


def concordant_pairs(
    const double[::1] time, const unsigned char[::1] event, const double[::1] share, const Py_ssize_t[::1] order,
    const Py_ssize_t[::1] rank, const double[::1] weight,
):
    """Return the weights of the concordant and of the comparable pairs. `rank` of the risk is from 0 to n - 1.

    A failure of the cause is compared with whoever is event-free then, or has failed of another cause.
    A pair counts the product of its two `weight`s, and half that if tied in rank. A Fenwick tree holds the
    weight with which each rank is compared.
    """
    cdef Py_ssize_t n = time.shape[0], first = 0, last, i, j
    cdef double concordant = 0.0, comparable = 0.0, own, count
    cdef double[::1] nodes = np.zeros(n + 1)
    cdef double *tree = &nodes[0]
    with nogil:
        for i in range(n):
            add_to_tree(tree, n, rank[i], weight[i])
        while first < n:
            last = first
            while last < n and (last == first or time[order[last]] == time[order[first]]):  # even a NaN moves on
                add_to_tree(tree, n, rank[order[last]], -share[order[last]] * weight[order[last]])
                last += 1
            for j in range(first, last):
                i = order[j]
                if share[i] != 0.0:
                    own, count = (1.0 - share[i]) * weight[i], share[i] * weight[i]
                    concordant += 0.5 * count * (sum_below(tree, rank[i]) + sum_below(tree, rank[i] + 1) - own)
                    comparable += count * (sum_below(tree, n) - own)
            for j in range(first, last):
                if not event[order[j]]:
                    add_to_tree(tree, n, rank[order[j]], -weight[order[j]])
            first = last
    return concordant, comparable
