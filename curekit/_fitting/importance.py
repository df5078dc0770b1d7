"""One number for each column of X, by which scikit-learn's selectors rank them."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from .._core import Floats
from .._data import Design, Feature


def column_importances(
    params: pd.Series,
    covariance: pd.DataFrame,
    designs: Mapping[str, Design],
    sources: Callable[[Feature], Iterable[int]],
    n_columns: int,
) -> Floats:
    """Return the |z| with the p-value of a joint Wald test of each column's terms; 0 for a column without any.

    Without standard errors, as under a lasso, it is the length of their standardised coefficients.
    """
    terms: list[dict[int, float]] = [{} for _ in range(n_columns)]
    for submodel, design in designs.items():
        for feature, name, scale in zip(design.features, design.kept_names, design.scale, strict=True):
            for column in sources(feature):
                if column < n_columns and (submodel, name) in params.index:
                    terms[column][params.index.get_loc((submodel, name))] = scale

    estimate, variance, importances = params.to_numpy(), covariance.to_numpy(), np.zeros(n_columns)
    testable = bool(np.isfinite(variance.diagonal()).any())
    for column, own in enumerate(terms):
        if not testable:
            importances[column] = np.linalg.norm(np.nan_to_num(estimate[list(own)]) * list(own.values()))
        elif positions := [k for k in own if variance[k, k] > 0]:
            se = np.sqrt(variance.diagonal()[positions])
            z, correlation = estimate[positions] / se, variance[np.ix_(positions, positions)] / np.outer(se, se)
            solved, _, rank, _ = np.linalg.lstsq(correlation, z, rcond=1e-10)
            p_value = special.chdtrc(rank, max(z @ solved, 0.0))
            importances[column] = abs(special.ndtri(p_value / 2)) if p_value > 1e-300 else np.sqrt(z @ solved)
    return importances
