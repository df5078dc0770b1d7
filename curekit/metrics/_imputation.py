"""The score of an imputer, wherever it is."""

from typing import Any

from .._fitting import steps_of
from ..impute import CovariateImputer
from ._scorer import takes_weights


@takes_weights
def imputation_scorer(estimator: Any, X: Any, y: Any, *, sample_weight: Any = None) -> float:
    """Score how well the imputer inside an estimator fills hidden cells; see `CureImputer.score`.

    Use it to choose an imputer's settings. Scores of prediction cannot, since they hardly depend on them.

    Parameters
    ----------
    estimator : fitted imputer, pipeline or PooledEstimator
        The steps before its first imputer transform X.
    X, y : the test data
    sample_weight : array-like of shape (n_subjects,), optional
        Frequency weights.

    Returns
    -------
    float
        At most 0, and higher is better.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_cure_data(600, random_state=0)
    >>> model = ck.make_pipeline(ck.CureImputer(random_state=0), ck.MixtureCure()).fit(X[:400], y[:400])
    >>> -0.6 < ck.metrics.imputation_scorer(model, X[400:], y[400:]) < -0.3
    True
    """
    steps = steps_of(estimator)
    for position, step in enumerate(steps):
        imputer = getattr(step, "imputer_", step)
        if isinstance(imputer, CovariateImputer):
            for earlier in steps[:position]:
                X = earlier.transform(X)
            return imputer.score(X, y, sample_weight)
    raise ValueError(
        f"imputation_scorer needs one of curekit's imputers, alone, as a step of a pipeline or in a PooledEstimator; "
        f"{type(estimator).__name__} has none there."
    )
