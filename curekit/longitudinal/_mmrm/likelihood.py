"""The likelihood of an MMRM as a function of the covariance parameters, with the coefficients profiled out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, lapack

from ..._core import ConvergenceWarning, Floats, IdentifiabilityWarning, warn
from ..._fitting import Curvature, Quadratic, Solution, maximize
from .._fixed import TooFewVisitsError
from .problem import MMRMProblem, Sums

# A covariance is singular if earlier visits leave less than this share of a visit's variance.
_SINGULAR = 1e-10
# The most numbers in a temporary array.
_BLOCK = 2_000_000


class Point:
    """Generalised least squares at some covariance parameters `x`, and the likelihood's derivatives there.

    With S and T derivatives of a subject's covariance, P its inverse, r the residuals and C the coefficients'
    covariance, the observed information is the sum of ``tr(SPTA) - tr(SPTP) / 2``, where ``A = P(rr' + XCX')P``,
    less ``u'Cu + tr(CDCD) / 2``, where u and D are the sums of ``X'PSPr`` and ``X'PSPX``. Full maximum likelihood has
    neither XCX' nor D. It raises `LinAlgError` outside the domain.
    """

    def __init__(self, problem: MMRMProblem, sums: Sums, reml: bool, x: Floats) -> None:
        self.problem, self.sums, self.reml, self.x = problem, sums, reml, x
        self.covariances = problem.covariances(x)
        left = np.linalg.cholesky(self.covariances).diagonal(axis1=1, axis2=2) ** 2
        if not (left > _SINGULAR * np.maximum(self.covariances.diagonal(axis1=1, axis2=2), 1e-6)).all():
            raise np.linalg.LinAlgError
        self.precisions = problem.precisions(self.covariances)
        self.root = lapack.dtrtri(np.linalg.cholesky(problem.cross(self.precisions, sums.zz)).T)[0]
        whitened = problem.pull(self.precisions, sums.zr).dot(self.root)
        self.coefficients, self.covariance = self.root.dot(whitened), self.root.dot(self.root.T)
        deviance = sums.counts @ np.linalg.slogdet(problem.padded(self.covariances))[1]
        deviance += np.vdot(self.precisions, sums.rr) - whitened @ whitened
        deviance += (sums.counts @ problem.masks.sum(axis=1) - reml * len(whitened)) * np.log(2 * np.pi)
        self.value = float(reml * np.log(self.root.diagonal()).sum() - deviance / 2)

    @cached_property
    def slopes(self) -> list[Floats]:
        """The derivatives of each group's covariance in its own parameters."""
        return [self.problem.structure.slopes(own) for own in self.x.reshape(len(self.covariances), -1)]

    @cached_property
    def _residuals(self) -> tuple[Floats, Floats]:
        """Each pattern's sums of zr' and of A."""
        problem, n = self.problem, self.problem.n_visits
        zr, outer = problem.moved(self.sums, self.coefficients)
        if self.reml:
            spread = (problem.loading @ self.covariance @ problem.loading.T).reshape(n, zr.shape[1], n, -1)
            by_visits = spread.transpose(1, 3, 0, 2).reshape(-1, n * n)
            outer = outer + (self.sums.zz.reshape(len(zr), -1) @ by_visits).reshape(-1, n, n)
        return zr, self.precisions @ outer @ self.precisions

    @cached_property
    def _by_entry(self) -> list[Floats]:
        """The gradient in the entries of each group's covariance."""
        each = (self._residuals[1] - self.sums.counts[:, None, None] * self.precisions) / 2
        return [each[span].sum(axis=0) for span in self.problem.spans]

    @cached_property
    def gradient(self) -> Floats:
        """The log-likelihood's gradient."""
        pairs = zip(self.slopes, self._by_entry, strict=True)
        return np.concatenate([slopes.reshape(len(slopes), -1) @ entries.ravel() for slopes, entries in pairs])

    def _traces(self, other: Floats) -> Floats:
        """Return the sum over the patterns of tr(SPT other), for each pair of parameters."""
        n, size = self.problem.n_visits, self.problem.structure.size
        traces = np.zeros((len(self.x), len(self.x)))
        for group, (span, slopes) in enumerate(zip(self.problem.spans, self.slopes, strict=True)):
            fourth = self.precisions[span].reshape(-1, n * n).T @ other[span].reshape(-1, n * n)
            flat, own = slopes.reshape(size, -1), slice(group * size, (group + 1) * size)
            traces[own, own] = flat @ fourth.reshape(n, n, n, n).transpose(3, 0, 1, 2).reshape(n * n, -1) @ flat.T
        return traces

    @cached_property
    def expected(self) -> Floats:
        """The expected information of the full likelihood, which is positive definite everywhere."""
        return self._traces(self.sums.counts[:, None, None] * self.precisions) / 2

    def _sandwiched(self) -> Iterator[tuple[slice, Floats]]:
        """Yield a group's patterns and their PSP, patterns by parameters, for a few parameters at a time."""
        n = self.problem.n_visits
        for span, slopes in zip(self.problem.spans, self.slopes, strict=True):
            own = self.precisions[span]
            step = max(_BLOCK // max(own.size, len(self.problem.loading) ** 2), 1)
            for start in range(0, len(slopes), step):
                half = (slopes[start : start + step].reshape(-1, n) @ own).reshape(len(own), -1, n, n)
                yield span, (half.swapaxes(2, 3).reshape(len(own), -1, n) @ own).reshape(half.shape)

    @cached_property
    def changes(self) -> tuple[Floats, Floats]:
        """Each parameter's u and D, for coefficients whose covariance is the identity."""
        problem, zr, zz = self.problem, self._residuals[0], self.sums.zz
        parts = [(problem.pull(own, zr[span]), problem.cross(own, zz[span])) for span, own in self._sandwiched()]
        pulls, crosses = (np.concatenate(each) for each in zip(*parts, strict=True))
        return pulls @ self.root, self.root.T @ crosses @ self.root

    @cached_property
    def observed(self) -> Floats:
        """The observed information."""
        (pulls, crosses), x = self.changes, self.x.reshape(len(self.covariances), -1)
        information = self._traces(self._residuals[1]) - self.expected - pulls @ pulls.T
        if self.reml:
            information -= crosses.reshape(len(self.x), -1) @ crosses.reshape(len(self.x), -1).T / 2
        information -= block_diag(*map(self.problem.structure.bend, x, self._by_entry))
        return (information + information.T) / 2

    @cached_property
    def _is_far(self) -> bool:
        step, failed = lapack.dposv(self.expected, self.gradient)[1:]
        return not failed and step @ self.gradient > 2.0

    def curvature(self, lean: float) -> Quadratic:
        """Return the local quadratic. Far from the maximum, Fisher scoring is both cheaper and surer."""
        if self._is_far:
            return Quadratic(self.gradient, self.expected)
        return Quadratic(self.gradient, (1 - lean) * self.observed + lean * self.expected)


@dataclass(frozen=True)
class MMRMLikelihood:
    """The objective of the solver."""

    problem: MMRMProblem
    sums: Sums
    reml: bool

    def at(self, x: Floats) -> Point | None:
        """Return the point, or None where a covariance is not positive definite."""
        try:
            return Point(self.problem, self.sums, self.reml, x)
        except np.linalg.LinAlgError:
            return None

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        point = self.at(x)
        return (-np.inf, lambda _: None) if point is None else (point.value, point.curvature)

    def solve(self, start: Floats | None = None) -> tuple[Solution, Point]:
        """Return the maximum, or the best point reached."""
        start = self.problem.start(self.sums) if start is None else start
        try:
            solution = maximize(self, start, tol=1e-8, max_iter=100)
            point = self.at(solution.x)
        except FloatingPointError:
            point = None
        if point is None:
            raise TooFewVisitsError(f"The covariance of the visits is singular. {singular_advice(self.problem)}")
        return solution, point


def singular_advice(problem: MMRMProblem) -> str:
    """Return the usual causes of a likelihood without a maximum, and their remedies."""
    counts = problem.weight @ problem.seen
    fewest = problem.labels[int(counts.argmin())]
    simpler = (
        "" if problem.structure_name == "compound_symmetry" else "a simpler structure such as 'compound_symmetry', "
    )
    return (
        f"Either too few were seen ({counts.min():g} sample(s) at the visit {fewest!r}), "
        "or a visit is a linear function of others, as when values are carried forward. Use "
        f"{simpler}fewer time_interactions or fewer visits."
    )


def warn_of_faults(problem: MMRMProblem, solution: Solution) -> None:
    """Warn of aliased terms, and of a covariance that the data do not determine."""
    problem.layout.warn_of_aliasing()
    if not solution.converged:
        warn(f"MMRM did not converge in {solution.n_iter} Newton steps. {singular_advice(problem)}", ConvergenceWarning)
    elif not solution.definite:
        warn(
            "The data do not determine the covariance of MMRM, so its standard errors and degrees of freedom are "
            f"unreliable. {singular_advice(problem)}",
            IdentifiabilityWarning,
        )
