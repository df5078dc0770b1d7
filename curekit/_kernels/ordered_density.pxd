# The posterior density of a two-way table of means under order and selection (Beesley 2018, 6.2.3).
#
# A table's effects are laid out like the table, row by row: the corner cell's mean at [0, 0], the steps down
# the first column and along the first row, and each other cell's interaction. An effect that is out of the
# model is exactly 0, so that a tie needs no tolerance. Every hyperparameter is integrated out.

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt

cdef enum:
    # The rows of `Table.slabs`.
    FREE = 0
    POSITIVE = 1
    TRUNCATION = 2


cdef struct Table:
    Py_ssize_t n_rows, n_columns, size, n_knots
    bint rows_ordered, columns_ordered, selects, binomial
    const double *count
    const double *mean
    const double *slabs
    const double *log_factorial
    # Which inclusion probability an interaction has, or -1 for none, by its main effects: none, rows, columns, both.
    const Py_ssize_t *pool
    double precision, shape, rate, narrow, knot_spacing


cdef struct Tally:
    # The interactions that are free to be in or out, by pool; and the first row and column with a main effect.
    Py_ssize_t out[3]
    Py_ssize_t present[3]
    Py_ssize_t first_row, first_column


cdef inline void to_means(const Table *t, const double *effects, double *means) noexcept nogil:
    cdef Py_ssize_t j, k, width = t.n_columns
    cdef double down = 0.0
    means[0] = effects[0]
    for k in range(1, width):
        means[k] = means[k - 1] + effects[k]
    for j in range(1, t.n_rows):
        down += effects[j * width]
        means[j * width] = means[0] + down
        for k in range(1, width):
            means[j * width + k] = (means[k] + down) + effects[j * width + k]


cdef inline double look_up(const Table *t, Py_ssize_t row, double position) noexcept nogil:
    # Linear between the knots, and beyond the last.
    cdef Py_ssize_t knot = <Py_ssize_t> position if position < t.n_knots - 2 else t.n_knots - 2
    cdef const double *values = t.slabs + row * t.n_knots + knot
    return values[0] + (position - knot) * (values[1] - values[0])


cdef inline double log_slab(const Table *t, Py_ssize_t row, double effect) noexcept nogil:
    return look_up(t, row, log(1.0 + fabs(effect) / t.narrow) / t.knot_spacing)


cdef inline double log_likelihood(const Table *t, Py_ssize_t cell, double mean) noexcept nogil:
    if t.count[cell] == 0.0:
        return 0.0
    if t.binomial:
        return t.count[cell] * ((t.mean[cell] - (mean > 0.0)) * mean - log1p(exp(-fabs(mean))))
    return -0.5 * t.precision * t.count[cell] * (mean - t.mean[cell]) * (mean - t.mean[cell])


cdef inline double log_interaction(
    const Table *t, const double *effects, Py_ssize_t j, Py_ssize_t k, Tally *tally, Py_ssize_t change,
) noexcept nogil:
    # The prior of one interaction given the cells before it, but for its pool's term: it adds `change` to the tally.
    cdef Py_ssize_t width = t.n_columns, pool
    cdef double effect = effects[j * width + k], least = -1e100, spread, reach
    if t.columns_ordered:
        least = (effects[j * width + k - 1] if k > 1 else 0.0) - effects[k]
    if t.rows_ordered:
        least = max(least, (effects[(j - 1) * width + k] if j > 1 else 0.0) - effects[j * width])
    if effect < least:
        return -INFINITY
    if not t.selects:
        return 0.0
    spread = t.rate + 0.5 * effect * effect
    if least > 0.0:  # the order forces this interaction: R = 1 in (6.5)
        spread = t.rate + 0.5 * (effect - least) * (effect + least)
    else:
        pool = t.pool[(j >= tally.first_row) + 2 * (k >= tally.first_column)]
        if pool < 0:
            return 0.0 if effect == 0.0 else -INFINITY
        if effect == 0.0:
            tally.out[pool] += change
            return 0.0
        tally.present[pool] += change
    reach = sqrt(2.0 * spread)
    return (
        look_up(t, TRUNCATION, 0.5 * (t.n_knots - 1) * (1.0 + least / (reach + fabs(least))))
        + (log1p(least / reach) if least > 0.0 else 0.0)
        - (t.shape + 0.5) * log(spread)
    )


cdef inline double log_pools(const Table *t, const Tally *tally) noexcept nogil:
    # Indicators that share a uniform probability are beta-binomial.
    cdef Py_ssize_t pool
    cdef double total = 0.0
    for pool in range(3):
        total += t.log_factorial[tally.out[pool]] + t.log_factorial[tally.present[pool]]
        total -= t.log_factorial[tally.out[pool] + tally.present[pool] + 1]
    return total


cdef inline double log_cell(const Table *t, Py_ssize_t cell, double mean) noexcept nogil:
    # Without selection, the prior is on the cell means themselves.
    return log_likelihood(t, cell, mean) + (0.0 if t.selects else log_slab(t, FREE, mean))


cdef inline double log_steps(
    const Table *t, const double *effects, Py_ssize_t n_levels, Py_ssize_t stride, bint ordered, Py_ssize_t *first,
) noexcept nogil:
    # A step, or an unordered factor's steps together, is as likely in as out, so the indicators add a constant.
    cdef Py_ssize_t level
    cdef double total = 0.0
    first[0] = n_levels
    for level in range(n_levels - 1, 0, -1):
        if ordered and effects[level * stride] < 0.0:
            return -INFINITY
        if t.selects and effects[level * stride] != 0.0:
            first[0] = level
            total += log_slab(t, POSITIVE if ordered else FREE, effects[level * stride])
    return total


cdef inline double log_posterior(
    const Table *t, const double *effects, const double *means, Tally *tally,
) noexcept nogil:
    # Given the residual precision, and up to a constant. It fills the tally.
    cdef Py_ssize_t j, k
    cdef double total = log_slab(t, FREE, effects[0]) if t.selects else 0.0
    total += log_steps(t, effects, t.n_rows, t.n_columns, t.rows_ordered, &tally.first_row)
    total += log_steps(t, effects, t.n_columns, 1, t.columns_ordered, &tally.first_column)
    for k in range(3):
        tally.out[k] = tally.present[k] = 0
    for j in range(1, t.n_rows):
        for k in range(1, t.n_columns):
            total += log_interaction(t, effects, j, k, tally, 1)
            if total == -INFINITY:
                return total
    for k in range(t.size):
        total += log_cell(t, k, means[k])
    return total + log_pools(t, tally)
