"""Multiple imputation of missed visits from a linear mixed model, with shifts after drop-out."""

from collections.abc import Hashable
from copy import copy
from typing import Any, Self

import numpy as np

from .._core import (
    Floats,
    Seed,
    check_count,
    check_option,
    check_same_length,
    progress_bar,
    run_tasks,
    spawn_generators,
)
from .._data import (
    is_wide,
    last_seen,
    read_measurements,
    read_visits,
    refuse_missing,
    warn_if_misaligned,
    warn_if_retyped,
    write_outcome,
)
from .._fitting import all_or_nothing
from ..longitudinal import RANDOM, LinearMixedModel, MixedProblem, MixedSampler, Products, VisitTerms
from ._scale import Scale
from ._shift import Shift, read_shift
from ._visits import VisitImputer


class DropoutImputer(VisitImputer):
    """Multiple imputation of missed visits from a linear mixed model, and shifts for sensitivity analysis.

    The method is that of Moreno-Betancur [1]_. Without shifts it assumes that visits are missing at random and
    that the mixed model is right. Imputations are proper: each draws the variances, then the fixed effects,
    then every subject's random effects given those, and then the errors.

    Parameters
    ----------
    model : LinearMixedModel, optional
        The imputation model. Complete columns that it does not use are added, also times time. The default is
        the estimator of the enclosing `PooledEstimator` if that is a mixed model, or else
        ``LinearMixedModel(random="slope", time_interactions="all")``.
        The terms of an enclosing `VisitRegression` are always added, with their products with time.
    times : array-like of shape (n_visits,), optional
        The times of the visits. The default is the model's, or an enclosing mixed model's, or y's column names.
    shift : float, dict or callable, default=0.0
        Added to every imputed value after the subject's last visit seen; gaps before it are not shifted. A dict
        gives a number for each level of `shift_by`. A function is called as ``shift(rows, times)`` with a row of X
        and a time for each such value.
    slope_shift : float, dict or callable, default=0.0
        The same, for each unit of time since the last visit seen; with none seen, since the first visit.
    shift_by : column, optional
    errors : {"normal", "logistic"}, default="normal"
        The distribution of the imputed errors. Logistic ones have the same variance and heavier tails.
    transformer : transformer with ``inverse_transform``, optional
        Fitted to the observed values as one column. The model and the shifts are on its scale, and the completed
        y on the original one. A draw that has no inverse, such as a negative square root, moves to the nearest
        value that has one, with a warning if over a tenth of them do.
    n_imputations : int, default=20
    n_jobs : int, optional
        The number of joblib workers. It does not change the result.
    random_state : int or generator, optional
        The same seed gives the same draws whatever the shifts are.
    verbose : "auto" or bool, default="auto"
        Show a progress bar. ``"auto"`` does so in a terminal or a notebook, after two seconds.

    Attributes
    ----------
    model_ : LinearMixedModel
        The unfitted model that was followed.
    times_ : ndarray
    transformer_ : transformer or None
    converged_ : bool
        Whether the fit of the mixed model converged.
    n_iter_ : int
        Its Newton steps.
    n_imputed_ : int
        The number of cells filled in each imputation.

    References
    ----------
    .. [1] Moreno-Betancur (2013), Regression modeling with missing outcomes, sections 3.2, 6.2 and 6.4.
       HAL tel-01223104.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_btheb()
    >>> imputer = ck.DropoutImputer(shift={"TAU": 0, "BtheB": 5}, shift_by="treatment", random_state=0).fit(X, y)
    >>> imputer.n_imputed_, int(imputer.completed()[0][1].isna().sum().sum())
    (120, 0)
    """

    _models = (LinearMixedModel,)
    _shift_parameters = ("shift", "slope_shift", "shift_by")

    def __init__(
        self,
        model: LinearMixedModel | None = None,
        times: Any = None,
        shift: Shift = 0.0,
        slope_shift: Shift = 0.0,
        shift_by: Hashable | None = None,
        errors: str = "normal",
        transformer: Any = None,
        n_imputations: int = 20,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        self.model = model
        self.times = times
        self.shift = shift
        self.slope_shift = slope_shift
        self.shift_by = shift_by
        self.errors = errors
        self.transformer = transformer
        self.n_imputations = n_imputations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the mixed model, and draw each imputation.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns that the model uses must be complete; see `LMARImputer` otherwise.
        y : array or data frame of shape (n_subjects, n_visits)
            NaN where a visit was missed.
        """
        check_option("errors", self.errors, ("normal", "logistic"))
        generators = spawn_generators(self.random_state, check_count("n_imputations", self.n_imputations))
        self._values = values = self._read_fit_table(X)
        self._visits, labels = read_visits(y) if is_wide(y) else (read_measurements(y)[:, None], None)
        check_same_length(len(values), len(self._visits))
        warn_if_misaligned(X, y)
        self._missing = missing = np.isnan(self._visits)
        random = "slope" if missing.shape[1] > 1 else "intercept"
        self.model_ = model = self._checked_model(self.model, LinearMixedModel(random=random, time_interactions="all"))
        check_option("random", model.random, RANDOM)
        self.times_ = self._read_times(labels, missing.shape[1], self.times, model.times)
        complete = np.flatnonzero(~np.isnan(values).any(axis=0)).tolist()
        terms = VisitTerms(
            self._schema,
            self.times_,
            model.features,
            model.time_interactions,
            model.time_varying,
            complete,
            self._analysed_terms(complete),
        )
        needed = np.flatnonzero(terms.needed(np.ones((1, missing.shape[1]), dtype=bool))[0]).tolist()
        try:
            refuse_missing(values, self._schema, needed, type(self).__name__, "")
        except ValueError as error:
            found = str(error).partition(" Impute them")[0]
            raise ValueError(f"{found} LMARImputer imputes covariates and visits together.") from None
        self._keep_data(X, y)
        offsets = self._offsets()

        self._scale = None if self.transformer is None else Scale(self.transformer, self._visits)
        self.transformer_ = None if self._scale is None else self._scale.transformer
        problem = MixedProblem(terms, values, self._visits if self._scale is None else self._scale.visits, model.random)
        matrix = problem.matrix(values)
        products = problem.products(matrix)
        fit = problem.solve(products, reml=True)
        problem.warn_of_faults(fit, type(self).__name__)
        problem.warn_of_too_few_visits(uses_effects=False)
        problem.warn_of_unseen_terms(values)
        warn_if_retyped(y, missing)
        self._warn_of_odd_visits(values, needed, self._visits, self.times_)
        with progress_bar(self.verbose, len(generators), "Imputing", "imputation") as bar:
            shared = (MixedSampler(problem, fit), matrix, products, self.errors)
            draws = run_tasks(_draw, shared, generators, n_jobs=self.n_jobs, label="imputation", on_done=bar.update)
        self._unshifted = np.array(draws)
        self._drawn = self._restored(self._unshifted + offsets)
        self.n_imputations_, self.n_imputed_ = self._drawn.shape
        self.converged_, self.n_iter_ = fit.solution.converged, fit.solution.n_iter
        return self

    def _restored(self, drawn: Floats) -> Floats:
        return drawn if self._scale is None else self._scale.restore(drawn)

    def _offsets(self) -> Floats:
        """Return the shift of each missing cell, row by row."""
        rows, visits = np.nonzero(self._missing)
        last = last_seen(~self._missing)[rows]
        after = visits > last
        times = self.times_[visits[after]]
        level, slope = (
            read_shift(
                getattr(self, name), self.shift_by, self._schema, self._X, self._values, rows[after], times, name
            )
            for name in ("shift", "slope_shift")
        )
        offsets = np.zeros(len(rows))
        offsets[after] = level + slope * (times - self.times_[np.maximum(last[after], 0)])
        return offsets

    def _shifted(self, **parameters: Any) -> Self:
        """Return a fitted copy with other shifts, as `sensitivity_analysis` allows."""
        shifted = copy(self)
        for name, value in parameters.items():
            setattr(shifted, name, value)
        shifted._drawn = self._restored(self._unshifted + shifted._offsets())
        return shifted

    def _completed_outcomes(self) -> Floats:
        outcomes = np.tile(self._visits.ravel(), (self.n_imputations_, 1))
        outcomes[:, np.flatnonzero(self._missing)] = self._drawn
        return outcomes.reshape(-1, *self._visits.shape)

    def _completed_y(self, imputation: int) -> Any:
        return write_outcome(self._y, self._missing, self._drawn[imputation])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


def _draw(shared: tuple[MixedSampler, Floats, Products, str], rng: np.random.Generator) -> Floats:
    sampler, matrix, products, errors = shared
    problem = sampler.problem
    # The first round starts from the estimates; the second no longer depends on them.
    parameters = sampler.draw(sampler.draw(sampler.start, products, None, rng), products, None, rng)
    effects = sampler.effects(parameters, products, None, rng)
    count = int((~problem.observed).sum())
    noise = rng.standard_normal(count) if errors == "normal" else rng.logistic(0, np.sqrt(3) / np.pi, count)
    return problem.location + problem.unit * sampler.missing_outcomes(parameters, matrix, effects, noise)
