"""Repeating a pooled analysis over a grid of assumptions.

Any `PooledEstimator` works: each point is a fresh fit from the same seed. Points that differ only in an imputer's
`_shift_parameters` share one fit of it. If it filled only y and the model is a `RefitsOutcomes`, each such point
costs one call, and no estimator is cloned.
"""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._core import Floats, Term, collect_warnings, run_tasks, spawn_generators, warn, warn_once_each
from .._fitting import HasComponents, RefitsOutcomes, combine, find_term, is_thread_safe, last_step, wald_table
from ..impute import Imputer
from ._classes import aligned_models, class_probabilities
from ._estimator import PooledEstimator
from ._fits import fit_each
from ._grid import describe_points, expand_grid, identity, zero_crossings
from ._pool import PooledResult, pool_models

_PREFIX = "imputer__"


class SensitivityResult:
    """The pooled results at each point of a grid; see `sensitivity_analysis`.

    Attributes
    ----------
    table : DataFrame
        A row for each point and term: the grid's keys, ``submodel``, ``term``, and the columns of the
        pooled summary, with 95% limits.
    parameters : list of str
        The columns of `table` that hold the grid's keys.
    """

    def __init__(self, table: pd.DataFrame, parameters: list[str]) -> None:
        self.table, self.parameters = table, parameters
        self._listed = pd.Series(0, table.index)  # which of several grids each row is from

    def summary(self, term: Term, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the rows of `table` for one term.

        Parameters
        ----------
        term : str or (submodel, term)
        level : float, default=0.95
            The confidence level.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios.

        Returns
        -------
        DataFrame
        """
        rows = self._rows(term).reset_index(drop=True)
        coef, se, df = (rows[column].to_numpy() for column in ("coef", "se", "df"))
        return rows.assign(**wald_table(rows.index, coef, se, df, level, exponentiate))

    def _rows(self, term: Term) -> pd.DataFrame:
        labels = pd.MultiIndex.from_frame(self.table[["submodel", "term"]].drop_duplicates())
        submodel, name = labels[find_term(labels, term)]
        return self.table[(self.table["submodel"] == submodel) & (self.table["term"] == name)]

    def tipping_point(self, term: Term, level: float = 0.95) -> pd.DataFrame:
        """Return the points where a term's confidence interval starts or stops covering 0.

        Each limit is interpolated linearly between neighbouring points, along each numeric key in turn.
        Over two groups' shifts the rows therefore trace the boundary of significance.

        Parameters
        ----------
        term : str or (submodel, term)
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            A column for each of the grid's keys. It has no rows if significance never changes.
        """
        rows = self.summary(term, level)
        lower, upper = rows["lower"].to_numpy(), rows["upper"].to_numpy()
        known = ~np.isnan(lower)
        if not known.any():
            raise ValueError(f"The term {term!r} has no confidence limits, being aliased or without a standard error.")
        if not known.all():
            warn(f"The term {term!r} has no confidence limits at {(~known).sum()} points, which are passed over.")
        rows, lower, upper = rows[known].reset_index(drop=True), lower[known], upper[known]
        listed = self._listed.reindex(self._rows(term).index, fill_value=0).to_numpy()[known]
        crossings = zero_crossings(rows[self.parameters], [lower, -upper], listed)
        if crossings.empty and len(set(zip(lower > 0, upper < 0, strict=True))) > 1:
            warn(
                f"The significance of {term!r} changes, but not between neighbours on a numeric scale, so no "
                "point can be interpolated. Read it from the result's summary(term)."
            )
        return crossings

    def _repr_html_(self) -> str:
        table = self.table.to_html(notebook=True, max_rows=10, show_dimensions=True)
        return f"<p>SensitivityResult over {escape(', '.join(self.parameters))}</p>{table}"

    def __repr__(self) -> str:
        return f"SensitivityResult over {', '.join(self.parameters)}\n{self.table}"


def sensitivity_analysis(
    pooled: PooledEstimator, X: Any, y: Any, param_grid: Any, n_jobs: int | None = None
) -> SensitivityResult:
    """Repeat a pooled analysis at every point of a grid, with the same random numbers at each.

    The data cannot show whether values are missing at random. This shows how far that assumption must
    fail before a conclusion changes (Moreno-Betancur 2013, chapters 6 and 7). A mixture's components, and
    the classes that ``latent_effect`` names, are numbered at every point as at the first.

    Parameters
    ----------
    pooled : PooledEstimator
        It is cloned, and need not be fitted. A ``random_state`` of None becomes one seed for all points.
    X, y
        The incomplete data.
    param_grid : dict, or list of dicts
        As for ``GridSearchCV``: any parameters of `pooled`, each with a list of values. In place of a
        list, a dict of lists crosses the groups: ``{"imputer__shift": {"control": ks, "treated": ks}}``.
    n_jobs : int, optional
        The number of joblib workers over the points. It does not change the result.

    Returns
    -------
    SensitivityResult

    References
    ----------
    Moreno-Betancur (2013), Regression modeling with missing outcomes, doctoral thesis, HAL tel-01223104.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> pooled = ck.PooledEstimator(ck.CureImputer(n_imputations=5, random_state=0), ck.MixtureCure())
    >>> result = ck.sensitivity_analysis(pooled, X, y, {"estimator__cure_after": [2700, 3000]})
    >>> list(result.table.columns[:4])
    ['estimator__cure_after', 'submodel', 'term', 'coef']
    >>> len(result.tipping_point(("incidence", "rx[Lev+5FU]")))
    0
    """
    if not isinstance(pooled, PooledEstimator):
        raise ValueError(
            f"pooled must be a PooledEstimator, such as PooledEstimator(imputer, estimator); got {pooled!r}."
        )
    grids = expand_grid(param_grid)
    points = [point for grid in grids for point in grid]
    seed = int(spawn_generators(None, 1)[0].integers(2**31))
    with collect_warnings() as notices:
        sources = _shared_fits(pooled, X, y, points, seed, n_jobs)
        done, references = _first_mixtures(pooled, X, y, points, seed, n_jobs)
        shared = (pooled, X, y, points, seed, sources, done, references)
        safe = is_thread_safe(pooled, *(value for point in points for value in point.values()))
        tables = run_tasks(_analyse, shared, range(len(points)), n_jobs=n_jobs, label="grid point", thread_safe=safe)
    warn_once_each(notices)
    described = describe_points(points)
    keys = described.iloc[np.repeat(np.arange(len(points)), [len(table) for table in tables])]
    table = pd.concat([keys.reset_index(drop=True), pd.concat(tables).reset_index()], axis=1)
    result = SensitivityResult(table, list(described.columns))
    result._listed[:] = np.repeat(np.arange(len(grids)), [len(grid) for grid in grids])[keys.index]
    return result


def _configured(pooled: PooledEstimator, point: Mapping[str, Any], seed: int) -> PooledEstimator:
    model = clone(pooled).set_params(**clone(dict(point), safe=False))
    unseeded = [key for key, value in model.get_params().items() if key.endswith("__random_state") and value is None]
    return model.set_params(**dict.fromkeys(unseeded, seed))


def _shifts(imputer: Any, point: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a point's parameters that the imputer can change without drawing again."""
    names = imputer._shift_parameters if isinstance(imputer, Imputer) else ()
    return {name: point[_PREFIX + name] for name in names if _PREFIX + name in point}


def _shared_fits(
    pooled: PooledEstimator, X: Any, y: Any, points: list[dict[str, Any]], seed: int, n_jobs: int | None
) -> dict[int, PooledEstimator]:
    """Fit once for each set of points that differ only in shifts, and return the fit that serves each point."""
    settings: dict[frozenset[tuple[str, str]], list[int]] = {}
    for number, point in enumerate(points):
        free = {_PREFIX + name for name in _shifts(point.get("imputer", pooled.imputer), point)}
        if free:
            setting = frozenset((key, "" if key in free else identity(value)) for key, value in point.items())
            settings.setdefault(setting, []).append(number)
    groups = [rows for rows in settings.values() if len(rows) > 1]
    models = [_configured(pooled, points[rows[0]], seed) for rows in groups]
    if len(models) == 1 and models[0].n_jobs is None:
        models[0].set_params(n_jobs=n_jobs)
    fits = run_tasks(_fit, (X, y), models, n_jobs=n_jobs, label="the shared fit", thread_safe=is_thread_safe(*models))
    return {row: fit for rows, fit in zip(groups, fits, strict=True) for row in rows}


def _first_mixtures(
    pooled: PooledEstimator, X: Any, y: Any, points: list[dict[str, Any]], seed: int, n_jobs: int | None
) -> tuple[dict[int, pd.DataFrame], dict[int, Floats]]:
    """Fit the first point with each number of components. Returns their summaries, and the classes for each point."""
    groups: dict[str, list[int]] = {}
    for number, point in enumerate(points):
        if any(isinstance(last_step(value), HasComponents) for value in (pooled.estimator, *point.values())):
            model = last_step(_configured(pooled, point, seed).estimator)
            if isinstance(model, HasComponents):
                groups.setdefault(str(model.n_components), []).append(number)
    done: dict[int, pd.DataFrame] = {}
    references: dict[int, Floats] = {}
    for first, *others in groups.values():
        fit = _configured(pooled, points[first], seed)
        done[first] = fit.set_params(n_jobs=fit.n_jobs or n_jobs).fit(X, y).summary()
        references |= dict.fromkeys(others, class_probabilities(fit.estimators_, fit.imputer_))
    return done, references


def _fit(data: tuple[Any, Any], model: PooledEstimator) -> PooledEstimator:
    model.fit(*data).summary()  # fails at once if the fits cannot be pooled
    return model


def _analyse(shared: tuple[Any, ...], number: int) -> pd.DataFrame:
    pooled, X, y, points, seed, sources, done, references = shared
    if number in done:
        return done[number]
    if number not in sources:
        model = _configured(pooled, points[number], seed)
        model._reference_classes = references.get(number)
        return model.fit(X, y).summary()
    source = sources[number]
    imputer = source.imputer_._shifted(**_shifts(source.imputer_, points[number]))
    return (_refit_together(source, imputer, X) or _refit_each(source, imputer, references.get(number))).summary()


def _refit_together(source: PooledEstimator, imputer: Any, X: Any) -> PooledResult | None:
    model: Any = source.estimators_[0]
    if not isinstance(model, RefitsOutcomes):
        return None
    outcomes = imputer._completed_outcomes()
    results = None if outcomes is None else model._fit_outcomes(X, outcomes)
    if results is None:
        return None
    return PooledResult(source.params_.index, combine(*results), getattr(model, "df_resid_", np.inf))


def _refit_each(source: PooledEstimator, imputer: Any, reference: Floats | None) -> PooledResult:
    return pool_models(aligned_models(fit_each(imputer, source.estimator, {}, 1), imputer, reference))
