# What the fit of a column's bins and the draws from them share.

from .vectors cimport exp_in_place, raise_to


cdef inline Py_ssize_t bin_of(double x, const double *cuts, Py_ssize_t n_cuts) noexcept nogil:
    # The number of sorted cuts up to and including x. No branch depends on x.
    cdef Py_ssize_t below = 0, half
    while n_cuts > 1:
        half = n_cuts // 2
        below += half * (cuts[below + half - 1] <= x)
        n_cuts -= half
    return below + (n_cuts > 0 and cuts[below] <= x)


cdef inline void exponentiate_columns(
    double **rows, Py_ssize_t count, Py_ssize_t n, double *top, double *total
) noexcept nogil:
    # Turns log weights into weights over each column's greatest, `top`, and sums them. A weight is at least
    # exp(-200), above the range where products would be denormal, and slow.
    cdef Py_ssize_t i, k
    cdef double *row
    for i in range(n):
        top[i], total[i] = rows[0][i], 0.0
    for k in range(1, count):
        raise_to(top, rows[k], n)
    for k in range(count):
        row = rows[k]
        for i in range(n):
            row[i] -= top[i]
        exp_in_place(row, n, -200.0)
        for i in range(n):
            total[i] += row[i]
