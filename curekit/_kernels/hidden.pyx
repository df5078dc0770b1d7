"""A Metropolis–Hastings step for recurrences that may lie hidden between two times; see multistate/_imputation.py.

A baseline is an array: a Weibull's shape and log unit as 2 by 1, or the knots, cumulative hazards and rates of at
most 64 pieces as 3 by pieces.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cos, exp, floor, log, rint, sqrt

from .vectors cimport exp_in_place


cdef enum:
    CELLS = 24
    # The cells, no recurrence without cure and with it, and padding to a whole number of vectors.
    CHOICES = 28
    MOST_PIECES = 64
    BUCKETS = 256


cdef enum:
    RECURRENCE, UNCURED, AFTER, OTHER, INCIDENCE


cdef struct Law:
    bint weibull
    double shape, log_unit, log_rate
    # A piece's cumulative hazard is `level` at its `knot`. Even buckets of time lead to within a step or two of it.
    double per_bucket
    double[MOST_PIECES + 1] knot
    double[MOST_PIECES] level, rate, log_rates
    unsigned char[BUCKETS + 1] piece


cdef struct Interval:
    # A recurrence may come up to `width` after `start`; `tail` is the rest of the follow-up.
    double start, width, tail, died


cdef struct Places:
    # The shares of an interval before and after some positions, and the log derivative of the first.
    double[CELLS] before, later, log_slope


cdef struct Points:
    # What the covariates do not change of a recurrence at each: a log density, and the first three cumulative hazards.
    double[CELLS] log_density
    double cumulative[3][CELLS]


def join_steps(
    const double[::1] times, const double[::1] increments, const double[::1] events, double fewest, int most
):
    """Return a Cox baseline as pieces, each of which spans whole groups of `fewest` events. Some time is positive.

    There are up to 1.5 times the root of the number of events, or `most`, and those in the tails have the fewest.
    """
    cdef Py_ssize_t last = times.shape[0] - 1, k = 0, size = 0, piece, n_pieces
    cdef double total = 0.0, count = events[0], level = increments[0], knot = 0.0, before = 0.0, n_groups, groups
    cdef double[:, ::1] out = np.empty((3, most))
    with nogil:
        for piece in range(last + 1):
            total += events[piece]
        n_pieces, n_groups = <Py_ssize_t> min(max(1.5 * sqrt(total), 1.0), most), max(floor(total / fewest), 1.0)
        for piece in range(1, n_pieces + 1):
            groups = rint((1.0 - cos(M_PI * piece / n_pieces)) / 2 * n_groups)
            while k < last and (groups == n_groups or count < groups * total / n_groups):
                k += 1
                count, level = count + events[k], level + increments[k]
            if groups > 0.0 and times[k] > knot:
                out[0, size], out[1, size] = knot, before
                out[2, size] = max((level - before) / (times[k] - knot), 1e-300)
                knot, before, size = times[k], level, size + 1
    return out.base[:, :size]


cdef inline int bucket_of(const Law *law, double time) noexcept nogil:
    return <int> (time * law.per_bucket) if time * law.per_bucket < BUCKETS else BUCKETS


cdef int read_law(Law *law, const double[:, :] given) except -1:
    cdef Py_ssize_t k, size = given.shape[1], passed = 0
    if size > MOST_PIECES:
        raise ValueError(f"A baseline has {size} pieces; the most is {MOST_PIECES}.")
    law.weibull = given.shape[0] == 2
    if law.weibull:
        law.shape, law.log_unit, law.log_rate = given[0, 0], given[1, 0], log(given[0, 0]) - given[1, 0]
        return 0
    for k in range(size):
        law.knot[k], law.level[k], law.rate[k] = given[0, k], given[1, k], given[2, k]
        law.log_rates[k] = log(given[2, k])
    law.knot[size], law.per_bucket = INFINITY, BUCKETS / given[0, size - 1] if size > 1 else 0.0
    for k in range(BUCKETS + 1):
        while passed + 1 < size and bucket_of(law, law.knot[passed + 1]) < k:
            passed += 1
        law.piece[k] = <unsigned char> passed
    return 0


cdef inline void evaluate(
    const Law *law, const double *time, int n, double *cumulative, double *log_hazard
) noexcept nogil:
    cdef double log_time
    cdef int i, k
    if law.weibull:
        for i in range(n):
            log_time = log(time[i]) - law.log_unit
            cumulative[i] = exp(min(law.shape * log_time, 300.0))
            log_hazard[i] = law.log_rate + (law.shape - 1.0) * log_time
        return
    for i in range(n):
        k = law.piece[bucket_of(law, time[i])]
        k += law.knot[k + 1] < time[i]
        while law.knot[k + 1] < time[i]:
            k += 1
        cumulative[i], log_hazard[i] = law.level[k] + law.rate[k] * (time[i] - law.knot[k]), law.log_rates[k]


cdef inline void place(Places *places, int k, double position) noexcept nogil:
    cdef double early = position * position, late = (1.0 - position) * (1.0 - position), scale = 1.0 / (early + late)
    places.before[k], places.later[k] = early * scale, late * scale
    places.log_slope[k] = log(2.0 * position * (1.0 - position) * scale * scale)


cdef inline void locate(
    const Law *laws, double slope, Interval own, const Places *places, int n, Points *out
) noexcept nogil:
    cdef double[CELLS] time, stay, recurring, dying, unused
    cdef int k
    for k in range(n):
        time[k], stay[k] = own.start + own.width * places.before[k], own.tail + own.width * places.later[k]
    evaluate(&laws[RECURRENCE], time, n, out.cumulative[RECURRENCE], recurring)
    evaluate(&laws[UNCURED], time, n, out.cumulative[UNCURED], unused)
    evaluate(&laws[AFTER], stay, n, out.cumulative[AFTER], dying)
    for k in range(n):
        out.log_density[k] = places.log_slope[k] + recurring[k] + own.died * (dying[k] + slope * time[k])
    for k in range(n if slope != 0.0 else 0):
        out.cumulative[AFTER][k] *= exp(min(slope * time[k], 300.0))


cdef inline double log_target(const Points *points, int k, const double *risk) noexcept nogil:
    return (
        points.log_density[k] - risk[RECURRENCE] * points.cumulative[RECURRENCE][k]
        - risk[UNCURED] * points.cumulative[UNCURED][k] - risk[AFTER] * points.cumulative[AFTER][k]
    )


cdef inline double excess_at(
    const Law *laws, double slope, Interval own, double position, const double *risk, const double *log_weight
) noexcept nogil:
    # How far the target lies above the proposal; for no recurrence they agree.
    cdef Places there
    cdef Points point
    if position < 0.0:
        return 0.0
    place(&there, 0, position)
    locate(laws, slope, own, &there, 1, &point)
    return log_target(&point, 0, risk) - log_weight[<int> (position * CELLS)]


cdef inline void accumulate(const double *log_weight, double *below) noexcept nogil:
    # The running sums of the weights, up to a factor.
    cdef double[4] top = [-INFINITY, -INFINITY, -INFINITY, -INFINITY]
    cdef double total = 0.0
    cdef int k
    for k in range(CHOICES):
        top[k & 3] = max(top[k & 3], log_weight[k])
    top[0] = max(top[0], top[1], top[2], top[3])
    for k in range(CHOICES):
        below[k] = log_weight[k] - top[0]
    exp_in_place(below, CHOICES, -700.0)
    for k in range(CELLS + 2):
        total += below[k]
        below[k] = total


def step_hidden(
    baselines, double slope, const double[:, ::1] intervals, const double[:, ::1] predictors,
    const double[::1] position, const double[:, ::1] uniform,
):
    """Return each subject's next position, which is negative for no recurrence; or None if one has no possible state.

    `baselines` are those of recurrence, other-cause death if not cured, death after recurrence and other-cause death if
    cured. `predictors` has a row for each, and then one of log odds; without cure, only the first three. `slope` is the
    effect of the time of recurrence on the later hazard.

    The rows of `intervals` are the start, the latest time for a recurrence, the end, whether that is a death, and
    whether no recurrence means cure. It holds one of the copies of the subjects; the other arrays hold them all.
    `uniform` has three numbers for each.
    """
    cdef Py_ssize_t n = intervals.shape[1], i, row, copy, k
    cdef bint cure = predictors.shape[0] > 3, possible = True, same
    cdef int cell
    cdef double log_scale, common, point, proposed, excess
    cdef double[5] eta
    cdef double[4] risk, cumulative, log_hazard
    cdef double[CHOICES] log_weight, below
    cdef Law[4] laws
    cdef Places middles
    cdef Points points
    cdef Interval own
    for k in range(4):
        read_law(&laws[k], baselines[k])
    cdef double[::1] out = np.full(position.shape[0], -1.0)
    with nogil:
        for k in range(CELLS):
            place(&middles, k, (k + 0.5) / CELLS)
        for k in range(CELLS, CHOICES):
            log_weight[k] = -INFINITY
        for i in range(n):
            own = Interval(
                intervals[0, i], intervals[1, i] - intervals[0, i], intervals[2, i] - intervals[1, i], intervals[3, i]
            )
            if not own.width > 0.0:
                continue
            locate(laws, slope, own, &middles, CELLS, &points)
            log_scale = log(own.width / CELLS)
            for k in range(4):
                evaluate(&laws[k], &intervals[1 + (k != RECURRENCE), i], 1, &cumulative[k], &log_hazard[k])

            for copy in range(position.shape[0] // n):
                row, same = copy * n + i, copy > 0
                for k in range(predictors.shape[0]):
                    same, eta[k] = same and eta[k] == predictors[k, row], predictors[k, row]
                if not same:  # copies with the same covariates have the same proposal
                    for k in range(4):
                        risk[k] = min(eta[k], 300.0) if k < predictors.shape[0] else 0.0
                    exp_in_place(risk, 4, -700.0)
                    for k in range(CELLS):
                        log_weight[k] = log_target(&points, k, risk)
                    # What all the cells have in common is taken from the other choices instead.
                    common = log_scale + eta[RECURRENCE] + own.died * eta[AFTER]
                    log_weight[CELLS] = -INFINITY if cure and intervals[4, i] != 0.0 else (
                        own.died * (log_hazard[UNCURED] + eta[UNCURED]) - risk[UNCURED] * cumulative[UNCURED]
                        - risk[RECURRENCE] * cumulative[RECURRENCE] - common
                    )
                    log_weight[CELLS + 1] = -INFINITY if not cure else (
                        own.died * (log_hazard[OTHER] + eta[OTHER]) - risk[OTHER] * cumulative[OTHER] - eta[INCIDENCE]
                        - common
                    )
                    accumulate(log_weight, below)
                    possible &= below[CELLS + 1] > 0.0

                point, proposed, cell = uniform[row, 0] * below[CELLS + 1], -1.0, 0
                if point < below[CELLS - 1]:
                    for k in range(CELLS):
                        cell += below[k] <= point
                    proposed = (cell + min(max(uniform[row, 1], 1e-12), 1.0 - 1e-12)) / CELLS
                excess = excess_at(laws, slope, own, proposed, risk, log_weight)
                excess -= excess_at(laws, slope, own, position[row], risk, log_weight)
                # The first test, on a lower bound, mostly spares the exponential.
                point = uniform[row, 2]
                out[row] = proposed if point <= 1.0 + excess or point < exp(excess) else position[row]
    return out.base if possible else None
