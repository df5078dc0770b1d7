"""Standard errors and degrees of freedom of an MMRM's contrasts, in the problem's own coefficients."""

from dataclasses import dataclass

import numpy as np

from ..._core import Floats
from ..._fitting import Solution, sandwich
from .likelihood import Point


@dataclass(frozen=True)
class Satterthwaite:
    """Degrees of freedom from the variance of a contrast's estimated variance, by the delta method.

    `root` times its transpose is the coefficients' unadjusted covariance. For coefficients in which that is the
    identity, `changes` holds its derivative along each of some directions of the covariance parameters that are
    independent and have unit variance. For one contrast, Kenward and Roger's degrees of freedom are the same.
    """

    root: Floats
    changes: Floats

    def __call__(self, contrasts: Floats) -> Floats:
        """Return the degrees of freedom of each row."""
        whitened = contrasts @ self.root
        whitened /= np.linalg.norm(whitened, axis=1, keepdims=True)
        return np.asarray(2 / sum(((whitened @ change) * whitened).sum(axis=1) ** 2 for change in self.changes))

    def kenward_roger_test(self, contrasts: Floats) -> tuple[float, float]:
        """Return the factor of the F statistic and its denominator's degrees of freedom (1997, section 4)."""
        basis, q = np.linalg.qr((contrasts @ self.root).T)[0], len(contrasts)
        projected = basis.T @ self.changes @ basis
        a1, a2 = float((np.trace(projected, axis1=1, axis2=2) ** 2).sum()), float((projected**2).sum())
        if q == 1:
            return 1.0, 2 / a2
        b, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        mean, variance = 1 / (1 - a2 / q), 2 / q * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        df = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
        if not (mean > 0 and df > 2):
            raise ValueError("There are too few subjects for Kenward and Roger's test of so many terms; test fewer.")
        return df / (mean * (df - 2)), df


def joint_df(each: Floats) -> float:
    """Return the degrees of freedom of an F test, given those of its independent contrasts (Fai and Cornelius 1996)."""
    if len(each) == 1 or each.min() <= 2:
        return float(each.min())
    return float(2 + len(each) / (1 / (each - 2)).sum())


def satterthwaite(solution: Solution, point: Point) -> Satterthwaite:
    """Return the rule at a maximum."""
    return Satterthwaite(point.root, np.tensordot(_parameter_root(solution, point).T, point.changes[1], 1))


def _parameter_root(solution: Solution, point: Point) -> Floats:
    """Return a square root of the covariance of the covariance parameters."""
    try:
        upper = np.linalg.cholesky(point.observed).T if solution.converged and solution.definite else solution.factor
    except np.linalg.LinAlgError:
        upper = solution.factor
    return np.asarray(np.linalg.inv(np.triu(upper)))


def kenward_roger(solution: Solution, point: Point, rule: Satterthwaite) -> Floats:
    """Return the covariance of Kenward and Roger (1997), without the term in the covariance's second derivatives.

    That form is the same however the covariance is parameterised.
    """
    problem, n = point.problem, point.problem.n_visits
    roots = _parameter_root(solution, point).reshape(len(problem.spans), problem.structure.size, -1)
    middle = np.empty_like(point.precisions)
    for span, slopes, root in zip(problem.spans, point.slopes, roots, strict=True):
        directions = root.T @ slopes.reshape(len(slopes), -1)
        fourth = (directions.T @ directions).reshape(n, n, n, n).transpose(1, 2, 0, 3).reshape(n * n, -1)
        own = point.precisions[span]
        middle[span] = own @ (own.reshape(len(own), -1) @ fourth).reshape(own.shape) @ own
    excess = point.root.T @ problem.cross(middle, point.sums.zz) @ point.root
    excess -= (rule.changes @ rule.changes).sum(axis=0)
    return np.asarray(point.covariance + 2 * point.root @ excess @ point.root.T)


@dataclass(frozen=True)
class BellMcCaffrey:
    """The sandwich's degrees of freedom: Satterthwaite's for a sum of squared residuals, under the fitted covariance.

    `design` is subjects by visits by terms, whitened so that both the errors and the coefficients have the identity as
    their covariance. `adjusted` is the same, times each subject's correction of the residuals.
    """

    root: Floats
    design: Floats
    adjusted: Floats

    def __call__(self, contrasts: Floats) -> Floats:
        """Return the degrees of freedom of each row."""
        found = []
        for contrast in contrasts @ self.root:
            loads = self.adjusted @ (contrast / np.linalg.norm(contrast))
            own, shared = (loads**2).sum(axis=1), np.einsum("ijk,ij->ik", self.design, loads)
            lost, overlap = (shared**2).sum(axis=1), shared.T @ shared
            square = own @ own - 2 * own @ lost + np.vdot(overlap, overlap)
            found.append(max((own.sum() - lost.sum()) ** 2 / square, 1.0) if square > 1e-12 else 1.0)
        return np.array(found)


def robust(point: Point, reduce_bias: bool) -> tuple[Floats, BellMcCaffrey]:
    """Return the sandwich and its degrees of freedom.

    Fitted residuals are too small. `reduce_bias` scales each subject's so that under the model they are not (CR2).
    """
    problem, sums = point.problem, point.sums
    whiten = np.linalg.inv(np.linalg.cholesky(problem.padded(point.covariances))) * problem.masks[:, None, :]
    whiten = whiten[problem.pattern] * np.sqrt(problem.weight)[:, None, None]
    loading = (problem.loading @ point.root).reshape(problem.n_visits, sums.z.shape[1], -1)
    adjusted = design = whiten @ (sums.z @ loading).swapaxes(0, 1)
    residual = whiten @ (sums.residual - sums.z @ problem.slopes(point.coefficients).T)[:, :, None]
    if reduce_bias:
        leverage, axes = np.linalg.eigh(design @ design.swapaxes(1, 2))
        scale = np.where(leverage < 1 - 1e-8, np.maximum(1 - leverage, 1e-8) ** -0.5, 0.0)
        adjusted = (axes * scale[:, None, :]) @ axes.swapaxes(1, 2) @ design
    covariance = sandwich((adjusted * residual).sum(axis=1), np.eye(len(point.root)), point.root)
    return covariance, BellMcCaffrey(point.root, design, adjusted)
