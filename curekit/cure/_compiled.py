"""The outcome's side of an exact imputation under a Cox mixture cure model, with no Python in a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._chained import Family, Incomplete, Side
from .._core import Floats, Ints
from .._data import Design, Joined, Program
from .._kernels.candidates import CureWeigher, Weigher
from .._kernels.cox_cure import CoxCure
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
        # A function of a column and of others is left to numpy.
        alone = [j for j in table.variables if all(each.columns == (j,) for each in table.functions_of([j]))]
        mixed = {j for each, _ in joined.computed.values() if len(each.columns) > 1 for j in each.columns}
        self.parts = {j: _parts(joined, self.split, j) for j in alone if j not in mixed}
        self.to_user = np.diag(1 / joined.scale)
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
    def __init__(self, family: Family[EventState], shared: CompiledCure, view: Table, kernel: CoxCure) -> None:
        # The kernel keeps this state up to date, for any step that stays in Python.
        super().__init__(family, EventState(kernel.mode, kernel.drawn[: kernel.size], kernel.hazards[None]))
        self.shared, self.view, self.kernel = shared, view, kernel

    def updater(self, table: Callable[[], Floats], rng: np.random.Generator) -> Step:
        return self.kernel

    def weigher(self, column: int) -> Weigher | None:
        if column not in self.shared.parts:
            return None
        program, functions, starts, to_parts = self.shared.parts[column]
        terms = program.bind(self.view, self.shared.table.missing[column])
        known = self.state.drawn, self.kernel.hazards, self.shared.follow_up.status
        return CureWeigher(terms, (functions.nodes, functions.terms), starts, to_parts, *known)

    def recorder(self, trace: Floats) -> Step:
        return Copy(self.state.drawn, trace)

    def finish(self, trace: Floats) -> EventState:
        trace[:] = trace @ self.shared.to_user.T
        return EventState(self.state.mode.copy(), self.state.drawn.copy(), np.empty((1, 0)))


def _parts(joined: Joined, split: int, column: int) -> tuple[Program, Program, Ints, Floats]:
    """Return the terms, the functions, the `starts` and the `to_parts` of a `CureWeigher`."""
    size, moving = (
        len(joined.products),
        {column, *(j for j, (own, _) in joined.computed.items() if column in own.columns)},
    )
    # Each predictor begins with a constant, which undoes the centring.
    to_parts = np.vstack([np.zeros((2, size)), np.diag(1 / joined.scale)])
    to_parts[0, :split], to_parts[1, split:] = np.split(-joined.center / joined.scale, [split])
    products, in_latency = [(), (), *joined.products], np.append([0, 1], np.arange(size) >= split)
    owns = [tuple(factor for factor in product if factor[0] in moving) for product in products]
    functions = list(dict.fromkeys(owns))
    parts = np.array([functions.index(own) for own in owns]) + len(functions) * in_latency
    order = np.argsort(parts, kind="stable")
    rests = [tuple(factor for factor in products[k] if factor[0] not in moving) for k in order]
    terms, curves = (Program.of_products(each, computed=joined.computed) for each in (rests, functions[1:]))
    return terms, curves, np.searchsorted(parts[order], np.arange(2 * len(functions) + 1)), to_parts[order]
