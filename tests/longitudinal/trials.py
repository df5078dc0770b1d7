"""Data that the tests of visits share."""

import numpy as np
import pandas as pd

import curekit as ck

ARM, MONTHS = "treatment[BtheB]", [2, 3, 5, 8]


def btheb():
    """Return Beat the Blues with the baseline as a covariate."""
    X, y = ck.datasets.load_btheb()
    return X.assign(base=y[0]), y.drop(columns=0)


def trial(seed=0, n=80, n_visits=4, gaps=0.1, dropout=0.1):
    """Return curved means, a growing variance, gaps and drop-out."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"arm": np.arange(n) % 2, "base": rng.normal(size=n)})
    visit = np.arange(n_visits)
    covariance = (0.3 + 0.7 * 0.5 ** np.abs(visit[:, None] - visit)) * np.outer(1 + visit / 4, 1 + visit / 4)
    y = np.sqrt(visit) * (1 + X[["arm"]].to_numpy()) + X[["base"]].to_numpy()
    y += rng.multivariate_normal(0 * visit, covariance, n, method="cholesky")
    y[(rng.random(y.shape) < gaps) | np.logical_or.accumulate(rng.random(y.shape) < dropout * (visit > 0), 1)] = np.nan
    return X, pd.DataFrame(y)


def contrast(model, weights):
    """Return the estimate, standard error and degrees of freedom of weights over `params_`, or of a sum of terms."""
    if not isinstance(weights, np.ndarray):
        weights = model.params_["outcome"].index.isin(weights).astype(float)
    variance = weights @ model.covariance_.to_numpy() @ weights
    return weights @ model.params_.to_numpy(), np.sqrt(variance), model._contrast_df(weights)
