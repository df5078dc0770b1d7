"""The outcome's side of an exact imputation under a Cox mixture cure model, with no Python in a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._chained import Family, Incomplete, Side
from .._core import Floats, Ints
from .._data import Design, Product, Program, joined_terms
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
        products, center, scale, self.derived = joined_terms([incidence, latency], table.values)
        self.program = Program.of_products(products, center.tolist(), scale.tolist())
        self.parts = {j: _parts(products, center, scale, self.split, j, table.n_levels(j)) for j in table.variables}
        self.to_user = np.diag(1 / scale)
        self.to_user[: self.split, : self.split] = incidence.to_user()
        search = self.kernel(Table(table.values, *self.derived), cox_cure_start(follow_up, self.split, len(scale)))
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

    def weigher(self, column: int) -> Weigher:
        (program, starts, to_parts), table = self.shared.parts[column], self.shared.table
        terms, known = (
            program.bind(self.view, table.missing[column]),
            (self.kernel.hazards, self.shared.follow_up.status),
        )
        return CureWeigher(terms, starts, to_parts, table.n_levels(column), self.state.drawn, *known)

    def recorder(self, trace: Floats) -> Step:
        return Copy(self.state.drawn, trace)

    def finish(self, trace: Floats) -> EventState:
        trace[:] = trace @ self.shared.to_user.T
        return EventState(self.state.mode.copy(), self.state.drawn.copy(), np.empty((1, 0)))


def _parts(
    products: Sequence[Product], center: Floats, scale: Floats, split: int, column: int, n_levels: int
) -> tuple[Program, Ints, Floats]:
    """Return the terms, `starts` and `to_parts` of a `CureWeigher`. No product has a column twice."""
    n_parts, size = 1 + max(n_levels, 1), len(products)
    to_parts = np.zeros((size + 2, size))
    # Each predictor begins with a constant, which undoes the centring.
    to_parts[0, :split], to_parts[1, split:] = np.split(-center / scale, [split])
    to_parts[2:] = np.diag(1 / scale)
    rests: list[Product] = [(), ()]
    parts = [0, n_parts]
    for j, product in enumerate(products):
        rests.append(tuple(factor for factor in product if factor[0] != column))
        parts.append(n_parts * (j >= split) + sum(1 + max(level, 0) for own, level in product if own == column))
    order = np.argsort(parts, kind="stable")
    program = Program.of_products([rests[j] for j in order], [0.0] * len(order), [1.0] * len(order))
    return program, np.searchsorted(np.sort(parts), np.arange(2 * n_parts + 1)), to_parts[order]
