"""Regression and classification on two factors with ordered effects."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ..._core import (
    DataWarning,
    Floats,
    IdentifiabilityWarning,
    Seed,
    check_flag,
    check_number,
    check_same_length,
    check_weights,
    listing,
    warn,
)
from ..._data import as_numbers
from ..._fitting import all_or_nothing
from ._base import OrderedSelection
from ._sampler import Totals
from ._table_checks import warn_of_misfit


class OrderedSelectionRegressor(RegressorMixin, OrderedSelection):
    """Bayesian analysis of a two-way table of means that follow an order, with selection of steps and interactions.

    The first column of X gives the rows of the table, and the second its columns; cells may be empty. A step is the
    difference between neighbouring levels of one factor at the reference level of the other. An interaction is a
    cell's departure from the sum of the steps. Either can be exactly 0, and results average over those models
    (Beesley 2018, chapter VI). Errors are normal, with one variance.

    Parameters
    ----------
    ordered : "both" or a column, default="both"
        The factors along which the means are monotone. Each must be numeric or an ordered categorical.
    prior : {"collapsed_hierarchy", "collapsed", "ordered", "hierarchy", "none"}, default="collapsed_hierarchy"
        Order, selection and hierarchy; order and selection; order alone; selection and hierarchy; or none of them.
    hierarchy : {"weak", "strong"}, default="weak"
        Under the two priors with a hierarchy, an interaction needs a main effect of either factor, or of both.
    increasing : bool or dict from column to bool, default=True
        The direction of the order. The first levels are the reference, except that a falling factor beside a rising
        one has its last.
    mean_variance : float, default=100
        A main effect is normal about a mean of its own, which is normal about 0 with this variance.
    precision_shape, precision_rate : float, default=3 and 1
        The gamma prior of each effect's precision.
    residual_shape, residual_rate : float, default=0.001
        The gamma prior of the residual precision.
    standardize : bool, default=True
        Apply the priors to y centred and divided by its pooled deviation within cells. Results are in y's own units.
    prior_only : bool, default=False
        Switch the likelihood off, to see what the prior implies.
    n_chains : int, default=4
    n_draws, n_warmup : int, default=5000 and 500
        The sweeps of each chain that are kept, and those before them.
    n_jobs : int, optional
    random_state : int or generator, optional
    verbose : "auto" or bool, default="auto"
        Show a progress bar. ``"auto"`` does so in a terminal or a notebook, after two seconds.

    Attributes
    ----------
    cell_means_, cell_sds_, cell_counts_ : DataFrame
        The posterior mean and deviation of each cell's mean, and its number of subjects.
    row_steps_, column_steps_ : Series
        The posterior probability that the step to each level from the one before is not 0. `summary` has the sizes.
        Read the two together: a step can be all but certain, and yet tiny.
    interactions_ : DataFrame
        The posterior probability that each interaction is not 0.
    params_, covariance_, inclusion_, rhat_, ess_
        Indexed by term, in the submodels ``cell_mean``, ``step``, ``interaction`` and ``residual``.
    draws_ : dict of arrays of chains by draws
    converged_ : bool

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_toothgrowth()
    >>> model = ck.OrderedSelectionRegressor(ordered="dose", random_state=0).fit(X, y)
    >>> model.cell_means_.loc["OJ"].round().tolist()
    [13.0, 23.0, 26.0]
    >>> model.column_steps_.round(1).to_dict()
    {1.0: 1.0, 2.0: 0.8}
    """

    _family = "gaussian"

    def __init__(
        self,
        ordered: Hashable = "both",
        prior: str = "collapsed_hierarchy",
        hierarchy: str = "weak",
        *,
        increasing: bool | Mapping[Hashable, bool] = True,
        mean_variance: float = 100.0,
        precision_shape: float = 3.0,
        precision_rate: float = 1.0,
        residual_shape: float = 0.001,
        residual_rate: float = 0.001,
        standardize: bool = True,
        prior_only: bool = False,
        n_chains: int = 4,
        n_draws: int = 5000,
        n_warmup: int = 500,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        super().__init__(
            ordered,
            prior,
            hierarchy,
            increasing=increasing,
            mean_variance=mean_variance,
            precision_shape=precision_shape,
            precision_rate=precision_rate,
            prior_only=prior_only,
            n_chains=n_chains,
            n_draws=n_draws,
            n_warmup=n_warmup,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.residual_shape = residual_shape
        self.residual_rate = residual_rate
        self.standardize = standardize

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array or data frame with two columns
        y : array of numbers
        sample_weight : array, optional
            Frequencies.

        Returns
        -------
        self
        """
        check_flag("standardize", self.standardize)
        values = self._read_factor_table(X, y, sample_weight)
        outcome = as_numbers(_read_outcome(y, len(values)), "y")
        _refuse_rows(np.isinf(outcome), "infinite")
        weight = check_weights(sample_weight, len(values))
        values, outcome, weight = (array[weight > 0] for array in (values, outcome, weight))
        if np.ptp(outcome) == 0:
            raise ValueError(f"y is {outcome[0]:g} in all {len(outcome)} sample(s); there is nothing to learn from it.")

        centre, unit = 0.0, 1.0
        if self.standardize:  # squares of the raw outcome could overflow
            centre, unit = float(np.average(outcome, weights=weight)), float(np.ptp(outcome))
        totals = self._tabulate(values, (outcome - centre) / unit, weight, binomial=False)
        scale = _deviation(totals) if self.standardize else 1.0
        prior = self._read_prior(
            residual_shape=check_number("residual_shape", self.residual_shape, 1e-6),
            residual_rate=check_number("residual_rate", self.residual_rate, 1e-6),
        )
        totals = replace(totals, mean=totals.mean / scale, within=totals.within / scale**2)
        self._fit_table(totals, prior, centre, unit * scale)
        if not self.prior_only:
            residual = self.params_["residual", "sd"] / (unit * scale)
            warn_of_misfit(totals, residual, np.inf if self.standardize else prior.reach)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the posterior mean of each row's cell.

        Parameters
        ----------
        X : array or data frame
            The two factors.

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        return self._look_up(X, "cell_means_")


class OrderedSelectionClassifier(ClassifierMixin, OrderedSelection):
    """Bayesian analysis of a two-way table of risks that follow an order, with selection of steps and interactions.

    This is `OrderedSelectionRegressor` for two classes (Beesley 2018, 6.3.1, Model 2). Cell means, steps and
    interactions are in log odds of ``classes_[1]``, the later class in sorted order.

    Parameters
    ----------
    ordered : "both" or a column, default="both"
        The factors along which the risk is monotone. Each must be numeric or an ordered categorical.
    prior : {"collapsed_hierarchy", "collapsed", "ordered", "hierarchy", "none"}, default="collapsed_hierarchy"
    hierarchy : {"weak", "strong"}, default="weak"
    increasing : bool or dict from column to bool, default=True
    mean_variance, precision_shape, precision_rate, prior_only
    n_chains, n_draws, n_warmup, n_jobs, random_state, verbose
        As for `OrderedSelectionRegressor`.

    Attributes
    ----------
    classes_ : array
    cell_probabilities_, cell_probability_sds_ : DataFrame
        The posterior mean and deviation of each cell's probability of ``classes_[1]``.
    cell_means_, cell_sds_, cell_counts_, row_steps_, column_steps_, interactions_
    params_, covariance_, inclusion_, rhat_, ess_, draws_, converged_
        As for `OrderedSelectionRegressor`.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_esoph()
    >>> model = ck.OrderedSelectionClassifier(n_draws=2000, random_state=0).fit(X, y)
    >>> model.predict_proba(X[:1]).round(2).tolist()
    [[0.93, 0.07]]
    """

    _family = "binomial"

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array or data frame with two columns
        y : array of two classes
        sample_weight : array, optional
            Frequencies, so that a table of counts needs two rows for each cell.

        Returns
        -------
        self
        """
        values = self._read_factor_table(X, y, sample_weight)
        labels = _read_outcome(y, len(values))
        if labels.dtype.kind == "O" and not any(isinstance(label, str) for label in labels):
            labels = np.array(labels.tolist())
        if labels.dtype.kind == "f":
            _refuse_rows(np.isinf(labels), "infinite")
        check_classification_targets(labels)
        weight = check_weights(sample_weight, len(values))
        values, labels, weight = (array[weight > 0] for array in (values, labels, weight))
        self.classes_ = np.unique(labels)
        if len(self.classes_) == 1:
            raise ValueError(f"y has only one class, {listing(self.classes_)}; there is nothing to learn from it.")
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has the classes {listing(self.classes_)}; group them "
                "in two, or use OrderedSelectionRegressor for a measurement."
            )
        declared = getattr(getattr(y, "dtype", None), "categories", None)
        if declared is not None and next(level for level in declared if level in self.classes_) != self.classes_[0]:
            warn(
                f"The model is of the probability of {listing(self.classes_[1:])}, the class that sorts last, although "
                f"y declares it first. For that of the other, pass y == {listing(self.classes_[:1])}.",
                DataWarning,
            )
        totals = self._tabulate(values, (labels == self.classes_[1]).astype(float), weight, binomial=True)
        chances = expit(self._fit_table(totals, self._read_prior()))
        self.cell_probabilities_ = self._frame(chances.mean(axis=(0, 1)))
        self.cell_probability_sds_ = self._frame(chances.std(axis=(0, 1), ddof=1))
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Return the posterior probability of each class, as rows by ``classes_``.

        Parameters
        ----------
        X : array or data frame
            The two factors.

        Returns
        -------
        ndarray of shape (n_subjects, 2)
        """
        chance = self._look_up(X, "cell_probabilities_")
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> NDArray[Any]:
        """Return each row's more probable class.

        Parameters
        ----------
        X : array or data frame
            The two factors.

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        later = self._look_up(X, "cell_probabilities_") > 0.5
        return np.asarray(self.classes_[later.astype(np.intp)])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _read_outcome(y: Any, n_rows: int) -> NDArray[Any]:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    outcome = np.asarray(y)
    if outcome.dtype.names:
        raise ValueError("y must hold one number or class for each subject; this model does not take event times.")
    if outcome.ndim != 1 or outcome.dtype.kind == "c":
        outcome = column_or_1d(outcome, warn=True)
    check_same_length(n_rows, len(outcome))
    masked = np.ma.getmaskarray(y).ravel() if isinstance(y, np.ma.MaskedArray) else False
    _refuse_rows(pd.isna(outcome) | masked, "missing (NaN)")
    return outcome


def _refuse_rows(bad: NDArray[np.bool_], fault: str) -> None:
    if bad.any():
        raise ValueError(f"y is {fault} in rows {listing(np.flatnonzero(bad))}; correct those rows, or leave them out.")


def _deviation(totals: Totals) -> float:
    """Return the pooled deviation within cells, of a centred outcome whose range is 1."""
    size = totals.count.sum()
    freedom = size - np.count_nonzero(totals.count)
    if freedom > 0 and totals.within > 1e-20 * size:
        return float(np.sqrt(totals.within / freedom))
    warn(
        "y does not vary within cells, or there are no more subjects than cells, so the data cannot tell interactions "
        "from noise. The priors apply to y over its overall deviation instead. Pass each subject's outcome, not the "
        "cell means, and make any sample_weight a frequency.",
        IdentifiabilityWarning,
    )
    return float(np.sqrt((totals.within + (totals.count * totals.mean**2).sum()) / size))
