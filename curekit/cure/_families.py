"""Setting up an imputation for a model of one event."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._chained import Incomplete, refuse_consequences
from .._data import find_column
from .._fitting import TableEstimator
from ._base import EventModel
from ._imputation import CureFamily
from ._sample import Sample, read_sample

_LEVELS = ("binary", "ordinal", "categorical")


def read_incomplete(
    model: EventModel,
    imputer: TableEstimator,
    X: Any,
    y: Any,
    column_types: Mapping[Hashable, str] | None,
    bounds: Mapping[Hashable, Any] | None,
) -> tuple[Sample, Incomplete]:
    """Read the data as `model` would, and find the holes."""
    sample, values = read_sample(model._specification(), imputer, X, y)
    schema, strata = sample.schema, sample.strata
    event = sample.follow_up.event.copy()
    event[sample.order] = sample.follow_up.event
    refuse_consequences(schema, values, event)
    if strata is not None and sample.follow_up.strata is None and isinstance(column_types, Mapping | None):
        given = dict(column_types or {})
        own = [
            key
            for key in given
            if find_column(key, schema.labels, len(schema.columns), "column_types") == strata.column
        ]
        if own and given[own[0]] not in _LEVELS:
            raise ValueError(
                f"Column {strata.name!r} gives the strata, so it must be imputed among its levels; column_types has "
                f"{given[own[0]]!r} for it. Use 'categorical' or 'ordinal'."
            )
        if not own and schema.columns[strata.column].levels is None and len(strata.stored) > 2:
            column_types = given | {model.strata: "categorical"}
    return sample, Incomplete(schema, values, column_types, bounds, sample.order, features=sample.features.values())


def status_family(table: Incomplete, sample: Sample, owner: str, remedy: str, **options: bool) -> CureFamily:
    """Return the family that draws cure status, or refuse a model that it cannot follow."""
    specification, own = sample.specification, sample.follow_up
    if unlike := specification.beyond_plain_mixture(own.entry):
        raise ValueError(
            f"{owner} draws cure status under a plain MixtureCure with the baseline 'cox' or 'weibull', and cannot "
            f"follow {' or '.join(unlike)}. {remedy}"
        )
    return CureFamily(table, own.event, own.time, sample.features, specification.baseline, own.cure_after, **options)
