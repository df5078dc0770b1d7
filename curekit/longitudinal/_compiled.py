"""The outcome's side of an exact imputation under a mixed model, as compiled steps."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._chained import Coefficients, Incomplete, Side, StraightPredictors
from .._core import Floats, checkpoint
from .._data import Program
from .._kernels.candidates import Weigher
from .._kernels.lines import LineProducts, LineWeigher
from .._kernels.mixed import EffectDraw
from .._kernels.steps import Call, Step, Steps
from .._kernels.terms import Table
from .._kernels.traces import Copy
from ._fit import MixedProblem
from ._likelihood import Products
from ._sampler import MixedDraw, MixedState

if TYPE_CHECKING:
    from ._imputation import MixedFamily


class Lines:
    """A design whose every term is a product of columns of X, or that times time; see the kernels in `lines`."""

    def __init__(self, table: Incomplete, problem: MixedProblem) -> None:
        design, time, (centre, spread) = problem.design, len(problem.terms.schema.columns) - 1, problem.clock
        products = [tuple(factor for factor in product if factor[0] != time) for product in design.products]
        timed = np.array([(time, -1) in product for product in design.products])
        self.program = Program.of_products(products)
        self.lines = np.array([np.where(timed, centre, 1.0), timed * spread, design.center]) / design.scale
        clock, weight, outcome = (problem.when.T - centre) / spread, problem.seen_precision, problem.outcome
        self.moments = np.array(
            [(weight * each).sum(axis=0) for each in (1, clock, clock**2, outcome, clock * outcome)]
        )
        self.n_effects, self.squares = problem.n_effects, float((weight * outcome**2).sum())

        of_contrast, (level, rate, shift) = -np.eye(design.size, design.size + 1), self.lines
        at_zero = [*products, ()], np.vstack([level[:, None] * of_contrast, -shift @ of_contrast])
        predictors = [at_zero, (products, rate[:, None] * of_contrast)]
        followed = {j for rule in table.followers.values() for j in rule.sources}
        self.straight = {j: StraightPredictors.of(predictors, j) for j in table.variables if j not in followed}

    def summing(self, view: Table, products: Products) -> Step:
        """Return the step that sets the products, but for the lower triangle of `cross`."""
        products.cross[-1, -1], terms = self.squares, self.program.bind(view)
        return LineProducts(terms, self.lines, self.moments, self.n_effects, products.cross, products.projected)

    @classmethod
    def of(cls, table: Incomplete, problem: MixedProblem) -> "Lines | None":
        """Return None if the design is not of this form."""
        return None if problem.design.derived or problem.terms.varying else cls(table, problem)


class MixedSide(Side[MixedState]):
    """Does what `MixedFamily.update` does, on arrays that the kernels keep up to date, and that `state` shows."""

    def __init__(self, family: "MixedFamily", state: MixedState, columns: Sequence[Floats]) -> None:
        draws, pieces = state.missingness or (), state.pieces
        self.current = np.concatenate(pieces)
        contrast, variances, *drawn = np.split(self.current, np.cumsum([len(piece) for piece in pieces])[:-1])
        draws = tuple(Coefficients(own, draw.mode.copy()) for own, draw in zip(drawn, draws, strict=True))
        evidence = None if state.evidence is None else state.evidence.copy()
        super().__init__(family, MixedState(MixedDraw(contrast, variances), draws, evidence))
        # The last column is not read; it tells the number of rows if X has no columns.
        self.mixed, self.view = family, Table(*columns, family.problem.weight)

    def _summing(self, products: Products, table: Callable[[], Floats]) -> Step:
        problem, lines = self.mixed.problem, self.mixed.lines
        if lines is not None:
            return lines.summing(self.view, products)

        def by_visit() -> None:
            found = problem.products(problem.matrix(table()))
            products.cross[:], products.projected[:] = found.cross, found.projected

        return Call(by_visit)

    def updater(self, table: Callable[[], Floats], rng: np.random.Generator) -> Step:
        family, state = self.mixed, self.state
        sampler, products = family.sampler, family.problem.empty_products()
        steps = [self._summing(products, table), *sampler.steps(state.parameters, products, state.evidence)]
        if not family.table.missing:  # the products stay as they are, but Ctrl-C still needs its chance
            steps[0].run(None)
            steps[0] = Call(checkpoint)
        if family.missingness.models:
            effects, missingness = np.empty((len(family.problem.gram), 2)), family.missingness
            steps.append(EffectDraw(sampler.subjects(state.parameters, products, state.evidence), effects))
            steps += missingness.coefficient_steps(state.missingness, effects, family._to_latent)
            steps += missingness.evidence_steps(state.missingness, effects, family._to_latent, state.evidence)
        return Steps(steps)

    def weigher(self, column: int) -> Weigher | None:
        family, parameters, lines = self.mixed, self.state.parameters, self.mixed.lines
        if lines is None or column not in lines.straight:
            return None
        straight = lines.straight[column].bind(self.view, family.table.missing[column], parameters.contrast)
        evidence = family.sampler.nothing if self.state.evidence is None else self.state.evidence
        return LineWeigher(straight, lines.moments, family.problem.gram, evidence, parameters.variances)

    def recorder(self, trace: Floats) -> Step:
        self.recorded = np.empty((len(trace), len(self.current)))
        return Copy(self.current, self.recorded)

    def finish(self, trace: Floats) -> MixedState:
        trace[:] = self.mixed.in_user_units(self.recorded)
        return self.state  # type: ignore[no-any-return]
