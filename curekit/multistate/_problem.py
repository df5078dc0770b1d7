"""From a validated table and outcome to the arrays that a fit works on."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._chained import Filler, Imputations, Incomplete, refuse_consequences
from .._core import Features, Floats, IdentifiabilityWarning, Ints, Outcome, listing, warn
from .._data import Feature, Schema, check_size, resolve_features, used_columns
from .._fitting import Penalty
from .._hazards import warn_if_mostly_missing
from ..cure import resolve_cure_after, warn_without_plateau
from ._histories import SUBMODELS, Histories
from ._imputation_model import ImputationModel
from ._structure import Structure, submodels_with_terms

_MOST_SUBJECTS = 2_000_000


@dataclass(frozen=True)
class Problem:
    """The subjects with a positive weight, in time order. `rows` are their row numbers in the caller's data."""

    schema: Schema
    rows: Ints
    values: Floats
    histories: Histories
    features: dict[str, list[Feature]]
    weibull: bool
    other_cause: str
    cure_after: float
    recurrence_time: Floats

    @classmethod
    def read(
        cls,
        schema: Schema,
        values: Floats,
        y: Outcome,
        weight: Floats,
        features: Features,
        *,
        baseline: str,
        other_cause: str,
        cure_after: Any,
        cure_fraction: bool = True,
    ) -> "Problem":
        """Resolve the features and the cut-off for cure, and refuse a transition without events."""
        if len(y) == 1:
            raise ValueError("X has 1 sample, but every transition needs a subject who makes it.")
        rows = np.argsort(y["recurrence_time"], kind="stable")
        rows = rows[weight[rows] > 0]
        resolved = resolve_features(features, schema, SUBMODELS, values, weight)
        y, weight, weibull = y[rows], weight[rows], baseline == "weibull"
        active = submodels_with_terms(other_cause, cure_fraction, bool(y["persistent"].any()))
        named = features if isinstance(features, Mapping) else ()
        if idle := [name for name in named if name not in active and resolved[name]]:
            warn(f"features gives terms to {listing(idle)}, but in this model only {listing(active, 7)} take any.")
        check_size(schema, *(resolved[name] for name in active))
        Histories.from_outcome(y, weight, np.inf, False).require_events()
        cut_off = resolve_cure_after(
            cure_after if cure_fraction else None, baseline, y["recurrence_time"][y["recurrence"]]
        )
        histories = Histories.from_outcome(y, weight, cut_off, weibull)
        values, chosen = values.take(rows, axis=0), {name: resolved[name] for name in active}
        for column in np.flatnonzero(np.isnan(values[0])):
            if np.isnan(values[:, column]).all():
                raise ValueError(
                    f"Column {schema.names[column]!r} has no observed values among the rows with a positive "
                    "sample_weight; drop it before fitting."
                )
        if weibull:
            used = used_columns(chosen.values())
            warn_if_mostly_missing({schema.names[j]: np.average(np.isnan(values[:, j]), weights=weight) for j in used})
        return cls(schema, rows, values, histories, chosen, weibull, other_cause, cut_off, y["recurrence_time"].copy())

    @property
    def used(self) -> list[int]:
        """The columns that some submodel uses."""
        return used_columns(self.features.values())

    @property
    def lacks_covariates(self) -> bool:
        """Whether a column in use has missing values."""
        return bool(np.isnan(self.values[:, self.used]).any())

    def one_row_a_subject(self) -> "Problem":
        """Repeat each row as often as its weight says, since every subject needs imputations of their own."""
        weight = self.histories.weight
        if (weight == 1).all():
            return self
        if (weight % 1 != 0).any():
            raise ValueError(
                "This fit imputes each subject, so sample_weight must hold whole numbers; it does not in "
                f"rows {listing(np.sort(self.rows[weight % 1 != 0]))}."
            )
        if weight.sum() > max(_MOST_SUBJECTS, len(weight)):
            raise ValueError(
                f"This fit imputes each subject, and sample_weight stands for {weight.sum():,.0f} of them; "
                f"the limit is {_MOST_SUBJECTS:,}. Weights must be frequencies."
            )
        copies = np.repeat(np.arange(len(weight)), weight.astype(np.intp))
        histories = self.histories.take(copies)
        histories.weight[:] = 1.0
        return replace(
            self,
            rows=self.rows[copies],
            values=self.values[copies],
            histories=histories,
            recurrence_time=self.recurrence_time[copies],
        )

    def table(
        self, column_types: Mapping[Hashable, str] | None = None, bounds: Mapping[Hashable, Any] | None = None
    ) -> Incomplete:
        """Return the covariates as the imputation engine holds them, in the order of `rows`."""
        if self.lacks_covariates:
            for event in (self.histories.recurred, self.histories.died):
                refuse_consequences(self.schema, self.values, event)
        table = Incomplete(self.schema, self.values, column_types, bounds, features=self.features.values())
        # Placeholders that obey the rules among columns let the designs find the aliased terms.
        for column, follower in table.followers.items():
            rows = table.missing[column]
            table.values[rows, column] = follower(table.types[column], table.values[rows])
        return table

    def structure(
        self,
        table: Incomplete,
        recurrence_time_effect: bool = False,
        penalised: Collection[str] = (),
        common_scale: bool = False,
    ) -> Structure:
        """Build the designs."""
        return Structure(
            self.schema,
            table.values,
            self.histories,
            self.features,
            weibull=self.weibull,
            other_cause=self.other_cause,
            recurrence_time_effect=recurrence_time_effect,
            penalised=penalised,
            common_scale=common_scale,
        )

    def wider_model(
        self, table: Incomplete, analysis: Structure, penalty: Callable[[Structure], Penalty | None] | None = None
    ) -> ImputationModel | None:
        """Return the analysis with every column in every submodel, or None if it has them or imputes no covariate.

        A column's model conditions on all the others. Drawn under a likelihood without one that bears on the
        outcome, the column would take over part of that one's effect.
        """
        columns = [j for j in range(len(self.schema.columns)) if j not in table.followers]
        used = {name: used_columns([listed]) for name, listed in self.features.items()}
        added = {name: [(j,) for j in columns if j not in own] for name, own in used.items()}
        if not (self.lacks_covariates and any(added.values())):
            return None
        wider = replace(self, features={name: [*listed, *added[name]] for name, listed in self.features.items()})
        structure = wider.structure(table, analysis.time_column is not None, penalised=SUBMODELS)
        return ImputationModel(structure, None if penalty is None else penalty(structure), analysis)

    def warn_without_plateau(self) -> None:
        """Warn if recurrences go on to the end of follow-up."""
        histories, cleared = self.histories, ~self.histories.persistent
        time = self.recurrence_time[cleared]
        warn_without_plateau(histories.recurred[cleared], time, histories.weight[cleared], self.cure_after)

    def warn_of_late_deaths(self) -> None:
        """Warn if many deaths may follow a recurrence later than any seen, where a Cox baseline has no hazard."""
        histories = self.histories
        deaths = histories.died & ~histories.recurred & ~histories.persistent
        late = deaths & histories.hidden & (histories.death_time > self.recurrence_time[histories.recurred].max())
        if histories.weight[late].sum() > 0.25 * histories.weight[deaths].sum():
            warn(
                f"{histories.weight[late].sum():g} deaths come after the last recurrence seen, and after the subject's "
                "follow-up for recurrence. A Cox baseline allows no recurrence that late, so it counts too many of "
                "them as deaths from other causes. Use baseline='weibull'.",
                IdentifiabilityWarning,
            )


def make_filler(table: Incomplete, imputed: list[dict[int, Floats]]) -> Filler:
    """Return the filler of new rows, from the cells of each imputation or else from the placeholders."""
    imputed = imputed or [table.cells(table.values)]
    cells = {column: np.array([drawn[column] for drawn in imputed]) for column in table.missing}
    return Filler(table, Imputations(dict(table.missing), cells, [None] * len(imputed), None, None, 0, True))
