"""One MMRM and its data, as sums over the subjects who share a pattern of visits.

Every term is a function of a subject's covariates, at all visits or at one. So the means are `B z`, where z is a short
vector for each subject and B, visits by the length of z, is linear in the coefficients. The likelihood then needs only
each pattern's sums of products of z and the outcomes.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from ..._core import Floats, Ints, listing
from ..._data import MAX_LEVELS, Design, Schema
from .._fixed import FixedEffects, TooFewVisitsError
from .._terms import VisitTerms
from .structures import Unstructured, make_structure

MAX_VISITS = 50
# The derivatives of the coefficients' covariance hold this many numbers at most.
_MAX_DERIVATIVES = 50_000_000


@dataclass(frozen=True)
class Groups:
    """The subjects that share a covariance: the `column` that says so, its stored `codes`, and their `levels`."""

    column: int | None = None
    name: str = ""
    codes: tuple[float, ...] = (0.0,)
    levels: tuple[Hashable, ...] = (None,)

    def of(self, values: Floats) -> Ints:
        """Return each row's group."""
        if self.column is None:
            return np.zeros(len(values), dtype=np.intp)
        return np.searchsorted(self.codes, values[:, self.column])

    def describe(self, group: int) -> str:
        """Return words that follow "subjects" in a message."""
        return "" if self.column is None else f" with {self.name} = {self.levels[group]!r}"


def read_groups(key: Hashable | None, schema: Schema, values: Floats) -> Groups:
    """Read `covariance_by`."""
    if key is None:
        return Groups()
    position = schema.position(key, "covariance_by")
    column = schema.columns[position]
    codes = np.unique(schema.complete_column(values, position, "which covariance_by names", "Fill them in."))
    if len(codes) > MAX_LEVELS:
        raise ValueError(
            f"covariance_by is {column.name!r}, which has {len(codes)} values; name a factor, such as the arm."
        )
    levels = [int(k) if isinstance(k, float) and k.is_integer() else k for k in column.decode(codes).tolist()]
    return Groups(position, column.name, tuple(codes.tolist()), tuple(levels))


@dataclass(frozen=True)
class Sums:
    """Each subject's `z` and `residual` from the problem's `origin`, and their weighted products by pattern."""

    z: Floats
    residual: Floats
    counts: Floats
    zz: Floats
    zr: Floats
    rr: Floats


class MMRMProblem(FixedEffects):
    """The design, the outcomes and the patterns of visits.

    Coefficients here are of terms that are orthonormal over the observed visits, and count from the least-squares
    `origin`. Neither collinear terms nor a large mean then leave rounding noise in the likelihood.

    Attributes
    ----------
    loading : turns coefficients into B, flattened
    rotation : turns them into coefficients of the design's matrix
    group, pattern : each subject's
    masks, pattern_group : the visits seen in each pattern, and its group
    spans : the patterns of each group
    """

    def __init__(
        self,
        terms: VisitTerms,
        values: Floats,
        visits: Floats,
        structure: str,
        groups: Groups,
        weight: Floats | None = None,
    ) -> None:
        self.labels: Sequence[Hashable] = terms.schedule.levels or ()
        self.n_visits, self.groups, self.group = len(self.labels), groups, groups.of(values)
        if self.n_visits > MAX_VISITS:
            raise TooFewVisitsError(
                f"y has {self.n_visits} visits, and an MMRM takes at most {MAX_VISITS}. Group the visits, or use "
                "LinearMixedModel."
            )
        self.structure_name, self.structure = structure, make_structure(structure, self.n_visits)
        self.seen = ~np.isnan(visits) if weight is None else ~np.isnan(visits) & (weight > 0)[:, None]
        self.find_patterns()
        self._check_attendance()
        super().__init__(terms, values, visits, weight)
        size = self.design.size
        if len(self.spans) * self.structure.size * size**2 > _MAX_DERIVATIVES:
            raise TooFewVisitsError(
                f"An MMRM with {size} terms and {len(self.spans) * self.structure.size} variances and correlations is "
                "too large. Use fewer time_interactions, or a simpler structure."
            )

        self.subjects = Design(Schema(terms.schema.columns[:-1], None), values, terms.baseline_features)
        z, matrix = self.subjects.matrix(values), self.matrix(values).reshape(self.n_visits, len(values), size)
        self.rotation = lapack.dtrtri(np.linalg.cholesky(self.design.gram).T)[0]
        self.loading = np.linalg.solve(z.T @ z, z.T @ matrix).reshape(-1, size) @ self.rotation
        self.origin = self.loading.T @ ((self.outcome * self.weight) @ z).ravel() / self.n_observed

    def find_patterns(self) -> None:
        """Sort the subjects into patterns, by `seen` and `group`."""
        keys = self.seen @ (1 << np.arange(self.n_visits)) + (self.group << self.n_visits)
        self._order = np.argsort(keys, kind="stable")
        _, starts, inverse = np.unique(keys[self._order], return_index=True, return_inverse=True)
        self.pattern, self._edges = np.empty(len(keys), dtype=np.intp), np.append(starts, len(keys)).tolist()
        self.pattern[self._order] = inverse
        self.masks, self.pattern_group = self.seen[self._order[starts]], self.group[self._order[starts]]
        bounds = np.searchsorted(self.pattern_group, np.arange(len(self.groups.levels) + 1))
        self.spans = [slice(*pair) for pair in pairwise(bounds.tolist())]
        self._pairs = (self.masks[:, :, None] & self.masks[:, None, :]).astype(float)
        self._padding = np.eye(self.n_visits) * ~self.masks[:, None, :]

    def _check_attendance(self) -> None:
        """Refuse a variance or a correlation on which no subject bears."""
        lag = np.abs(np.subtract.outer(np.arange(self.n_visits), np.arange(self.n_visits)))
        for group, span in enumerate(self.spans):
            together, who = self._pairs[span].sum(axis=0) > 0, self.groups.describe(group)
            empty = [label for label, seen in zip(self.labels, together.diagonal(), strict=True) if not seen]
            if empty:
                raise TooFewVisitsError(
                    f"Nobody{who} attended the visit {listing(empty)}, of {(self.group == group).sum()} sample(s), so "
                    f"it has no mean or variance. Drop it from y{', or leave out covariance_by' if who else ''}."
                )
            lags = set(lag[together].tolist())
            if len(lags) == 1 < self.n_visits:
                raise TooFewVisitsError(
                    f"Nobody{who} attended two visits, so their correlation cannot be estimated. Use VisitRegression."
                )
            if isinstance(self.structure, Unstructured) and not together.all():
                first, second = np.argwhere(~together)[0]
                simpler = "toeplitz" if len(lags) == self.n_visits else "ar1"
                raise TooFewVisitsError(
                    f"Nobody{who} attended both the visits {self.labels[first]!r} and {self.labels[second]!r}, so an "
                    f"unstructured covariance cannot be estimated. Use structure={simpler!r} or 'compound_symmetry'."
                )
            if self.structure_name == "toeplitz" and len(lags) < self.n_visits:
                raise TooFewVisitsError(
                    f"Nobody{who} attended two visits that are {min(set(range(self.n_visits)) - lags)} apart, so a "
                    "Toeplitz covariance cannot be estimated. Use structure='ar1' or 'compound_symmetry'."
                )

    def sums(self, values: Floats, weight: Floats | None = None) -> Sums:
        """Sum over the subjects, which nothing else has to. `weight` replaces the problem's own."""
        z, weight = self.subjects.matrix(values), self.weight if weight is None else weight
        residual = (self.outcome.T - z @ self.slopes(self.origin).T) * self.seen
        joined = (np.hstack([z, residual]) * np.sqrt(weight)[:, None]).take(self._order, axis=0)
        products = np.array([joined[start:stop].T.dot(joined[start:stop]) for start, stop in pairwise(self._edges)])
        head, tail = slice(z.shape[1]), slice(z.shape[1], None)
        blocks = (products[:, head, head], products[:, head, tail], products[:, tail, tail])
        return Sums(z, residual, products[:, 0, 0].copy(), *map(np.ascontiguousarray, blocks))

    def start(self, sums: Sums) -> Floats:
        """Return covariance parameters from the least-squares residuals."""
        starts = []
        for group, span in enumerate(self.spans):
            counts = np.tensordot(sums.counts[span], self._pairs[span], 1)
            pairwise_mean = sums.rr[span].sum(axis=0) / np.maximum(counts, 1e-300)
            exact = np.flatnonzero(pairwise_mean.diagonal() < 1e-14)
            if exact.size:
                raise TooFewVisitsError(
                    f"The terms fit y exactly at the visit {self.labels[exact[0]]!r}, among the "
                    f"{counts[exact[0], exact[0]]:g} sample(s){self.groups.describe(group)} seen there, so it has no "
                    "variance to estimate. Use fewer time_interactions or drop that visit, and check that X does not "
                    "hold the outcome."
                )
            deviations = np.sqrt(pairwise_mean.diagonal())
            spread, axes = np.linalg.eigh(pairwise_mean / np.outer(deviations, deviations))
            # Pairwise moments come from different subjects, so they need not be positive definite.
            floor = 1e-4 if (counts == counts[0, 0]).all() else 0.05
            starts.append(self.structure.start(deviations, (axes * np.maximum(spread, floor)) @ axes.T))
        return np.concatenate(starts)

    def slopes(self, coefficients: Floats) -> Floats:
        """Return B, whose product with a subject's z is the subject's means."""
        return self.loading.dot(coefficients).reshape(self.n_visits, -1)

    def covariances(self, x: Floats) -> Floats:
        """Return each group's covariance."""
        return np.array([self.structure.matrix(own) for own in x.reshape(len(self.spans), -1)])

    def padded(self, covariances: Floats) -> Floats:
        """Return each pattern's covariance, with the rows and columns of an identity at the visits not seen."""
        return covariances[self.pattern_group] * self._pairs + self._padding

    def precisions(self, covariances: Floats) -> Floats:
        """Return the inverse of each pattern's covariance, with zeros at the visits not seen."""
        return np.asarray(np.linalg.inv(self.padded(covariances)) * self._pairs)

    def cross(self, middle: Floats, zz: Floats) -> Floats:
        """Return the sum of X'MX over the subjects. `middle` holds M by pattern, perhaps several along axis 1."""
        n, width = self.n_visits, zz.shape[1]
        total = middle.reshape(len(zz), -1).T.dot(zz.reshape(len(zz), -1)).reshape(-1, n, n, width, width)
        total = total.transpose(0, 1, 3, 2, 4).reshape(*middle.shape[1:-2], n * width, n * width)
        return self.loading.T @ total @ self.loading

    def pull(self, middle: Floats, zr: Floats) -> Floats:
        """Return the sum of X'Mr over the subjects, for symmetric M given as to `cross`."""
        total = (middle.reshape(len(zr), -1, self.n_visits) @ zr.transpose(0, 2, 1)).sum(axis=0)
        return total.reshape(*middle.shape[1:-2], -1).dot(self.loading)

    def moved(self, sums: Sums, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return `zr` and `rr` for the residuals from these coefficients. They mean nothing at the visits not seen."""
        slopes = self.slopes(coefficients)
        zr = sums.zr - sums.zz @ slopes.T
        return zr, sums.rr - slopes @ sums.zr - zr.transpose(0, 2, 1) @ slopes.T

    def of_design(self, coefficients: Floats) -> Floats:
        """Return the coefficients of the design's matrix."""
        return self.rotation.dot(self.origin + coefficients)
