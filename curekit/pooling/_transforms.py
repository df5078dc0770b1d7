"""Finding what a pipeline's steps make of the columns, so that the imputation model can hold the same terms.

The steps are fitted to a roughly filled table, and then shown rows that differ in one column at a time.
"""

import warnings
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._core import Floats, collect_warnings, listing, warn
from .._data import (
    Derived,
    Design,
    Feature,
    Schema,
    as_container,
    columns_of,
    read_table,
    resolve_features,
    take_rows,
)
from .._fitting import declared_model

_ROWS, _POINTS = 200, 400
_WIDEST_PRODUCT = 3
# What is left of an output's deviation, if terms explain it. The steps may work in single precision.
_EXPLAINED = 1e-4


def implied_features(estimator: Any, X: Any, y: Any) -> tuple[Feature, ...]:
    """Return the curves and products of X's columns that a pipeline makes; warn of what cannot be followed."""
    steps = _steps_before_model(estimator)
    if not steps:
        return ()
    with collect_warnings():  # the imputer gives them
        schema, values = read_table(X)
    holes, outcomes_missing = np.isnan(values), _has_holes(y)
    if not (holes.any() or outcomes_missing):
        return ()
    incomplete = np.flatnonzero(holes.any(axis=0)).tolist()
    try:
        # The real fits will give the steps' own warnings and errors.
        with collect_warnings(), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            probe = _Probe(steps, schema, X, y, values)
            features, lost = probe.features()
            lost |= probe.misread(declared_model(estimator))
    except Exception:
        features, lost = [], set(incomplete)
    names = [schema.names[j] for j in sorted(lost) if outcomes_missing or j in incomplete]
    if names:
        warn(
            f"The imputer cannot follow what the pipeline makes of {'' if outcomes_missing else 'the incomplete '}"
            f"{listing(names)}, so any effect that is not linear in a column is biased toward 0. Drop that step, and "
            "give the model a formula in the columns of X, such as "
            "features='log(size) + ns(age, 3) + arm * age + I(weight / height^2)'."
        )
    return tuple(features)


def _has_holes(y: Any) -> bool:
    """Tell whether visits or causes are missing. They too are imputed from the terms that the steps make."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    return any(np.any(pd.isna(np.asarray(part))) for part in ([y[name] for name in fields] if fields else [y]))


def _steps_before_model(estimator: Any) -> list[Any]:
    if hasattr(estimator, "refit") and hasattr(estimator, "cv"):
        return _steps_before_model(estimator.estimator)
    if not isinstance(estimator, Pipeline):
        return []
    own = [step for _, step in estimator.steps[:-1] if step is not None and not isinstance(step, str)]
    return own + _steps_before_model(estimator[-1])


class _Probe:
    """Fitted steps, and what they return for some rows with observed values in their holes."""

    def __init__(self, steps: list[Any], schema: Schema, X: Any, y: Any, values: Floats) -> None:
        self.schema, self.X, self.observed = schema, as_container(X), [x[~np.isnan(x)] for x in values.T]
        self.rng, holes = np.random.default_rng(0), np.isnan(values)
        cells = {
            j: (np.flatnonzero(own), self.rng.choice(self.observed[j], own.sum()))
            for j, own in enumerate(holes.T)
            if own.any()
        }
        table, self.steps = schema.fill(X, cells), [clone(step) for step in steps]
        for step in self.steps:
            table = (
                step.fit_transform(table, y) if hasattr(step, "fit_transform") else step.fit(table, y).transform(table)
            )
        self.made = read_table(_dense(table))[0]
        self.rows = np.column_stack([self._draw(j, _ROWS + 3 * len(values.T)) for j in range(len(values.T))])
        self.outputs = self(self.rows)

    def _draw(self, column: int, size: int) -> Floats:
        """Draw among distinct values, so that rare levels occur."""
        return self.rng.choice(np.unique(self.observed[column]), size)

    def __call__(self, rows: Floats) -> Floats:
        every = np.arange(len(rows))
        table = self.schema.fill(take_rows(self.X, every % len(self.X)), {j: (every, x) for j, x in enumerate(rows.T)})
        for step in self.steps:
            table = step.transform(table)
        return self.made.encode(_dense(table), "")

    def _explained(self, features: list[Feature], outputs: Floats, rows: Floats | None = None) -> np.ndarray:
        rows = self.rows if rows is None else rows
        matrix = Design(self.schema, rows, features).matrix(rows)
        left = outputs - matrix @ np.linalg.lstsq(matrix, outputs)[0]
        return np.asarray(left.std(axis=0) <= _EXPLAINED * outputs.std(axis=0) + 1e-12 * np.abs(outputs).max(axis=0))

    def features(self) -> tuple[list[Feature], set[int]]:
        """Return the terms that make up the outputs, and the columns of the outputs that none do."""
        n_columns = self.rows.shape[1]
        main: list[Feature] = [(j,) for j in range(n_columns)]
        curved = np.flatnonzero(~self._explained(main, self.outputs))
        if not len(curved):
            return [], set()
        moves = np.empty((n_columns, self.outputs.shape[1]), dtype=bool)
        for j in range(n_columns):
            rows = self.rows.copy()
            rows[:, j] = self._draw(j, len(rows))
            moves[j] = np.abs(self(rows) - self.outputs).max(axis=0) > 1e-9 * self.outputs.std(axis=0)
        features, lost = list[Feature](), set[int]()
        for j in range(n_columns):
            own = [k for k in curved.tolist() if moves[j, k] and moves[:, k].sum() == 1]
            features += self._curves(j, own) if own else []
        for k in [k for k in curved if moves[:, k].sum() > 1]:
            columns = np.flatnonzero(moves[:, k]).tolist()
            few = len(columns) <= _WIDEST_PRODUCT
            products = [each for size in range(1, len(columns) + 1) if few for each in combinations(columns, size)]
            if few and self._explained([*products], self.outputs[:, [k]])[0]:
                features += products
            else:
                lost.update(columns)
        return list(dict.fromkeys(features)), lost

    def _curves(self, column: int, outputs: list[int]) -> list[Feature]:
        """Return the outputs that are functions of one number, as tables over its values."""
        points = np.unique(self.observed[column])
        if len(points) > _POINTS:  # closer together toward the ends, where the values lie far apart
            points = points[
                np.unique(np.rint((1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2 * (len(points) - 1)).astype(int))
            ]
        rows = self.rows[np.zeros(len(points), dtype=np.intp)]
        rows[:, column] = points
        heights, features, limits = self(rows), list[Feature](), self._limits(column, points)
        for k in outputs:
            # A factor that a step cuts from the number has a term for each level.
            levels = self.made.columns[k].levels
            for curve in (
                [heights[:, k]] if levels is None else [1.0 * (heights[:, k] == j) for j in range(1, len(levels))]
            ):
                if not self._explained([(column,), *features], curve[:, None], rows)[0]:
                    name = f"f{len(features) + 1}({self.schema.names[column]})"
                    table = (*points.tolist(), *curve.tolist())
                    features.append((Derived(name, (name,), ("column", column), "table", table, limits),))
        return [(column,), *features]

    def _limits(self, column: int, points: Floats) -> tuple[float, float]:
        """Return how far beyond its observed `points` a column may go before the steps fail, as a logarithm at 0."""

        def works(value: float) -> bool:
            row = self.rows[:1].copy()
            row[0, column] = value
            try:
                return bool(np.isfinite(self(row)).all())
            except Exception:
                return False

        first, last = float(points[0]), float(points[-1])
        low = -np.inf if works(0.0 if first >= 0 else 2 * first - last) else first
        near_zero = 1.0 if (points % 1 == 0).all() else first / 100
        return near_zero if low > 0 and works(near_zero) else low, np.inf if works(2 * last - first) else last

    def misread(self, model: Any) -> set[int]:
        """Return the columns in the model's products and functions, if a step moved or changed those they name."""
        given = getattr(model, "features", None)
        lost, parts = set[int](), list(given.values()) if isinstance(given, dict) else [given]
        listed = [(part, resolve_features(part, self.made, [""], self.outputs)[""]) for part in parts]
        for part, feature in ((part, each) for part, features in listed for each in features):
            if len(feature) == 1 and isinstance(feature[0], int):
                continue
            outputs = self.outputs[:, columns_of(feature)]
            names = [self.made.names[k] for k in columns_of(feature)]
            if not set(names) <= set(self.schema.names):
                continue  # `Imputer.adopt` warns of those
            sources = [self.schema.names.index(name) for name in names]
            if not all(self._explained([(j,)], outputs[:, [k]])[0] for k, j in enumerate(sources)):
                others = range(self.rows.shape[1])
                lost |= {
                    *sources,
                    *(j for j in others if not self._explained([(i,) for i in others if i != j], outputs).all()),
                }
            elif not np.array_equal(outputs, self.rows[:, sources]) and not self._spans(part, feature):
                lost.update(sources)
        return lost

    def _spans(self, part: Any, feature: Feature) -> bool:
        """Tell whether a submodel, read in the columns of X, holds a term of it that is made from rescaled ones."""
        try:
            features = resolve_features(part, self.schema, [""], self.rows)[""]
        except ValueError:  # the imputer says what it cannot read
            return True
        return bool(self._explained(features, Design(self.made, self.outputs, [feature]).matrix(self.outputs)).all())


def _dense(table: Any) -> Any:
    return table.toarray() if sparse.issparse(table) else table
