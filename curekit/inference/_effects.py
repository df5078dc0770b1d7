"""A column's effect on one submodel's linear predictor, along its range."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._core import check_number, listing
from .._data import as_container, column_labels, find_column, read_cells, set_column, take_rows
from ._arms import Arms
from ._sources import Fits

N_POINTS = 60


def effect_along(
    model: Any, X: Any, column: Hashable, submodel: str | None, reference: float | None, level: float
) -> tuple[pd.DataFrame, str, float]:
    """Return the contrast with the reference at each value, the submodel, and the reference: by default the median.

    It matters where the other columns are only if they enter products with this one. They are at their median or
    their commonest level, and a column of the model's own, such as time, is at 0.
    """
    fits, X = Fits(model, "plot_effect"), as_container(X)
    position = find_column(column, column_labels(X), X.shape[1], "column")
    cells = read_cells(X, position, str(column))
    seen = cells.data[~np.isnan(cells.data)] if cells.levels is None else np.empty(0)
    if len(np.unique(seen)) < 2:
        raise ValueError(f"Column {column!r} must be a number that varies in X. For levels, use plot_forest.")
    reference = float(np.median(seen)) if reference is None else check_number("reference", reference)
    grid = np.unique(np.append(np.linspace(seen.min(), seen.max(), N_POINTS), reference))
    arms = Arms(fits, X, column, grid.tolist())
    values = np.vstack(arms.checked(next(fits.for_averages(_typical_row(X), arms.setters))).arms)
    changes = {}
    for name, design in fits.models[0]._designs().items():
        matrix = design.matrix(np.pad(values, ((0, 0), (0, max(design.n_columns - values.shape[1], 0)))))
        change = (matrix - matrix[np.searchsorted(grid, reference)]) * design.scale
        if change.any():
            changes[name] = pd.DataFrame(change, columns=[(name, term) for term in design.kept_names])
    submodel = next(iter(changes), None) if submodel is None else submodel
    if submodel not in changes:
        raise ValueError(f"{column!r} has no effect in the submodel {submodel!r}; it has one in {listing(changes)}.")
    tested, nothing = fits.pooled or fits.models[0], dict.fromkeys(("coef", "lower", "upper"), 0.0)
    weights = changes[submodel].to_dict("records")
    rows = [dict(tested.contrast(own, level)) if any(own.values()) else nothing for own in weights]
    return pd.DataFrame(rows, index=grid), submodel, reference


def _typical_row(X: Any) -> Any:
    row = take_rows(X, np.zeros(1, dtype=np.intp))
    for position in range(X.shape[1]):
        cells = read_cells(X, position, str(position))
        if cells.levels is not None:
            row = set_column(
                row, position, cells.levels[np.bincount(cells.data[cells.data >= 0], minlength=1).argmax()]
            )
        elif not np.isnan(cells.data).all():
            row = set_column(row, position, float(np.nanquantile(cells.data, 0.5, method="lower")))
    return row
