"""The kernels of the linear mixed model against dense matrices."""

import numpy as np
from scipy.special import expit, log_expit

from curekit._data.program import plain_terms
from curekit._kernels import lines, missingness, mixed, polya_gamma

from .inputs import assert_close, on_every_kind
from .weighing import Predictors, assert_draws_follow

PACKED = (slice(None), [0, 0, 1], [0, 1, 1])


class Subjects:
    """Subjects with gaps, some never seen, of whom several share their visits and the evidence's curvature."""

    def __init__(self, make):
        n, self.n_effects, self.n_groups = min(make.n, 300), make.choose(1, 2, 2), make.choose(1, 3, 300)
        used, self.n, self.group = np.arange(2) < self.n_effects, n, make.index(self.n_groups, n)
        self.free = np.array([True, used[1], used[1], True])
        self.variances = np.append(make.real(3, extreme=30), make.real(1, extreme=1)) * self.free
        self.basis = np.column_stack([np.ones(4), make.real(4, extreme=1)]) * used
        self.observed = (make.uniform(4, self.n_groups) < 0.7).take(self.group, axis=1)
        self.outcome = make.real(4, n, extreme=1e3) * self.observed
        roots = make.real(self.n_groups, 2, 2, extreme=10)[self.group] * used[:, None]
        self.D, self.h = roots @ roots.transpose(0, 2, 1), make.real(n, 2, extreme=1e3) * used
        self.A = np.einsum("ji,ja,jb->iab", self.observed, self.basis, self.basis)
        self.gram = np.ascontiguousarray(self.A[PACKED])
        self.evidence = np.ascontiguousarray(np.column_stack([self.D[PACKED], self.h]))
        self.design, self.contrast = make.rng.normal(size=(4, n, 2)), np.append(make.rng.normal(size=2), 1.0)
        self.joined = np.dstack([self.design * self.observed[:, :, None], self.outcome])
        self.residual, self.cross = self.joined @ self.contrast, np.einsum("jia,jib->ab", self.joined, self.joined)
        self.projected = np.ascontiguousarray(np.einsum("ja,jik->aik", self.basis, self.joined))

    def arguments(self):
        return self.gram, self.evidence, self.projected, self.n_effects, self.contrast, self.variances

    def posterior(self, variances, residual):
        """Return the effects' covariances and linear terms, and each subject's log-likelihood."""
        deviation = np.exp(variances[3])
        factor = deviation * np.array([[variances[0], 0], variances[1:3]])
        inner = np.eye(2) + factor.T @ (self.A / deviation**2 + self.D) @ factor
        covariance, linear = factor @ np.linalg.inv(inner) @ factor.T, residual.T @ self.basis / deviation**2 + self.h
        value = np.einsum("ia,iab,ib->i", linear, covariance, linear) - (residual**2).sum(axis=0) / deviation**2
        return covariance, linear, (value - np.linalg.slogdet(inner)[1]) / 2 - self.observed.sum(axis=0) * variances[3]


@on_every_kind
def test_effect_draw(make):
    s = Subjects(make)
    covariance, linear, _ = s.posterior(s.variances, s.residual)
    (mean, drawn), q = np.empty((2, s.n, 2)), s.n_effects
    mixed.EffectDraw(s.arguments(), mean).run(None)
    assert_close(mean, np.einsum("iab,ib->ia", covariance, linear), 1e-7, floor=1)
    mixed.EffectDraw(s.arguments(), drawn).run(np.random.default_rng(make.seed))
    root = np.linalg.cholesky(covariance[:, :q, :q] + 1e-14 * np.abs(covariance).max(initial=1e-30) * np.eye(q))
    noise = np.einsum("iab,ib->ia", root, np.random.default_rng(make.seed).standard_normal((s.n, q)))
    assert_close((drawn - mean)[:, :q], noise, 1e-5, floor=1e-6)
    assert not drawn[:, q:].any()


@on_every_kind
def test_fixed_draw(make):
    s, precision = Subjects(make), np.array([[2.0, 0.5], [0.5, 1.0]])
    covariance, linear, _ = s.posterior(s.variances, s.outcome)
    weight = np.exp(-2 * s.variances[3])
    both = np.dstack([s.projected[:, :, :2].transpose(1, 0, 2) * weight, linear])
    total = weight * s.cross - (both.transpose(0, 2, 1) @ covariance @ both).sum(axis=0)
    information, normal = total[:2, :2] + precision, np.random.default_rng(make.seed).standard_normal(2)
    drawn = np.linalg.solve(information, total[:2, 2]) - np.linalg.solve(np.linalg.cholesky(information).T, normal)
    mixed.FixedDraw(s.arguments(), np.triu(s.cross), precision).run(np.random.default_rng(make.seed))
    assert_close(s.contrast, np.append(-drawn, 1.0), 1e-6)


@on_every_kind
def test_trial_likelihoods(make):
    s = Subjects(make)
    rows, means = make.index(s.n, min(s.n, 5)), make.real(4, 2, s.n, extreme=1e3)
    data = (s.outcome, s.observed * 1.0, s.basis[:, [1]].repeat(s.n, axis=1), means.take(rows, axis=2))
    found = mixed.trial_likelihoods(s.variances, s.gram, s.evidence, rows, *data)
    values = [s.posterior(s.variances, (s.outcome - means[:, k]) * s.observed)[2][rows] for k in (0, 1)]
    assert_close(found[:, 1] - found[:, 0], values[1] - values[0], 1e-7, floor=np.abs(values).max(initial=1))


@on_every_kind
def test_a_step_is_taken_exactly_when_the_posterior_allows(make):
    s, replay = Subjects(make), np.random.default_rng(make.seed)
    shape, expected = 0.1 * make.rng.normal(size=(s.free.sum(), 4)) * s.free, s.variances.copy()

    def log_posterior(at):
        return s.posterior(at, s.residual)[2].sum() - len(shape) / 2 * np.log1p(at[:3] @ at[:3] / 25)

    for _ in range(20):
        trial = expected + replay.standard_normal(len(shape)) @ shape
        expected = trial if log_posterior(trial) > log_posterior(expected) - replay.standard_exponential() else expected
    walk = mixed.VarianceWalk(s.arguments(), np.triu(s.cross), s.observed.sum(), make.choose(s.group, None), shape, 10)
    walk.run(np.random.default_rng(make.seed), 2)
    assert_close(s.variances, expected)


def moments_of(s, time):
    return np.array(
        [(s.observed * each).sum(axis=0) for each in (1, time, time**2, s.outcome, time * s.outcome)], float
    )


@on_every_kind
def test_line_products(make):
    s = Subjects(make)
    terms, (level, rate, shift), time = make.real(s.n, 2), make.rng.normal(size=(3, 2)), make.rng.normal(size=(4, s.n))
    joined = np.dstack([(terms * (level + rate * time[:, :, None]) - shift) * s.observed[:, :, None], s.outcome])
    cross, projected = np.ones((3, 3)), np.zeros((2, s.n, 3))
    arguments = plain_terms(terms), np.array([level, rate, shift]), moments_of(s, time), s.n_effects
    lines.LineProducts(*arguments, cross, projected).run(None, 2)
    assert_close(cross[:2], np.einsum("jia,jib->ab", joined, joined)[:2])
    assert_close(projected, [joined.sum(axis=0), (s.n_effects - 1) * (joined * time[:, :, None]).sum(axis=0)])


@on_every_kind
def test_line_weigher(make):
    s = Subjects(make)
    time, rows = s.basis[:, [1]] if s.n_effects == 2 else make.rng.normal(size=(4, 1)), make.index(s.n, s.n)
    predictors = Predictors(make, 2, s.n)
    means = [level + slope * time for level, slope in map(predictors.at, range(3))]
    expected = np.array([s.posterior(s.variances, (s.outcome - mean) * s.observed)[2][rows] for mean in means])
    weigher = lines.LineWeigher(predictors.bound(rows), moments_of(s, time), s.gram, s.evidence, s.variances)
    assert_draws_follow(weigher, expected, make.seed)


@on_every_kind
def test_polya_gamma(make):
    """The distribution is tested with the longitudinal models."""
    tilt = make.real(make.n)
    weight, far = polya_gamma.draw_polya_gamma(tilt, np.random.default_rng(make.seed)), np.abs(tilt) > 1e20
    assert (weight > 0).all()
    np.testing.assert_allclose(weight[far], 0.5 / np.abs(tilt[far]))  # its deviation over its mean is sqrt(2 / tilt)


class Model:
    """A missingness model with three terms, for four subjects."""

    def __init__(self, make):
        self.factors, self.part_of, self.fixed = (
            make.real(3, make.n, extreme=3),
            make.index(3, 3),
            make.real(3, extreme=2),
        )
        self.outcome, self.subject, self.effects = (
            make.index(2, make.n) * 1.0,
            make.index(4, make.n),
            make.real(4, 2, extreme=3),
        )
        self.to_latent = make.rng.normal(size=(3, 3))
        self.given = np.column_stack([np.ones(4), self.effects])[self.subject]

    def arguments(self):
        return self.factors, self.part_of, self.fixed, self.outcome, self.subject, self.effects, self.to_latent

    def slopes(self, x):
        return self.factors.T * x @ self.to_latent[self.part_of] + self.fixed @ self.to_latent


@on_every_kind
def test_evidence_draw(make):
    m, x, first = Model(make), make.real(3), make.choose(False, True)
    base, a, b = m.slopes(x).T
    weight = polya_gamma.draw_polya_gamma((m.slopes(x) * m.given).sum(axis=1), np.random.default_rng(make.seed))
    evidence, expected, pull = np.ones((4, 5)), np.full((4, 5), 1.0 - first), m.outcome - 0.5 - weight * base
    missingness.EvidenceDraw(missingness.Rows(*m.arguments()), x, evidence, first).run(np.random.default_rng(make.seed))
    np.add.at(
        expected, m.subject, np.column_stack([weight * a * a, weight * a * b, weight * b * b, pull * a, pull * b])
    )
    assert_close(evidence, expected, 1e-8)


@on_every_kind
def test_coefficient_draw(make):
    m, precision, replay = Model(make), np.array([0.5, 1.0, 2.0]), np.random.default_rng(make.seed)
    latent = m.given @ m.to_latent.T
    matrix, offset, mode = m.factors.T * latent[:, m.part_of], latent @ m.fixed, np.zeros(3)

    def log_posterior(x):
        return log_expit((2 * m.outcome - 1) * (matrix @ x + offset)).sum() - precision @ x**2 / 2

    for _ in range(60):
        chance = expit(matrix @ mode + offset)
        information = matrix.T * (chance * (1 - chance)) @ matrix + np.diag(precision)
        step = np.linalg.solve(information, (m.outcome - chance) @ matrix - precision * mode)
        mode += max((share * step for share in 0.5 ** np.arange(20)), key=lambda move: log_posterior(mode + move))
    upper = np.linalg.cholesky(information).T
    point = mode + np.linalg.solve(upper, 2 * make.rng.normal(size=3))

    def excess(x):
        return log_posterior(x) + ((upper @ (x - mode)) ** 2).sum() / 2

    fresh, height = np.linalg.solve(upper, replay.standard_normal(3)), excess(point) - replay.standard_exponential()
    angle = 2 * np.pi * replay.random()
    low, high = angle - 2 * np.pi, angle
    while excess(expected := mode + (point - mode) * np.cos(angle) + fresh * np.sin(angle)) <= height:
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = replay.uniform(low, high)

    found = missingness.slice_step(log_posterior, mode, upper.ravel("F"), point, np.random.default_rng(make.seed))
    assert_close(found, expected, 1e-8)
    start = mode + 1e-7
    missingness.CoefficientDraw(missingness.Rows(*m.arguments()), precision, point, start).run(
        np.random.default_rng(make.seed)
    )
    assert_close(point, expected, 1e-4)
    assert_close(start, mode, 1e-6, floor=1)
