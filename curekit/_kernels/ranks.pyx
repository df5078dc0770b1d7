"""Places among sorted numbers."""

import numpy as np


cdef void search(const double[::1] ordered, const double[::1] x, Py_ssize_t[::1] out) noexcept nogil:
    # Many searches take each step together, and without a branch, so that none waits for another.
    cdef Py_ssize_t block, i, n, half, left, own
    cdef const double *wanted
    cdef const double *steps
    cdef Py_ssize_t *found
    for block in range((x.shape[0] + 255) // 256):
        wanted, found, n = &x[block * 256], &out[block * 256], min(256, x.shape[0] - block * 256)
        left = ordered.shape[0] + 1
        while left > 1:
            half = left // 2
            steps = &ordered[half - 1]
            for i in range(n):
                own = found[i]
                found[i] = own if wanted[i] < steps[own] else own + half
            left -= half


cdef void count(const double[::1] ordered, const double[::1] x, Py_ssize_t[::1] out) noexcept nogil:
    # Sets `out`, which starts at 0, to the number of `ordered` up to and including each x.
    cdef Py_ssize_t i, passed = 0
    cdef bint in_order = 4 * x.shape[0] > ordered.shape[0]
    for i in range(x.shape[0] if in_order else 0):
        if not x[i] >= x[i - (i > 0)]:
            in_order = False
            break
    if not in_order:
        search(ordered, x, out)
        return
    for i in range(x.shape[0]):
        passed += passed < ordered.shape[0] and ordered[passed] <= x[i]
        while passed < ordered.shape[0] and ordered[passed] <= x[i]:
            passed += 1
        out[i] = passed


def sum_up_to(const double[::1] times, const double[::1] increments, const double[::1] x):
    """Sum the increments at the sorted `times` up to and including each x."""
    cdef Py_ssize_t i
    cdef Py_ssize_t[::1] passed = np.zeros(x.shape[0], dtype=np.intp)
    cdef double[::1] total = np.empty(times.shape[0] + 1), out = np.empty(x.shape[0])
    cdef double running = 0.0
    if increments.shape[0] != times.shape[0]:
        raise ValueError("The times and the increments differ in number.")
    with nogil:
        count(times, x, passed)
        total[0] = 0.0
        for i in range(times.shape[0]):
            running += increments[i]
            total[i + 1] = running
        for i in range(x.shape[0]):
            out[i] = total[passed[i]]
    return out.base


def rank_times(const double[::1] time, const double[::1] events):
    """Return the distinct times with positive `events`, and how many of them each time has reached."""
    cdef Py_ssize_t n = time.shape[0], n_events = 0, n_times = 0, i
    cdef bint in_order = True
    cdef double[::1] own = np.empty(n + 1)
    cdef Py_ssize_t[::1] bins = np.zeros(n, dtype=np.intp)
    with nogil:
        for i in range(n):
            own[n_events] = time[i]
            n_events += events[i] > 0.0
        for i in range(1, n_events):
            in_order &= own[i] >= own[i - 1]
    if not in_order:
        own.base[:n_events].sort()
    with nogil:
        for i in range(n_events):
            own[n_times] = own[i]
            n_times += i + 1 == n_events or own[i + 1] > own[i]
        if n_times:
            count(own[:n_times], time, bins)
    return own.base[:n_times].copy(), bins.base
