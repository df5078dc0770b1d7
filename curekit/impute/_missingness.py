"""Reading `missingness` and `latent_effect` into logistic models."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from .._chained import Incomplete, MissingnessModel, Part
from .._core import Bools, DataWarning, Floats, check_number, listing, warn
from .._data import Column, Design, Feature, Schema, used_columns
from ._missingness_terms import PREVIOUS, OutcomeTerms, Target, TermTable

# Two variables go missing together if the correlation is above this, and this many standard errors from zero.
_TOGETHER, _STANDARD_ERRORS = 0.05, 3.3

_Wanted: TypeAlias = Mapping[Target, list[Feature]]


def read_missingness(
    missingness: Any, latent_effect: Any, table: Incomplete, outcome: OutcomeTerms, parts: Mapping[str, float]
) -> list[MissingnessModel]:
    """Return a model for each named variable that has missing values. `parts` maps the latent parts to their units."""
    terms = TermTable(table, outcome, parts)
    fixed = _read_effect(latent_effect, list(parts))
    automatic = isinstance(missingness, str) and missingness == "auto"
    if not (automatic or missingness is None or isinstance(missingness, Mapping)):
        raise ValueError(
            "missingness must be 'auto', None, or a dict from a column to the terms of its model, as in "
            f"{{'hpv': ['latent', 'age']}}; got {missingness!r}."
        )
    wanted = terms.automatic() if automatic else terms.read(missingness or {})
    _refuse_circles(terms, wanted)
    rows = _modelled_rows(terms, wanted)
    # Complete data have one right analysis under any latent_effect, so only the request is checked.
    acting = list(rows if terms.incomplete else wanted)
    unused = [name for name in fixed if not any((terms.position[name],) in wanted[target] for target in acting)]
    if unused and (isinstance(latent_effect, Mapping) or len(unused) == len(parts)):
        idle = [terms.name(target) for target in wanted if target not in acting]
        remedy = "Add it to the model of a variable with missing values, in `missingness`."
        if idle:
            remedy += f" There is nothing to model for {listing(idle)}."
        if outcome.visits is not None and None in wanted and None not in acting:
            remedy += " Nobody drops out, and gaps are missing at random."
        raise ValueError(
            f"latent_effect fixes the coefficient of {listing(unused)}, but no missingness model has that term. "
            + remedy
        )
    if not automatic:
        _warn_of_idle_entries(terms, wanted)
        _warn_if_together(terms, wanted, rows)
    return [_model(terms, target, wanted[target], fixed, own) for target, own in rows.items()]


def _read_effect(latent_effect: Any, parts: list[str]) -> dict[str, float]:
    if latent_effect is None:
        return {}
    if not parts:
        raise ValueError("latent_effect is given, but one component has no latent variable; use two or more.")
    if not isinstance(latent_effect, Mapping):
        return dict.fromkeys(parts, check_number("latent_effect", latent_effect))
    fixed = {}
    for key, value in latent_effect.items():
        name = key if key in parts else f"latent[{key}]"
        if name not in parts:
            raise ValueError(f"latent_effect has the key {key!r}; the latent variable's parts are {listing(parts)}.")
        if value is not None:
            fixed[name] = check_number(f"latent_effect[{key!r}]", value)
    return fixed


def _given(terms: TermTable, features: list[Feature]) -> list[Target]:
    """Return the variables whose missingness is among these features."""
    used = used_columns([features])
    return [target for target, j in terms.indicator.items() if j in used]


def _refuse_circles(terms: TermTable, wanted: _Wanted) -> None:
    """The models multiply to a joint distribution only if some order puts each after those that it is given."""
    try:
        TopologicalSorter({target: _given(terms, features) for target, features in wanted.items()}).prepare()
    except CycleError as error:
        raise ValueError(
            f"In missingness, the 'missing[...]' terms of {listing(map(terms.name, error.args[1][1:]))} go round in "
            "a circle. Put the variables in an order, and give each only the missingness of earlier ones."
        ) from None


def _at_seen_visits(terms: TermTable, target: Target) -> Bools:
    """Mark everyone or, for a time-varying column, who came to its visit: the rest is the visit's missingness."""
    rows, visits = np.ones(len(terms.values), dtype=bool), terms.outcome.visits
    for columns in terms.outcome.varying.values():
        own = [visit for visit, column in enumerate(columns) if column == target]
        if own and visits is not None:
            rows[:] = ~np.isnan(visits[:, own]).all(axis=1)
    return rows


def _open_rows(terms: TermTable, target: Target, features: list[Feature]) -> Bools:
    """Mark the subjects for whom the other variables' missingness does not settle the target's.

    The others' log odds would be infinite, and they say nothing about the latent variable.
    """
    rows, missing = _at_seen_visits(terms, target), terms.missing(target)
    if target is None and terms.outcome.visits is not None:
        return rows & missing.any()
    groupings = [terms.values[:, j].astype(np.intp) for j in terms.indicator.values() if (j,) in features]
    count = None
    while count != (count := rows.sum()):
        for group in (np.zeros(len(rows), dtype=np.intp), *groupings):
            rows &= ((np.bincount(group, rows & missing) > 0) & (np.bincount(group, rows & ~missing) > 0))[group]
    return rows


def _modelled_rows(terms: TermTable, wanted: _Wanted) -> dict[Target, Bools]:
    """Return the subjects in each model that is needed."""
    chosen: dict[Target, Bools] = {}
    firsts: dict[tuple[bool, bytes, bytes], Target] = {}
    for target, features in wanted.items():
        rows = _open_rows(terms, target, features)
        if not rows.any():
            continue
        # Variables that always go missing together are one piece of evidence, which must not count twice.
        is_hazard = target is None and terms.outcome.visits is not None
        first = firsts.setdefault((is_hazard, rows.tobytes(), terms.missing(target).tobytes()), target)
        if set(wanted[first]) != set(features):
            raise ValueError(
                f"{terms.name(first)!r} and {terms.name(target)!r} are missing in the same rows, so they share one "
                "missingness model; keep the entry of just one of them."
            )
        chosen.setdefault(first, rows)
    return chosen


def _warn_of_idle_entries(terms: TermTable, wanted: _Wanted) -> None:
    visits = terms.outcome.visits
    if visits is None:
        return
    if None in wanted and np.any(terms.outcome.missing) and not len(terms.exits):
        warn(
            "missingness['y'] models drop-out, but nobody drops out, so it has no effect: gaps before the last "
            "visit are imputed as missing at random. Remove the entry.",
            DataWarning,
        )
    idle = [
        terms.name(target)
        for target in wanted
        if target in terms.table.missing and not terms.missing(target)[_at_seen_visits(terms, target)].any()
    ]
    if idle and None not in wanted:
        warn(
            f"The missingness models of {listing(idle)} have no effect, since these are missing only at missed "
            "visits. Model the drop-out instead, with an entry for 'y'.",
            DataWarning,
        )


def _warn_if_together(terms: TermTable, wanted: _Wanted, rows: Mapping[Target, Bools]) -> None:
    """Warn of pairs whose going missing together only the latent variable is left to explain."""
    pairs = []
    latent = [target for target in rows if any(map(terms.is_latent, wanted[target]))]
    for one, other in combinations(sorted(latent, key=lambda target: target is not None), 2):
        both = rows[one] & rows[other]
        if one in _given(terms, wanted[other]) or other in _given(terms, wanted[one]) or not both.any():
            continue
        observed = [feature for feature in dict.fromkeys(wanted[one] + wanted[other]) if not terms.is_latent(feature)]
        values = terms.values[both]
        matrix = Design(terms.schema, values, observed).matrix(values)
        missing = np.column_stack([terms.missing(one), terms.missing(other)])[both].astype(float)
        residual = missing - matrix @ np.linalg.lstsq(matrix, missing, rcond=None)[0]
        product = residual.prod(axis=1)
        # Rare overlaps make the first error too small, and a rare variable the second.
        scale = np.sqrt((residual**2).sum(axis=0).prod())
        error = max(scale / np.sqrt(len(values)), np.sqrt(product @ product), 1e-6)
        if abs(product.sum()) > max(_TOGETHER * scale, _STANDARD_ERRORS * error):
            pairs.append((terms.name(one), terms.name(other)))
    if pairs:
        warn(
            f"Whether one is missing is related to whether the other is, for {listing(pairs)}. Their missingness "
            "models put that down to the latent variable, which biases the result if it has any other cause. Add a "
            f"term for each pair, such as 'missing[{pairs[0][0]}]' to the model of {pairs[0][1]!r}.",
            DataWarning,
        )


def _model(
    terms: TermTable, target: Target, features: list[Feature], fixed: Mapping[str, float], rows: Bools
) -> MissingnessModel:
    parts = []
    for name, unit in terms.parts.items():
        j = terms.position[name]
        moderators = [tuple(k for k in feature if k != j) for feature in features if j in feature]
        main = () in moderators
        parts.append(Part(name, unit, main, fixed.get(name) if main else None, [own for own in moderators if own]))
    plain = [feature for feature in features if not terms.is_latent(feature)]
    if target is None and terms.outcome.visits is not None:
        return _hazard(terms, terms.outcome.visits, plain, parts)
    missing, subject = terms.missing(target)[rows].astype(float), None if rows.all() else np.flatnonzero(rows)
    return MissingnessModel(terms.name(target), terms.schema, terms.values[rows], missing, plain, parts, subject)


def _hazard(terms: TermTable, visits: Floats, plain: list[Feature], parts: list[Part]) -> MissingnessModel:
    """Drop-out has a row for each visit at which somebody leaves, and each subject seen at the visit before.

    Nobody can be seen to leave just after a gap. Anybody can leave before the first visit; no value
    precedes that, so a constant stands in, which that visit's intercept absorbs.
    """
    exits = terms.exits
    before = np.column_stack([np.full(len(visits), np.nanmean(visits)), visits])[:, exits]
    subject, number = np.nonzero(~np.isnan(before) & (exits <= terms.due[:, None]))
    values = np.column_stack([terms.values[subject], number])
    values[:, terms.position[PREVIOUS]] = before[subject, number]
    schema = Schema((*terms.schema.columns, Column("visit", tuple(terms.exit_names))), None)
    missing = (terms.leaves[subject] == exits[number]).astype(float)
    return MissingnessModel("y", schema, values, missing, [(len(schema.columns) - 1,), *plain], parts, subject)
