"""Newton's method with a line search, and draws from the normal approximation at the maximum that it finds."""

import numpy as np

from libc.math cimport NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dpotrf

from .generators cimport bits_of, random_standard_exponential, random_standard_normal
from .steps cimport overflow

# How far to lean from the observed toward the complete-data information until it is positive definite.
cdef double[5] leans = [0.0, 0.1, 0.3, 0.6, 1.0]
# The most that one step may move the linear predictors, as a root mean square.
cdef double farthest = 3.0
# Keeps a direction without any information finite; it is then reported through its huge variance.
cdef double least = 1e-12
LEANS, REACH, FLOOR = tuple(leans), farthest, least


cdef bint cholesky(Py_ssize_t size, const double *matrix, double *factor, double floor) noexcept nogil:
    # The upper factor, in Fortran order, of a matrix's upper triangle.
    # Each diagonal element is first raised by `floor` times one more than itself.
    cdef int order = <int> size, failed = 0
    cdef Py_ssize_t i, j
    for j in range(size):
        for i in range(j + 1):
            factor[j * size + i] = matrix[i * size + j]
        factor[j * size + j] += floor * (1.0 + factor[j * size + j])
    if size:
        dpotrf("U", &order, factor, &order, &failed)
    return not size or (not failed and isfinite(factor[size * size - 1]))


cdef void solve_upper(Py_ssize_t size, const double *factor, double *x) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double own
    for j in range(size - 1, -1, -1):
        own = x[j] = x[j] / factor[j * size + j]
        for i in range(j):
            x[i] -= own * factor[j * size + i]


cdef void solve_lower(Py_ssize_t size, const double *factor, double *x) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double own
    for j in range(size):
        own = x[j]
        for i in range(j):
            own -= factor[j * size + i] * x[i]
        x[j] = own / factor[j * size + j]


cdef class Search(Step):
    """A search from `start`, which leaves its result in `mode`. `value` is the objective there, penalty included.

    The first `size` parameters have an information matrix, and any others are profiled out.
    """

    def __init__(self, start, Py_ssize_t size):
        cdef double[::1] cells = np.zeros(2 * len(start) + 1)
        self.size, self.length, self.tol = size, len(start), max(0.1, 0.05 * size)
        self.mode, self.drawn = cells.base[: self.length], cells.base[self.length : 2 * self.length]
        self.mode[:] = start
        self.x, self.trial = &cells[0], &cells[self.length]
        self.step, self.factor = self.room(self.length), self.room(size * size)

    cdef int attempt(self, const double *x, bint derivatives, double *value) except -1 nogil:
        # Sets the penalised value at x. With `derivatives`, `direct` may follow.
        value[0] = NAN
        return 0

    cdef int direct(self, const double *x) except -1 nogil:
        # Sets `step`, `decrement` and `first_try`, the share of the step to begin with. Returns 0 to end the search.
        return 0

    cdef int follow(self) except -1 nogil:
        # Sets the step of the profiled parameters, for a step of the others from the maximum.
        return 0

    cdef int begin(self) except -1 nogil:
        self.n_iter, self.converged = 1, False
        self.attempt(self.x, True, &self.value)
        if not isfinite(self.value):
            overflow("The log-likelihood is not finite at the starting values.")
        if not self.direct(self.x):
            overflow("The information matrix is not finite.")
        return 0

    cdef void move(self, double share, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(count):
            self.trial[j] = self.x[j] + share * self.step[j]

    cdef void finish(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.length):
            self.x[j] += self.step[j]
        self.value, self.converged = self.value + self.decrement / 2, True

    cdef int climb(self, double tol, Py_ssize_t max_iter) except -1 nogil:
        cdef double share, needed, reached = 0.0
        cdef int _halving
        while not self.decrement < tol:
            if self.n_iter > max_iter:
                return 0
            share = self.first_try
            for _halving in range(50):
                self.move(share, self.length)
                self.attempt(self.trial, True, &reached)
                # The last term forgives the rounding error of a long sum.
                needed = self.value + 0.05 * share * self.decrement - 1e-12 * fabs(self.value)
                if isfinite(reached) and reached >= needed:
                    break
                share /= 2
            else:
                return 0
            if not self.direct(self.trial):
                return 0
            memcpy(self.x, self.trial, self.length * sizeof(double))
            self.value = reached
            self.n_iter += 1
        self.finish()
        return 0

    cdef int approach(self, double reach) except -1 nogil:
        cdef Py_ssize_t j
        cdef bint far = False
        self.begin()
        for j in range(self.length):
            far |= not fabs(self.step[j]) < reach
        if self.decrement < 10 + 2 * self.length and not far:
            self.finish()
            return 0
        return self.climb(self.tol, 200)

    cdef void draw_step(self, bitgen_t *bits) noexcept nogil:
        # Sets the first part of `step` to a draw, and `distance` to its squared length in standard errors.
        cdef Py_ssize_t j
        self.distance = 0.0
        for j in range(self.size):
            self.step[j] = random_standard_normal(bits)
            self.distance += self.step[j] * self.step[j]
        solve_upper(self.size, self.factor, self.step)

    cdef int draw_thinned(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t attempt, j
        cdef double shrink = 1.0, reached = 0.0
        for attempt in range(30):
            shrink *= 0.8 if attempt > 3 else 1.0
            self.draw_step(bits)
            for j in range(self.size):
                self.step[j] *= shrink
            self.follow()
            self.move(1.0, self.length)
            self.attempt(self.trial, False, &reached)
            if self.value - reached - shrink * shrink * self.distance / 2 < 1 + random_standard_exponential(bits):
                return 0
        memcpy(self.trial, self.x, self.length * sizeof(double))
        return 0

    def maximize(self, double tol, Py_ssize_t max_iter=200):
        """Climb until the decrement, twice the gain still expected, is below `tol`. That last step is taken too."""
        with nogil:
            self.begin()
            self.climb(tol, max_iter)

    def find_mode(self, double reach, double tol):
        """Maximise just well enough for a draw: from the previous sweep's mode, mostly in one pass.

        One Newton step from within sampling error misses the mode by a small fraction of a standard error.
        It is taken unchecked if it moves no parameter by more than `reach`.
        """
        self.tol = tol
        self.approach(reach)


cdef class Called(Search):
    """A search whose objective is in Python: the methods `value_at`, `step_at` and `step_following` of a subclass."""

    cdef int attempt(self, const double *x, bint derivatives, double *value) except -1 nogil:
        with gil:
            value[0] = self.value_at((self.mode if x == self.x else self.drawn).copy(), derivatives)
        return 0

    cdef int direct(self, const double *x) except -1 nogil:
        with gil:
            found = self.step_at()
            if found is None:
                return 0
            step, self.decrement, self.first_try = found
            copy_into(self.step, step, self.length)
        return 1

    cdef int follow(self) except -1 nogil:
        if self.length > self.size:
            with gil:
                step = self.step_following(np.array(<double[: self.length]> self.step)[: self.size])
                copy_into(self.step + self.size, step, self.length - self.size)
        return 0

    def maximize(self, double tol, Py_ssize_t max_iter=200):
        self.begin()  # there is nothing to gain by releasing the GIL
        self.climb(tol, max_iter)

    def draw(self, double value, const double[::1] factor, rng):
        """Set `drawn` from the normal approximation at the start, thinned where it much overstates the posterior.

        In a regular problem nearly every first draw is kept. Without a plateau the posterior is flat on one side
        of its mode and steep on the other, and a draw up the steep side would contradict the data.
        """
        self.value = value
        copy_into(self.factor, factor, self.size * self.size)
        self.draw_thinned(bits_of(rng))


cdef int copy_into(double *out, const double[::1] source, Py_ssize_t count) except -1:
    if source.shape[0] != count:
        raise ValueError("A step or its factor has the wrong size.")
    if count:
        memcpy(out, &source[0], count * sizeof(double))
    return 0


cdef class Posterior(Search):
    """A search whose likelihood is compiled, under independent normal priors of this `precision`.

    `derivatives` has the information, of which only the upper triangle is of use, and then a row for the gradient.
    Unless the likelihood is `concave`, the length of a step is limited.
    """

    def __init__(self, start, const double[::1] precision):
        Search.__init__(self, start, precision.shape[0])
        cdef double[::1] cells = np.zeros((self.size + 1) * self.size + 1)
        self.precision, self.derivatives = precision, cells.base[: cells.shape[0] - 1].reshape(self.size + 1, self.size)
        self.information, self.gradient = &cells[0], &cells[self.size * self.size]

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil:
        # Sets the log-likelihood and, unless `lean` is negative, the derivatives.
        value[0] = NAN
        return 0

    cdef int profile(self) except -1 nogil:
        # Profiles out the other parameters, and sets `nuisance_gain`. Returns 0 if their information is not definite.
        return 1

    cdef void complete_step(self) noexcept nogil:
        # Sets their Newton step, given that of the rest.
        pass

    cdef void clear(self) noexcept nogil:
        memset(self.information, 0, (self.size + 1) * self.size * sizeof(double))

    cdef int attempt(self, const double *x, bint derivatives, double *value) except -1 nogil:
        cdef Py_ssize_t j
        self.evaluate(x, 0.0 if derivatives else -1.0, value)
        for j in range(self.size):
            value[0] -= self.precision[j] * x[j] * x[j] / 2
        return 0

    cdef int direct(self, const double *x) except -1 nogil:
        cdef Py_ssize_t size = self.size, j, k
        cdef double unused = 0.0, length = 0.0, damping
        # Where leaning is not enough, the diagonal is raised.
        for k in range(16):
            if k:
                self.evaluate(x, leans[min(k, 4)], &unused)
            if not self.profile():
                continue
            for j in range(size):
                damping = 0.0 if k < 5 else 10.0 ** (k - 7) * (1.0 + fabs(self.information[j * size + j]))
                self.information[j * size + j] += self.precision[j] + damping
            if cholesky(size, self.information, self.factor, least):
                break
        else:
            overflow("The information matrix is not finite.")
        self.decrement = self.nuisance_gain
        for j in range(size):
            self.step[j] = self.gradient[j] - self.precision[j] * x[j]
        solve_lower(size, self.factor, self.step)
        for j in range(size):
            self.decrement += self.step[j] * self.step[j]
        solve_upper(size, self.factor, self.step)
        for j in range(size):
            length += self.step[j] * self.step[j]
        self.first_try = 1.0 if self.concave else farthest / max(farthest, sqrt(length))
        self.complete_step()
        return 1

    def restart(self, start, const double[::1] precision):
        """Begin again from another point, under another prior."""
        if precision.shape[0] != self.size:
            raise ValueError("The prior has the wrong size.")
        self.mode[:], self.precision = start, precision

    def log_likelihood(self, const double[::1] x, double lean=-1.0):
        """Return the log-likelihood at x and, unless `lean` is negative, set `derivatives`, without the prior."""
        cdef double value = 0.0
        if x.shape[0] != self.length:
            raise ValueError("x has the wrong size.")
        with nogil:
            self.evaluate(&x[0] if self.length else self.x, lean, &value)
        return value

    def symmetric(self):
        """Return copies of the gradient and of the whole information."""
        cdef Py_ssize_t size = self.size, j, k
        for j in range(size):
            for k in range(j):
                self.information[j * size + k] = self.information[k * size + j]
        own = self.derivatives.copy()
        return own[size], own[:size]
