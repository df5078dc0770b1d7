"""Cumulative incidence under competing risks: its jackknife, its prediction and its concordance.

`share[i]` is how far subject i's failure counts toward the cause: 0 or 1 if the cause is known, any real
number if it is estimated, and 0 if the subject is censored. `order` sorts the subjects by time.
"""

import numpy as np


def jackknife(
    const double[::1] time, const unsigned char[::1] event, const double[::1] share, const Py_ssize_t[::1] order,
    const double[::1] times, const double[::1] count, bint integrate,
):
    """Return the leave-one-out pseudo-values of the Aalen-Johansen estimator, as sorted `times` by subjects.

    Without subject i, every risk set up to i's time is one smaller, whoever i is; after it, the hazards
    are the whole sample's. So a pseudo-value is common to all who are still at risk, and for the others
    it is a straight line in the whole sample's estimate. A row stands for `count` subjects, which must be
    positive, and one of them is left out. `integrate` gives the areas under the curves up to finite `times`.

    Also returns the derivative of each subject's curve with respect to their own share, once their time has
    passed. For a failure that is the reciprocal of the probability of being uncensored.
    """
    cdef Py_ssize_t n = time.shape[0], n_times = times.shape[0], first = 0, last, i, j, s = 0
    cdef double total, now, failed, caused, at_risk, inverse, fewer, carried, before, slope, own, passed, horizon
    cdef double survival = 1.0, incidence = 0.0, reduced_survival = 1.0, reduced_incidence = 0.0
    # The pseudo-value of those still at risk; and the areas under it and under the estimate, up to `previous`.
    cdef double common = 0.0, common_area = 0.0, area = 0.0, previous = 0.0
    result, own_weight = np.empty((n_times, n)), np.empty(n)
    cdef double[:, ::1] out = result
    cdef double[::1] weight = own_weight
    cdef double[:, ::1] line = np.empty((n, 3))
    cdef double[::1] estimate = np.empty(n_times), waiting = np.empty(n_times), remaining = np.zeros(n + 1)
    with nogil:
        for j in range(n - 1, -1, -1):
            remaining[j] = remaining[j + 1] + count[order[j]]
        total = remaining[0]
        while True:
            while s < n_times and (first == n or times[s] < time[order[first]]):
                estimate[s] = area + incidence * (times[s] - previous) if integrate else incidence
                waiting[s] = common_area + common * (times[s] - previous) if integrate else common
                s += 1
            if first == n:
                break
            now = time[order[first]]
            area += incidence * (now - previous)
            common_area += common * (now - previous)
            previous = now
            last, failed, caused = first, 0.0, 0.0
            while last < n and (last == first or time[order[last]] == now):  # even a NaN moves on
                i = order[last]
                failed += event[i] * count[i]
                caused += share[i] * count[i]
                last += 1
            at_risk = remaining[first]
            inverse = 1.0 / at_risk
            # Leaving out the only subject at risk leaves no hazard at this time.
            fewer = 1.0 / (at_risk - 1.0) if at_risk > 1.0 + 1e-9 else 0.0
            own = total * survival * inverse
            incidence += survival * caused * inverse
            survival *= 1.0 - failed * inverse
            carried = reduced_survival / survival if last < n and survival > 0.0 else 0.0
            for j in range(first, last):
                i = order[j]
                before = reduced_incidence + reduced_survival * (caused - share[i]) * fewer
                slope = carried * (1.0 - (failed - event[i]) * fewer)
                line[i, 0] = (total - 1.0) * (slope * incidence - before)
                line[i, 1] = total - (total - 1.0) * slope
                line[i, 2] = common_area - line[i, 0] * now - line[i, 1] * area if integrate else 0.0
                weight[i] = own
            reduced_incidence += reduced_survival * caused * fewer
            reduced_survival *= 1.0 - failed * fewer
            common = total * incidence - (total - 1.0) * reduced_incidence
            first = last
        for s in range(n_times):
            now, incidence, before = times[s], estimate[s], waiting[s]
            horizon = now if integrate else 1.0
            for i in range(n):
                passed = <double> (time[i] <= now)  # a branch here would be mispredicted
                own = line[i, 0] * horizon + line[i, 1] * incidence + line[i, 2]
                out[s, i] = passed * own + (1.0 - passed) * before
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
    const Py_ssize_t[::1] rank, const double[::1] weight, const double[::1] entry=None,
):
    """Return the weights of the concordant and of the comparable pairs. `rank` of the risk is from 0 to n - 1.

    A failure of the cause is compared with whoever is event-free then, or has failed of another cause.
    A pair counts the product of its two `weight`s, and half that if tied in rank. A Fenwick tree holds the
    weight with which each rank is compared. A subject with an `entry` above 0, which must precede their time,
    is compared only with later failures.
    """
    cdef Py_ssize_t n = time.shape[0], first = 0, last, i, j
    cdef double concordant = 0.0, comparable = 0.0, own, count
    cdef double[::1] nodes = np.zeros(n + 1)
    cdef double *tree = &nodes[0]
    cdef const double[::1] start = np.zeros(n) if entry is None else entry
    cdef const Py_ssize_t[::1] by_start = np.arange(n, dtype=np.intp) if entry is None else np.argsort(entry)
    cdef Py_ssize_t entered = 0
    with nogil:
        while first < n:
            while entered < n and (start[by_start[entered]] <= 0.0 or start[by_start[entered]] < time[order[first]]):
                add_to_tree(tree, n, rank[by_start[entered]], weight[by_start[entered]])
                entered += 1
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
