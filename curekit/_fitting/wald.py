"""Tests and contrasts of coefficients, for one fit or for pooled ones."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._core import Floats, Term, listing
from .._data import Design, Schema, feature_name
from .summary import find_term, find_terms, wald_table


class WaldTest(NamedTuple):
    """The result of a joint test; see `PooledResult.wald_test`.

    Attributes
    ----------
    statistic : float
        The F statistic. Where `df2` is infinite, `df1` times it is the chi-squared statistic.
    df1 : int
        The number of terms tested.
    df2 : float
        The denominator's degrees of freedom.
    p_value : float
    """

    statistic: float
    df1: int
    df2: float
    p_value: float


def f_test(statistic: float, df1: int, df2: float) -> WaldTest:
    """Refer a statistic to the F distribution, or with infinite `df2` to its limit."""
    p_value = special.chdtrc(df1, df1 * statistic) if df2 > 1e10 else special.fdtrc(df1, df2, statistic)
    return WaldTest(float(statistic), df1, float(df2), float(p_value))


def quadratic_form(estimate: Floats, covariance: Floats) -> float:
    """Return the squared length of an estimate in its own metric, whatever the units of its parts."""
    scale = np.sqrt(covariance.diagonal())
    if not (scale > 0).all() or np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-12:
        raise np.linalg.LinAlgError("The covariance is singular.")
    return float((estimate / scale) @ np.linalg.solve(covariance / np.outer(scale, scale), estimate / scale))


def combination(weights: Floats, estimate: Floats, *covariances: Floats) -> list[Floats]:
    """Return rows of weights times an estimate, and each covariance of that. Terms without weight may be NaN."""
    used = weights.any(axis=0)
    own = weights[:, used]
    return [own @ estimate[used], *(own @ covariance[np.ix_(used, used)] @ own.T for covariance in covariances)]


def terms_by_feature(designs: Mapping[str, Design], schema: Schema) -> dict[tuple[str, str], list[tuple[str, str]]]:
    """Return the estimated terms of each submodel and feature. A model's own column, such as a time, is one term."""
    groups: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for submodel, design in designs.items():
        for feature, term in zip(design.features, design.kept_names, strict=True):
            if feature:
                own = any(isinstance(factor, int) and factor >= len(schema.columns) for factor in feature)
                groups.setdefault((submodel, term if own else feature_name(feature, schema)), []).append(
                    (submodel, term)
                )
    return groups


def chi_squared_table(tests: Sequence[WaldTest], index: pd.Index) -> pd.DataFrame:
    """Return tests on the chi-squared scale, with the denominators' degrees of freedom if any is finite."""
    table = pd.DataFrame(tests, index=index, columns=list(WaldTest._fields)).astype({"df1": int})
    table = table.assign(statistic=table["statistic"] * table["df1"]).rename(columns={"df1": "df"})
    return table[["statistic", "df", "p_value", *["df2"] * bool(np.isfinite(table["df2"].to_numpy(float)).any())]]


class TestsCoefficients:
    """Offers `wald_test` and `contrast`."""

    params_: pd.Series
    covariance_: pd.DataFrame

    def _check_testable(self) -> None:
        """Raise unless there are coefficients with a covariance."""

    def _wald(self, weights: Floats) -> WaldTest:
        """Test that every row of weights gives 0."""
        raise NotImplementedError

    def _contrast_df(self, weights: Floats) -> float:
        """Return the degrees of freedom of a weighted sum of `params_`."""
        raise NotImplementedError

    def _weights(self, hypotheses: Sequence[Any]) -> Floats:
        """Return a row of weights over `params_` for each dict of weights by term."""
        index, weights = self.params_.index, np.zeros((len(hypotheses), len(self.params_)))
        for row, given in zip(weights, hypotheses, strict=True):
            if not isinstance(given, Mapping | pd.Series):
                raise ValueError(f"A contrast is a dict of weights by term, as in {{'age': 10}}; got {given!r}.")
            for term, weight in given.items():
                if not isinstance(weight, Real) or not np.isfinite(float(weight)):
                    raise ValueError(f"The weight of {term!r} must be a finite number; got {weight!r}.")
                row[find_term(index, term)] += float(weight)
            if not row.any():
                raise ValueError("A contrast needs at least one term with a weight other than 0.")
        absent = weights.any(axis=0) & ~(self.covariance_.to_numpy().diagonal() > 0)
        if absent.any():
            raise ValueError(f"{listing(index[absent])} cannot be tested, being aliased or without a standard error.")
        return weights

    def wald_test(self, terms: Term | Sequence[Term] | Sequence[Mapping[Term, float]]) -> WaldTest:
        """Test that several coefficients, or several contrasts of them, are all zero.

        After imputation this is the D1 statistic of Li, Raghunathan and Rubin (1991).

        Parameters
        ----------
        terms : list
            Each is ``(submodel, term)``, or a bare term if that is unique; or each is a dict, as for `contrast`.

        Returns
        -------
        WaldTest
        """
        self._check_testable()
        listed: Any = [terms] if isinstance(terms, Mapping) else terms
        if not isinstance(listed, list | tuple) or not any(isinstance(each, Mapping) for each in listed):
            listed = [{self.params_.index[k]: 1.0} for k in find_terms(self.params_.index, listed)]
        if not listed:
            raise ValueError("terms is empty; name at least one term to test.")
        weights = self._weights(listed)
        try:
            return self._wald(weights)
        except np.linalg.LinAlgError as error:
            names = listing(self.params_.index[weights.any(axis=0)])
            raise ValueError(f"The covariance of {names} is singular; test fewer terms or contrasts.") from error

    def contrast(self, weights: Mapping[Term, float], level: float = 0.95) -> pd.Series:
        """Estimate a weighted sum of coefficients, such as the difference between two treatments.

        Parameters
        ----------
        weights : dict
            The weight of each ``(submodel, term)``, or of a bare term if that is unique.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        Series
            ``coef``, ``se``, ``lower``, ``upper``, ``p_value`` and ``df``.
        """
        self._check_testable()
        row = self._weights([weights])
        estimate, variance = combination(row, self.params_.to_numpy(), self.covariance_.to_numpy())
        df = self._contrast_df(row[0])
        return (
            wald_table(pd.Index(["contrast"]), estimate, np.sqrt(variance[0]), df, level, False).assign(df=df).iloc[0]
        )


class TestsFeatures(TestsCoefficients):
    """Offers `anova` too."""

    def _terms_by_feature(self) -> dict[tuple[str, str], list[tuple[str, str]]]:
        raise NotImplementedError

    def anova(self) -> pd.DataFrame:
        """Test each feature as a whole, such as a factor's levels or a spline's terms, given all the others.

        These are the tests of `wald_test`. A product is a feature of its own, so the test of one of its factors is
        of that factor's effect where the other is 0, or at its reference level.

        Returns
        -------
        DataFrame indexed by ``submodel`` and ``feature``
            ``statistic``, on the chi-squared scale, ``df`` and ``p_value``. With several submodels, those under
            ``all`` test a feature in all of them at once. Where ``statistic / df`` is referred to an F distribution,
            ``df2`` has its denominator's degrees of freedom.
        """
        self._check_testable()
        groups = self._terms_by_feature()
        if len({submodel for submodel, _ in groups}) > 1:
            for (_, feature), terms in list(groups.items()):
                groups["all", feature] = groups.get(("all", feature), []) + terms
        index = pd.MultiIndex.from_arrays(list(zip(*groups, strict=True)) or [(), ()], names=["submodel", "feature"])
        return chi_squared_table([self.wald_test(terms) for terms in groups.values()], index)
