"""What the likelihood of one event knows of each subject besides the covariates."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._core import Bools, Floats, Ints
from .._hazards import RiskSets, kaplan_meier_steps


@dataclass(frozen=True)
class FollowUp:
    """Each subject's outcome and weight. Subjects censored after `cure_after` are cured.

    Attributes
    ----------
    entry : the start of observation; None if it is 0 for all
    strata : each subject's stratum, numbered from 0
    previous : under grouped ties, the start of the interval in which an event lies
    background : the expected hazard at exit or, under grouped ties, its integral over that interval
    """

    event: Bools
    time: Floats
    weight: Floats
    cure_after: float
    entry: Floats | None = None
    strata: Ints | None = None
    previous: Floats | None = None
    background: Floats | None = None

    @cached_property
    def status(self) -> np.ndarray:
        """1 for an event, -1 for a subject known to be cured, and 0 where cure status is unknown."""
        return np.where(self.event, 1, np.where(self.time > self.cure_after, -1, 0)).astype(np.int8)

    @cached_property
    def entry_status(self) -> np.ndarray:
        """The status at entry: -1 for a censored subject who entered after `cure_after`, and otherwise 0."""
        assert self.entry is not None
        return -(~self.event & (self.entry > self.cure_after)).astype(np.int8)

    @cached_property
    def risk_sets(self) -> RiskSets:
        """The risk sets within strata."""
        return RiskSets(self.time, self.weight * self.event, self.entry, self.strata)

    @cached_property
    def pooled_risk_sets(self) -> RiskSets:
        """The risk sets of all strata together."""
        return self.risk_sets if self.strata is None else RiskSets(self.time, self.weight * self.event, self.entry)

    def take(self, rows: Ints) -> "FollowUp":
        """Return these subjects."""
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        return FollowUp(*(part[rows] if np.ndim(part) else part for part in parts))

    def followed_by(self, new: "FollowUp") -> "FollowUp":
        """Return these subjects and then the new ones, without strata."""
        parts: dict[str, Any] = {}
        for name in ("event", "time", "weight", "entry", "previous", "background"):
            pair = [(getattr(each, name), len(each.time)) for each in (self, new)]
            if any(part is not None for part, _ in pair):
                parts[name] = np.concatenate([np.zeros(n) if part is None else part for part, n in pair])
        return FollowUp(cure_after=self.cure_after, **parts)

    def marginal_uncured(self) -> Floats:
        """Return the probabilities of not being cured that the survival curve implies, ignoring covariates."""
        sets = self.pooled_risk_sets
        if self.entry is None:
            steps = kaplan_meier_steps(sets.at_risk(self.weight), sets.events)
        else:  # an early event with one subject at risk would take the Kaplan–Meier curve to 0
            steps = np.exp(-np.cumsum(sets.breslow(self.weight)))
        survival, status = np.concatenate([[1.0], steps]), self.status
        return np.where(status == 0, 1 - survival[-1] / np.maximum(survival[sets.bins], 1e-300), status > 0)
