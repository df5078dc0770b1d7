"""A mixed model whose terms are straight lines in time, so that no step need go through the visits.

The rows of `moments` are each subject's sums, over the visits seen and weighted by their precision, of 1, t, t², y and
t y. The other arrays are as in `mixed`.
"""

from libc.string cimport memset

from .effects cimport Belief, Spread, belief_of, explained, spread_of
from .generators cimport bitgen_t
from .steps cimport Step
from .straight cimport StraightWeigher
from .terms cimport Terms
from .vectors cimport BLOCK, add_cross


cdef class LineProducts(Step):
    """Sets `projected`, and `cross` but for its last row. Term j at time t is `terms[j] * (level + rate * t) - shift`.

    Those three are the rows of `lines`.
    """

    cdef Terms terms
    cdef const double[:, ::1] lines, moments
    cdef double[:, ::1] cross
    cdef double[:, :, ::1] projected
    cdef Py_ssize_t n_effects
    cdef double **own[4]
    cdef double *ones

    def __init__(self, Terms terms, lines, moments, Py_ssize_t n_effects, cross, projected):
        cdef Py_ssize_t k
        self.terms, self.lines, self.moments, self.n_effects = terms, lines, moments, n_effects
        self.cross, self.projected, self.ones = cross, projected, self.room(BLOCK)
        if projected.shape != (2, terms.n_rows, terms.size + 1) or moments.shape != (5, terms.n_rows):
            raise ValueError("The terms, the moments and the products differ in size.")
        for k in range(4):
            self.own[k] = self.block(terms.size + 1)
        for k in range(BLOCK):
            self.ones[k] = 1.0

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t size = self.terms.size, width = size + 1, first = 0, n, i, j, k
        cdef double level, rate, shift
        cdef double *term
        cdef double *out
        cdef const double *sums[3]
        # Each term's value at time 0 and its slope; and then its sums over the visits, alone and times time.
        cdef double ***line = self.own
        cdef double ***summed = self.own + 2
        memset(&self.cross[0, 0], 0, size * width * sizeof(double))
        while first < self.terms.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.terms.n_rows - first)
            self.terms.fill(first, n)
            for k in range(3):
                sums[k] = &self.moments[k, first]
            for j in range(size):
                term, level, rate, shift = self.terms.rows[j], self.lines[0, j], self.lines[1, j], self.lines[2, j]
                for i in range(n):
                    line[0][j][i], line[1][j][i] = term[i] * level - shift, term[i] * rate
                for k in range(2):
                    for i in range(n):
                        summed[k][j][i] = sums[k][i] * line[0][j][i] + sums[k + 1][i] * line[1][j][i]
            for k in range(2):
                summed[k][size] = <double *> &self.moments[3 + k, first]
                add_cross(line[k], size, self.ones, summed[k], width, n, &self.cross[0, 0], width)
            for k in range(self.n_effects):
                out = &self.projected[k, first, 0]
                for j in range(width):
                    for i in range(n):
                        out[i * width + j] = summed[k][j][i]
            first += n
        return 0


cdef class LineWeigher(StraightWeigher):
    """The likelihood of the visits, with the effects integrated out. The predictors are the mean at 0 and its slope."""

    cdef const double[:, ::1] moments, gram, evidence
    cdef const double[::1] variances
    cdef Py_ssize_t first

    def __init__(self, straight, moments, gram, evidence, variances):
        StraightWeigher.__init__(self, *straight)
        self.moments, self.gram, self.evidence, self.variances = moments, gram, evidence, variances

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        self.first = first
        return StraightWeigher.load(self, first, n)

    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil:
        cdef Spread g = spread_of(&self.variances[0])
        cdef Belief s
        cdef Py_ssize_t i, k, row
        cdef double level, slope, first, second, gain
        for k in range(count):
            self.predict(cells, n, candidates + k * n)
            for i in range(n):
                row = self.terms.chosen[self.first + (i if cells == NULL else cells[i])]
                level, slope = self.predictors[0][i], self.predictors[1][i]
                # The sums of the residuals, alone and times time; and how much the mean lowers that of the squares.
                first = self.moments[3, row] - self.moments[0, row] * level - self.moments[1, row] * slope
                second = self.moments[4, row] - self.moments[1, row] * level - self.moments[2, row] * slope
                gain = level * (first + self.moments[3, row]) + slope * (second + self.moments[4, row])
                s = belief_of(g, &self.gram[row, 0], &self.evidence[row, 0])
                first = g.precision * first + self.evidence[row, 3]
                second = g.precision * second + self.evidence[row, 4]
                total[k * n + i] += (explained(s, first, second) + g.precision * gain) / 2
        return 0
