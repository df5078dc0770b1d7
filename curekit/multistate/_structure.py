"""The submodels of one multistate cure model: their designs, and how their parameters are tied."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._chained import StraightPredictors
from .._core import Floats, Ints
from .._data import Column, Design, Feature, Joined, Product, Program, Schema
from .._fitting import Block, Layout, Penalty
from .._hazards import Baseline, WeibullBaseline, to_log_shape
from .._kernels.terms import Table, Terms
from ._histories import AFTER, INCIDENCE, OTHER, PERSISTENCE, PERSISTENT, RECURRENCE, UNCURED, Histories

OTHER_CAUSES = ("equal", "proportional", "equal_baseline", "separate")
_LOGISTIC = (INCIDENCE, PERSISTENCE)
_RESERVED = ("log_scale", "log_shape")


def submodels_with_terms(other_cause: str, cure_fraction: bool, persistence: bool) -> list[str]:
    """Return the submodels that have covariates of their own."""
    own = other_cause in ("equal_baseline", "separate")
    return [*[INCIDENCE] * cure_fraction, RECURRENCE, OTHER, *[UNCURED] * own, AFTER] + [
        PERSISTENCE,
        PERSISTENT,
    ] * persistence


class Structure:
    """Maps the solver's vector to each linear predictor.

    Parameters
    ----------
    schema, values
        The covariates, complete in the columns used.
    histories
        The subjects. They set the standardisation, and the unit of each Weibull clock.
    features
        For each of `submodels_with_terms`.
    penalised
        The submodels whose collinear terms a penalty or a prior will identify.
    common_scale
        Standardise every design on all the subjects, not on those at risk, and leave terms with two values
        on a unit range. A prior then means the same in each submodel, and does not depend on the outcome.

    Attributes
    ----------
    layout : the solver's vector, in which a Weibull shape is not on the log scale
    designs : the design of each linear predictor. That of ``other_death_uncured`` is always there, and
        stands for the whole hazard of other-cause death among those not cured.
    maps : for each design, the matrix that takes the solver's vector to its coefficients, and then to
        its shape if it is a Weibull hazard
    log_units : the log of the unit of time of each Weibull hazard
    """

    def __init__(
        self,
        schema: Schema,
        values: Floats,
        histories: Histories,
        features: Mapping[str, Sequence[Feature]],
        *,
        weibull: bool,
        other_cause: str = "equal",
        recurrence_time_effect: bool = False,
        penalised: Collection[str] = (),
        common_scale: bool = False,
    ) -> None:
        self.time_column = len(schema.columns) if recurrence_time_effect else None

        def design(name: str, intercept: str | None) -> Design:
            listed, columns, table = list(features[name]), schema, values
            if name == AFTER and self.time_column is not None:
                listed.append((self.time_column,))
                columns = Schema((*schema.columns, Column("recurrence_time")), None)
                table = np.column_stack([values, histories.exit_time])
            weight = histories.weight
            if name != PERSISTENCE and not common_scale:
                weight = weight * histories.transition(RECURRENCE if name == INCIDENCE else name)[0]
            return Design(
                columns,
                table,
                listed,
                intercept=intercept,
                weight=weight,
                reserved=_RESERVED,
                keep_collinear=name in penalised,
                scale_indicators=not common_scale,
            )

        def log_unit(name: str) -> float:
            _, event, time = histories.transition(name)
            return float(np.average(np.log(time[event]), weights=histories.weight[event]))

        self._assemble(list(features), design, log_unit, weibull, other_cause)

    @classmethod
    def restored(
        cls,
        submodels: Sequence[str],
        design: Callable[[str, str | None], Design],
        log_unit: Callable[[str], float],
        weibull: bool,
        other_cause: str,
        time_column: int | None,
    ) -> "Structure":
        """Return a structure without data. `design` takes a submodel, and the name of its intercept or None."""
        structure = cls.__new__(cls)
        structure.time_column = time_column
        structure._assemble(submodels, design, log_unit, weibull, other_cause)
        return structure

    def _assemble(
        self,
        submodels: Sequence[str],
        design: Callable[[str, str | None], Design],
        log_unit: Callable[[str], float],
        weibull: bool,
        other_cause: str,
    ) -> None:
        self.weibull, self.other_cause = weibull, other_cause
        self.cure_fraction, self.persistence = INCIDENCE in submodels, PERSISTENCE in submodels
        blocks = []
        for name in submodels:
            scaled = weibull and name not in _LOGISTIC and (name != UNCURED or other_cause == "separate")
            intercept = "intercept" if name in _LOGISTIC else "log_scale" if scaled else None
            blocks.append(Block(name, design(name, intercept), ("log_shape",) * scaled))
            if name == OTHER and other_cause == "proportional":
                blocks.append(Block(UNCURED, None, ("log_ratio",)))
        self.layout = Layout(blocks)
        self.designs = {block.submodel: block.design for block in blocks if block.design is not None}
        identity = np.eye(self.layout.size)
        self.maps = {name: identity[self.layout.slices[name]] for name in self.designs}
        self.metric = self.layout.metric.copy()

        if other_cause == "equal":
            self.designs[UNCURED], self.maps[UNCURED] = self.designs[OTHER], self.maps[OTHER]
        elif other_cause == "proportional":
            self.designs[UNCURED] = self.designs[OTHER] if weibull else design(OTHER, "log_scale")
            self.maps[UNCURED] = self._tied(
                identity[self.layout.slices[UNCURED].start], identity[self.layout.terms(OTHER)][weibull:]
            )
        elif not self.designs[UNCURED].has_intercept:
            # The baselines are equal where the covariates are 0 in the user's units, not at their means.
            offset = np.zeros(self.layout.size)
            for name, sign in ((UNCURED, 1), (OTHER, -1)) if other_cause == "equal_baseline" else ():
                offset[self.layout.terms(name)] = sign * self.designs[name].center / self.designs[name].scale
            self.metric += np.outer(offset, offset)
            self.designs[UNCURED] = design(UNCURED, "log_scale")
            self.maps[UNCURED] = self._tied(offset, self.maps[UNCURED])

        self.hazards = [name for name in self.designs if name not in _LOGISTIC]
        self.log_units = {name: log_unit(name) for name in self.hazards if weibull}
        after = self.designs[AFTER]
        self.has_time_effect = self.time_column is not None and bool(after.terms_of(self.time_column).any())

    def _tied(self, offset: Floats, coefficients: Floats) -> Floats:
        """Return the map of a hazard that has the baseline of ``other_death``, shifted by `offset`."""
        if not self.weibull:
            return np.vstack([offset, coefficients])
        return np.vstack([self.maps[OTHER][0] + offset, coefficients, self.maps[OTHER][-1]])

    def table(self, name: str, values: Floats, recurrence_time: Floats | float = 0.0) -> Floats:
        """Return the columns that a design reads: the covariates, and the recurrence time if it is one."""
        if name != AFTER or self.time_column is None:
            return values
        return np.column_stack([values, np.broadcast_to(recurrence_time, len(values))])

    def matrix(self, name: str, values: Floats, recurrence_time: Floats | float = 0.0) -> Floats:
        """Return a standardised design matrix."""
        return self.designs[name].matrix(self.table(name, values, recurrence_time))

    @cached_property
    def _recipes(self) -> dict[Any, Any]:
        """What `terms` and `straight` have worked out. An entry never changes, so streams can share them."""
        return {}

    def terms(self, names: tuple[str, ...], table: Floats, rows: Ints | None, *further: Floats) -> Terms:
        """Return the terms of some designs in turn, in these rows of their `table`, and then `further` columns."""
        designs, key = [self.designs[name] for name in names], (names, len(further))
        derived = [each.matrix(table) for each in dict.fromkeys(each for design in designs for each in design.derived)]
        view = Table(table, *derived, *further)
        if key not in self._recipes:
            program = Joined.of(designs, table[:1]).program
            self._recipes[key] = program.with_columns(range(view.n_columns - len(further), view.n_columns))
        recipe: Program = self._recipes[key]
        return recipe.bind(view, rows)

    def straight(self, names: tuple[str, ...], column: int) -> StraightPredictors:
        """Return predictors without derived factors, as functions of one column and of the solver's vector."""

        def raw(name: str) -> tuple[list[Product], Floats]:
            design = self.designs[name]
            scaled = self.maps[name][: design.size] / design.scale[:, None]
            return [*design.products, ()], np.vstack([scaled, -design.center @ scaled])

        key = names, column
        if key not in self._recipes:
            self._recipes[key] = StraightPredictors.of([raw(name) for name in names], column)
        recipe: StraightPredictors = self._recipes[key]
        return recipe

    def differences(self) -> Floats:
        """Return the map to what separates the two other-cause hazards; a term that one lacks counts as 0."""
        rows: dict[str, Floats] = {}
        for name, sign in ((UNCURED, 1), (OTHER, -1)):
            terms = self.designs[name].kept_names + ["log_shape"] * self.weibull
            for term, row in zip(terms, self.maps[name], strict=True):
                rows[term] = rows.get(term, 0.0) + sign * row
        if self.other_cause == "equal_baseline":
            del rows["log_scale"]  # it follows from the coefficients
        return np.array(list(rows.values())).reshape(-1, self.layout.size)

    def penalty(
        self, strengths: Mapping[str, float], l1_ratio: float, shrinkage: float, total_weight: float
    ) -> Penalty | None:
        """Return the elastic net (5.4) and the ridge on the other-cause differences (appendix J)."""
        penalty = self.layout.penalty(strengths, l1_ratio, total_weight)
        if not shrinkage or self.other_cause == "equal":
            return penalty
        differences = self.differences()
        ridge = shrinkage * total_weight * differences.T @ differences
        return Penalty(ridge) if penalty is None else Penalty(penalty.ridge + ridge, penalty.lasso)

    def with_equal_hazards(self, x: Floats) -> Floats:
        """Return the vector with ``other_death_uncured`` as near to ``other_death`` as its terms allow."""
        tied, position = x.copy(), {label: k for k, label in enumerate(self.layout.labels)}
        for (submodel, term), k in position.items():
            if submodel == UNCURED:
                tied[k] = x[position[OTHER, term]] if (OTHER, term) in position else 0.0
        return tied

    def weibull_baselines(self, x: Floats) -> dict[str, Baseline]:
        """Return the baselines that the solver's vector implies."""
        return {name: WeibullBaseline(float(self.maps[name][-1] @ x), unit) for name, unit in self.log_units.items()}

    def in_user_units(self, x: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and their covariance as they are reported."""
        for block in self.layout.blocks:
            if "log_shape" in block.extra:
                positions, unit = self.layout.slices[block.submodel], self.log_units[block.submodel]
                x, covariance = to_log_shape(x, covariance, positions, unit)
        return self.layout.to_user(x, covariance)

    def rows_in_user_units(self, rows: Floats) -> Floats:
        """Return `in_user_units` of many vectors at once."""
        rows = rows.copy()
        for block in self.layout.blocks:
            if "log_shape" in block.extra:
                own = rows[:, self.layout.slices[block.submodel]]
                own[:, 0] -= self.log_units[block.submodel] * own[:, -1]
                own[:, -1] = np.log(own[:, -1])
        return self.layout.to_user(rows.T, np.zeros_like(self.metric))[0].T

    def weibull_parameters(self, x: Floats) -> "Parameters":
        """Return the model at a vector, if its baselines are Weibull."""
        return Parameters(self, x, self.weibull_baselines(x))


@dataclass(frozen=True)
class Parameters:
    """One value of the whole model: the solver's coefficients `x`, and the baseline of each hazard."""

    structure: Structure
    x: Floats
    baselines: Mapping[str, Baseline]

    def coefficients(self, name: str) -> Floats:
        """Return the coefficients of a design."""
        return self.structure.maps[name][: self.structure.designs[name].size] @ self.x

    @property
    def recurrence_time_slope(self) -> float:
        """The change in the log hazard of death after recurrence, for each unit of time until recurrence."""
        if not self.structure.has_time_effect:
            return 0.0
        return float(self.coefficients(AFTER)[-1] / self.structure.designs[AFTER].scale[-1])

    def predictors(self, values: Floats) -> dict[str, Floats]:
        """Return each subject's log odds and log relative hazards, for a recurrence at time 0."""
        structure, found = self.structure, dict[str, Floats]()
        for name in structure.designs:
            tied = name == UNCURED and structure.other_cause == "equal"
            found[name] = found[OTHER].copy() if tied else structure.matrix(name, values) @ self.coefficients(name)
        return found
