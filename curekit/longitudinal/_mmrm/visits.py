"""The visits that an MMRM models, and their terms."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np

from ..._core import Features, Floats, listing
from ..._data import Feature, Schema
from .._fixed import TooFewVisitsError
from .._known import find_known_visits, warn_of_known_visits
from .._schedule import Schedule
from .._terms import VisitTerms


class FreeVisits:
    """The visits that vary given X. One that is constant, or a copy of a covariate, has no variance, and is left out.

    `auxiliary` and `analysed` are those of `VisitTerms`.

    Attributes
    ----------
    positions : those of the free visits in y
    known : the rules of the others
    used : the columns of X that the terms or the rules need
    """

    def __init__(
        self,
        schema: Schema,
        values: Floats,
        visits: Floats,
        labels: Sequence[Hashable],
        features: Features,
        time_interactions: Any,
        weight: Floats | None = None,
        auxiliary: Collection[int] | None = None,
        analysed: Sequence[Feature] = (),
    ) -> None:
        repeated = [label for label, count in Counter(map(str, labels)).items() if count > 1]
        if repeated:
            raise ValueError(f"y has more than one visit named {listing(repeated)}; give each its own label.")

        def terms_at(positions: Sequence[int]) -> VisitTerms:
            schedule = Schedule(np.arange(float(len(positions))), levels=tuple(labels[j] for j in positions))
            options: dict[str, Any] = {"weight": weight, "auxiliary": auxiliary, "analysed": analysed}
            return VisitTerms(schema, values, schedule, features, time_interactions, **options)

        self.labels, self.terms = labels, terms_at(range(len(labels)))
        self.used = self.terms.sources()
        self.known = find_known_visits(values, self.used, visits)
        self.positions = sorted(set(range(len(labels))).difference(each.visit for each in self.known))
        for each in self.known:
            if not self.positions or np.isnan(each(values)).any():
                found = each.describe(schema, labels)
                kind = ValueError if self.positions else TooFewVisitsError
                raise kind(f"{found} Drop the column, or if it is the baseline, the visit.")
        if self.known:
            self.terms = terms_at(self.positions)

    def warn(self, schema: Schema) -> None:
        """Warn of the visits that are left out."""
        warn_of_known_visits(self.known, schema, self.labels, "The MMRM leaves that visit out.")

    def with_known(self, values: Floats, free: Floats) -> Floats:
        """Return all the visits, given the free ones."""
        visits = np.empty((len(values), len(self.labels)))
        visits[:, self.positions] = free
        for each in self.known:
            visits[:, each.visit] = each(values)
        return visits
