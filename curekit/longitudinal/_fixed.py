"""The outcome and the fixed effects of a model of visits, standardised."""

import numpy as np

from .._core import Floats, IdentifiabilityWarning, Ints, listing, warn
from .._data import Design
from .._fitting import Block, Layout
from ._terms import VisitTerms


class FixedEffects:
    """The design and the outcomes, whatever the covariance of the visits is.

    `when` replaces the schedule's times, for a table whose own time columns were set aside.

    Attributes
    ----------
    observed, outcome : visits by subjects; the outcome is standardised, and 0 where it is missing
    exists : visits by subjects; False where a subject has no such visit, as opposed to having missed it
    when : the times, subjects by visits or a single row, with a stand-in where there is no visit
    """

    def __init__(
        self, terms: VisitTerms, values: Floats, visits: Floats, weight: Floats | None, when: Floats | None = None
    ) -> None:
        self.terms, self.weight = terms, np.ones(len(values)) if weight is None else weight
        self.observed = np.ascontiguousarray(~np.isnan(visits.T) & (self.weight > 0))
        cells = self.observed.ravel()
        if not cells.any():
            raise ValueError("y has no observed values among the rows with a positive sample_weight.")
        when = terms.schedule.when(values) if when is None else when
        self.exists = np.broadcast_to(~np.isnan(when.T), self.observed.shape)
        self.when = np.where(np.isnan(when), np.nanmax(when), when)
        counts = np.tile(self.weight, terms.n_visits)[cells]
        long = self.long(values)
        self.design = Design(terms.schema, long if cells.all() else long[cells], terms.features, weight=counts)
        self.layout = Layout([Block("outcome", self.design)])
        self.n_observed = float(counts.sum())
        if self.n_observed <= self.design.size:
            raise TooFewVisitsError(
                f"y has {self.n_observed:g} observed values from {len(values)} sample(s), too few for a mixed model "
                f"with {self.design.size} terms. Use fewer terms."
            )
        self.location, self.unit = moments(visits.T[self.observed], counts)
        self.outcome = np.ascontiguousarray(np.where(self.observed, (visits.T - self.location) / self.unit, 0.0))
        self._to_user = self.unit * self.design.to_user()

    def long(self, values: Floats, rows: Ints | None = None) -> Floats:
        """Return the long table of everyone or, given the subject that each row of `values` stands for, of those."""
        return self.terms.long(values, self.when if rows is None or len(self.when) == 1 else self.when[rows])

    def matrix(self, values: Floats) -> Floats:
        """Return the design at every visit, in the rows of the long table."""
        return self.design.matrix(self.long(values))

    def unstandardised(self, coefficients: Floats) -> Floats:
        """Return coefficients of the design's matrix in the units of y."""
        return np.append(self.location + self.unit * coefficients[0], self.unit * coefficients[1:])

    def coefficients_to_user(self, coefficients: Floats) -> Floats:
        """Return the coefficients of the raw terms, in the units of y. A matrix has a column for each set."""
        raw = self._to_user @ coefficients
        raw[0] += self.location
        return raw

    def warn_of_unseen_terms(self, values: Floats) -> None:
        """Warn of terms that matter for the missed visits, but that the observed ones say nothing about."""
        if self.design.kept.all():
            return
        everywhere = Design(self.terms.schema, self.long(values)[self.exists.ravel()], self.terms.features)
        unseen = [name for name in everywhere.kept_names if name not in self.design.kept_names]
        if unseen:
            warn(
                f"The observed visits say nothing about {listing(unseen)}, as when a group has no follow-up. The "
                "imputations take the coefficient to be 0, so no analysis of them can estimate it; merge or drop "
                "that group.",
                IdentifiabilityWarning,
            )


class TooFewVisitsError(ValueError):
    """The observed visits cannot support this model, though they may a simpler one."""


def moments(x: Floats, weight: Floats) -> tuple[float, float]:
    """Return the weighted mean, and the standard deviation or 1 if there is none."""
    origin = x[np.argmax(weight)]
    mean = weight @ (x - origin) / weight.sum()
    return float(origin + mean), float(np.sqrt(weight @ (x - origin - mean) ** 2 / weight.sum())) or 1.0
