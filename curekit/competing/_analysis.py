"""What an imputation must follow of the model that will analyse it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from .._core import Floats, warn
from .._data import Derived, Feature, Schema, resolve_features, used_columns
from ._base import CompetingModel
from ._cox import CauseSpecificCox
from ._parametric import ParametricCompetingRisks


@dataclass(frozen=True)
class Analysis:
    """The options of a competing-risks model that bear on the draws.

    `proportional` says that it takes the causes' hazards as proportional. `wrapped` says that it ends a pipeline or
    a search, so its options may name columns that X does not have.
    """

    cause: Any = 1
    features: Any = None
    ties: str = "breslow"
    censoring_by: Hashable | None = None
    proportional: bool = True
    wrapped: bool = False

    @classmethod
    def of(cls, model: CompetingModel, wrapped: bool) -> "Analysis":
        """Read a model's arguments."""
        options = model.get_params()
        hazards = isinstance(model, ParametricCompetingRisks) and model.formulation == "hazard"
        proportional = hazards or isinstance(model, CauseSpecificCox)
        ties, censoring_by = options.get("ties", "breslow"), options.get("censoring_by")
        return cls(model.cause, model.features, ties, censoring_by, proportional, wrapped)

    def formula_features(self, schema: Schema, values: Floats, n_causes: int) -> list[Feature]:
        """Return the features of all its submodels together if any has a formula, and otherwise none."""
        each = list(self.features.values()) if isinstance(self.features, Mapping) else [self.features]
        if not any(isinstance(entries, str) for entries in each):
            return []
        if isinstance(self.features, Mapping) and len(each) < n_causes:
            each.append(None)
        try:
            return merged(*(resolve_features(entries, schema, ["all"], values)["all"] for entries in each))
        except ValueError as error:
            if not self.wrapped:
                raise
            warn(
                "CauseImputer cannot follow the formula of the pipeline's model, and uses every column as it is "
                f"instead. Give it `features` in terms of X. ({error})"
            )
            return []

    def censors_by_incomplete(self, schema: Schema, incomplete: Any) -> bool:
        """Say whether censoring depends on a column that is imputed, and so is evidence about it."""
        return any(self.censoring_by in (schema.names[j], (schema.labels or {j: j})[j]) for j in incomplete)


def merged(*lists: list[Feature]) -> list[Feature]:
    """Return each feature once, less the columns that a spline, a polynomial or a factor among them spans."""
    features = list({frozenset(feature): feature for listed in lists for feature in listed}.values())
    alone = [feature[0] for feature in features if len(feature) == 1]
    bases = (f for f in alone if isinstance(f, Derived) and f.basis in ("ns", "poly", "powers", "levels"))
    spanned = {(basis.expression[1],) for basis in bases if basis.expression[0] == "column"}
    return [feature for feature in features if feature not in spanned]


def with_other_columns(features: list[Feature], n_columns: int) -> list[Feature]:
    """Add the columns that no feature uses on its own."""
    used = used_columns([[feature for feature in features if len(feature) == 1]])
    return merged(features, [(j,) for j in range(n_columns) if j not in used])
