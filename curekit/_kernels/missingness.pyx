"""Draws for a logistic model whose log odds are linear in a latent variable; see _chained/missingness.py."""

import numpy as np

from libc.math cimport M_PI, cos, isnan, sin
from libc.string cimport memcpy, memset

from .generators cimport bitgen_t, bits_of, random_standard_exponential, random_standard_normal, random_standard_uniform
from .outcomes cimport logistic, softplus
from .polya_gamma cimport draw_one
from .search cimport Posterior, Search, solve_upper
from .steps cimport Step, Workspace
from .vectors cimport BLOCK, add_cross, add_dots, combine, dot, multiply


cdef int take_slice(Search search, double *point, double *work, bitgen_t *bits) except -1 nogil:
    # An elliptical slice step of `point` (Murray, Adams and MacKay 2010), around the normal approximation that the
    # search has reached. It works in standard errors from the mode, for which `work` has room twice.
    cdef Py_ssize_t size = search.size, j, k
    cdef double *current = work
    cdef double *fresh = work + size
    cdef double height = 0.0, reached = 0.0, angle, low, high, distance, near, far
    cdef int _attempt
    search.attempt(point, False, &height)
    for j in range(size):
        current[j], fresh[j] = 0.0, random_standard_normal(bits)
        for k in range(j, size):
            current[j] += search.factor[k * size + j] * (point[k] - search.x[k])
        height += current[j] * current[j] / 2
    height -= random_standard_exponential(bits)
    angle = 2 * M_PI * random_standard_uniform(bits)
    low, high = angle - 2 * M_PI, angle
    for _attempt in range(50):
        near, far = cos(angle), sin(angle)
        for j in range(size):
            search.step[j] = near * current[j] + far * fresh[j]
        distance = dot(search.step, search.step, size)
        solve_upper(size, search.factor, search.step)
        search.move(1.0, size)
        search.attempt(search.trial, False, &reached)
        if reached + distance / 2 > height:
            memcpy(point, search.trial, size * sizeof(double))
            break
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * random_standard_uniform(bits)
    return 0


cdef class Outside(Search):
    cdef object log_posterior

    cdef int attempt(self, const double *x, bint derivatives, double *value) except -1 nogil:
        with gil:
            value[0] = self.log_posterior(np.array(<double[: self.size]> <double *> x))
        return 0


def slice_step(log_posterior, mode, const double[::1] factor, point, rng not None):
    """Return the point after an elliptical slice step, for a posterior in Python.

    `factor` is the upper Cholesky factor of the information at `mode`, in Fortran order.
    """
    cdef Outside search = Outside(mode, len(mode))
    cdef double[::1] moved = np.array(point)
    if not search.size:
        return moved.base
    search.log_posterior = log_posterior
    memcpy(search.factor, &factor[0], search.size * search.size * sizeof(double))
    take_slice(search, &moved[0], search.room(2 * search.size), bits_of(rng))
    return moved.base


cdef class Rows(Workspace):
    """The rows of one model. Row i is of `subject[i]`, whose `effects` give 1 and the latent variable's parts.

    Those are `to_latent` times 1 and the effects. Term j is `factors[j]` times part `part_of[j]`, and each part is also
    in the log odds with its `fixed` coefficient.
    """

    cdef const double[:, ::1] factors, to_latent
    cdef const double[:, :] effects
    cdef const Py_ssize_t[::1] part_of, subject
    cdef const double[::1] fixed, outcome
    cdef Py_ssize_t size, n_rows, n_parts, n_given
    cdef double **given

    def __init__(self, factors, part_of, fixed, outcome, subject, effects, to_latent):
        cdef Py_ssize_t i
        self.factors, self.part_of, self.fixed, self.outcome, self.subject = factors, part_of, fixed, outcome, subject
        self.effects, self.to_latent = effects, to_latent
        self.size, self.n_rows = factors.shape
        self.n_parts, self.n_given = to_latent.shape
        if self.n_given != 1 + effects.shape[1] or self.n_parts != len(fixed) or len(subject) != self.n_rows:
            raise ValueError("The effects, the parts and the rows differ in size.")
        self.given = self.block(self.n_given)
        for i in range(BLOCK):
            self.given[0][i] = 1.0

    cdef void gather(self, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i, k
        for k in range(1, self.n_given):
            for i in range(n):
                self.given[k][i] = self.effects[self.subject[first + i], k - 1]

    cdef double offset_slope(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t part
        cdef double total = 0.0
        for part in range(self.n_parts):
            total += self.fixed[part] * self.to_latent[part, k]
        return total


cdef class CoefficientDraw(Posterior):
    """Moves `coefficients` by an elliptical slice step, or sets them if they are NaN.

    The search for the posterior mode starts from `last_mode`, and leaves its result there.
    """

    cdef Rows rows
    cdef double[::1] coefficients, last_mode
    cdef double *terms
    cdef double *work
    cdef double **columns
    cdef double **own

    def __init__(self, Rows rows, precision, coefficients, last_mode):
        Posterior.__init__(self, last_mode, precision)
        self.rows, self.coefficients, self.last_mode = rows, coefficients, last_mode
        self.terms, self.work = self.room((self.size + 1) * rows.n_rows), self.room(2 * self.size + rows.n_given)
        self.columns, self.own = <double **> self.room(self.size + 1), self.block(4)

    cdef void point_at(self, Py_ssize_t first) noexcept nogil:
        # The terms from this row on, and then the offset.
        cdef Py_ssize_t j
        for j in range(self.size + 1):
            self.columns[j] = self.terms + j * self.rows.n_rows + first

    cdef void expand(self) noexcept nogil:
        cdef Py_ssize_t first = 0, n_given = self.rows.n_given, n, j
        for j in range(n_given):
            self.work[j] = self.rows.offset_slope(j)
        while first < self.rows.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.rows.n_rows - first)
            self.rows.gather(first, n)
            self.point_at(first)
            for j in range(self.size):
                combine(0.0, &self.rows.to_latent[self.rows.part_of[j], 0], self.rows.given, n_given, n, self.own[0])
                multiply(self.own[0], &self.rows.factors[j, first], n, self.columns[j])
            combine(0.0, self.work, self.rows.given, n_given, n, self.columns[self.size])
            first += n

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil:
        cdef Py_ssize_t first = 0, size = self.size, n, i
        cdef double *odds = self.own[0]
        cdef double *total = self.own[1]
        cdef double *chance = self.own[2]
        cdef const double *outcome
        value[0] = 0.0
        if lean >= 0.0:
            self.clear()
        while first < self.rows.n_rows:
            n, outcome = min(<Py_ssize_t> BLOCK, self.rows.n_rows - first), &self.rows.outcome[first]
            self.point_at(first)
            combine(0.0, x, self.columns, size, n, odds)
            for i in range(n):
                odds[i] += self.columns[size][i]
            softplus(odds, n, total)
            value[0] += dot(odds, outcome, n) - dot(total, self.rows.given[0], n)
            if lean >= 0.0:
                logistic(odds, n, chance)
                for i in range(n):
                    odds[i], total[i] = outcome[i] - chance[i], chance[i] * (1.0 - chance[i])
                add_dots(self.columns, size, odds, n, self.gradient)
                add_cross(self.columns, size, total, self.columns, size, n, self.information, size)
            first += n
        return 0

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        self.expand()
        self.approach(0.25)
        memcpy(&self.last_mode[0], self.x, self.size * sizeof(double))
        if isnan(self.coefficients[0]):
            memcpy(&self.coefficients[0], self.x, self.size * sizeof(double))
        return take_slice(self, &self.coefficients[0], self.work, bits)


cdef class EvidenceDraw(Step):
    """Draws each row's Pólya–Gamma variable, and adds the normal likelihood that it implies to its subject's evidence.

    There are two effects, and `evidence` is in the form of the kernels in `mixed`. The `first` model clears it.
    """

    cdef Rows rows
    cdef const double[::1] coefficients
    cdef double[:, ::1] evidence
    cdef bint first
    cdef double *loadings
    cdef double **factors
    cdef double **slopes

    def __init__(self, Rows rows, coefficients, evidence, bint first):
        self.rows, self.coefficients, self.evidence, self.first = rows, coefficients, evidence, first
        if rows.n_given != 3 or evidence.shape != (rows.effects.shape[0], 5):
            raise ValueError("The effects and their evidence differ in size.")
        self.loadings, self.factors, self.slopes = self.room(rows.size), <double **> self.room(rows.size), self.block(3)

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t first = 0, size = self.rows.size, n, i, j, k
        cdef double base, a, b, weight, pull
        cdef double *own
        if self.first and self.evidence.shape[0]:
            memset(&self.evidence[0, 0], 0, self.evidence.shape[0] * 5 * sizeof(double))
        while first < self.rows.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.rows.n_rows - first)
            self.rows.gather(first, n)
            for k in range(3):  # the log odds at zero effects, and their slope in each
                for j in range(size):
                    self.loadings[j] = self.coefficients[j] * self.rows.to_latent[self.rows.part_of[j], k]
                    self.factors[j] = <double *> &self.rows.factors[j, first]
                combine(self.rows.offset_slope(k), self.loadings, self.factors, size, n, self.slopes[k])
            for i in range(n):
                base, a, b = self.slopes[0][i], self.slopes[1][i], self.slopes[2][i]
                weight = draw_one(base + a * self.rows.given[1][i] + b * self.rows.given[2][i], bits)
                pull = self.rows.outcome[first + i] - 0.5 - weight * base
                own = &self.evidence[self.rows.subject[first + i], 0]
                own[0] += weight * a * a
                own[1] += weight * a * b
                own[2] += weight * b * b
                own[3] += pull * a
                own[4] += pull * b
            first += n
        return 0
