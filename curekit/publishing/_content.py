"""What the calculator shows: its fields, its times, its curves and its account of the model."""

from collections.abc import Hashable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from .._core import Floats, listing
from .._data import Derived
from ..cure import EventModel
from ._parts import Parts, columns_in_use

# Each result's label, and the scale on which its limits are made.
_RESULTS = {
    "cure": ("Probability of cure", "share"),
    "survival": ("Free of the event", "survival"),
    "relative_survival": ("Relative survival", "survival"),
    "alive": ("Alive without recurrence", "share"),
    "incidence": ("Has had a recurrence", "incidence"),
}
_NAMES = {
    "MixtureCure": "A mixture cure model",
    "NonMixtureCure": "A non-mixture cure model",
    "SurvivalRegression": "A survival regression",
    "MultistateCureEM": "A multistate model of recurrence and death",
}
_YEARS = {"day": 365, "week": 52, "month": 12}
_MOST_TICKS = 10


class Labels:
    """The user's words for columns, for their levels and for results."""

    def __init__(self, labels: Mapping[Any, str] | None, parts: Parts) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise ValueError(
                f"labels must be a dict from columns to text, such as {{'age': 'Age'}}; got {labels!r:.60}."
            )
        self.schema, schema = parts.schema, parts.schema
        self.given: dict[Any, str] = {}
        for key, text in (labels or {}).items():
            if not isinstance(text, str):
                raise ValueError(f"labels[{key!r}] must be text; got {text!r}. A level's key is (column, level).")
            if isinstance(key, tuple) and len(key) == 2 and key not in (schema.labels or ()):
                key = schema.position(key[0], "labels"), key[1]
            elif key not in _RESULTS or key in schema.names:
                key = schema.position(key, "labels")
            self.given[key] = text

    def __call__(self, key: Hashable, default: str) -> str:
        return self.given.get(key, default)

    def choices(self, column: int, stored: Floats | None) -> list[list[Any]] | None:
        """Return each of a column's stored values with its text; None for a number that is typed in."""
        values = [] if stored is None else self.schema.columns[column].decode(stored).tolist()
        unknown = [key[1] for key in self.given if isinstance(key, tuple) and key[0] == column and key[1] not in values]
        if unknown:
            name, offered = self.schema.names[column], listing(values, 20) or "none, being a number"
            raise ValueError(f"labels names the level {listing(unknown)} of {name!r}, whose choices are {offered}.")
        if stored is None:
            return None
        texts = [
            ("No", "Yes")[v] if isinstance(v, bool) else f"{v:.15g}" if isinstance(v, float) else str(v) for v in values
        ]
        return [[code, self((column, v), text)] for code, v, text in zip(stored.tolist(), values, texts, strict=True)]


def _possible_values(parts: Parts, j: int, functions: list[Derived], missing: Any) -> Floats | None:
    """Return the stored values among which a column is chosen, or None if it may be any number."""
    column, cohort, fit = parts.schema.columns[j], parts.cohort, parts.fits[0]
    sets: list[Any] = [
        each.constants for each in functions if each.basis == "levels" and each.expression == ("column", j)
    ]
    if isinstance(fit, EventModel):
        strata, mortality = fit._curves.strata, fit._curves.mortality
        sets += [strata.stored] if strata and strata.column == j else []
        sets += [own for k, own in (mortality.groups if mortality else ()) if k == j]
    if column.levels is not None:
        sets.append(range(len(column.levels)))
    elif not sets and (column.boolean or cohort.two_valued[j]):
        sets.append([cohort.low[j], cohort.high[j]])
    elif not sets and missing and cohort.incomplete[j] and missing["types"][j]["support"]:
        sets.append(missing["types"][j]["support"])
    return np.array(sorted(set.intersection(*map(set, sets))), dtype=float) if sets else None


def describe_fields(parts: Parts, labels: Labels, functions: list[Derived], missing: Any) -> list[dict[str, Any]]:
    """Return the columns in use and, if one of them may be unknown, the others, which then help to predict it."""
    cohort, used, fields = parts.cohort, columns_in_use(parts.fits), []
    mortality = parts.fits[0]._curves.mortality if isinstance(parts.fits[0], EventModel) else None
    least = dict(clock for clock in (mortality.age, mortality.year) if clock) if mortality else {}
    for j, column in enumerate(parts.schema.columns):
        possible = _possible_values(parts, j, functions, missing)
        choices = labels.choices(j, possible)
        if j in used or (missing and j not in parts.ignored):
            typical = cohort.typical[j] if possible is not None else float(f"{cohort.typical[j]:.6g}")
            typical = typical if cohort.low[j] <= typical <= cohort.high[j] else cohort.typical[j]
            own = {"column": j, "name": column.name, "label": labels(j, column.name), "used": j in used}
            own |= {"range": [cohort.low[j], cohort.high[j]], "incomplete": bool(missing and cohort.incomplete[j])}
            fields.append(own | {"choices": choices, "typical": typical, "least": least.get(j)})
    return fields


def describe_results(parts: Parts, labels: Labels) -> dict[str, Any]:
    """Return the curves to draw, and the label of the probability of cure if there is one."""
    fit = parts.fits[0]
    offered, texts = fit._quantities(), {name: label for name, (label, _) in _RESULTS.items()}
    if not isinstance(fit, EventModel):
        names, texts["survival"] = ["survival", "alive", "incidence"], "Alive"
    elif fit.background is None:
        names = ["survival"]
    else:
        names, texts["survival"] = [name for name in ("survival", "relative_survival") if name in offered], "Alive"
    shown = ["cure"] * ("cure" in offered) + names
    if absent := [key for key in labels.given if isinstance(key, str) and key not in shown]:
        raise ValueError(f"labels names the result {listing(absent)}, and this model shows {listing(shown)}.")
    curves = [{"name": name, "label": labels(name, texts[name]), "scale": _RESULTS[name][1]} for name in names]
    return {"curves": curves, "cure_label": labels("cure", texts["cure"]) if "cure" in offered else ""}


def choose_times(last: float, unit: str | None, fewest: int) -> tuple[Floats, list[int]]:
    """Return equally spaced times within follow-up, and the positions of the round ones, such as whole years."""
    year = _YEARS.get((unit or "").strip().lower().removesuffix("s"), 1)
    year = year if last >= 3 * year else 1
    power = 10.0 ** np.floor(np.log10(last / year / (_MOST_TICKS + 1)))
    step = next(year * power * each for each in (1, 2, 5, 10, 20) if last / (year * power * each) < _MOST_TICKS + 1)
    split = int(np.ceil(fewest * step / last))
    times = np.array([float(f"{k * step / split:.12g}") for k in range(int(last / step * split + 1e-9) + 1)])
    return times, list(range(split, len(times), split))


def describe_model(parts: Parts, labels: Labels, unit: str | None) -> list[str]:
    """Return the paragraphs that say what the model is and whom it was fitted to."""
    fit, cohort = parts.fits[0], parts.cohort
    used = ", ".join(labels(j, parts.schema.names[j]) for j in columns_in_use(parts.fits)) or "no covariates"
    law = (
        fit.baseline.capitalize() if fit.baseline in ("cox", "weibull", "gompertz") else fit.baseline.replace("_", " ")
    )
    events = "events" if isinstance(fit, EventModel) else "deaths"
    weighted = " (by their weights)" if cohort.n_subjects % 1 else ""
    first = (
        f"{_NAMES[type(fit).__name__]} with {'an' if law[0] == 'e' else 'a'} {law} baseline, in {used}. It was fitted "
        f"to {cohort.n_subjects:,.0f} patients{weighted} with {cohort.n_events:,.0f} {events}, followed for up to "
        f"{cohort.last_time:,.6g} {unit or 'units of time'}."
    )
    if parts.arrangement == "pooled":
        first += f" It is pooled over {len(parts.fits)} imputations of the missing values."
    doubts = {
        "The fit did not converge, so these results may be wrong.": not parts.converged,
        "Missing values were imputed only once, so the limits are too narrow.": (
            parts.arrangement == "pipeline" and cohort.incomplete.any()
        ),
    }
    return [
        first,
        *(doubt for doubt, holds in doubts.items() if holds),
        "The results describe groups of patients like those in the data. The limits show the uncertainty of each "
        "probability if the model is right; they do not show how well it carries over to other patients.",
        f"Made with curekit {version('curekit')}. Nothing that you enter leaves this page.",
    ]
