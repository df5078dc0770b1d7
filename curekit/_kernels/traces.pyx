"""What a stream records after each sweep. Each of these steps fills the next row of its part of the trace, `out`."""

from .generators cimport bitgen_t
from .steps cimport Step
from .vectors cimport BLOCK, dot, hold_in_place, indicate, standardise


cdef class Record(Step):
    cdef const double[:] x
    cdef double[:, :] out
    cdef Py_ssize_t row

    def __init__(self, x, out):
        self.x, self.out = x, out

    cdef void write(self) noexcept nogil:
        pass

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        if self.row < self.out.shape[0]:
            self.write()
        self.row += 1
        return 0


cdef class Copy(Record):
    """Records x itself."""

    cdef void write(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.out.shape[1]):
            self.out[self.row, j] = self.x[j]


cdef class Mean(Record):
    """Records the mean of x in `rows`."""

    cdef const Py_ssize_t[::1] rows

    def __init__(self, x, rows, out):
        self.x, self.rows, self.out = x, rows, out

    cdef void write(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0.0
        for i in range(self.rows.shape[0]):
            total += self.x[self.rows[i]]
        self.out[self.row, 0] = total / self.rows.shape[0]


cdef class Products(Record):
    """Records `terms @ outcome.T`, to which `out` must be 0 at first. `outcome` has a column for each of `rows`.

    The terms say whether x equals each of `points`, if `nominal`; otherwise there is one, its position among them.
    """

    cdef const Py_ssize_t[::1] rows
    cdef const double[::1] points
    cdef const double[:, ::1] outcome
    cdef bint nominal
    cdef double **own

    def __init__(self, x, rows, points, bint nominal, outcome, out):
        self.x, self.rows, self.points, self.nominal, self.outcome, self.out = x, rows, points, nominal, outcome, out
        self.own = self.block(3)

    cdef void write(self) noexcept nogil:
        cdef Py_ssize_t width = self.outcome.shape[0], first = 0, n, i, j, k
        cdef double *x = self.own[0]
        cdef double *term = self.own[1]
        cdef double *part = self.own[2]
        while first < self.rows.shape[0]:
            n = min(<Py_ssize_t> BLOCK, self.rows.shape[0] - first)
            for i in range(n):
                x[i], term[i] = self.x[self.rows[first + i]], 0.0
            for k in range(0 if self.nominal else self.points.shape[0] - 1):
                standardise(x, n, self.points[k], 1.0 / (self.points[k + 1] - self.points[k]), part)
                hold_in_place(part, n, 0.0, 1.0)
                for i in range(n):
                    term[i] += part[i]
            for k in range(self.points.shape[0] if self.nominal else 1):
                if self.nominal:
                    indicate(x, n, self.points[k], 1.0, 0.0, term)
                for j in range(width):
                    self.out[self.row, k * width + j] += dot(term, &self.outcome[j, first], n)
            first += n
