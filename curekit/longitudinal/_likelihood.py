"""The likelihood of a linear mixed model, with the fixed effects and the residual variance profiled out."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack

from .._core import Floats, Ints
from .._fitting import Curvature, Quadratic


@dataclass(frozen=True)
class Products:
    """Cross-products of W, which is the fixed effects' design with the outcome as a last column.

    `cross` is W'W over everyone. `projected` is each subject's Z'W, as 2 by subjects by columns, where Z
    is the design of the random intercept and slope. `n_observed` counts the visits in `cross`.
    """

    cross: Floats
    projected: Floats
    n_observed: float


@dataclass(frozen=True)
class Profile:
    """The best fixed effects and residual variance for given relative variances, and the former's covariance."""

    coefficients: Floats
    residual_variance: float
    covariance: Floats


class ProfileLikelihood:
    """The log-likelihood as a function of the random effects' Cholesky factor, relative to the residual deviation.

    The factor's entries are free in sign. A variance of zero, or a correlation of one, is then an ordinary
    interior maximum, which Newton steps reach like any other.

    Subjects of one `pattern` of visits share Z'Z, given in `grams`, and enter only through the sum of the
    outer products of their Z'W. They are replaced by a few rows with the same sum, so that an evaluation
    costs the same for any number of subjects. `products.cross` must already hold the weights.
    """

    def __init__(
        self, products: Products, grams: Floats, pattern: Ints, weight: Floats, n_effects: int, reml: bool
    ) -> None:
        q, width = n_effects, len(products.cross)
        self.reml, self.n_effects = reml, q
        # The terms are made orthonormal. Nearly collinear ones, such as products with calendar time, would
        # otherwise leave rounding noise in the likelihood that no search could get below.
        upper, failed = lapack.dpotrf(products.cross[:-1, :-1])
        rotation = np.eye(width)
        if not failed:
            rotation[:-1, :-1] = lapack.dtrtri(upper)[0]
        self.cross, self._rotation = rotation.T @ products.cross @ rotation, rotation[:-1, :-1]
        self.grams = grams[:, [[0, 1], [1, 2]]][:, :q, :q]
        self.counts = np.bincount(pattern, weight, len(grams))
        self.df = products.n_observed - reml * (width - 1)

        rows = (products.projected[:q] * np.sqrt(weight)[:, None]).transpose(1, 0, 2).reshape(len(pattern), -1)
        sizes = np.bincount(pattern)
        common = sizes > 4 * q * width
        rare = ~common[pattern]
        kept, owners = [rows[rare]], [pattern[rare]]
        order, ends = np.argsort(pattern, kind="stable"), np.cumsum(sizes)
        for k in np.flatnonzero(common):
            kept.append(np.triu(lapack.dgeqrf(rows[order[ends[k] - sizes[k] : ends[k]]])[0][: q * width]))
            owners.append(np.full(q * width, k))
        self.rows = (np.concatenate(kept).reshape(-1, width) @ rotation).reshape(-1, q, width)
        self.owner = np.concatenate(owners)

        self.lower = np.tril_indices(q)
        self.units = np.eye(q * q).reshape(-1, q, q)[self.lower[0] * q + self.lower[1]]
        self.start = np.array([1.0] if q == 1 else [1.0, 0.0, 0.5])

    def factor(self, x: Floats) -> Floats:
        """Return the parameters as a lower triangular matrix."""
        factor = np.zeros((self.n_effects,) * 2)
        factor[self.lower] = x
        return factor

    def _solve(self, factor: Floats) -> tuple[float, Floats, Floats, Floats, float]:
        """Return the log-likelihood, each pattern's inverse of I + Z'Z G, and generalised least squares."""
        relative = factor @ factor.T
        growth = np.eye(self.n_effects) + self.grams @ relative
        shrink, determinant = _invert(growth)
        width = len(self.cross)
        explained = (relative @ shrink)[self.owner] @ self.rows
        upper, failed = lapack.dpotrf(self.cross - self.rows.reshape(-1, width).T @ explained.reshape(-1, width))
        squares = float(upper[-1, -1] ** 2)
        if failed or not squares > 1e-12 * self.cross[-1, -1]:
            return -np.inf, shrink, np.empty(0), np.empty(0), 0.0
        root = lapack.dtrtri(upper[:-1, :-1])[0]
        deviance = self.counts @ np.log(determinant) + self.df * (1 + np.log(2 * np.pi * squares / self.df))
        deviance += 2 * self.reml * np.log(upper.diagonal()[:-1] / self._rotation.diagonal()).sum()
        return -float(deviance) / 2, shrink, root @ upper[:-1, -1], root @ root.T, squares

    def profile(self, x: Floats) -> Profile:
        """Return the other parameters' estimates."""
        _, _, coefficients, inverse, squares = self._solve(self.factor(x))
        rotation, variance = self._rotation, squares / self.df
        return Profile(rotation @ coefficients, variance, variance * rotation @ inverse @ rotation.T)

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        factor = self.factor(x)
        value, shrink, coefficients, inverse, squares = self._solve(factor)

        @cache
        def quadratic() -> Quadratic:
            # With V the covariance of a subject's visits: Z'V⁻¹W for each row, and Z'V⁻¹Z for each pattern.
            rows, inner = shrink[self.owner] @ self.rows, shrink @ self.grams
            residual, fixed = rows @ np.append(-coefficients, 1.0), rows[:, :, :-1]
            scale = self.df / squares
            own = residual[:, :, None] * residual[:, None, :]
            outer = scale * own
            if self.reml:
                outer = outer + fixed @ inverse @ fixed.transpose(0, 2, 1)
            # The deviance's gradient in the relative covariance G, and G's derivatives in the parameters.
            slope = np.einsum("g,gab->ab", self.counts, inner) - outer.sum(axis=0)
            half = self.units @ factor.T
            moves = half + half.transpose(0, 2, 1)

            fourth = 2 * np.einsum("mab,mcd->abcd", inner[self.owner], outer)
            fourth -= np.einsum("g,gab,gcd->abcd", self.counts, inner, inner)
            hessian = np.einsum("kda,lbc,abcd->kl", moves, moves, fourth)
            pull = np.einsum("kab,abp->kp", moves, np.tensordot(residual, fixed, (0, 0)))
            drop = np.einsum("kab,mab->k", moves, own)
            hessian -= scale * (2 * pull @ inverse @ pull.T + np.outer(drop, drop) / squares)
            if self.reml:
                change = inverse @ np.einsum("kab,apbr->kpr", moves, np.tensordot(fixed, fixed, (0, 0)))
                hessian -= np.einsum("kpr,lrp->kl", change, change)
            hessian += 2 * np.einsum("kac,ab,lbc->kl", self.units, slope, self.units)
            return Quadratic(-np.einsum("kab,ab->k", moves, slope) / 2, (hessian + hessian.T) / 4)

        return value, lambda _: quadratic()


def _invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the inverses and determinants of matrices of order 1 or 2, of which there may be one for each subject."""
    if matrices.shape[1] == 1:
        return 1 / matrices, matrices[:, 0, 0]
    a, b, c, d = matrices.reshape(-1, 4).T
    determinant = a * d - b * c
    return (np.array([d, -b, -c, a]) / determinant).T.reshape(-1, 2, 2).copy(), determinant
