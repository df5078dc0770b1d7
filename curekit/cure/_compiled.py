"""The outcome's side of an exact imputation under a Cox mixture cure model, with no Python in a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._chained import Family, Incomplete, Side, StraightPredictors
from .._core import Floats
from .._data import Design, Joined
from .._kernels.candidates import Weigher
from .._kernels.cox_cure import CoxCure
from .._kernels.cure_cells import CureWeigher
from .._kernels.steps import Step
from .._kernels.terms import Table
from .._kernels.traces import Copy
from ._follow_up import FollowUp
from ._steps import cox_cure_kernel, cox_cure_start


@dataclass(frozen=True)
class EventState:
    """One stream's last posterior mode, its drawn parameters, and the result of `Likelihood.draw_hazards`."""

    mode: Floats
    drawn: Floats
    hazards: Floats


class CompiledCure:
    """What the streams share: the recipes of their terms, any functions of complete columns, and a first mode."""

    def __init__(
        self, table: Incomplete, incidence: Design, latency: Design, follow_up: FollowUp, precision: Floats
    ) -> None:
        self.table, self.follow_up, self.precision, self.split = table, follow_up, precision, incidence.size
        joined = Joined.of([incidence, latency], table.values, table.missing)
        self.program, self.derived, size = joined.program, joined.derived, len(joined.products)
        self.to_user, predictors = np.diag(1 / joined.scale), []
        for own in (slice(self.split), slice(self.split, None)):
            scaled = self.to_user[own]
            predictors.append(([*joined.products[own], ()], np.vstack([scaled, -joined.center[own] @ scaled])))
        # A function of a column and of others is left to numpy.
        functions = [*table.functions, *incidence.derived, *latency.derived]
        mixed = {j for function in functions if len(function.columns) > 1 for j in function.columns}
        self.straight = {
            j: StraightPredictors.of(predictors, j, joined.computed) for j in table.variables.keys() - mixed
        }
        self.to_user[: self.split, : self.split] = incidence.to_user()
        search = self.kernel(Table(table.values, *self.derived), cox_cure_start(follow_up, self.split, size))
        search.maximize(0.1)
        self.first_mode = search.mode.copy()

    def kernel(self, view: Table, start: Floats) -> CoxCure:
        """Return the step that draws the parameters, given a table."""
        return cox_cure_kernel(self.program.bind(view), self.split, self.follow_up, start, self.precision)

    def side(self, family: Family[EventState], state: EventState | None, columns: Sequence[Floats]) -> Side[EventState]:
        """Return one stream's steps."""
        view = Table(*columns, *self.derived)
        return _CureSide(family, self, view, self.kernel(view, self.first_mode if state is None else state.mode))


class _CureSide(Side[EventState]):
    keeps_domains = True

    def __init__(self, family: Family[EventState], shared: CompiledCure, view: Table, kernel: CoxCure) -> None:
        # The kernel keeps this state up to date, for any step that stays in Python.
        super().__init__(family, EventState(kernel.mode, kernel.drawn[: kernel.size], kernel.hazards[None]))
        self.shared, self.view, self.kernel = shared, view, kernel

    def updater(self, table: Callable[[], Floats], rng: np.random.Generator) -> Step:
        return self.kernel

    def weigher(self, column: int) -> Weigher | None:
        if column not in self.shared.straight:
            return None
        straight = self.shared.straight[column].bind(self.view, self.shared.table.missing[column], self.state.drawn)
        return CureWeigher(straight, self.kernel.hazards, self.shared.follow_up.status)

    def recorder(self, trace: Floats) -> Step:
        return Copy(self.state.drawn, trace)

    def finish(self, trace: Floats) -> EventState:
        trace[:] = trace @ self.shared.to_user.T
        return EventState(self.state.mode.copy(), self.state.drawn.copy(), np.empty((1, 0)))
