"""What the likelihoods have in common whose predictors are straight lines in a number, or tables of a factor."""

from .vectors cimport BLOCK, combine, dot


cdef class StraightWeigher(Weigher):
    """Each predictor has parts: what does not depend on the column, and then its slope, or one for each of `n_levels`.

    Part p, counting through the predictors, has `terms` from starts[p] to before starts[p + 1], with the coefficients
    `to_parts @ parameters`. The terms are of the rows of the missing cells.
    """

    def __init__(self, Terms terms, starts, to_parts, Py_ssize_t n_levels, parameters):
        self.terms, self.starts, self.to_parts, self.n_levels = terms, starts, to_parts, n_levels
        self.parameters, self.batch, self.n_parts = parameters, BLOCK, 1 + max(n_levels, 1)
        self.n_predictors = (len(starts) - 1) // self.n_parts
        if to_parts.shape != (terms.size, len(parameters)) or terms.subjects is None:
            raise ValueError("The terms and the parameters differ in size.")
        self.coefficients, self.parts = self.room(terms.size), self.block(len(starts) - 1)
        self.predictors = self.block(self.n_predictors)

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.terms.size):
            self.coefficients[j] = dot(&self.to_parts[j, 0], &self.parameters[0], self.parameters.shape[0])
        return 0

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t p, start, count
        self.terms.fill(first, n)
        for p in range(self.starts.shape[0] - 1):
            start, count = self.starts[p], self.starts[p + 1] - self.starts[p]
            combine(0.0, self.coefficients + start, self.terms.rows + start, count, n, self.parts[p])
        return 0

    cdef void predict(self, const Py_ssize_t *cells, Py_ssize_t n, const double *x) noexcept nogil:
        # Sets `predictors` at one candidate for each of `cells`.
        cdef Py_ssize_t i, p, cell
        cdef double **parts
        cdef double *out
        for p in range(self.n_predictors):
            parts, out = self.parts + p * self.n_parts, self.predictors[p]
            if cells == NULL and not self.n_levels:
                for i in range(n):
                    out[i] = parts[0][i] + parts[1][i] * x[i]
                continue
            for i in range(n):
                cell = i if cells == NULL else cells[i]
                out[i] = parts[0][cell] + (parts[1 + <int> x[i]][cell] if self.n_levels else parts[1][cell] * x[i])
