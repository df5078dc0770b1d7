# The rows of the logistic and the mixture cure likelihoods, for the Newton passes and for the samplers.

from libc.math cimport exp, fabs, log


cdef struct LogSum:
    # A weighted sum of logarithms of numbers in [1/2, 2]. Those of weight 1 are multiplied
    # together first, since the logarithm is the dearest operation of a pass.
    double total
    double product


cdef inline void add_log(LogSum *logs, double weight, double x) noexcept nogil:
    if weight != 1.0:
        logs.total += weight * log(x)
        return
    logs.product *= x
    if not 1e-250 < logs.product < 1e250:
        logs.total += log(logs.product)
        logs.product = 1.0


cdef inline double logistic_rows(
    Py_ssize_t n,
    const double *log_odds,
    const double *outcome,
    const double *weight,
    double *score,
    double *information,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, small, share
    cdef LogSum logs = LogSum(0.0, 1.0)
    for i in range(n):
        x = log_odds[i]
        small = exp(-fabs(x))
        share = 1.0 / (1.0 + small)
        logs.total += weight[i] * (outcome[i] * x - 0.5 * (x + fabs(x)))
        add_log(&logs, weight[i], share)
        score[i] = weight[i] * (outcome[i] - (1.0 if x > 0.0 else small) * share)
        information[i] = weight[i] * small * share * share
    return logs.total + log(logs.product)


cdef inline double cure_rows(
    Py_ssize_t n,
    const double *log_odds,
    const double *exposure,
    const signed char *status,
    const double *weight,
    double *prior,
    double *posterior,
) noexcept nogil:
    # The arguments and results are those of `likelihoods.cure_pass`.
    cdef Py_ssize_t i
    cdef double x, small, share, value
    cdef LogSum logs = LogSum(0.0, 1.0)
    for i in range(n):
        x = log_odds[i]
        small = exp(-fabs(x))
        share = 1.0 / (1.0 + small)
        prior[i] = (1.0 if x > 0.0 else small) * share
        value = -0.5 * (x + fabs(x))
        if status[i] > 0:
            value += x - exposure[i]
            posterior[i] = 1.0
        elif status[i] < 0:
            posterior[i] = 0.0
        else:
            x -= exposure[i]
            small = exp(-fabs(x))
            value += x if x > 0.0 else 0.0
            share *= 1.0 + small
            posterior[i] = (1.0 if x > 0.0 else small) / (1.0 + small)
        logs.total += weight[i] * value
        add_log(&logs, weight[i], share)
    return logs.total + log(logs.product)
