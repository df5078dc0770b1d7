"""Drawing missed visits from an MMRM: at random, or by reference to an arm (Carpenter, Roger and Kenward 2013)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import Floats, check_option, listing
from ..._data import Schema, last_seen
from .problem import MMRMProblem
from .sampler import MMRMDraw, at_random, by_group

STRATEGIES = ("mar", "jump_to_reference", "copy_reference", "copy_increments")


@dataclass(frozen=True)
class Strategy:
    """What happens after drop-out, and the `column` and stored `code` of the reference arm."""

    name: str = "mar"
    column: int | None = None
    code: float = 0.0

    def in_reference(self, values: Floats) -> Floats:
        """Return the table with everyone in the reference arm."""
        moved = values.copy()
        moved[:, self.column] = self.code
        return moved


def read_strategy(strategy: str, reference: Any, schema: Schema, values: Floats) -> Strategy:
    """Validate `strategy` and `reference`. At random, a reference is allowed, so that a grid can hold all four."""
    check_option("strategy", strategy, STRATEGIES)
    if reference is None and strategy == "mar":
        return Strategy()
    if not isinstance(reference, tuple | list) or len(reference) != 2 or not np.isscalar(reference[1]):
        raise ValueError(
            "reference must be the column of the arms and the level of the reference arm, as in "
            f"reference=('treatment', 'placebo'); got {reference!r} with strategy={strategy!r}."
        )
    position = schema.position(reference[0], "reference")
    column, remedy = schema.columns[position], "Fill in the arm to which each subject was randomised."
    cells = schema.complete_column(values, position, "which reference names", remedy)
    codes = np.unique(cells)
    levels = column.decode(codes).tolist()
    if reference[1] not in levels:
        raise ValueError(
            f"reference names the arm {reference[1]!r}, but no subject has that in {column.name!r}; choose from "
            f"{listing(levels, 10)}."
        )
    return Strategy(strategy, position, float(codes[levels.index(reference[1])]))


class Continuation:
    """The subjects of one completed table who missed a visit, and their designs in their own and the reference arm."""

    def __init__(self, problem: MMRMProblem, values: Floats, strategy: Strategy) -> None:
        self.problem, self.strategy = problem, strategy.name
        self.rows = rows = np.flatnonzero(~problem.seen.all(axis=1))
        self.seen, self.outcome = problem.seen[rows], problem.outcome.T[rows]
        self.last = last_seen(self.seen)
        self.after = np.arange(problem.n_visits) > self.last[:, None]
        self.gapped = np.flatnonzero(self.seen.sum(axis=1) <= self.last)
        followed = values[rows] if strategy.name == "mar" else strategy.in_reference(values[rows])
        self.own, self.followed = problem.subjects.matrix(values[rows]), problem.subjects.matrix(followed)
        self.followed_group = problem.groups.of(followed)

    def draw(self, parameters: MMRMDraw, noise: Floats) -> Floats:
        """Return the visits of `rows` in the units of y, given independent errors of unit variance for them all.

        Gaps before the last visit seen are drawn at random. The later visits then follow the reference arm's
        regression on the earlier ones, and the strategy says from which means both are measured.
        """
        problem, gapped = self.problem, self.gapped
        slopes = problem.slopes(problem.origin + parameters.coefficients).T
        own, followed, visits = self.own.dot(slopes), self.followed.dot(slopes), self.outcome.copy()
        if len(gapped):
            # The errors after the last visit seen are independent of this, so they are still fresh below.
            residual = visits[gapped] - own[gapped]
            visits[gapped] = own[gapped] + at_random(problem, parameters, self.rows[gapped], residual, noise[gapped])
        if self.strategy == "copy_increments":
            gained = (own - followed)[np.arange(len(own)), self.last] * (self.last >= 0)
            followed = followed + gained[:, None]
        means = followed if self.strategy == "copy_reference" else np.where(self.after, followed, own)
        lower = np.linalg.cholesky(parameters.covariances)
        innovations = by_group(np.linalg.inv(lower), self.followed_group, visits - means)
        drawn = means + by_group(lower, self.followed_group, np.where(self.after, noise, innovations))
        return problem.location + problem.unit * drawn
