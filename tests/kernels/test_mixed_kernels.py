"""The kernels of the linear mixed model against dense matrices."""

import numpy as np

from curekit._kernels import mixed, polya_gamma

from .inputs import assert_close, on_every_kind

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
        self.projected = self.basis.T @ self.outcome

    def posterior(self, variances, residual):
        """Return the effects' covariances and linear terms, and each subject's log-likelihood."""
        deviation = np.exp(variances[3])
        factor = deviation * np.array([[variances[0], 0], variances[1:3]])
        inner = np.eye(2) + factor.T @ (self.A / deviation**2 + self.D) @ factor
        covariance, linear = factor @ np.linalg.inv(inner) @ factor.T, residual.T @ self.basis / deviation**2 + self.h
        value = np.einsum("ia,iab,ib->i", linear, covariance, linear) - (residual**2).sum(axis=0) / deviation**2
        return covariance, linear, (value - np.linalg.slogdet(inner)[1]) / 2 - self.observed.sum(axis=0) * variances[3]


@on_every_kind
def test_draw_effects(make):
    s = Subjects(make)
    covariance, linear, _ = s.posterior(s.variances, s.outcome)
    mean, *moved = (
        mixed.draw_effects(s.variances, s.gram, s.evidence, s.projected, np.tile(normal, (s.n, 1)))
        for normal in ([0.0, 0.0], [1.0, 0.0], [0.0, 1.0])
    )
    root = np.stack(moved, axis=2) - mean[:, :, None]
    assert_close(mean, np.einsum("iab,ib->ia", covariance, linear), 1e-7, floor=1)
    assert_close(root @ root.transpose(0, 2, 1), covariance, 1e-7)


@on_every_kind
def test_whiten_effects(make):
    s = Subjects(make)
    covariance, linear, _ = s.posterior(s.variances, s.outcome)
    columns = np.einsum("ja,jik->aik", s.basis, make.real(4, s.n, make.choose(0, 2), extreme=1e3))
    joined = np.ascontiguousarray(np.dstack([columns, s.projected]))
    found = mixed.whiten_effects(s.variances, s.gram, s.evidence, joined, s.n_effects)
    both = np.dstack([columns.transpose(1, 0, 2) * np.exp(-2 * s.variances[3]), linear])
    assert_close(found.T @ found, (both.transpose(0, 2, 1) @ covariance @ both).sum(axis=0), 1e-7, floor=1e-6)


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
    s = Subjects(make)
    step, n_free = 0.3 * make.rng.normal(size=(1, 4)) * s.free, s.free[:3].sum()
    before, after = (
        s.posterior(at, s.outcome)[2].sum() - (n_free + 1) / 2 * np.log1p(at[:3] @ at[:3] / 25)
        for at in (s.variances, s.variances + step[0])
    )
    moments = mixed.group_moments(s.gram, s.evidence, s.projected, s.group, s.n_groups)
    np.testing.assert_equal(moments[:, 0], np.bincount(s.group, minlength=s.n_groups))
    data, margin = (moments, (s.outcome**2).sum(), s.observed.sum(), n_free), 1e-7 * (1 + abs(before) + abs(after))
    for slack, expected in ((margin, s.variances + step[0]), (-margin, s.variances)):
        assert_close(mixed.walk_variances(s.variances, *data, step, np.array([before - after + slack])), expected)
    assert_close(mixed.walk_variances(s.variances, *data, step[:0], np.empty(0)), s.variances)


@on_every_kind
def test_polya_gamma(make):
    """The distribution is tested with the longitudinal models."""
    n = make.n
    slopes, effects, subject = make.real(n, 3), make.real(4, 2), make.index(4, n)
    base, a, b = slopes.T
    tilt = base + a * effects[subject, 0] + b * effects[subject, 1]
    weight, far = polya_gamma.draw_polya_gamma(tilt, np.random.default_rng(make.seed)), np.abs(tilt) > 1e20
    assert (weight > 0).all()
    np.testing.assert_allclose(weight[far], 0.5 / np.abs(tilt[far]))  # its deviation over its mean is sqrt(2 / tilt)

    outcome, evidence, expected = make.index(2, n) * 1.0, *np.ones((2, 4, 5))
    polya_gamma.add_normal_evidence(slopes, outcome, subject, effects, evidence, np.random.default_rng(make.seed))
    pull = outcome - 0.5 - weight * base
    np.add.at(expected, subject, np.column_stack([weight * a * a, weight * a * b, weight * b * b, pull * a, pull * b]))
    assert_close(evidence, expected)
