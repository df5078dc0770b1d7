"""Keeping an imputation from the mixed model compatible with the regression of one visit."""

from collections.abc import Collection
from typing import Any, Self

from .._core.composite import declared_model
from .._core.terms import Feature, resolve_features
from .._core.typing import Features
from .._core.warnings import warn
from ..longitudinal import VisitRegression
from ._base import Imputer


class VisitImputer(Imputer):
    """An imputer that can draw visits from a mixed model."""

    _analysis: tuple[Features, bool] | None = None
    """The features of the enclosing `VisitRegression`, and whether it sees X as it is."""

    def adopt(self, estimator: Any, X: Any) -> Self:
        """Return an unfitted copy that follows an analysis model, or that has the terms of a `VisitRegression`.

        Parameters
        ----------
        estimator : estimator
            The analysis model.
        X : array or data frame
            The covariates of the data that will be imputed.

        Returns
        -------
        imputer
            Fit it as it is: a clone does not keep the regression's terms.
        """
        adopted, final = super().adopt(estimator, X), declared_model(estimator)
        if isinstance(final, VisitRegression):
            adopted._analysis = final.features, final is estimator
        return adopted

    def _analysed_terms(self, usable: Collection[int]) -> list[Feature]:
        """Return the regression's terms in the `usable` columns, whose effects must be free to change with time."""
        if self._analysis is None:
            return []
        features, direct = self._analysis
        try:
            terms = resolve_features(features, self._schema, ["outcome"])["outcome"]
        except ValueError as error:
            if direct:
                raise
            terms = []
            warn(
                f"{type(self).__name__} cannot follow the features of the pipeline's model, so any products among "
                f"them are biased toward 0. Give it a `model` that has them, in terms of X. ({error})"
            )
        terms = terms if direct else [*((j,) for j in usable), *terms]
        return [term for term in terms if set(term) <= set(usable)]
