"""From X and y to what a model of one event is fitted to, or imputes under."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Bools, DataWarning, Floats, Ints, check_same_length, check_weights, collect_warnings, listing, warn
from .._data import Feature, Schema, positive_durations, read_follow_up, used_columns
from .._fitting import TableEstimator
from .._hazards import LAWS, FlatSpline, Law, LifeTable, Mortality, match_life_table, place_knots
from ._columns import EventSchema, Strata, set_aside
from ._follow_up import FollowUp
from ._likelihood import MIXTURE
from ._plateau import resolve_cure_after
from ._specification import Specification

MAX_PARAMETRIC_STRATA = 100


@dataclass(frozen=True)
class Sample:
    """The subjects of positive weight, in order of stratum and time; `order` gives their rows in X.

    `follow_up.strata` is None while some strata are missing. `law` is None for a Cox baseline.
    """

    specification: Specification
    schema: Schema
    features: dict[str, list[Feature]]
    order: Ints
    follow_up: FollowUp
    strata: Strata | None
    clusters: Ints | None
    mortality: Mortality | None
    law: Law | None

    @property
    def used(self) -> list[int]:
        """The columns that a prediction needs."""
        further = ([self.strata.column] if self.strata else []) + (self.mortality.columns if self.mortality else [])
        return sorted({*used_columns(self.features.values()), *further})


def read_sample(
    specification: Specification, reader: TableEstimator, X: Any, y: Any, sample_weight: Any = None
) -> tuple[Sample, Floats]:
    """Validate the data. Also returns the covariates, unsorted and with any holes; `reader` remembers them."""
    table = specification.background if isinstance(specification.background, LifeTable) else None
    aside = set_aside(X, specification.cluster, specification.background if table is None else None)
    values = reader._read_fit_table(aside.table, y, sample_weight)
    schema = reader._schema
    event, time, entry = read_follow_up(y)
    check_same_length(len(values), len(time))
    weight = check_weights(sample_weight, len(time))
    order = np.argsort(time)
    order = order[weight[order] > 0]
    if not event[order].any():
        raise ValueError("y has no events among the rows with a positive sample_weight.")

    strata, codes = _read_strata(specification, schema, values, order, aside.positions)
    if codes is not None:
        by_stratum = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
        order, codes = order[by_stratum], codes[by_stratum]
    clusters = None if aside.clusters is None else np.unique(aside.clusters[order], return_inverse=True)[1]
    if clusters is not None and not clusters.any():
        raise ValueError(
            f"Column {specification.cluster!r} has one cluster only, and the variation between clusters needs many. "
            "Leave cluster out, or name the column that identifies them."
        )
    features = specification.resolve(schema, values, weight, aside.positions, strata.column if strata else None)

    if specification.ties == "grouped" and specification.baseline == "cox" and entry is not None:
        event, entry = _enter_at_visits(event, time, entry, weight > 0)
    cure_after = np.inf
    if specification.form == MIXTURE:
        cure_after = resolve_cure_after(specification.cure_after, specification.baseline, time[event & (weight > 0)])
    follow_up = FollowUp(event, time, weight, cure_after, entry)
    if specification.ties == "grouped":
        follow_up = replace(follow_up, previous=_interval_starts(follow_up, specification.baseline != "cox"))
    mortality = None if table is None else match_life_table(table, schema)
    if specification.background is not None:
        follow_up = replace(follow_up, background=_background(follow_up, mortality, aside.expected, schema, values))
    follow_up = replace(follow_up.take(order), strata=codes)

    reader._schema = schema = EventSchema.of(schema, aside.positions, strata, mortality.columns if mortality else [])
    law = None if specification.baseline == "cox" else adapt_law(specification, follow_up)
    return Sample(specification, schema, features, order, follow_up, strata, clusters, mortality, law), values


def read_new_follow_up(sample: Sample, X: Any, y: Any, values: Floats, takes_entry: bool) -> FollowUp:
    """Read the outcomes of new subjects in the terms of a sample: its visits, its background and its time of cure."""
    specification, fitted = sample.specification, sample.follow_up
    event, time, entry = read_follow_up(y, need_events=False)
    check_same_length(len(values), len(time))
    if entry is not None and not takes_entry:
        raise ValueError("y has entry times, which this imputer cannot allow for; use CureImputer's exact method.")
    follow_up = FollowUp(event, time, np.ones(len(time)), fitted.cure_after, entry)
    if fitted.previous is not None:
        visits = np.unique(fitted.time)
        previous = np.append(0.0, visits)[np.searchsorted(visits, time)]
        follow_up = replace(follow_up, previous=previous if entry is None else np.maximum(previous, entry))
    if specification.background is not None:
        expected = None if sample.mortality else set_aside(X, None, specification.background).expected
        with collect_warnings():  # the units were judged in the sample
            background = _background(follow_up, sample.mortality, expected, sample.schema, values)
        follow_up = replace(follow_up, background=background)
    return follow_up


def _read_strata(
    specification: Specification, schema: Schema, values: Floats, order: Ints, blank: tuple[int, ...]
) -> tuple[Strata | None, Ints | None]:
    if specification.strata is None:
        return None, None
    column = schema.position(specification.strata, "strata")
    if column in blank:
        raise ValueError(
            f"strata names {specification.strata!r}, as cluster or background does. For both, give X a copy of that "
            "column under another name."
        )
    own = values[order, column]
    strata = Strata.of(schema, column, own)
    if specification.baseline != "cox" and len(strata.stored) > MAX_PARAMETRIC_STRATA:
        raise ValueError(
            f"Column {strata.name!r} has {len(strata.stored)} strata, and a parametric baseline is limited to "
            f"{MAX_PARAMETRIC_STRATA}. Group its values, or use baseline='cox'."
        )
    return strata, None if np.isnan(own).any() else strata.number(own)


def _enter_at_visits(event: Bools, time: Floats, entry: Floats, counted: Bools) -> tuple[Bools, Floats]:
    """Return the events and entries with those who enter between visits followed from the next event time on.

    A Cox baseline does not say what share of an interval's hazard comes after an entry inside it. Conditioning on
    survival to the interval's end needs no such share. A subject who leaves then has an entry equal to the exit.
    """
    ends, first = np.append(np.unique(time[event & counted]), np.inf), entry[counted].min()
    next_end = ends[np.searchsorted(ends, entry, side="right")]
    between = (entry > 0) & ~np.isin(entry, time[counted]) & (next_end <= time)
    if np.count_nonzero(entry[counted] == first) > 1:  # a common start opens the first interval
        between &= entry > first
    lost = between & event & counted & (time == next_end)
    if np.array_equal(lost, event & counted):
        raise ValueError(
            "With ties='grouped' a Cox baseline follows a subject from the first visit after entry, and no event comes "
            "later than that. Use a parametric baseline, such as 'spline'."
        )
    if lost.any():
        warn(
            "With ties='grouped' a Cox baseline follows those who enter between visits from the next visit on, which "
            f"leaves out the events of rows {listing(np.flatnonzero(lost))}. That costs precision, but adds no bias. "
            "A parametric baseline, such as 'spline', uses them.",
            DataWarning,
        )
    return event & ~lost, np.where(between, next_end, entry)


def _interval_starts(follow_up: FollowUp, parametric: bool) -> Floats:
    """Return the recorded time before each subject's own, or their entry if that is later."""
    event, time, counted = follow_up.event & (follow_up.weight > 0), follow_up.time, follow_up.weight > 0
    visits = np.unique(time[counted])
    if parametric and (event & (time == 0)).any():
        raise ValueError(
            f"With ties='grouped' an event lies in the interval that ends at its time, but rows "
            f"{listing(np.flatnonzero(event & (time == 0)))} have one at time 0. Record the end of each interval: "
            "for completed months, add 1 to the events' times."
        )
    previous = np.append(0.0, visits)[np.searchsorted(visits, time)]
    # At shared visits, few events follow a time that one censored subject has alone.
    alone = np.bincount(np.searchsorted(visits, time[counted]), event[counted] + 1.0) == 1
    cut_short = np.append(False, alone)[np.searchsorted(visits, time[event])]
    if parametric and cut_short.mean() > 0.25 and 2 * len(np.unique(time[event])) < event.sum():
        warn(
            "With ties='grouped' an event lies between its time and the recorded time before it, but many censoring "
            "times fall between the visits and cut those intervals short. Date each censoring at the subject's last "
            "visit.",
            DataWarning,
        )
    return previous if follow_up.entry is None else np.maximum(previous, follow_up.entry)


def _background(
    follow_up: FollowUp, mortality: Mortality | None, expected: Floats | None, schema: Schema, values: Floats
) -> Floats:
    """Return `FollowUp.background`, and warn if it is out of all proportion to the deaths."""
    time, previous = follow_up.time, follow_up.previous
    entry = np.zeros(len(time)) if follow_up.entry is None else follow_up.entry
    if mortality is None:
        assert expected is not None
        _warn_of_units(follow_up, float(follow_up.weight @ (expected * (time - entry))), None)
        return expected if previous is None else expected * (time - previous)

    for column in mortality.columns:
        remedy = "It is not imputed; fill it, or drop those rows."
        schema.complete_column(values, column, "by which the life table is read", remedy)
    background = mortality.hazard(values, time[:, None])[:, 0]
    some = slice(None, None, len(time) // 2000 + 1)  # enough to judge an order of magnitude
    each = np.diff(mortality.cumulative(values[some], np.column_stack([entry[some], time[some]])))[:, 0]
    _warn_of_units(follow_up, float(each.mean() * follow_up.weight.sum()), mortality.time_per_year)
    if previous is None:
        return background
    return np.diff(mortality.cumulative(values, np.column_stack([previous, time])))[:, 0]


def _warn_of_units(follow_up: FollowUp, expected: float, time_per_year: float | None) -> None:
    observed = float(follow_up.weight @ follow_up.event)
    # A rising hazard, taken at exit, overstates the expected deaths.
    too_many = expected > (2 if time_per_year else 4) * observed + 5 * np.sqrt(expected)
    too_few = time_per_year and 0 < 200 * expected < observed and follow_up.time.max() < time_per_year / 4
    if too_many or too_few:
        remedy = "Check that the expected hazards are per unit of y's time"
        if time_per_year:
            remedy = (
                f"With time_per_year={time_per_year:g}, follow-up lasts {follow_up.time.max() / time_per_year:.3g} "
                "years; set it to 365.25 for days, 12 for months or 1 for years. Check too that the rates are per "
                "person and year"
            )
        warn(
            f"The background mortality implies about {expected:.3g} deaths, and {observed:g} are observed. {remedy}, "
            "and that y counts deaths from every cause.",
            DataWarning,
        )


def adapt_law(specification: Specification, follow_up: FollowUp) -> Law:
    """Return the parametric baseline, with units and knots from the event times."""
    event: Bools = follow_up.event
    time, weight = positive_durations(follow_up.time)[event], follow_up.weight[event]
    if not (specification.non_mixture and specification.baseline == "spline"):
        return LAWS[specification.baseline].adapted(time, weight, specification.knots)

    knots = place_knots(time, weight, specification.knots)
    if len(knots) < 3:
        raise ValueError("The spline of NonMixtureCure needs an inner knot, and so events at three or more times.")
    # From the last knot on, only the background can explain an event.
    late = np.log(time if follow_up.previous is None else np.maximum(follow_up.previous[event], 1e-300)) >= knots[-1]
    if follow_up.background is not None:
        late &= follow_up.background[event] == 0
    if late.any() and np.ndim(specification.knots):
        raise ValueError(
            f"The spline of NonMixtureCure allows no event from its last knot on, but {late.sum()} come then, up to "
            f"{time.max():g}. Put the last of knots after that time."
        )
    if late.any():
        knots[-1] = np.log(max(follow_up.time.max(), 1.1 * time.max()))
    return FlatSpline(knots)
