"""The stored form of a fit of a model of one event."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._core import Floats
from .._data import Design, Schema
from .._fitting import Block, Layout
from .._hazards import LAWS, FlatSpline, Law, LifeTable, Mortality, Smooth, StepErrors, Steps
from ..cure import MIXTURE, NO_CURE, Curves, EventModel, EventSchema, Strata, baseline_names, report_baseline
from ._reader import Node, plain
from ._terms import Estimates


def event_designs(model: EventModel) -> dict[str, Design]:
    """Return a fit's designs by submodel."""
    curves = model._curves
    return ({} if curves.form == NO_CURE else {"incidence": curves.incidence}) | {model._timing: curves.latency}


def _layout(form: int, incidence: Design, latency: Design, extra: tuple[str, ...] = ()) -> Layout:
    if form == NO_CURE:
        return Layout([Block("outcome", latency, extra)])
    return Layout([Block("incidence", incidence), Block("latency", latency, extra)])


def _in_user_units(layout: Layout, law: Law | None, latency: Design, x: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients as they are reported, and their derivatives by the solver's."""
    reported, jacobian = report_baseline(law, latency, layout.slices[layout.blocks[-1].submodel].start, x)
    return layout.to_user(reported, layout.metric)[0], layout.to_user(jacobian, layout.metric)[0]


def write_event_model(model: EventModel) -> dict[str, Any]:
    """Return what all the fits have in common: the strata and the life table."""
    strata, mortality = model._curves.strata, model._curves.mortality
    return {
        "strata": None if strata is None else {"column": strata.column, "values": plain(strata.stored)},
        "life_table": None if mortality is None else write_mortality(mortality),
    }


def write_mortality(mortality: Mortality) -> dict[str, Any]:
    """Return a life table, less the levels that X does not have."""
    known = [~np.isnan(stored) for _, stored in mortality.groups]
    rows = [all(each) for each in product(*known)]
    year = None if mortality.year is None else {"column": mortality.year[0], "first": mortality.year[1]}
    return {
        "time_per_year": mortality.time_per_year,
        "age": {"column": mortality.age[0], "first": mortality.age[1]},
        "year": year,
        "groups": [{"column": j, "values": plain(stored[~np.isnan(stored)])} for j, stored in mortality.groups],
        "rates": plain(mortality.rates[rows]),
    }


def write_event_fit(model: EventModel) -> dict[str, Any]:
    """Return what a fit has besides its coefficients."""
    curves, baseline = model._curves, model._curves.baseline
    if isinstance(baseline, Steps):
        layout = _layout(curves.form, curves.incidence, curves.latency)
        jacobian = _in_user_units(layout, None, curves.latency, curves.coefficients)[1]
        own: Any = write_steps(baseline, jacobian)
    elif model.baseline == "spline":
        own = {"log_knots": plain(vars(baseline.law)["knots"])}
    else:
        center, spread = vars(baseline.law)["center"], vars(baseline.law).get("spread") or vars(baseline.law)["unit"]
        own = {"center": center * (spread if model.baseline == "gompertz" else 1.0), "spread": spread}
    written = {"bic": plain(model.bic_), "cure_after": plain(curves.cure_after), "last_event": model._last_event}
    written["baseline_ignores_clusters"] = bool(model._baseline_ignores_clusters)
    return written | {"step_times": plain(model.unique_times_), "baseline": own}


def write_steps(steps: Steps, jacobian: Floats) -> list[dict[str, Any]]:
    """Return each stratum's Cox baseline. `jacobian` is that of the reported coefficients by the solver's."""
    errors = steps.errors
    assert errors is not None
    arrays = {"times": steps.times, "jumps": steps.increments, "slopes": errors.slopes @ np.linalg.inv(jacobian)}
    arrays |= {"carry": errors.carry, "variances": errors.variances}
    spans = zip(steps.edges[:-1], steps.edges[1:], strict=True)
    return [{name: plain(array[start:stop]) for name, array in arrays.items()} for start, stop in spans]


def read_steps(nodes: list[Node], jacobian: Floats) -> Steps:
    """Undo `write_steps`."""
    parts = []
    for node in nodes:
        times = node["times"].rising(least=0)
        jumps, slopes = node["jumps"].array(len(times), least=0), node["slopes"].array(len(times), len(jacobian))
        errors = node["carry"].array(len(times)), node["variances"].array(len(times), least=0)
        parts.append((times, jumps, slopes @ jacobian, *errors))
    times, jumps, *rest = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Steps(times, jumps, np.cumsum([0, *(len(part[0]) for part in parts)], dtype=np.intp), StepErrors(*rest))


def read_event_schema(document: Node, schema: Schema, ignored: tuple[int, ...]) -> tuple[Schema, Mortality | None]:
    """Return the schema with its strata, and the life table."""
    node, strata = document["strata"], None
    if not node.absent:
        strata = Strata.of(schema, *_read_values(node, schema))
    mortality = None if document["life_table"].absent else _read_mortality(document["life_table"], schema)
    return EventSchema.of(schema, ignored, strata, mortality.columns if mortality else []), mortality


def _read_values(node: Node, schema: Schema) -> tuple[int, Floats]:
    column, values = node["column"].index(len(schema.columns)), node["values"].array(None)
    levels = schema.columns[column].levels
    known = levels is None or np.isin(values, range(len(levels))).all()
    node["values"].require(known and 0 < len(values) == len(set(values)), "must be distinct values of its column")
    return column, values


def _read_mortality(node: Node, schema: Schema) -> Mortality:
    def clock(own: Node) -> tuple[int, float]:
        return own["column"].index(len(schema.columns)), own["first"].number()

    groups = tuple(_read_values(group, schema) for group in node["groups"].each(0, 20))
    year = None if node["year"].absent else clock(node["year"])
    rates = node["rates"].array(int(np.prod([len(own) for _, own in groups])), None if year else 1, None, least=0)
    node["rates"].require(rates.size, "must not be empty")
    return Mortality(schema, rates, node["time_per_year"].number(positive=True), clock(node["age"]), year, groups)


def as_life_table(mortality: Mortality) -> LifeTable:
    """Return the argument that gives this mortality."""
    schema, (_, n_years, n_ages) = mortality.schema, mortality.rates.shape
    axes = {f"group{k}": (j, schema.columns[j].decode(own)) for k, (j, own) in enumerate(mortality.groups)}
    for name, clock, size in (("year", mortality.year, n_years), ("age", mortality.age, n_ages)):
        if clock is not None:
            axes[name] = clock[0], clock[1] + np.arange(size)
    rates = pd.MultiIndex.from_product([own for _, own in axes.values()], names=list(axes)).to_frame(index=False)
    columns: Any = {name: (schema.labels or schema.names)[j] for name, (j, _) in axes.items()}
    return LifeTable(rates.assign(hazard=mortality.rates.ravel()), mortality.time_per_year, columns=columns)


def _read_law(model: EventModel, node: Node) -> Law | None:
    kind: Any = LAWS.get(model.baseline)
    if model.baseline == "spline":
        flat = model._form() not in (NO_CURE, MIXTURE)
        node["log_knots"].each(2 + flat, 100)
        return (FlatSpline if flat else kind)(node["log_knots"].rising(least=-700))
    if kind is None:
        return None
    center, spread = node["center"].number(), node["spread"].number(positive=True)
    return kind(center / spread if model.baseline == "gompertz" else center, spread)


def read_event_fit(model: EventModel, estimates: Estimates, mortality: Mortality | None) -> None:
    """Make a model with the right arguments and schema into the stored fit."""
    node, specification, strata = estimates.node, model._specification(), getattr(model._schema, "strata", None)
    form = specification.form
    timing, n_strata = specification.timing, len(strata.stored) if strata else 1
    incidence = estimates.design("incidence", None if form == NO_CURE else "intercept")
    latency, law = estimates.design(timing, None), _read_law(model, node["baseline"])
    layout = _layout(form, incidence, latency, baseline_names(law, strata))
    order = estimates.positions(layout)

    # The map to the user's units is linear once a Weibull's shapes are right, so one Newton step inverts it.
    x, reported, split = np.zeros(layout.size), estimates.coef[order], incidence.size + latency.size
    if model.baseline == "weibull":
        x[split + 1 :: 2] = np.exp(reported[split + 1 :: 2]) * vars(law)["spread"]
    start, jacobian = _in_user_units(layout, law, latency, x)
    x += np.linalg.solve(jacobian, reported - start)
    inverse = np.linalg.inv(jacobian)
    covariance = inverse @ estimates.covariance[np.ix_(order, order)] @ inverse.T

    baseline: Steps | Smooth
    if law is None:
        baseline = read_steps(node["baseline"].each(n_strata, n_strata), jacobian)
        node["baseline"].require(len(baseline.times), "must have an event time")
    else:
        baseline = Smooth(law, x[split:].reshape(n_strata, -1))
    cure_after = node["cure_after"].number(np.inf)
    model._curves = Curves(form, incidence, latency, x[:split], baseline, cure_after, strata, mortality, covariance)

    model.bic_, model.unique_times_ = node["bic"].number(np.nan), node["step_times"].rising(1, 0)
    model.effect_scale_, model._timing = specification.effect_scale, timing
    model._baseline_terms, model._last_event = baseline_names(law, strata), node["last_event"].number()
    model._baseline_ignores_clusters = node["baseline_ignores_clusters"].flag()
    model._expected_column = model.background if mortality is None else None
    if form == MIXTURE:
        model.cure_after_ = cure_after
    if model.baseline == "spline":
        model.knots_ = np.exp(vars(law)["knots"])
