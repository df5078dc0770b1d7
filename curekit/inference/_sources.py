"""From an estimator and a table to the fitted models inside it, and the complete rows that each one reads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core import Floats, Ints, warn
from .._data import Schema, as_container
from .._fitting import FillsHoles, Model, TableEstimator, best_fit
from ..pipeline import imputed_once
from ..pooling import PooledEstimator

Setter = Callable[[Any], Any]
"""Returns a table with one column set to a value in every row."""


@dataclass(frozen=True)
class Rows:
    """Complete rows as a model reads them, once for each arm. Row i stands for row `origin[i]` of X, in order."""

    arms: Sequence[Floats]
    origin: Ints

    @cached_property
    def edges(self) -> Ints:
        """Where the rows that stand for each row of X begin, followed by their end."""
        return np.append(np.flatnonzero(np.diff(self.origin, prepend=-1)), len(self.origin))

    def blocks(self, most_rows: int, most_runs: int) -> Iterator[tuple[slice, Ints]]:
        """Yield a few rows of X at a time: the slice of their complete rows, and their edges within it."""
        edges, start = self.edges, 0
        while start < len(edges) - 1:
            reach = int(np.searchsorted(edges, edges[start] + most_rows, side="right")) - 1
            stop = max(min(reach, start + most_runs), start + 1)
            yield slice(edges[start], edges[stop]), edges[start : stop + 1] - edges[start]
            start = stop


@dataclass(frozen=True)
class Chain:
    """Fitted transformers, and the model or pooled estimator that they lead to."""

    steps: list[Any]
    final: Any

    @classmethod
    def of(cls, estimator: Any) -> "Chain":
        """Open pipelines and searches, however deeply nested."""
        steps, estimator = [], best_fit(estimator)
        while isinstance(estimator, Pipeline):
            steps += [step for _, step in estimator.steps[:-1] if step is not None and not isinstance(step, str)]
            estimator = best_fit(estimator[-1])
        return cls(steps, estimator)


class Fits:
    """The one fitted model inside an estimator, or its fit to each imputation. `caller` is named in messages."""

    def __init__(self, estimator: Any, caller: str) -> None:
        if not hasattr(estimator, "fit") or isinstance(estimator, type):
            raise ValueError(f"{caller} takes a fitted model; got a {type(estimator).__name__}.")
        check_is_fitted(estimator)
        self.outer = outer = Chain.of(estimator)
        self.pooled = outer.final if isinstance(outer.final, PooledEstimator) else None
        self.chains = [Chain.of(fit) for fit in self.pooled.estimators_] if self.pooled else [Chain([], outer.final)]
        self.models: list[Model] = [chain.final for chain in self.chains]
        if not isinstance(self.chains[0].final, Model):
            raise ValueError(f"{caller} needs one of curekit's models, and got a {type(self.models[0]).__name__}.")
        self.transforms = any(not isinstance(step, FillsHoles) for step in outer.steps + self.chains[0].steps)
        if imputed_once(best_fit(estimator)):
            warn(
                f"This pipeline imputed missing values once, so {caller} understates the uncertainty. Use "
                "PooledEstimator(imputer, estimator), which pools several imputations."
            )

    @property
    def schema(self) -> Schema | None:
        """What the columns of X held at `fit`, if the first step is curekit's."""
        first = self.outer.steps[0] if self.outer.steps else self.pooled.imputer_ if self.pooled else self.models[0]
        return first._schema if isinstance(first, TableEstimator) else None

    def tables(self, X: Any) -> Iterator[Any] | None:
        """Return each fit's own completed table, before its transformers, if X is the table that was imputed."""
        return None if self.pooled is None or self.outer.steps else self.pooled._own_tables(X)

    def for_predictions(self, X: Any) -> Iterator[Rows]:
        """Yield each fit's rows. The fits share out the completions of a row with holes, as their predictions do."""
        X, origin = _transform(self.outer.steps, _table(X), None)
        imputer = self.pooled.imputer_ if self.pooled else None
        found = imputer._completions(X, len(self.chains), converted=False) if isinstance(imputer, FillsHoles) else None
        for number, chain in enumerate(self.chains):
            own = (X, origin) if found is None else (found.sets(number), _follow(origin, found.rows))
            yield _read(chain, *own, ())

    def for_averages(self, X: Any, setters: Sequence[Setter]) -> Iterator[Rows]:
        """Yield each fit's rows in each arm. A hole is filled given the row as it was, before a column is set."""
        X, origin, steps = _table(X), None, self.outer.steps
        if (tables := self.tables(X)) is not None:
            yield from (_read(chain, table, None, setters) for chain, table in zip(self.chains, tables, strict=True))
            return
        steps = [*steps, _Completer(self.pooled.imputer_)] if self.pooled else steps
        first = steps[0] if steps else None
        if isinstance(first, FillsHoles) and (found := first._completions(X, converted=False)) is not None:
            X, origin = found.sets(0), found.rows
        for chain in self.chains:
            yield _read(Chain(steps + chain.steps, chain.final), X, origin, setters)


class _Completer(FillsHoles):
    """A pooled estimator's imputer as a step, which leaves a table in its own container."""

    def __init__(self, imputer: Any) -> None:
        self.imputer = imputer

    def _completions(self, X: Any, n_sets: int = 1, converted: bool = True) -> Any:
        return self.imputer._completions(X, n_sets, converted=False) if isinstance(self.imputer, FillsHoles) else None

    def transform(self, X: Any) -> Any:
        return X


def _table(X: Any) -> Any:
    X = as_container(X)
    if not X.shape[0]:
        raise ValueError("X has no rows.")
    return X


def _follow(origin: Ints | None, rows: Ints) -> Ints:
    return rows if origin is None else origin[rows]


def _transform(steps: Sequence[Any], X: Any, origin: Ints | None) -> tuple[Any, Ints | None]:
    for step in steps:
        found = step._completions(X) if isinstance(step, FillsHoles) else None
        X, origin = (step.transform(X), origin) if found is None else (found.sets(0), _follow(origin, found.rows))
    return X, origin


def _read(chain: Chain, X: Any, origin: Ints | None, setters: Sequence[Setter]) -> Rows:
    model, tables = chain.final, [_transform(chain.steps, table, origin) for table in [s(X) for s in setters] or [X]]
    arms = [model._quantity_rows(table) for table, _ in tables]
    rows = np.arange(len(arms[0])) if tables[0][1] is None else tables[0][1]
    if model._fills_holes and np.isnan(arms[0]).any():
        actual = model._quantity_rows(_transform(chain.steps, X, None)[0]) if setters else arms[0]
        found = model._complete_rows(actual if len(actual) == len(rows) else arms[0])
        filled, rows = found.sets(0), rows[found.rows]
        arms = [np.where(np.isnan(arm[found.rows]), filled, arm[found.rows]) for arm in arms]
    return Rows(arms, rows)
