"""The best linear prediction of a row's missing cells."""

import numpy as np

from .._core import Floats
from .column_types import ColumnType
from .incomplete import Incomplete
from .streams import FEW_STREAMS, Imputations

_CHUNK = 16_384


class LinearFill:
    """Predicts a row's missing cells from its observed ones, by the best linear predictor.

    The means and covariances come from the completed training data, with numbers on the scale of their
    models and discrete columns as indicators. A number becomes the nearest possible value, and a
    discrete column its most likely level. Any column can be filled, also one that was complete at fit.
    """

    def __init__(self, table: Incomplete, imputations: Imputations) -> None:
        self.types = table.types
        widths = [1 if kind.support is None else len(kind.support) for kind in self.types]
        self.column_of = np.repeat(np.arange(len(widths)), widths)
        # Further imputations would hardly change the moments, and a pipeline has not made them.
        n_used = min(len(imputations.results), FEW_STREAMS) if table.missing else 1
        origin = self._expand(table.values[:1])[0]
        first, second = np.zeros(len(origin)), np.zeros((len(origin),) * 2)
        for k in range(n_used):
            values = table.completed({column: cells[k] for column, cells in imputations.cells.items()})
            for start in range(0, len(values), _CHUNK):
                terms = self._expand(values[start : start + _CHUNK]) - origin
                first += terms.sum(axis=0)
                second += terms.T @ terms
        count = n_used * len(table.values)
        covariance = second / count - np.outer(first, first) / count**2
        self.mean = origin + first / count
        self.scale = np.sqrt(np.maximum(covariance.diagonal(), 0))
        self.scale[self.scale == 0] = 1.0
        # The ridge is worth about one observation; it also settles the indicators, which sum to one.
        self.correlation = covariance / np.outer(self.scale, self.scale) + np.eye(len(origin)) / len(table.values)

    def __call__(self, values: Floats, noise: Floats | None = None) -> Floats:
        """Return the table with its holes filled.

        With `noise`, standard normal numbers for each cell, the numbers get the spread of their prediction errors.
        """
        values, holes = values.copy(), np.isnan(values)
        incomplete = np.flatnonzero(holes.any(axis=1))
        if not len(incomplete):
            return values
        holes = holes[incomplete]
        terms = (self._expand(values[incomplete]) - self.mean) / self.scale
        patterns, pattern_of = np.unique(holes, axis=0, return_inverse=True)
        by_pattern = np.split(np.argsort(pattern_of.ravel()), np.cumsum(np.bincount(pattern_of.ravel()))[:-1])
        for pattern, rows in zip(patterns, by_pattern, strict=True):
            unknown, known = np.flatnonzero(pattern[self.column_of]), np.flatnonzero(~pattern[self.column_of])
            slopes = np.linalg.solve(self.correlation[np.ix_(known, known)], self.correlation[np.ix_(known, unknown)])
            # Unlike a BLAS product, this sum does not depend on how many rows come together.
            predicted = np.zeros((len(rows), len(unknown)))
            for term, slope in zip(known, slopes, strict=True):
                predicted += terms[rows, term, None] * slope
            if noise is not None:
                left = self.correlation[np.ix_(unknown, unknown)] - self.correlation[np.ix_(unknown, known)] @ slopes
                numbers = np.flatnonzero([self.types[j].support is None for j in self.column_of[unknown]])
                factor = np.linalg.cholesky(left[np.ix_(numbers, numbers)])
                predicted[:, numbers] += noise[np.ix_(incomplete[rows], self.column_of[unknown[numbers]])] @ factor.T
            terms[np.ix_(rows, unknown)] = predicted
        terms = self.mean + self.scale * terms
        for j in np.flatnonzero(holes.any(axis=0)):
            values[incomplete[holes[:, j]], j] = _collapse(self.types[j], terms[holes[:, j]][:, self.column_of == j])
        return values

    def _expand(self, values: Floats) -> Floats:
        terms = np.empty((len(self.column_of), len(values)))
        for j, kind in enumerate(self.types):
            terms[self.column_of == j] = _terms(kind, values[:, j])
        return terms.T


def _terms(kind: ColumnType, x: Floats) -> Floats:
    if kind.support is not None:
        return np.asarray(x == kind.support[:, None], dtype=float)
    return kind.transform(x)


def _collapse(kind: ColumnType, terms: Floats) -> Floats:
    if kind.support is None:
        return kind.restore(terms[:, 0])
    allowed = (kind.support >= kind.low) & (kind.support <= kind.high)
    return kind.support[np.where(allowed, terms, -np.inf).argmax(axis=1)]
