"""What the fits of one pseudo-value regression have in common."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .._data import Design, Feature, Schema
from .._fitting import Block, Layout
from ._groups import Groups


@dataclass(frozen=True)
class Setting:
    """All that a bootstrap sample has in common with the data."""

    schema: Schema
    features: list[Feature]
    cause: int
    times: Floats
    link: str
    missing_cause: str
    working_correlation: str
    max_weight: float
    time_lost: bool = False

    @property
    def unit(self) -> float:
        """What the responses are divided by, so that the solver sees shares whatever the unit of time."""
        return float(self.times[-1]) if self.time_lost else 1.0


class Terms:
    """The subjects' side of the regression, which imputations of the causes share.

    `names` are the times', every `weight` is positive, and `groups` are those of censoring. The user's coefficients
    are `to_user` times the solver's, plus `offset`.
    """

    def __init__(
        self,
        setting: Setting,
        values: Floats,
        names: Sequence[str],
        weight: Floats | None = None,
        groups: Groups | None = None,
    ) -> None:
        self.values, self.groups = values, groups
        self.weight = np.ones(len(values)) if weight is None else weight
        self.design = design = Design(setting.schema, values, setting.features, intercept=None, weight=self.weight)
        self.matrix = design.matrix(values)
        self.layout = Layout([Block("baseline", None, tuple(names)), Block("outcome", design)])
        n_times = len(names)
        self.to_user, self.offset = np.eye(self.layout.size), np.zeros(self.layout.size)
        self.to_user[n_times:, n_times:] = design.to_user()
        self.to_user[:n_times, n_times:] = -design.center / design.scale
        if setting.link == "identity":
            self.to_user *= setting.unit
        else:
            self.offset[:n_times] = np.log(setting.unit)
