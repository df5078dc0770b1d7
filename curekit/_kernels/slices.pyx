"""One slice-sampling step for each missing cell of a numeric column (Neal 2003, the shrinkage procedure).

The step works on the quantiles of a logistic distribution laid over the covariate model. The unit
interval then holds the whole slice, so there is no width to tune, and the first proposal is nearly an
independent draw. A whole number stands for the unit interval around it.

Under NORMAL, x is normal. Under LOGNORMAL, log(x + shift) is. Under COUNT, x + shift - 1 is negative binomial.
"""

from libc.math cimport INFINITY, exp, floor, isnan, log, sqrt
from libc.string cimport memcpy
from scipy.special.cython_special cimport gammaln

from .candidates cimport Weigher
from .generators cimport bitgen_t, random_standard_exponential, random_standard_uniform
from .steps cimport Step
from .terms cimport Column, Terms
from .vectors cimport BLOCK, combine, exp_in_place, hold_in_place, log_in_place, standardise

cpdef enum:
    NORMAL, LOGNORMAL, COUNT

cdef enum:
    # After this many rounds the interval has shrunk to the current value, which then stays.
    ROUNDS = 60
    MOST_PROPOSALS = 12
    # The counts whose gamma functions are tabulated.
    TABULATED = 64
    # What is kept of each cell that has no value yet. LOCATION is the mean, or a count's log(1 + size / mean).
    LOCATION = 0, CENTER, WIDTH, HERE, LOWER, UPPER, HEIGHT, N_FIELDS


cdef class SliceDraw(Step):
    """Moves the cells of x in the rows of `terms`, leaving their model times the weigher's likelihood invariant.

    `parameters` has the coefficients of the mean, or of a count's log mean, which is at most `top`; and then the
    deviation, or a count's log size. Values lie between `low` and `high`.
    """

    cdef Terms terms
    cdef Weigher weigher
    cdef double[:] x
    cdef Column column
    cdef const double[::1] parameters
    cdef int law
    cdef bint whole
    cdef double shift, low, high, top, dispersion
    cdef double[TABULATED] gammas
    cdef double *fields[N_FIELDS]
    cdef Py_ssize_t *cells
    cdef double *values
    cdef double *densities
    cdef double *first
    cdef double *second

    def __init__(self, Terms terms, x, parameters, Weigher weigher, tuple description):
        cdef Py_ssize_t k, batch = weigher.batch
        self.terms, self.x, self.column = terms, x, terms.column_of(x)
        self.parameters, self.weigher = parameters, weigher
        self.law, self.shift, self.whole, self.low, self.high, self.top = description
        if len(parameters) != terms.size + 1:
            raise ValueError("The terms and the parameters differ in size.")
        for k in range(N_FIELDS):
            self.fields[k] = self.room(batch)
        self.cells, self.first, self.second = <Py_ssize_t *> self.room(batch), self.room(batch), self.room(batch)
        self.values, self.densities = self.room(2 * batch + weigher.spare), self.room(2 * batch + weigher.spare)

    cdef void forward(self, double *x, Py_ssize_t n) noexcept nogil:
        if self.law != NORMAL:
            standardise(x, n, -self.shift, 1.0, x)
            log_in_place(x, n)

    cdef void to_quantiles(self, double *z, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            z[i] = (self.fields[CENTER][i] - z[i]) / self.fields[WIDTH][i]
        exp_in_place(z, n, -700.0)
        for i in range(n):
            z[i] = 1.0 / (1.0 + z[i])
        hold_in_place(z, n, 1e-300, 1.0 - 2e-16)

    cdef void lay_over(self, Py_ssize_t n, double low, double high) noexcept nogil:
        # Sets each cell's logistic distribution, from its location.
        cdef double *location = self.fields[LOCATION]
        cdef double *center = self.fields[CENTER]
        cdef double *width = self.fields[WIDTH]
        cdef double *own = self.first
        cdef double mean
        cdef Py_ssize_t i
        memcpy(center, location, n * sizeof(double))
        if self.law == COUNT:
            exp_in_place(center, n, -300.0)
            for i in range(n):
                mean = center[i]
                location[i], center[i] = 1.0 + self.dispersion / mean, 1.0 + mean
                width[i] = 1.0 + (mean + mean * mean / self.dispersion) / ((mean + 1.0) * (mean + 1.0))
            log_in_place(location, n)
            log_in_place(center, n)
            log_in_place(width, n)
            for i in range(n):
                center[i], width[i] = center[i] - width[i] / 2, 0.8 * sqrt(width[i])
        else:
            for i in range(n):
                width[i] = 0.65 * self.dispersion
        hold_in_place(center, n, low, high)
        if self.whole:
            standardise(center, n, 0.0, 0.0 if self.law == NORMAL else -2.0, own)
            exp_in_place(own, n, -700.0)
            for i in range(n):
                width[i] = sqrt(width[i] * width[i] + 0.04 * own[i])

    cdef void evaluate(self, Py_ssize_t n, double *x, double *density) noexcept nogil:
        # Turns the quantiles in x into values, and sets their log density under the model, up to a constant.
        cdef double *z = self.first
        cdef double *own = self.second
        cdef double *location = self.fields[LOCATION]
        cdef double count, precision = 0.5 / (self.dispersion * self.dispersion)
        cdef Py_ssize_t i
        standardise(x, n, 1.0, -1.0, own)
        log_in_place(x, n)
        log_in_place(own, n)
        for i in range(n):
            z[i], density[i] = self.fields[CENTER][i] + self.fields[WIDTH][i] * (x[i] - own[i]), -x[i] - own[i]
        memcpy(x, z, n * sizeof(double))
        if self.law != NORMAL:
            hold_in_place(x, n, -700.0, 300.0)
            exp_in_place(x, n, -700.0)
            for i in range(n):
                x[i], density[i] = x[i] - self.shift, density[i] + z[i]
        for i in range(n * self.whole):
            x[i] = floor(x[i] + 0.5)
        hold_in_place(x, n, self.low, self.high)
        if self.law == COUNT:
            for i in range(n):
                count = x[i] + self.shift - 1.0
                density[i] -= count * location[i]
                if 0.0 <= count < TABULATED:
                    density[i] += self.gammas[<int> count]
                else:
                    density[i] += gammaln(count + self.dispersion) - gammaln(count + 1.0)
            return
        memcpy(z, x, n * sizeof(double))
        self.forward(z, n)
        for i in range(n):
            density[i] -= precision * (z[i] - location[i]) * (z[i] - location[i]) + (self.law != NORMAL) * z[i]

    cdef void propose(self, Py_ssize_t n, Py_ssize_t k, bitgen_t *bits) noexcept nogil:
        # Makes proposal k, and shrinks each interval as if it were rejected, which needs only its side.
        cdef double *u = self.values + k * n
        cdef double *lower = self.fields[LOWER]
        cdef double *upper = self.fields[UPPER]
        cdef Py_ssize_t i
        for i in range(n):
            u[i] = lower[i] + (upper[i] - lower[i]) * random_standard_uniform(bits)
            self.fields[LOWER + (u[i] >= self.fields[HERE][i])][i] = u[i]
        self.evaluate(n, u, self.densities + k * n)

    cdef int begin(self, Py_ssize_t first, Py_ssize_t n, bitgen_t *bits) except -1 nogil:
        # Sets the fields, and makes the current values the first proposal.
        cdef Py_ssize_t done = 0, size, i, side
        cdef double *here = self.fields[HERE]
        cdef double[2] edges = [self.low - 0.5 * self.whole, self.high + 0.5 * self.whole]
        while done < n:
            size = min(<Py_ssize_t> BLOCK, n - done)
            self.terms.fill(first + done, size)
            combine(0.0, &self.parameters[0], self.terms.rows, self.terms.size, size, self.fields[LOCATION] + done)
            done += size
        hold_in_place(self.fields[LOCATION], n, -INFINITY, self.top)
        self.forward(edges, 1 + (self.high < INFINITY))
        self.lay_over(n, edges[0], edges[1])
        self.terms.gather(self.column, first, n, here)
        for i in range(n):
            self.cells[i], self.fields[LOWER][i], self.fields[UPPER][i] = i, edges[0], edges[1]
            if self.whole:
                here[i] += random_standard_uniform(bits) - 0.5
        self.forward(here, n)
        for side in range(HERE, UPPER + 1):
            self.to_quantiles(self.fields[side], n)
        memcpy(self.values, here, n * sizeof(double))
        self.evaluate(n, self.values, self.densities)
        return 0

    cdef Py_ssize_t judge(self, Py_ssize_t first, Py_ssize_t n, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        # Stores each cell's first proposal within its slice. Returns how many had none; they move to the front.
        cdef Py_ssize_t *left = <Py_ssize_t *> self.first
        cdef Py_ssize_t i, k, row, n_left = 0
        cdef double *own
        cdef double[2] choice
        cdef bint found, within
        for i in range(n):
            row = first + self.cells[i]
            row = row if self.terms.chosen == NULL else self.terms.chosen[row]
            found, choice[0] = False, self.x[row]
            for k in range(stop - 1, start - 1, -1):
                within, choice[1] = self.densities[k * n + i] > self.fields[HEIGHT][i], self.values[k * n + i]
                found, choice[0] = found | within, choice[within]
            self.x[row], left[n_left] = choice[0], i
            n_left += not found
        for i in range(n_left):
            self.cells[i] = self.cells[left[i]]
        for k in range(N_FIELDS):
            own = self.fields[k]
            for i in range(n_left):
                own[i] = own[left[i]]
        return n_left

    cdef int draw_batch(self, Py_ssize_t first, Py_ssize_t n, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t i, k, count, _round
        self.weigher.load(first, n)
        self.begin(first, n, bits)
        self.propose(n, 1, bits)
        self.weigher.add(NULL, n, 2, self.values, self.densities)
        for i in range(n):
            self.fields[HEIGHT][i] = self.densities[i] - random_standard_exponential(bits)
            if isnan(self.densities[i]):
                self.fields[HEIGHT][i] = -INFINITY
        n = self.judge(first, n, 1, 2)
        for _round in range(ROUNDS):
            if not n:
                break
            count = min(1 + self.weigher.spare // n, <Py_ssize_t> MOST_PROPOSALS)
            for k in range(count):
                self.propose(n, k, bits)
            self.weigher.add(self.cells, n, count, self.values, self.densities)
            n = self.judge(first, n, 0, count)
        return 0

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t first = 0, k
        self.dispersion = self.parameters[self.terms.size]
        if self.law == COUNT:
            self.dispersion = exp(self.dispersion)
            self.gammas[0] = gammaln(self.dispersion)
            for k in range(1, TABULATED):
                self.gammas[k] = self.gammas[k - 1] + log((k - 1 + self.dispersion) / k)
        self.weigher.begin()
        while first < self.terms.n_rows:
            self.draw_batch(first, min(self.weigher.batch, self.terms.n_rows - first), bits)
            first += self.weigher.batch
        return 0
