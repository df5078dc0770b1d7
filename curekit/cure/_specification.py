"""The options of a model of one event, which its fit and its imputer both follow."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Features, Floats, check_option, listing
from .._data import Feature, Schema, check_size, resolve_features, used_columns
from .._hazards import HAZARD_RATIO, LAWS, LifeTable
from ._likelihood import LOGIT, LOGLOG, MIXTURE, NO_CURE

BASELINES = ("cox", "weibull")
"""The baselines under which cure status can be drawn, and so those of the models that draw it."""


@dataclass(frozen=True)
class Specification:
    """A model's form and options, checked against each other."""

    form: int
    baseline: str
    features: Features
    knots: Any
    ties: str
    strata: Hashable | None
    cluster: Hashable | None
    background: LifeTable | Hashable | None
    cure_after: Any = None

    def __post_init__(self) -> None:
        if self.non_mixture and isinstance(self.baseline, str) and self.baseline == "cox":
            raise ValueError(
                "NonMixtureCure takes no baseline='cox': that model is SurvivalRegression's, whose curves level off by "
                "themselves. For a flexible shape use baseline='spline'."
            )
        check_option("baseline", self.baseline, [*([] if self.non_mixture else ["cox"]), *LAWS])
        check_option("ties", self.ties, ("breslow", "efron", "grouped"))
        if self.ties == "efron" and self.form != NO_CURE:
            raise ValueError(
                "ties='efron' corrects a partial likelihood, which a cure model does not have. For heavily tied times "
                "use ties='grouped'."
            )
        if self.baseline != "spline" and not (np.ndim(self.knots) == 0 and self.knots == 2):
            raise ValueError(f"knots is for baseline='spline', and the baseline is {self.baseline!r}; leave it out.")
        for name in ("strata", "cluster"):
            if not isinstance(getattr(self, name), Hashable):
                raise ValueError(f"{name} must name one column of X; for several, join them in a new column.")
        if self.background is not None:
            self._check_background()

    def _check_background(self) -> None:
        if not isinstance(self.background, LifeTable | Hashable):
            raise ValueError(
                "background must be a LifeTable, or the name of a column of X with the expected hazards; got a "
                f"{type(self.background).__name__}. Wrap a table of rates in curekit.LifeTable."
            )
        if self.baseline == "cox":
            raise ValueError(
                "background needs a baseline with a hazard rate, which 'cox' lacks; use 'spline' or another."
            )
        if self.cure_after is not None and not (isinstance(self.cure_after, str) and self.cure_after == "auto"):
            raise ValueError(
                "cure_after cannot go with background, under which the cured die too. To have the excess hazard end "
                "at a time, use NonMixtureCure(baseline='spline') with that time as its last knot."
            )

    @property
    def non_mixture(self) -> bool:
        """Whether the model bounds the cumulative hazard."""
        return self.form in (LOGLOG, LOGIT)

    @property
    def timing(self) -> str:
        """The submodel that has the baseline."""
        return "outcome" if self.form == NO_CURE else "latency"

    @property
    def submodels(self) -> tuple[str, ...]:
        """The names of the submodels."""
        return (self.timing,) if self.form == NO_CURE else ("incidence", self.timing)

    @property
    def effect_scale(self) -> str:
        """What the coefficients of `timing` are."""
        return HAZARD_RATIO if self.baseline == "cox" else LAWS[self.baseline].effect_scale

    def options_in_use(self, entry: Floats | None) -> list[str]:
        """Name the options that only exact imputation follows."""
        found = {
            "ties='grouped'": self.ties == "grouped",
            "strata": self.strata is not None,
            "background": self.background is not None,
            "delayed entry": entry is not None,
        }
        return [name for name, present in found.items() if present]

    def beyond_plain_mixture(self, entry: Floats | None) -> list[str]:
        """Name what the samplers that draw cure status cannot follow."""
        unlike = [] if self.form == MIXTURE else ["a model other than MixtureCure"]
        return unlike + [f"baseline={self.baseline!r}"] * (self.baseline not in BASELINES) + self.options_in_use(entry)

    def resolve(
        self, schema: Schema, values: Floats, weight: Floats, blank: tuple[int, ...], stratum: int | None
    ) -> dict[str, list[Feature]]:
        """Return each submodel's features. "Every column" leaves out those at `blank` and the `stratum`."""
        by_name = self.features if isinstance(self.features, Mapping) else {}
        apart = blank if stratum is None else (*blank, stratum)
        resolved = resolve_features(self.features, schema, self.submodels, values, weight, apart)
        if self.non_mixture and "latency" not in by_name:
            resolved["latency"] = []
        for listed in resolved.values():
            if taken := set(used_columns([listed])) & set(blank):
                raise ValueError(
                    f"features uses {listing(schema.names[j] for j in taken)}, which cluster or background names and "
                    "which is therefore not a term. Leave it out, or give X a copy under another name."
                )
        if self.non_mixture and self.baseline == "spline" and resolved["latency"]:
            raise ValueError(
                "The spline of NonMixtureCure is flat after its last knot for everyone, so latency takes no "
                "covariates. For a shape by group, use strata."
            )
        check_size(schema, *resolved.values())
        return resolved
