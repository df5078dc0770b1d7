# The value and gradient of one factor of the Weibull multistate likelihood; see multistate/_parts.py.

from libc.math cimport exp, log

from .products cimport times
from .rows cimport cure_rows, logistic_rows


cdef enum:
    # Rows taken at a time, so that a matrix is still in cache when its gradient is summed.
    CHUNK = 256


cdef struct Factor:
    # Predictor j is rows edges[j] to edges[j + 1] of `matrix` (terms by subjects), times those of `map` @ x.
    # If `logistic`, the first is a log odds. Each other one is a log cumulative hazard whose last coefficient
    # is the shape: one hazard alone; or that of recurrence, and perhaps those of other-cause death among the
    # cured and among the others. `own` and `score` have room for a number for each term.
    bint logistic
    int n_predictors, n_rows, size
    const Py_ssize_t *edges
    const double *matrix
    const double *map
    const double *event
    const double *weight
    const signed char *status
    double *own
    double *score


cdef inline double hazard(double log_hazard) noexcept nogil:
    return exp(log_hazard if log_hazard < 300.0 else 300.0)


cdef inline double hazard_rows(Factor *f, int first, int n, double *rows, double *n_events) noexcept nogil:
    # Like the next function, this turns the predictors in `rows` into their scores, and counts the events.
    cdef int i
    cdef double value = 0.0, count = 0.0, events, expected
    for i in range(n):
        events, expected = f.weight[first + i] * f.event[first + i], f.weight[first + i] * hazard(rows[i])
        value += events * rows[i] - expected
        count += events
        rows[i] = events - expected
    n_events[0] += count
    return value


cdef inline double mixture_rows(Factor *f, int first, int n, double *rows, double *n_events) noexcept nogil:
    cdef int i
    cdef double value = 0.0, count = 0.0, uncured, cured, seen, log_shape_cured, log_shape_uncured
    cdef double[CHUNK] exposure, prior, posterior
    cdef const double *weight = f.weight + first
    cdef const double *died = f.event + first
    cdef const signed char *status = f.status + first
    cdef double *recurring = rows + CHUNK
    cdef double *dying_cured = rows + 2 * CHUNK
    cdef double *dying = rows + 3 * CHUNK
    for i in range(n):
        seen = weight[i] * (status[i] > 0)
        value += seen * recurring[i]
        count += seen
        recurring[i] = exposure[i] = hazard(recurring[i]) if status[i] >= 0 else 0.0
    n_events[1] += count
    if f.n_predictors == 4:
        log_shape_cured, log_shape_uncured = log(f.own[f.edges[3] - 1]), log(f.own[f.edges[4] - 1])
        for i in range(n):
            cured, uncured = died[i] * (dying_cured[i] + log_shape_cured), died[i] * (dying[i] + log_shape_uncured)
            dying_cured[i] = hazard(dying_cured[i]) if status[i] <= 0 else 0.0
            dying[i] = hazard(dying[i]) if status[i] >= 0 else 0.0
            cured -= dying_cured[i]
            uncured -= dying[i] + exposure[i]
            if status[i] == 0:  # a history this unlikely adds nothing, and its size would swamp the other's digits
                cured = max(cured, uncured - 700.0)
            value += weight[i] * cured
            exposure[i] = cured - uncured
    value += cure_rows(n, rows, exposure, status, weight, prior, posterior)
    for i in range(n):
        rows[i] = weight[i] * (posterior[i] - prior[i])
        recurring[i] = weight[i] * ((status[i] > 0) - posterior[i] * recurring[i])
    if f.n_predictors == 4:
        for i in range(n):
            cured, uncured = weight[i] * (1.0 - posterior[i]), weight[i] * posterior[i]
            dying_cured[i], dying[i] = cured * (died[i] - dying_cured[i]), uncured * (died[i] - dying[i])
            n_events[2] += cured * died[i]
            n_events[3] += uncured * died[i]
    return value


cdef inline double log_likelihood(Factor *f, const double *x, double *gradient) noexcept nogil:
    # Up to a constant. The shapes must be positive.
    cdef int j, n, first = 0, n_terms = <int> f.edges[f.n_predictors]
    cdef double value = 0.0, shape
    cdef double[4 * CHUNK] rows
    cdef double[4] n_events = [0.0, 0.0, 0.0, 0.0]
    times(False, n_terms, f.size, f.map, f.size, x, 0.0, f.own)
    for j in range(n_terms):
        f.score[j] = 0.0
    while first < f.n_rows:
        n = min(<int> CHUNK, f.n_rows - first)
        for j in range(f.n_predictors):
            times(
                True, <int> (f.edges[j + 1] - f.edges[j]), n, f.matrix + f.edges[j] * f.n_rows + first, f.n_rows,
                f.own + f.edges[j], 0.0, &rows[j * CHUNK]
            )
        if f.n_predictors > 1:
            value += mixture_rows(f, first, n, rows, n_events)
        elif f.logistic:
            value += logistic_rows(n, rows, f.event + first, f.weight + first, rows, &rows[CHUNK])
        else:
            value += hazard_rows(f, first, n, rows, n_events)
        for j in range(f.n_predictors):
            times(
                False, <int> (f.edges[j + 1] - f.edges[j]), n, f.matrix + f.edges[j] * f.n_rows + first, f.n_rows,
                &rows[j * CHUNK], 1.0, f.score + f.edges[j]
            )
        first += n
    for j in range(f.logistic, f.n_predictors):
        shape = f.own[f.edges[j + 1] - 1]
        f.score[f.edges[j + 1] - 1] += n_events[j] / shape
        if j < 2:  # the shapes of two other-cause hazards are within the sum over the histories
            value += n_events[j] * log(shape)
    times(True, n_terms, f.size, f.map, f.size, f.score, 0.0, gradient)
    return value
