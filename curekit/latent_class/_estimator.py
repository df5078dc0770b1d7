"""The mixture of generalised linear models that users see."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import RegressorMixin

from .._core import (
    ConvergenceWarning,
    Features,
    Floats,
    IdentifiabilityWarning,
    Seed,
    check_count,
    check_option,
    check_same_length,
    check_weights,
    listing,
    spawn_generators,
    warn,
)
from .._data import Design, read_measurements, resolve_features, used_columns
from .._fitting import (
    Bootstrapped,
    Evidence,
    HasComponents,
    Model,
    Solution,
    all_or_nothing,
    digest,
    log_class_probabilities,
    maximize,
)
from ._fit import MIXTURE_SUBMODELS, MixtureModel
from ._responses import read_response


class GLMMixture(HasComponents, Bootstrapped, RegressorMixin, Model):
    """A finite mixture of generalised linear models, with a multinomial model of who belongs to which.

    Each subject belongs to one unobserved class, and each class has its own regression [1]_. The components
    are numbered in order of their intercepts. Under `PooledEstimator` every fit follows the numbering of the
    imputer's classes, so that pooling matches like with like even when intercepts are close.

    Parameters
    ----------
    n_components : int, default=2
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
        With the identity, logit and log link. Each normal component has its own standard deviation.
    features : list or dict, optional
        The columns to use, or a list for each of ``"component"`` and ``"membership"``. A tuple of columns is
        their product. The default is every column; ``{"membership": []}`` gives constant class shares.
    random_state : int or generator, optional
        Seeds the starts after the first, and the bootstrap.
    n_init : int, default=5
        The number of starts. The highest maximum is kept, unless a normal component in it has hardly more
        subjects than parameters.
    n_trials : int, default=1
        The number of trials behind each binomial y, the same for everyone. With one trial a mixture is at best
        weakly identified.
    covariance : {"information", "bootstrap"}, default="information"
        The inverse of the observed information of the mixture likelihood, or the bootstrap over subjects.
    n_bootstrap : int, default=200
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.

    Attributes
    ----------
    params_ : Series
        The submodels ``component_0``, ``component_1``, … hold the regressions, with ``log_sd`` if normal.
        ``membership_1``, … hold log odds against component 0. An aliased term is NaN.
    covariance_ : DataFrame
    weights_ : ndarray of shape (n_components,)
        The share of the subjects in each component.
    log_likelihood_, aic_, bic_ : float
    converged_ : bool
    n_iter_ : int
        The number of Newton steps from the best start.

    References
    ----------
    .. [1] Beesley (2018), dissertation, University of Michigan, section 3.2 and appendix D.4.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_lmar_data("mixture", 2000, mechanism=None, random_state=0)
    >>> model = ck.GLMMixture(features={"membership": []}, random_state=0).fit(X, y)
    >>> model.weights_.round(1).tolist(), model.predict_membership(X, y).shape
    ([0.6, 0.4], (2000, 2))
    """

    _imputer = "LMARImputer"

    def __init__(
        self,
        n_components: int = 2,
        family: str = "gaussian",
        features: Features = None,
        random_state: Seed = None,
        n_init: int = 5,
        n_trials: int = 1,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.features = features
        self.random_state = random_state
        self.n_init = n_init
        self.n_trials = n_trials
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
        y : array-like of shape (n_subjects,)
            It must be complete, as must the columns in use; see `LMARImputer` otherwise.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        n_components = check_count("n_components", self.n_components)
        generators = spawn_generators(self.random_state, check_count("n_init", self.n_init))
        check_option("covariance", self.covariance, ("information", "bootstrap"))
        values = self._read_fit_table(X, y, sample_weight)
        outcome = self._read_outcome(y, len(values))
        weight = check_weights(sample_weight, len(values))
        response = read_response(self.family, self.n_trials, outcome, weight)
        features = resolve_features(self.features, self._schema, MIXTURE_SUBMODELS, values, weight)
        self._used = used_columns(features.values())
        self._refuse_missing(values, self._used)
        if (weight > 0).sum() < n_components:
            raise ValueError(f"{(weight > 0).sum()} sample(s) are too few for {n_components} components; use fewer.")
        values, outcome, weight = values[weight > 0], outcome[weight > 0], weight[weight > 0]

        component, membership = (
            Design(self._schema, values, features[name], weight=weight) for name in MIXTURE_SUBMODELS
        )
        self._model = model = MixtureModel(response, n_components, component, membership)
        solution, collapsed = model.solve(values, outcome, weight, generators)
        log_likelihood, sizes = model.likelihood(values, outcome, weight).totals(solution.x)
        model.layout.warn_of_aliasing()
        self._warn_of_faults(solution, collapsed, sizes)

        self._x, self.weights_ = solution.x, sizes / sizes.sum()
        self._estimate, self._covariance = model.to_user(solution.x), model.covariance_to_user(solution.covariance())
        if self.covariance == "bootstrap":
            self._covariance = self._bootstrap(
                partial(_refit, model, values, outcome, solution.x), weight, model.layout
            )
        self._renumber(model.by_intercept(solution.x))
        self.log_likelihood_ = log_likelihood + float(weight @ response.constant(outcome))
        self.aic_ = 2 * (model.layout.size - self.log_likelihood_)
        self.bic_ = float(np.log(weight.sum()) * model.layout.size - 2 * self.log_likelihood_)
        kind, form = f"a {self.family} likelihood", f"{n_components} component(s)"
        self._evidence = Evidence(kind, digest(weight, outcome), float(weight.sum()), form)
        self.converged_, self.n_iter_ = solution.converged, solution.n_iter
        return self

    def _designs(self) -> dict[str, Design]:
        return self._model.layout.designs

    def _read_outcome(self, y: Any, n_rows: int) -> Floats:
        outcome = read_measurements(y)
        check_same_length(n_rows, len(outcome))
        if np.isnan(outcome).any():
            raise ValueError(
                "GLMMixture cannot take missing values (NaN), and y is missing in rows "
                f"{listing(np.flatnonzero(np.isnan(outcome)))}. Impute them: "
                "PooledEstimator(LMARImputer(), GLMMixture())."
            )
        return outcome

    def _warn_of_faults(self, solution: Solution, collapsed: bool, sizes: Floats) -> None:
        model, remedy = self._model, "Use fewer components or terms, or more starts (n_init)."
        flat = model.layout.unbounded(solution.covariance())
        if collapsed:
            fault = (
                "From every start a component closed in on values that it fits exactly, such as ties, so the "
                "likelihood has no maximum. A small penalty holds the standard deviations above zero"
            )
        elif model.n_components > 1 and sizes.min() <= 2 * model.width:
            fault = f"A component has only {sizes.min():.1f} subjects for its {model.width} parameters"
        elif flat.any():
            terms = dict.fromkeys(term for (_, term), bad in zip(model.layout.labels, flat, strict=True) if bad)
            fault = (
                f"The data do not bound the coefficients of {listing(terms, 10)}. Either two components are alike, or "
                "there is separation: a covariate predicts the class, or a component's outcome, perfectly"
            )
        else:
            fault = "" if solution.definite else "The information matrix of GLMMixture is not positive definite"
        if fault:
            warn(f"{fault}; the estimates and standard errors are unreliable. {remedy}", IdentifiabilityWarning)
        if not solution.converged:
            warn(f"GLMMixture did not converge in {solution.n_iter} Newton steps. {remedy}", ConvergenceWarning)

    def _renumber(self, order: Any) -> None:
        matrix = self._model.renumbering(order)
        self._x, self._estimate, self.weights_ = matrix @ self._x, matrix @ self._estimate, self.weights_[order]
        unknown = np.isnan(self._covariance)
        covariance = matrix @ np.where(unknown, 0.0, self._covariance) @ matrix.T
        self._covariance = np.where(np.abs(matrix) @ unknown @ np.abs(matrix).T > 0, np.nan, covariance)
        self.params_, self.covariance_ = self._model.layout.report(self._estimate, self._covariance)

    def _align_to(self, reference: Self) -> None:
        """Renumber the components to match those of a fit to another imputation, as `PooledEstimator` needs."""
        model = self._model
        if not reference.params_.index.equals(self.params_.index):
            return
        theirs = np.nan_to_num([reference.params_[label] for label in model.layout.labels])
        own, other = model.parameters(self._estimate), model.parameters(theirs)
        # How far apart two components are: the mean square of the gap between their linear predictors.
        gap = (other.coefficients[:, None] - own.coefficients) @ np.linalg.inv(model.component.to_user()).T
        distance = np.einsum("kmi,ij,kmj->km", gap, model.component.gram, gap)
        if model.response.has_scale:
            distance += (np.exp(other.log_sd) - np.exp(own.log_sd).T) ** 2
        self._renumber(linear_sum_assignment(distance)[1])

    def predict_membership(self, X: Any, y: Any = None) -> Floats:
        """Return the probability of each class, as subjects by components: given the outcome too, if `y` is passed.

        Parameters
        ----------
        X : array or data frame
        y : array-like of shape (n_subjects,), optional

        Returns
        -------
        ndarray of shape (n_subjects, n_components)
        """
        values, model = self._read_complete(X), self._model
        parameters = model.parameters(self._x)
        if y is None:
            return np.exp(log_class_probabilities(model.membership.matrix(values), parameters.membership))
        outcome = self._read_outcome(y, len(values))
        model.response.check(outcome)
        total, _, _, joint = model.likelihood(values, outcome, np.ones(len(values))).classes(parameters)
        return np.exp(joint - total).T

    def predict_components(self, X: Any) -> Floats:
        """Return the mean outcome in each class, as subjects by components.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects, n_components)
        """
        values, model = self._read_complete(X), self._model
        mean, _ = model.response.moments(model.component.matrix(values) @ model.parameters(self._x).coefficients.T)
        return model.response.location + model.response.unit * mean

    def predict(self, X: Any) -> Floats:
        """Return each subject's mean outcome, averaged over the classes.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        return np.asarray((self.predict_components(X) * self.predict_membership(X)).sum(axis=1))


def _refit(model: MixtureModel, values: Floats, y: Floats, start: Floats, counts: Floats) -> Floats | None:
    """Fit a bootstrap sample from the estimate, which keeps the components' numbering."""
    solution = maximize(model.likelihood(values, y, counts), start, metric=model.layout.metric)
    if not solution.converged:
        return None
    return np.where(model.layout.unbounded(solution.covariance()), np.nan, model.to_user(solution.x))
