"""The sampler of one factor of the multistate likelihood under a sparse prior.

Each effect is normal given its prior variance, which is 0 for a term that is out of the model, and infinite for
a parameter that is no effect. `curvature` approximates minus the Hessian of everything else. It only shapes the
proposals: every move is accepted or rejected on the likelihood itself.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, ceil, exp, log, log1p, sin, sqrt, tan
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dger, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from .factors cimport Factor, log_likelihood
from .generators cimport (
    bitgen_t,
    bits_of,
    random_standard_exponential as exponential,
    random_standard_normal as normal,
    random_standard_uniform as uniform,
)
from .products cimport times


cdef enum:
    NORMAL, HORSESHOE, SPIKE_SLAB, POINT_MASS

PRIORS = ("normal", "horseshoe", "spike_slab", "point_mass")

cdef double LONGEST_STEP = 2.1
cdef int MOST_STEPS = 64
# The square of a typical real effect. A narrower horseshoe proposes half its jumps at this scale.
cdef double WIDE = 0.25
# A jump is tried this often even where the quadratic model, which may be wrong, rules it out.
cdef double LEAST_TRIAL = 0.01


cdef struct Point:
    # The log density without the effects' priors, and its gradient.
    double value
    double *x
    double *gradient


cdef struct Chain:
    Factor factor
    int size, prior
    double slab, spike, log_odds, gamma_shape, gamma_scale
    const double *precision
    const double *curvature
    const signed char *is_shape
    double *variance
    Point now, trial
    bitgen_t *bits
    # Scratch: squares and vectors of `size`.
    double *root
    double *shear
    double *schur
    double *small_root
    double *momentum
    double *work
    double *linear
    double *back


cdef inline double dot(int n, const double *left, const double *right) noexcept nogil:
    cdef int i
    cdef double total = 0.0
    for i in range(n):
        total += left[i] * right[i]
    return total


cdef inline void solve(bint transposed, int n, double *root, double *x) noexcept nogil:
    cdef int unit = 1
    cdef char order = b"T" if transposed else b"N"
    dtrsv("U", &order, "N", &n, root, &n, x, &unit)


cdef bint evaluate(Chain *c, Point *at) noexcept nogil:
    # Returns whether the point has a positive density.
    cdef int k
    at.value = -INFINITY
    for k in range(c.size):
        if c.is_shape[k] and not at.x[k] > 0.0:
            return False
    at.value = log_likelihood(&c.factor, at.x, at.gradient)
    times(False, c.size, c.size, c.precision, c.size, at.x, 0.0, c.work)
    for k in range(c.size):
        at.value -= 0.5 * at.x[k] * c.work[k]
        at.gradient[k] -= c.work[k]
        if c.is_shape[k]:
            at.value += (c.gamma_shape - 1.0) * log(at.x[k]) - at.x[k] / c.gamma_scale
            at.gradient[k] += (c.gamma_shape - 1.0) / at.x[k] - 1.0 / c.gamma_scale
    return -INFINITY < at.value < INFINITY


cdef double with_effects(Chain *c, Point *at) noexcept nogil:
    # Returns the log density with the priors of the effects in the model, and leaves its gradient in `work`.
    cdef int k
    cdef double value = at.value
    for k in range(c.size):
        c.work[k] = 0.0
        if c.variance[k] > 0.0:
            c.work[k] = at.gradient[k] - at.x[k] / c.variance[k]
            value -= 0.5 * at.x[k] * at.x[k] / c.variance[k]
    return value


cdef inline bint accept(Chain *c, double log_ratio) noexcept nogil:
    if not log_ratio > -exponential(c.bits):
        return False
    c.now, c.trial = c.trial, c.now
    return True


cdef bint factorise(Chain *c) noexcept nogil:
    # The Cholesky factor of the approximate posterior precision, with the identity for the terms left out.
    cdef int j, k, d = c.size, failed = 0
    memcpy(c.root, c.curvature, d * d * sizeof(double))
    for k in range(d):
        if c.variance[k] > 0.0:
            c.root[k * d + k] += 1.0 / c.variance[k]
        else:
            for j in range(d):
                c.root[k * d + j] = c.root[j * d + k] = j == k
    dpotrf("U", &d, c.root, &d, &failed)
    return not failed


cdef double hamiltonian(Chain *c, double step, double length) noexcept nogil:
    # One trajectory, in coordinates that the precision whitens. Returns the probability of acceptance.
    # Leapfrog's kick and drift are scaled so that, for a standard normal, a step is an exact rotation by its angle.
    cdef int k, s, n_steps, d = c.size
    cdef double log_ratio, value, kick, half_kick, drift
    length *= 0.7 + 0.6 * uniform(c.bits)
    if uniform(c.bits) < 0.1:  # short steps lead out of places that are steeper than usual
        step *= 0.4
    n_steps = <int> min(ceil(length / step), <double> MOST_STEPS)
    step = min(step, length / n_steps)
    half_kick, drift = tan(0.5 * step), sin(step)
    for k in range(d):
        c.momentum[k] = normal(c.bits) if c.variance[k] > 0.0 else 0.0
    value = with_effects(c, &c.now)
    log_ratio = 0.5 * dot(d, c.momentum, c.momentum) - value
    memcpy(c.trial.x, c.now.x, d * sizeof(double))
    for s in range(n_steps + 1):
        solve(True, d, c.root, c.work)
        kick = 2.0 * half_kick if 0 < s < n_steps else half_kick
        for k in range(d):
            c.momentum[k] += kick * c.work[k]
            c.work[k] = c.momentum[k]
        if s == n_steps:
            break
        solve(False, d, c.root, c.work)
        for k in range(d):
            c.trial.x[k] += drift * c.work[k]
        if not evaluate(c, &c.trial):
            return 0.0
        value = with_effects(c, &c.trial)
    log_ratio += value - 0.5 * dot(d, c.momentum, c.momentum)
    accept(c, log_ratio)
    return exp(min(log_ratio, 0.0)) if log_ratio > -INFINITY else 0.0


cdef inline double horseshoe_variance(Chain *c) noexcept nogil:
    cdef double scale = tan(0.5 * M_PI * (1.0 - uniform(c.bits)))  # never 0, which marks a term that is out
    return c.slab * scale * scale


cdef void draw_variance(Chain *c, int first, int stop) noexcept nogil:
    # A Gibbs step for a group's prior variance, given its effects.
    cdef int k, _
    cdef double squares = dot(stop - first, c.now.x + first, c.now.x + first), variance = c.variance[first], odds
    if c.prior == HORSESHOE:
        for _ in range(4):  # 1 / (1 + x) is a mixture of exponentials in x, the inverse of the local variance
            variance = 0.5 * squares + c.slab * exponential(c.bits) / (1.0 + c.slab / variance)
            variance /= exponential(c.bits)
    elif c.prior == SPIKE_SLAB:
        odds = c.log_odds + 0.5 * ((stop - first) * log(c.spike / c.slab) + squares * (1.0 / c.spike - 1.0 / c.slab))
        variance = c.slab if uniform(c.bits) * (1.0 + exp(-odds)) < 1.0 else c.spike
    for k in range(first, stop):
        c.variance[k] = variance


cdef void redraw(Chain *c, int k, const double *direction) noexcept nogil:
    # Propose an effect from its prior, which reaches and leaves the tail of a term that the data do not bound.
    cdef int j
    cdef double variance = horseshoe_variance(c) if c.prior == HORSESHOE else c.variance[k]
    cdef double change = sqrt(variance) * normal(c.bits) - c.now.x[k]
    for j in range(c.size):
        c.trial.x[j] = c.now.x[j] + change * direction[j]
    if evaluate(c, &c.trial) and accept(c, c.trial.value - c.now.value):
        c.variance[k] = variance


# While the groups jump, `root` holds the inverse of the precision of the terms in the model, and 0 for the others.

cdef bint invert(Chain *c) noexcept nogil:
    cdef int j, k, d = c.size, failed = 0
    dpotri("U", &d, c.root, &d, &failed)
    for k in range(d):
        for j in range(k):
            c.root[j * d + k] = c.root[k * d + j]
        if c.variance[k] == 0.0:
            c.root[k * d + k] = 0.0
    return not failed


cdef inline void add_outer(Chain *c, double factor, double *vector) noexcept nogil:
    cdef int unit = 1
    dger(&c.size, &c.size, &factor, vector, &unit, vector, &unit, c.root, &c.size)


cdef void leave_out(Chain *c, int k) noexcept nogil:
    cdef int j, d = c.size
    memcpy(c.work, c.root + k * d, d * sizeof(double))
    add_outer(c, -1.0 / c.work[k], c.work)
    for j in range(d):
        c.root[k * d + j] = c.root[j * d + k] = 0.0


cdef void find_shear(Chain *c, int k, double *shear) noexcept nogil:
    # The direction that raises a term left out by 1, while those in the model make way for it.
    cdef int j
    times(False, c.size, c.size, c.root, c.size, c.curvature + k * c.size, 0.0, shear)
    for j in range(c.size):
        shear[j] = (j == k) - shear[j]


cdef void put_back(Chain *c, int k) noexcept nogil:
    find_shear(c, k, c.work)
    add_outer(c, 1.0 / (dot(c.size, c.work, c.curvature + k * c.size) + 1.0 / c.variance[k]), c.work)


cdef double along_shear(Chain *c, Point *at, int first, int m, double *linear) noexcept nogil:
    # Along the shear, the log density is about linear @ b - b @ schur @ b / 2 in the group's effects b, before
    # their own prior. Returns the log density with that quadratic term taken out.
    cdef int i
    cdef double value = with_effects(c, at), pull
    for i in range(m):
        pull = dot(m, c.schur + i * m, at.x + first)
        linear[i] = dot(c.size, c.shear + i * c.size, c.work) + pull
        value += 0.5 * pull * at.x[first + i]
    return value


cdef double log_evidence(Chain *c, int m, double variance, const double *linear) noexcept nogil:
    # Integrate that model over the group's prior. Leaves the whitened posterior mean in `momentum`.
    cdef int i, failed = 0
    cdef double value = 0.0
    if variance == 0.0:
        return 0.0
    memcpy(c.small_root, c.schur, m * m * sizeof(double))
    memcpy(c.momentum, linear, m * sizeof(double))
    for i in range(m):
        c.small_root[i * m + i] += 1.0 / variance
    dpotrf("U", &m, c.small_root, &m, &failed)
    solve(True, m, c.small_root, c.momentum)
    for i in range(m):
        value += 0.5 * c.momentum[i] * c.momentum[i] - log(c.small_root[i * m + i] * sqrt(variance))
    return -INFINITY if failed else value


cdef inline double trial_chance(double log_odds) noexcept nogil:
    return max(1.0 / (1.0 + exp(-log_odds)), LEAST_TRIAL)


cdef inline double overproposed(Chain *c, double variance) noexcept nogil:
    # The density of the mixture of two half-Cauchy scales that proposes a jump, over that of the prior.
    return 0.5 + 0.5 * sqrt(WIDE / c.slab) * (c.slab + variance) / (WIDE + variance)


cdef double try_jump(Chain *c, int first, int m, double old) noexcept nogil:
    # Propose another prior variance with new effects, and return the variance that results. The quadratic model
    # decides whether that is worth a pass over the rows (delayed acceptance).
    cdef int i, j, d = c.size
    cdef double new, log_prior = 0.0, before, staying, going, chance, log_ratio
    if c.prior == HORSESHOE:
        new = horseshoe_variance(c)
        if c.slab < WIDE:
            new *= WIDE / c.slab if uniform(c.bits) < 0.5 else 1.0
            log_prior = log(overproposed(c, old) / overproposed(c, new))
    else:
        new, log_prior = (c.spike, -c.log_odds) if old == c.slab else (c.slab, c.log_odds)
    before = along_shear(c, &c.now, first, m, c.linear)
    staying = log_evidence(c, m, old, c.linear)
    going = log_evidence(c, m, new, c.linear)
    chance = trial_chance(log_prior + going - staying)
    if not uniform(c.bits) < chance:
        return old
    for i in range(m):
        c.momentum[i] = c.momentum[i] + normal(c.bits) if new > 0.0 else 0.0
    if new > 0.0:
        solve(False, m, c.small_root, c.momentum)
    memcpy(c.trial.x, c.now.x, d * sizeof(double))
    for i in range(m):
        for j in range(d):
            c.trial.x[j] += (c.momentum[i] - c.now.x[first + i]) * c.shear[i * d + j]
        c.trial.x[first + i] = c.momentum[i]
    if not evaluate(c, &c.trial):
        return old
    log_ratio = along_shear(c, &c.trial, first, m, c.back) - before + log_prior + going - log(chance)
    log_ratio += dot(m, c.back, c.now.x + first) - dot(m, c.linear, c.trial.x + first)
    staying = log_evidence(c, m, old, c.back)
    log_ratio += log(trial_chance(staying - log_evidence(c, m, new, c.back) - log_prior)) - staying
    return new if accept(c, log_ratio) else old


cdef void jump(Chain *c, int first, int stop) noexcept nogil:
    cdef int i, j, m = stop - first, d = c.size
    cdef double variance = c.variance[first]
    for i in range(first, stop):
        if variance > 0.0:
            leave_out(c, i)
        c.variance[i] = INFINITY
    for i in range(m):
        find_shear(c, first + i, c.shear + i * d)
        for j in range(m):
            c.schur[i * m + j] = dot(d, c.shear + i * d, c.curvature + (first + j) * d)
    variance = try_jump(c, first, m, variance)
    for i in range(first, stop):
        c.variance[i] = variance
        if variance > 0.0:
            put_back(c, i)


cdef Factor read_factor(factor, double[:, ::1] scratch):
    # The struct points into the arrays of `factor` and `scratch`, which must outlive it.
    cdef const Py_ssize_t[::1] edges = factor.edges
    cdef const double[:, ::1] matrix = factor.matrix, mapping = factor.map
    cdef const double[::1] event = factor.event, weight = factor.weight
    cdef const signed char[::1] status = factor.status
    cdef Factor f
    f.logistic, f.n_predictors = factor.logistic, <int> edges.shape[0] - 1
    f.n_rows, f.size = <int> matrix.shape[1], <int> mapping.shape[1]
    f.edges, f.map = &edges[0], &mapping[0, 0]
    f.matrix, f.event, f.weight, f.status = NULL, NULL, NULL, NULL
    if f.n_rows:
        f.matrix, f.event, f.weight, f.status = &matrix[0, 0], &event[0], &weight[0], &status[0]
    f.own, f.score = &scratch[0, 0], &scratch[1, 0]
    return f


def factor_pass(factor, const double[::1] x):
    """Return a factor's log-likelihood, up to a constant, and its gradient."""
    scratch, gradient = np.empty((2, len(factor.map))), np.empty(x.shape[0])
    cdef double[::1] out = gradient
    cdef Factor f = read_factor(factor, scratch)
    cdef double value
    with nogil:
        value = log_likelihood(&f, &x[0], &out[0])
    return value, gradient


def sample_factor(factor, prior, walker, const double[::1] gains, rng not None):
    """Take an iteration for each of `gains`, the rates at which the step size adapts, and advance `walker`.

    The arguments are a `Factor`, a `FactorPrior` and a `Walker`. Returns the parameters and the prior variances
    after each iteration, as 2 by iterations by parameters.
    """
    cdef const double[:, ::1] precision = prior.precision, directions = prior.directions, curvature = walker.curvature
    cdef const Py_ssize_t[:, ::1] groups = prior.groups
    cdef const signed char[::1] is_shape = prior.is_shape
    cdef const double[::1] redraws = walker.redraws
    cdef double[::1] x = walker.x, variance = walker.variance
    cdef double step = walker.step, jumps = walker.jumps, target = walker.acceptance, length = walker.length, left
    cdef int g, k, d = <int> x.shape[0], n_groups = <int> groups.shape[0]
    cdef Py_ssize_t t
    result, scratch = np.empty((2, gains.shape[0], d)), np.empty((2, len(factor.map)))
    cdef double[:, :, ::1] out = result, squares = np.empty((4, d, d))
    cdef double[:, ::1] vectors = np.empty((8, d))
    cdef Chain c
    c.factor, c.size, c.bits = read_factor(factor, scratch), d, bits_of(rng)
    c.prior, c.slab, c.spike = PRIORS.index(prior.shared.kind), prior.shared.slab, prior.shared.spike
    c.log_odds = log(prior.shared.inclusion) - log1p(-prior.shared.inclusion)
    c.gamma_shape, c.gamma_scale = prior.shared.shape
    c.precision, c.curvature, c.is_shape, c.variance = &precision[0, 0], &curvature[0, 0], &is_shape[0], &variance[0]
    c.root, c.shear, c.schur, c.small_root = &squares[0, 0, 0], &squares[1, 0, 0], &squares[2, 0, 0], &squares[3, 0, 0]
    c.now.x, c.now.gradient = &vectors[0, 0], &vectors[1, 0]
    c.trial.x, c.trial.gradient = &vectors[2, 0], &vectors[3, 0]
    c.momentum, c.work, c.linear, c.back = &vectors[4, 0], &vectors[5, 0], &vectors[6, 0], &vectors[7, 0]
    with nogil:
        memcpy(c.now.x, &x[0], d * sizeof(double))
        evaluate(&c, &c.now)
        for t in range(gains.shape[0]):
            if factorise(&c):
                step *= exp(gains[t] * (hamiltonian(&c, step, length) - target))
                step = min(max(step, 1e-4), LONGEST_STEP)
                if uniform(c.bits) < jumps and invert(&c):
                    for g in range(n_groups):
                        jump(&c, <int> groups[g, 0], <int> groups[g, 1])
            for k in range(d):
                left = redraws[k] - uniform(c.bits)
                while left > 0.0 and variance[k] > 0.0:
                    redraw(&c, k, &directions[k, 0])
                    left -= 1.0
            for g in range(n_groups):
                draw_variance(&c, <int> groups[g, 0], <int> groups[g, 1])
            memcpy(&out[0, t, 0], c.now.x, d * sizeof(double))
            memcpy(&out[1, t, 0], c.variance, d * sizeof(double))
        memcpy(&x[0], c.now.x, d * sizeof(double))
    walker.step = step
    return result
