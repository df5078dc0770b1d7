"""The algebra of a subject's random intercept and slope, for sampling a linear mixed model.

A symmetric 2 by 2 matrix is stored as its entries 00, 01 and 11. With Z the random effects' design and r
the residuals from the fixed effects, `gram` holds Z'Z. `evidence` holds a matrix D and
then a vector h, for a further factor exp(h'b - b'Db / 2) in the density of the effects b. `variances` holds
the lower Cholesky factor of their covariance, relative to the residual deviation, and then the logarithm of
that deviation. A random intercept alone has zeros for whatever concerns the slope.

With W the fixed effects' design and then the outcome, `cross` is W'W, of which the upper triangle is read, and
`projected` is Z'W, as 2 by subjects by columns. `contrast` is minus the fixed effects and then 1, and turns W into r.
"""

import numpy as np

from libc.math cimport log

from .effects cimport Belief, Root, Spread, belief_of, explained, root_of, spread_of
from .generators cimport bitgen_t, random_standard_exponential, random_standard_normal
from .search cimport cholesky, solve_upper
from .steps cimport Step, overflow
from .vectors cimport BLOCK, add_cross, dot, log_in_place, multiply


cdef enum:
    # What is summed over a group of subjects, for each entry of a symmetric matrix. u is Z'r.
    GRAM, CURVE, UU, UH, HH, N_MOMENTS


cdef class SubjectStep(Step):
    """A step that reads each subject's products, and the parameters."""

    cdef const double[:, ::1] gram, evidence
    cdef const double[:, :, ::1] projected
    cdef double[::1] contrast, variances
    cdef Py_ssize_t n_effects, width

    def __init__(self, gram, evidence, projected, Py_ssize_t n_effects, contrast, variances):
        self.gram, self.evidence, self.projected, self.n_effects = gram, evidence, projected, n_effects
        self.contrast, self.variances, self.width = contrast, variances, len(contrast)
        if projected.shape != (2, len(gram), self.width) or evidence.shape != (len(gram), 5):
            raise ValueError("The products, the evidence and the parameters differ in size.")

    cdef inline double residual(self, Py_ssize_t effect, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0.0
        for j in range(self.width if effect < self.n_effects else 0):
            total += self.projected[effect, i, j] * self.contrast[j]
        return total


cdef class EffectDraw(SubjectStep):
    """Draws each subject's `effects`, as subjects by 2. Without a generator it gives their means."""

    cdef double[:, ::1] effects

    def __init__(self, subjects, effects):
        SubjectStep.__init__(self, *subjects)
        self.effects = effects

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef Spread g = spread_of(&self.variances[0])
        cdef Belief s
        cdef Root root
        cdef double first, second, shared, own
        for i in range(self.gram.shape[0]):
            for k in range(2):
                self.effects[i, k] = random_standard_normal(bits) if bits != NULL and k < self.n_effects else 0.0
        for i in range(self.gram.shape[0]):
            s = belief_of(g, &self.gram[i, 0], &self.evidence[i, 0])
            first = self.residual(0, i) * g.precision + self.evidence[i, 3]
            second = self.residual(1, i) * g.precision + self.evidence[i, 4]
            root, shared, own = root_of(s), self.effects[i, 0], self.effects[i, 1]
            self.effects[i, 0] = s.s00 * first + s.s01 * second + root.first * shared
            self.effects[i, 1] = s.s01 * first + s.s11 * second + root.lower * shared + root.rest * own
        return 0


cdef class VarianceWalk(SubjectStep):
    """Takes Metropolis steps for `variances`, with the effects integrated out. A step is normals times `shape`.

    Subjects of one `group` have the same Z'Z and D; None keeps them all apart. The prior is flat in the log deviation,
    and multivariate Cauchy with scale 5 in the free entries of the Cholesky factor, which are one fewer than the rows
    of `shape`.
    """

    cdef const double[:, ::1] cross, shape
    cdef const Py_ssize_t[::1] group
    cdef Py_ssize_t n_groups, n_steps
    cdef double n_observed, squares
    cdef double *sizes
    cdef double *moments[3][N_MOMENTS]

    def __init__(self, subjects, cross, double n_observed, group, shape, Py_ssize_t n_steps):
        cdef Py_ssize_t entry, k
        SubjectStep.__init__(self, *subjects)
        self.cross, self.n_observed, self.group, self.shape, self.n_steps = cross, n_observed, group, shape, n_steps
        self.n_groups = self.gram.shape[0] if group is None else group.max(initial=-1) + 1
        self.sizes = self.room(self.n_groups)
        for entry in range(2 * self.n_effects - 1):
            for k in range(N_MOMENTS):
                self.moments[entry][k] = self.room(self.n_groups)
        for k in range(self.gram.shape[0]):
            self.sizes[k if group is None else self.group[k]] += 1.0

    cdef void sum_moments(self) noexcept nogil:
        cdef Py_ssize_t i, j, own, entry, a, b
        cdef double[2] u
        cdef const double *h
        cdef double **sums
        for entry in range(2 * self.n_effects - 1):
            for j in range(UU, N_MOMENTS):
                for own in range(self.n_groups):
                    self.moments[entry][j][own] = 0.0
        for i in range(self.gram.shape[0]):
            own, h = i if self.group is None else self.group[i], &self.evidence[i, 3]
            u[0], u[1] = self.residual(0, i), self.residual(1, i)
            for entry in range(2 * self.n_effects - 1):
                sums, a, b = self.moments[entry], entry // 2, (entry + 1) // 2
                sums[GRAM][own], sums[CURVE][own] = self.gram[i, entry], self.evidence[i, entry]
                sums[UU][own] += u[a] * u[b]
                sums[UH][own] += u[a] * h[b] + u[b] * h[a]
                sums[HH][own] += h[a] * h[b]
        self.squares = 0.0
        for a in range(self.width):
            for b in range(a, self.width):
                self.squares += (1 + (a < b)) * self.contrast[a] * self.cross[a, b] * self.contrast[b]

    cdef inline double square(self, int entry, Py_ssize_t i, double w) noexcept nogil:
        return (self.moments[entry][UU][i] * w + self.moments[entry][UH][i]) * w + self.moments[entry][HH][i]

    cdef double log_posterior(self, const double *variances) noexcept nogil:
        cdef Spread g = spread_of(variances)
        cdef Belief s
        cdef Py_ssize_t first = 0, n, i, k
        cdef double w = g.precision, total = -self.squares * w
        cdef double[BLOCK] gain, ratio, ones
        cdef double[3] gram, curve
        while first < self.n_groups:
            n = min(<Py_ssize_t> BLOCK, self.n_groups - first)
            if self.n_effects == 1:
                for i in range(n):
                    ratio[i] = 1.0 + g.g00 * (self.moments[0][GRAM][first + i] * w + self.moments[0][CURVE][first + i])
                    gain[i], ones[i] = g.g00 * self.square(0, first + i, w) / ratio[i], 1.0
            else:
                for i in range(n):
                    for k in range(3):
                        gram[k], curve[k] = self.moments[k][GRAM][first + i], self.moments[k][CURVE][first + i]
                    s, k = belief_of(g, gram, curve), first + i
                    gain[i] = s.s00 * self.square(0, k, w) + s.s11 * self.square(2, k, w)
                    gain[i] += 2 * s.s01 * self.square(1, k, w)
                    ratio[i], ones[i] = s.ratio, 1.0
            total += dot(gain, ones, n)
            k = n // 4 if self.group is None else 0  # one logarithm then serves four subjects
            for i in range(3):
                multiply(ratio, ratio + n - (i + 1) * k, k, ratio)
            log_in_place(ratio, n - 3 * k)
            total -= dot(ratio, self.sizes + first, n - 3 * k)
            first += n
        total -= self.shape.shape[0] * log(1.0 + (g.g00 + g.g11) * w / 25.0)
        return total / 2 - self.n_observed * variances[3]

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t _step, j, k
        cdef double current, proposed, normal
        cdef double[4] trial
        self.sum_moments()
        current = self.log_posterior(&self.variances[0])
        for _step in range(self.n_steps):
            for k in range(4):
                trial[k] = self.variances[k]
            for j in range(self.shape.shape[0]):
                normal = random_standard_normal(bits)
                for k in range(4):
                    trial[k] += normal * self.shape[j, k]
            proposed = self.log_posterior(trial)
            if proposed > current - random_standard_exponential(bits):
                current = proposed
                for k in range(4):
                    self.variances[k] = trial[k]
        return 0


cdef class FixedDraw(SubjectStep):
    """Draws `contrast` with the effects integrated out, under a normal prior of this `precision` about zero."""

    cdef const double[:, ::1] cross, precision
    cdef double **rows
    cdef double *information
    cdef double *factor

    def __init__(self, subjects, cross, precision):
        SubjectStep.__init__(self, *subjects)
        self.cross, self.precision, self.rows = cross, precision, self.block(2 * self.width + 1)
        self.information, self.factor = self.room(self.width * self.width), self.room(self.width * self.width)

    cdef void explain(self, Spread g, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
        # Takes from the information what the effects explain, as the cross-product of whitened rows.
        cdef Py_ssize_t width = self.width, i, j, effect
        cdef Root root
        cdef double slope
        cdef double **rows = self.rows
        for i in range(n):
            root = root_of(belief_of(g, &self.gram[first + i, 0], &self.evidence[first + i, 0]))
            for j in range(width):
                rows[j][i] = root.first * g.precision * self.projected[0, first + i, j]
            rows[width - 1][i] += root.first * self.evidence[first + i, 3]
            for j in range(width if self.n_effects == 2 else 0):
                slope = self.projected[1, first + i, j] * g.precision + (j == width - 1) * self.evidence[first + i, 4]
                rows[j][i] += root.lower * slope
                rows[width + j][i] = root.rest * slope
            rows[2 * width][i] = -1.0
        for effect in range(self.n_effects):
            rows = self.rows + effect * width
            add_cross(rows, width, self.rows[2 * width], rows, width, n, self.information, width)

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t width = self.width, last = width - 1, first = 0, j, k
        cdef Spread g = spread_of(&self.variances[0])
        for j in range(last):
            for k in range(j, last):
                self.information[j * width + k] = g.precision * self.cross[j, k] + self.precision[j, k]
            self.information[j * width + last] = g.precision * self.cross[j, last]
        while first < self.gram.shape[0]:
            self.explain(g, first, min(<Py_ssize_t> BLOCK, self.gram.shape[0] - first))
            first += BLOCK
        # The outcome's own corner only keeps the factorisation going; no draw depends on it.
        self.information[width * width - 1] = 1e200
        if not cholesky(width, self.information, self.factor, 0.0):
            overflow("The mixed model leaves no residual variance; check for copied values in y.")
        for j in range(last):
            self.contrast[j] = random_standard_normal(bits)
        self.contrast[last] = self.factor[width * width - 1] = 1.0
        solve_upper(width, self.factor, &self.contrast[0])
        return 0


def trial_likelihoods(
    const double[::1] variances, const double[:, ::1] gram, const double[:, ::1] evidence, const Py_ssize_t[::1] rows,
    const double[:, ::1] outcome, const double[:, ::1] weight, const double[:, ::1] slope,
    const double[:, :, ::1] means,
):
    """Return the log-likelihood of some subjects under trial means, with the effects integrated out.

    `outcome`, `weight` (0 for a visit not seen) and `slope`, the second column of Z, are visits by all subjects.
    `means` is visits by trials by `rows`. The result is rows by trials, without the terms that no mean changes.
    """
    cdef Py_ssize_t i, j, k, row
    cdef Spread g = spread_of(&variances[0])
    cdef Belief s
    cdef double first, second, squares, residual, pull
    result = np.empty((rows.shape[0], means.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[i]
            s = belief_of(g, &gram[row, 0], &evidence[row, 0])
            for k in range(means.shape[1]):
                first, second, squares = evidence[row, 3], evidence[row, 4], 0.0
                for j in range(means.shape[0]):
                    if weight[j, row] > 0.0:
                        residual = outcome[j, row] - means[j, k, i]
                        pull = g.precision * weight[j, row] * residual
                        first += pull
                        second += pull * slope[j, row]
                        squares += pull * residual
                out[i, k] = (explained(s, first, second) - squares) / 2
    return result
