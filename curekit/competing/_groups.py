"""Groups of subjects: those that are compared, and those within which censoring is estimated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core import DataWarning, Floats, Ints, listing, warn
from .._data import Design, Failures, Schema, as_vector, feature_name
from .._hazards import RiskSets, cox_objective

MAX_GROUPS = 100

# Censoring clearly depends on a term if its score is this many standard errors from 0. It matters if its log hazard
# ratio for a standard deviation, times the share of the subjects who are censored, is this large.
_CLEAR_SCORE, _HARM = 4.0, 0.1


@dataclass(frozen=True)
class Groups:
    """`code` is each subject's position in `labels`. `name` is that of the column, for messages."""

    code: Ints
    labels: list[Any]
    name: str

    def take(self, rows: Any) -> "Groups":
        """Return some of the subjects, with the same codes."""
        return Groups(self.code[rows], self.labels, self.name)

    def members(self) -> list[tuple[Any, Ints]]:
        """Return the label and the rows of each group that has any."""
        each = np.split(np.argsort(self.code, kind="stable"), np.cumsum(np.bincount(self.code))[:-1])
        return [(label, rows) for label, rows in zip(self.labels, each, strict=False) if len(rows)]


def _checked(groups: Groups, argument: str) -> Groups:
    if len(groups.labels) > MAX_GROUPS:
        raise ValueError(
            f"{argument} has {len(groups.labels)} distinct values, and the limit is {MAX_GROUPS}. Cut a number into a "
            "few groups, as with pandas.qcut."
        )
    return groups


def read_groups(by: Any, n_rows: int, name: str = "by") -> Groups:
    """Read a label for each subject. A categorical keeps its order, and other labels are sorted."""
    if np.ndim(by) == 0:
        raise ValueError(f"{name} must hold each subject's group, such as a column of X; got {by!r}.")
    cells = as_vector(by, name)
    if len(cells) != n_rows:
        raise ValueError(f"{name} has {len(cells)} values but y has {n_rows}: both need one for each subject.")
    code, labels = pd.factorize(by if isinstance(getattr(by, "dtype", None), pd.CategoricalDtype) else cells, sort=True)
    if (code < 0).any():
        raise ValueError(
            f"{name} is missing in rows {listing(np.flatnonzero(code < 0))}. Give those subjects a group of their own, "
            "or leave them out."
        )
    return _checked(Groups(code, labels.tolist(), name), name)


def censoring_groups(schema: Schema, values: Floats, column: int) -> Groups:
    """Return the levels of a complete column of X."""
    levels, code = np.unique(values[:, column], return_inverse=True)
    groups = Groups(code, schema.columns[column].decode(levels).tolist(), schema.names[column])
    return _checked(groups, f"censoring_by={groups.name!r}")


def warn_of_dependent_censoring(
    schema: Schema, design: Design, matrix: Floats, failures: Failures, weight: Floats, horizon: float
) -> None:
    """Test each term in a Cox model of the censoring before `horizon`, by its score at no effect."""
    censored = weight * (~failures.event & (failures.time < horizon))
    if not design.size or not censored.any():
        return
    quadratic = cox_objective(matrix, RiskSets(failures.time, censored), weight)(np.zeros(design.size))[1](0.0)
    assert quadratic is not None
    score, information = np.abs(quadratic.gradient), np.maximum(quadratic.information.diagonal(), 1e-9)
    share = censored.sum() / weight.sum()
    clear = (score > _CLEAR_SCORE * np.sqrt(information)) & (score * share > _HARM * information)
    if clear.any():
        names = dict.fromkeys(feature_name(design.features[k], schema) for k in np.flatnonzero(clear))
        warn(
            f"Censoring clearly depends on {listing(names)}, but this model takes it to be the same for everyone, so "
            "its estimates may be biased. Set censoring_by to that column, cut into a few groups if it is a number, "
            "or use CauseSpecificCox.",
            DataWarning,
        )
