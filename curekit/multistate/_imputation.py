"""Draws of what is missing, given the parameters: hidden recurrences (4.4.2) and covariates (4.4.4)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._chained import Family, Incomplete, RowLikelihood, Side, event_summary
from .._core import Floats, Ints
from .._data import Design, Predictor
from .._hazards import Baseline, Breslow
from .._kernels.candidates import Weigher
from .._kernels.hidden import step_hidden
from .._kernels.paths import PathWeigher, path_likelihoods
from .._kernels.terms import Table
from ._histories import AFTER, INCIDENCE, OTHER, PERSISTENCE, RECURRENCE, SUBMODELS, UNCURED, Histories
from ._structure import Parameters, Structure

# The order in which `step_hidden` takes them.
_HIDDEN = (RECURRENCE, UNCURED, AFTER, OTHER, INCIDENCE)
NO_RECURRENCE = -1.0
"""The position of a subject who did not recur in the hidden interval."""


def _with_rate(baseline: Baseline) -> Floats:
    """Return a baseline that has a hazard rate, as `step_hidden` takes it."""
    if not isinstance(baseline, Breslow):
        return np.array([[baseline.shape], [baseline.log_unit]])
    return np.array([baseline.smooth.knots, baseline.smooth.cumulative, baseline.smooth.rates])


class HiddenSampler:
    """A Metropolis–Hastings step for what happened in the hidden intervals, with cure status summed out.

    A subject's state is `NO_RECURRENCE`, or a position from 0 to 1 that maps to a time in the interval,
    with more room near the ends, where the density may be singular. The proposal is the target itself
    at the midpoints of a few cells, so nearly every step is an independent draw; the acceptance step
    makes the stationary distribution exact.

    `observed` holds the subjects with hidden intervals, repeated `copies` times. A Cox baseline allows
    no recurrence after its last jump, nor after `cure_after`.
    """

    def __init__(self, parameters: Parameters, observed: Histories, cure_after: float, copies: int = 1) -> None:
        self.parameters, self.observed, self.copies = parameters, observed, copies
        end, recurrence = observed.death_time, parameters.baselines[RECURRENCE]
        self.latest, self.cured = end, np.zeros(len(end), dtype=bool)
        if isinstance(recurrence, Breslow):
            self.latest, self.cured = np.minimum(end, min(recurrence.times[-1], cure_after)), end > cure_after

    def step(self, values: Floats, position: Floats, rng: np.random.Generator) -> Floats:
        """Return each subject's next state. `values` holds the covariates of these subjects."""
        parameters, observed, predictors = self.parameters, self.observed, self.parameters.predictors(values)
        intervals = observed.exit_time, self.latest, observed.death_time, observed.died, self.cured
        moved = step_hidden(
            [_with_rate(parameters.baselines[name]) for name in _HIDDEN[:4]],
            parameters.recurrence_time_slope,
            np.array([each[: len(values) // self.copies] for each in intervals]),
            np.array([predictors[name] for name in _HIDDEN[: 5 if INCIDENCE in predictors else 3]]),
            position,
            rng.random((len(values), 3)),
        )
        if moved is None:
            raise FloatingPointError("A hidden interval has no history with a positive likelihood.")
        return moved

    def complete(self, position: Floats) -> Histories:
        """Return the histories that follow-up for recurrence to the end would have shown."""
        observed, recurred, early, late = self.observed, position >= 0, position**2, (1 - position) ** 2
        scale = (self.latest - observed.exit_time) / (early + late)
        return replace(
            observed,
            recurred=recurred,
            exit_time=np.where(recurred, observed.exit_time + scale * early, observed.death_time),
            stay=np.where(recurred, observed.death_time - self.latest + scale * late, 0.0),
            cured=self.cured & ~recurred,
            hidden=np.zeros_like(recurred),
        )


@dataclass(frozen=True)
class Given:
    """What a draw of the covariates conditions on: the parameters, and histories without hidden intervals."""

    parameters: Parameters
    histories: Histories


def outcome_summary(histories: Histories) -> Floats:
    """Return the terms of the outcome on which a first imputation of the covariates regresses."""
    terms = [
        event_summary(histories.recurred, histories.exit_time),
        event_summary(histories.died, histories.death_time),
    ]
    return np.column_stack(terms + [1.0 * histories.persistent] * bool(histories.persistent.any()))


def _weighed(structure: Structure) -> tuple[tuple[str, ...], Ints]:
    """Return the submodels that have a predictor of their own, and their `slots` for the kernels in `paths`."""
    names = tuple(name for name in structure.designs if name != UNCURED or structure.other_cause != "equal")
    return names, np.array([names.index(name) if name in names else -1 for name in SUBMODELS], dtype=np.intp)


class _Paths:
    """What the histories say of some subjects, whatever the parameters."""

    def __init__(self, histories: Histories) -> None:
        self.size, unknown = len(histories.weight), ~(histories.recurred | histories.persistent | histories.cured)
        self.states = {INCIDENCE: (~histories.persistent, unknown), PERSISTENCE: (histories.persistent,) * 2}
        self.histories, self.transitions = histories, {}
        for name in SUBMODELS:
            if name not in self.states:
                at_risk, event, time = histories.transition(name)
                self.transitions[name] = event, at_risk.nonzero()[0], time[at_risk]

    def known(self, parameters: Parameters, names: Sequence[str]) -> Floats:
        """Return what the kernels in `paths` take by that name."""
        baselines, known = parameters.baselines, np.zeros((2 * len(names) + 1, self.size))
        for k, name in enumerate(names):
            if name in self.states:
                known[2 * k], known[2 * k + 1] = self.states[name]
            else:
                known[2 * k], rows, time = self.transitions[name]
                known[2 * k + 1][rows] = baselines[name](time)
        if parameters.structure.other_cause == "separate":
            _, died, time = self.histories.transition(OTHER)
            known[-1] = died * (baselines[UNCURED].smooth.log_hazard(time) - baselines[OTHER].smooth.log_hazard(time))
        return known


class MultistateSide(Side[Given]):
    """The compiled likelihoods of the columns. They read arrays of their own, which `renew` fills for each sweep."""

    def __init__(self, family: "MultistateFamily", state: Given, columns: Sequence[Floats]) -> None:
        super().__init__(family, state)
        self.multistate, self.structure = family, state.parameters.structure
        self.x, self.exit_time = state.parameters.x.copy(), state.histories.exit_time.copy()
        self.view, (self.names, self.slots) = Table(*columns, self.exit_time), _weighed(self.structure)
        self.known: dict[int, Floats] = {}

    def _known(self, column: int) -> Floats:
        family, histories = self.multistate, self.state.histories
        fixed = histories is family.histories
        paths = family.paths[column] if fixed else _Paths(histories.take(family.table.missing[column]))
        return paths.known(self.state.parameters, self.names)

    def weigher(self, column: int) -> Weigher | None:
        family, table = self.multistate, self.multistate.table
        if any(design.derived or family.followers(design, column) for design in self.structure.designs.values()):
            return None
        straight, self.known[column] = (
            self.structure.straight(self.names, column),
            self._known(column),
        )
        return PathWeigher(straight.bind(self.view, table.missing[column], self.x), self.slots, self.known[column])

    def renew(self, state: Given) -> None:
        """Go on to another state of the same structure."""
        self.state, self.x[:], self.exit_time[:] = state, state.parameters.x, state.histories.exit_time
        for column, known in self.known.items():
            known[:] = self._known(column)


class MultistateFamily(Family[Given]):
    """The outcome's side of a covariate draw. The Monte Carlo EM supplies the state, so `update` is not used.

    `histories` are those of every state, if imputation never changes them. They hold `copies` of each subject.
    """

    def __init__(self, table: Incomplete, histories: Histories | None = None, copies: int = 1) -> None:
        self.table, self.histories, self.paths = table, histories, {}
        if histories is not None:
            self.paths = {j: _Paths(histories.take(rows[: len(rows) // copies])) for j, rows in table.missing.items()}

    def start(self, values: Floats, rng: np.random.Generator) -> Given:
        raise NotImplementedError

    def update(self, state: Given, values: Floats, rng: np.random.Generator) -> Given:
        raise NotImplementedError

    def followers(self, design: Design, column: int) -> list[int]:
        """Return the design's columns that are computed from this one."""
        return [j for j, rule in self.table.followers.items() if column in rule.sources and design.terms_of(j).any()]

    def _along(self, parameters: Parameters, name: str, own: Floats, time: Floats, column: int) -> Predictor:
        """Return a linear predictor as a function of one column, and of the columns that are computed from it."""
        structure, table, coefficients = parameters.structure, self.table, parameters.coefficients(name)
        design = structure.designs[name]
        moved = self.followers(design, column)
        if not moved:
            return design.along(structure.table(name, own, time), column, table.n_levels(column), coefficients)

        def predictor(candidates: Floats, subset: Ints | slice) -> Floats:
            trial, times = (np.repeat(array[subset], candidates.shape[1], axis=0) for array in (own, time))
            trial[:, column] = candidates.ravel()
            for j in moved:
                trial[:, j] = table.followers[j](table.types[j], trial)
            return (structure.matrix(name, trial, times) @ coefficients).reshape(candidates.shape)

        return predictor

    def likelihood(self, state: Given, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the likelihood of these rows as a function of one column, with cure status summed out."""
        parameters, histories, own = state.parameters, state.histories.take(rows), values.take(rows, axis=0)
        names, slots = _weighed(parameters.structure)
        along = [self._along(parameters, name, own, histories.exit_time, column) for name in names]
        known = _Paths(histories).known(parameters, names)

        def log_likelihood(candidates: Floats, subset: Ints | slice) -> Floats:
            predictors = np.array([each(candidates, subset).T for each in along], order="C")
            return path_likelihoods(slots, predictors, np.ascontiguousarray(known[:, subset])).T

        return log_likelihood
