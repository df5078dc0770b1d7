"""Rubin's rules for estimates from anywhere."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core import Floats, IdentifiabilityWarning, listing, warn
from .._fitting import Combined, Model, TestsCoefficients, combine, term_index, wald_table
from .._fitting import WaldTest as _WaldTest

WaldTest = _WaldTest


class PooledResult(TestsCoefficients):
    """Estimates combined over imputations; see `pool`.

    Attributes
    ----------
    params_ : Series
        The pooled estimates.
    covariance_ : DataFrame
        Their covariance: that within imputations, plus that between them.
    """

    _models: Sequence[Model] = ()
    """The fits, if they can give the degrees of freedom of any contrast."""

    def __init__(self, index: pd.Index, combined: Combined, df_complete: Any) -> None:
        self._combined, self._df_complete = combined, np.broadcast_to(np.asarray(df_complete, float), len(index))
        self.params_ = pd.Series(combined.estimate, index=index, name="coef")
        self.covariance_ = pd.DataFrame(combined.total, index=index, columns=index)

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the pooled estimates with their standard errors, confidence limits and p-values.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios. ``se`` and ``mc_error`` stay on the log scale.

        Returns
        -------
        DataFrame
            Beside the usual columns: ``df``, Barnard and Rubin's degrees of freedom; ``fmi``, the fraction
            of missing information; and ``mc_error``, the standard error of ``coef`` that comes from using
            finitely many imputations.
        """
        combined = self._combined
        df, se = combined.df(self._df_complete), np.sqrt(combined.total.diagonal())
        table = wald_table(self.params_.index, combined.estimate, se, df, level, exponentiate)
        return table.assign(df=df, fmi=combined.fmi(self._df_complete), mc_error=combined.mc_error)

    def _wald(self, weights: Floats) -> WaldTest:
        return self._combined.wald(weights, min(map(self._complete_df, weights)))

    def _complete_df(self, weights: Floats) -> float:
        if self._models:
            return float(np.mean([model._contrast_df(weights) for model in self._models]))
        return float(self._df_complete[weights != 0].min())

    def _contrast_df(self, weights: Floats) -> float:
        return float(self._combined.mapped(weights[None]).df(self._complete_df(weights))[0])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(notebook=True)
        return f"<p>PooledResult of {self._combined.n_imputations} imputations</p>{table}"

    def __repr__(self) -> str:
        return f"PooledResult of {self._combined.n_imputations} imputations\n{self.summary()}"


def pool(estimates: Any, covariances: Any, df_complete: Any = np.inf) -> PooledResult:
    """Combine the results of analysing each imputation, by Rubin's rules.

    The estimates should be on a scale where they are roughly normal, such as log ratios.

    Parameters
    ----------
    estimates : array-like of shape (n_imputations, n_terms) or (n_imputations,)
        A data frame, or a list of series, names the terms; otherwise they are ``x0``, ``x1``, ….
    covariances : array-like of shape (n_imputations, n_terms, n_terms)
        Their covariance matrices; for a single term, its variances will do. Data frames are matched to
        the terms by name.
    df_complete : float or array-like of shape (n_terms,), default=inf
        The residual degrees of freedom that the analysis would have with no missing values.

    Returns
    -------
    PooledResult

    References
    ----------
    Rubin (1987), Multiple Imputation for Nonresponse in Surveys. Barnard and Rubin (1999), Biometrika 86.

    Examples
    --------
    >>> import curekit as ck
    >>> ck.pool([0.9, 1.0, 1.1], [0.04, 0.04, 0.04]).summary()[["coef", "se", "df"]].round(3).values
    array([[ 1.   ,  0.231, 32.   ]])
    """
    index, values = _read_estimates(estimates)
    n_imputations, n_terms = values.shape
    df = np.asarray(df_complete)
    if df.dtype.kind not in "iuf" or df.shape not in ((), (n_terms,)) or not ((df > 0) | np.isnan(values[0])).all():
        raise ValueError(f"df_complete must be positive or infinite, for all terms or for each; got {df_complete!r}.")
    if n_imputations < 2:
        raise ValueError(f"Rubin's rules need at least 2 imputations; got {n_imputations}.")
    matrices = np.array([_in_order(matrix, index) for matrix in covariances], dtype=float)
    if n_terms == 1 and matrices.size == n_imputations:
        matrices = matrices.reshape(-1, 1, 1)
    if matrices.shape != (n_imputations, n_terms, n_terms):
        raise ValueError(
            f"covariances must have shape {(n_imputations, n_terms, n_terms)}, one matrix for each imputation; got "
            f"{matrices.shape}. For standard errors alone, pass numpy.diag(se**2) for each."
        )
    if (matrices.diagonal(axis1=1, axis2=2) < 0).any() or np.isinf(matrices).any() or np.isinf(values).any():
        raise ValueError("Estimates and covariances must be finite, and variances at least 0.")
    if index is None or not isinstance(index, pd.MultiIndex):
        names = [f"x{k}" for k in range(n_terms)] if index is None else index
        index = term_index([("outcome", str(name)) for name in names])
    absent = np.isnan(values).sum(axis=0)
    partly = (absent > 0) & (absent < n_imputations)
    if partly.any():
        warn(
            f"Only some imputations have an estimate of {listing(index[partly])}, so it is pooled as NaN. The terms "
            "that it is aliased with mean different things in different imputations, and their pooled values are "
            "not valid; drop the redundant column.",
            IdentifiabilityWarning,
        )
    return PooledResult(index, combine(values, matrices), df)


def pool_models(models: Sequence[Any]) -> PooledResult:
    """Pool fitted models. Their complete-data degrees of freedom, if they have any, are averaged."""
    estimates = [model.params_ for model in models]
    _read_estimates(estimates)  # refuses fits with different terms
    df = np.mean([getattr(model, "df_resid_", np.inf) for model in models], axis=0)
    result = pool(estimates, [model.covariance_ for model in models], df)
    if all(isinstance(model, Model) and model.params_.index.equals(result.params_.index) for model in models):
        result._models = models if np.isfinite(df).any() else ()
    return result


def _read_estimates(estimates: Any) -> tuple[pd.Index | None, Floats]:
    if isinstance(estimates, pd.DataFrame):
        return estimates.columns, estimates.to_numpy(dtype=float)
    estimates = list(estimates)
    index = estimates[0].index if estimates and isinstance(estimates[0], pd.Series) else None
    values = np.array([_in_order(estimate, index) for estimate in estimates], dtype=float)
    if values.ndim > 2:
        raise ValueError(f"estimates must be imputations by terms; got shape {values.shape}.")
    return index, values[:, None] if values.ndim == 1 else values


def _in_order(labelled: Any, index: pd.Index | None) -> Any:
    """Return a series or a square frame as an array in the order of `index`."""
    if index is None or not isinstance(labelled, pd.Series | pd.DataFrame):
        return labelled
    if not all(axis.equals(index) for axis in labelled.axes):
        for axis in labelled.axes:
            if set(axis) != set(index):
                raise ValueError(
                    f"The imputations' results have different terms ({listing(set(axis) ^ set(index))}); fit the "
                    "same model to each."
                )
        labelled = labelled.loc[index] if labelled.ndim == 1 else labelled.loc[index, index]
    return labelled.to_numpy()
