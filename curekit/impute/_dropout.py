"""Multiple imputation of missed visits, at random or by reference to an arm, with shifts after drop-out."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from .._core import (
    DataWarning,
    Floats,
    Seed,
    check_count,
    check_option,
    check_same_length,
    progress_bar,
    run_tasks,
    spawn_generators,
    warn,
)
from .._data import is_wide, read_measurements, read_visits, warn_if_retyped, write_outcome
from .._fitting import all_or_nothing
from ..longitudinal import MMRM, LinearMixedModel, MixedFamily, MMRMFamily, read_strategy
from ._covariates import CovariateImputer
from ._dropout_models import ChoosesVisitModel
from ._scale import Scale
from ._shift import Shift, shifts_after_dropout


class DropoutImputer(ChoosesVisitModel, CovariateImputer):
    """Multiple imputation of missed visits and of missing covariates, with departures from missing at random.

    By default visits are missing at random, given the subject's covariates and other visits. After drop-out they may
    instead follow a reference arm [1]_, and get a shift [2]_. Imputations are proper: each draws the model's
    parameters from their posterior first.

    Parameters
    ----------
    model : MMRM or LinearMixedModel, optional
        The imputation model. Complete columns that it does not use are added, with effects that change in time;
        incomplete ones are left as they are. The default is the estimator of the enclosing `PooledEstimator` if that
        is one of these. Otherwise it is ``MMRM()`` if the visits are scheduled and enough subjects attended each,
        and else ``LinearMixedModel(random="slope", time_interactions="all")``.
        The terms of an enclosing `VisitRegression` are added too, but an MMRM keeps those that it has as they are.
    times : array-like of shape (n_visits,), optional
        The times of the visits. The default is the model's, or an enclosing mixed model's, or y's column names.
        An MMRM needs them only for shifts that depend on time. They may be columns of X, as for `LinearMixedModel`; a
        visit without a time then stays missing.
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

    strategy : {"mar", "jump_to_reference", "copy_reference", "copy_increments"}, default="mar"
        After the last visit seen, a subject's mean stays that of their own arm; jumps to the reference arm's; is the
        reference arm's, as if it always had been; or keeps what it had gained, and changes as the reference arm's does.
        Gaps before that visit are missing at random. All but the first need an MMRM. Rubin's rules then give a
        variance like that under ``"mar"``, which is larger than the estimate's variance over repeated trials.
    reference : (column, level), optional
        The reference arm, such as ``("treatment", "placebo")``.
    visit_weights : list of columns, optional
        As for `LinearMixedModel`; the default is the model's. A missed visit without a positive weight gets the median
        of that visit, in the completed X too.
    column_types, bounds, max_iter
        As for `LMARImputer`. They matter only if covariates are missing.

    Attributes
    ----------
    model_ : MMRM or LinearMixedModel
        The unfitted model that was followed.
    times_ : ndarray
    transformer_ : transformer or None
    converged_ : bool
        Whether the fit of the model converged or, if covariates are missing, the streams.
    n_iter_ : int
        The former's Newton steps, or the latter's sweeps.
    n_imputed_ : int
        The number of cells of X and y filled in each imputation.
    column_types_, trace_, rhat_
        As for `LMARImputer`; the last two are empty unless covariates are missing.

    References
    ----------
    .. [1] Carpenter, Roger and Kenward (2013), Journal of Biopharmaceutical Statistics 23.
    .. [2] Moreno-Betancur (2013), Regression modeling with missing outcomes, sections 3.2, 6.2 and 6.4.
       HAL tel-01223104.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_btheb()
    >>> imputer = ck.DropoutImputer(shift={"TAU": 0, "BtheB": 5}, shift_by="treatment", random_state=0).fit(X, y)
    >>> imputer.n_imputed_, int(imputer.completed()[0][1].isna().sum().sum())
    (120, 0)
    >>> imputer = ck.DropoutImputer(strategy="jump_to_reference", reference=("treatment", "TAU"), random_state=0)
    >>> ck.PooledEstimator(imputer, ck.VisitRegression()).fit(X, y).imputer_.model_
    MMRM()
    """

    _models = (LinearMixedModel, MMRM)
    _shift_parameters = ("shift", "slope_shift", "shift_by")

    def __init__(
        self,
        model: MMRM | LinearMixedModel | None = None,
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
        *,
        strategy: str = "mar",
        reference: tuple[Hashable, Any] | None = None,
        visit_weights: Sequence[Hashable] | None = None,
        column_types: Mapping[Hashable, str] | None = None,
        bounds: Mapping[Hashable, tuple[float | None, float | None]] | None = None,
        max_iter: int | str = "auto",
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
        self.strategy = strategy
        self.reference = reference
        self.visit_weights = visit_weights
        self.column_types = column_types
        self.bounds = bounds
        self.max_iter = max_iter

    @all_or_nothing
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model, and draw each imputation.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            Missing covariates are imputed as missing at random.
        y : array or data frame of shape (n_subjects, n_visits)
            NaN where a visit was missed.
        """
        check_option("errors", self.errors, ("normal", "logistic"))
        check_count("n_imputations", self.n_imputations)
        self._values = values = self._read_fit_table(X, y)
        self._visits, self._labels = read_visits(y) if is_wide(y) else (read_measurements(y)[:, None], None)
        check_same_length(len(values), len(self._visits))
        strategy = read_strategy(self.strategy, self.reference, self._schema, values)
        self._scale = None if self.transformer is None else Scale(self.transformer, self._visits)
        self.transformer_ = None if self._scale is None else self._scale.transformer
        family = self._choose_family(values, self._visits, self._labels, strategy)
        self._missing = family.missed
        if np.isnan(self._visits).any() and not self._missing.any():
            warn(
                "No missed visit has a time, so none is imputed or shifted. To impute a visit, give the long table a "
                "row with its planned time and no measurement.",
                DataWarning,
            )
        warn_if_retyped(y, self._missing)
        offsets = self._offsets(X)

        results = self._impute(X, y, family.table, family, self.max_iter).results
        if family.table.missing:
            self._unshifted = np.array([result.outcomes for result in results])
        else:
            generators = spawn_generators(self.random_state, self.n_imputations)
            with progress_bar(self.verbose, len(generators), "Imputing", "imputation") as bar:
                drawn = run_tasks(_draw, family, generators, n_jobs=self.n_jobs, label="imputation", on_done=bar.update)
            self._unshifted = np.array(drawn)
            self.converged_, self.n_iter_ = family.solution.converged, family.solution.n_iter
        self._drawn = self._restored(self._unshifted + offsets)
        self.n_imputed_ += self._drawn.shape[1]
        return self

    def _read_scored_outcome(self, X: Any, y: Any, values: Floats) -> Any:
        assert self._fitted is not None
        family = self._fitted.family
        outcome = self._read_new_visits(
            X, y, family.problem.terms.schedule if isinstance(family, MixedFamily) else None
        )
        if self._scale is not None:
            visits = outcome[:, 0]
            seen = ~np.isnan(visits)
            with np.errstate(all="ignore"):
                visits[seen] = self._scale.transform(visits[seen])
            if not np.isfinite(visits[seen]).all():
                raise ValueError("The transformer has no finite value for some of y; choose another.")
        return outcome

    def _restored(self, drawn: Floats) -> Floats:
        return drawn if self._scale is None else self._scale.restore(drawn)

    def _offsets(self, X: Any) -> Floats:
        """Return the shift of each missing cell, row by row."""
        shifts = (self.shift, self.slope_shift, self.shift_by)
        seen = ~np.isnan(self._visits)
        return shifts_after_dropout(*shifts, (self._schema, X, self._values), seen, self._missing, self._shift_times())

    def _shift_times(self) -> Floats:
        """Return `times_`, with a warning if they are a guess on which the shifts depend."""
        slopes = self.slope_shift.values() if isinstance(self.slope_shift, Mapping) else [self.slope_shift]
        if self._times_guessed and (callable(self.shift) or any(callable(own) or np.any(own) for own in slopes)):
            warn(
                "The shifts take the visits to be at times 0, 1, 2, …, since y's columns are not named by numbers. "
                "Pass `times` to say when they were.",
                DataWarning,
            )
        return self.times_

    def _shifted(self, **parameters: Any) -> Self:
        """Return a fitted copy with other shifts, as `sensitivity_analysis` allows."""
        shifted = copy(self)
        for name, value in parameters.items():
            setattr(shifted, name, value)
        shifted._drawn = self._restored(self._unshifted + shifted._offsets(self._X))
        return shifted

    def _completed_outcomes(self) -> Floats | None:
        if self._filled_X or self._weight_cells:
            return None
        outcomes = np.tile(self._visits.ravel(), (self.n_imputations_, 1))
        outcomes[:, np.flatnonzero(self._missing)] = self._drawn
        return outcomes.reshape(-1, *self._visits.shape)

    def _completed_y(self, imputation: int) -> Any:
        return write_outcome(self._y, self._missing, self._drawn[imputation])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


def _draw(family: MixedFamily | MMRMFamily, rng: np.random.Generator) -> Floats:
    return family.draw_alone(rng)
