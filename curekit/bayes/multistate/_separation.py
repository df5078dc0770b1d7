"""Finding the terms whose likelihood has no maximum. A prior hides them, as the fit stays finite."""

import numpy as np

from ..._core import Bools, Floats, IdentifiabilityWarning, listing, warn
from ...multistate import INCIDENCE, PERSISTENCE, RECURRENCE, Histories, Structure
from ._prior import Group


def _unbounded(terms: Floats, at_risk: Bools, event: Bools, logistic: bool) -> Bools:
    """Mark the columns whose coefficient can grow, or fall, for ever with no loss of likelihood."""
    with_event, others = terms[event], terms[at_risk & ~event if logistic else at_risk]
    above = with_event.min(axis=0) >= others.max(axis=0, initial=-np.inf) - 1e-9
    return above | (with_event.max(axis=0) <= others.min(axis=0, initial=np.inf) + 1e-9)


def warn_of_separation(structure: Structure, values: Floats, histories: Histories, groups: list[Group]) -> None:
    """Warn of each term, or reference level, that separates the events of a submodel on its own."""
    layout, names = structure.layout, []
    for name in dict.fromkeys(group.submodel for group in groups):
        if name == PERSISTENCE:
            at_risk, event = np.ones_like(histories.persistent), histories.persistent
        else:
            at_risk, event, _ = histories.transition(RECURRENCE if name == INCIDENCE else name)
        # Count from the end, as a hazard with a shared baseline has an intercept in its matrix but not in the layout.
        matrix = structure.matrix(name, values)
        start = layout.terms(name).stop - matrix.shape[1]
        for group in (group for group in groups if group.submodel == name):
            terms = matrix[:, group.first - start : group.stop - start]
            found = _unbounded(
                np.column_stack([terms, terms.sum(axis=1)]), at_risk, event, name not in structure.hazards
            )
            names += ["/".join(layout.labels[group.first + k]) for k in np.flatnonzero(found[:-1] | found[-1])]
    if names:
        warn(
            f"The data do not bound {listing(names, 10)}, because of separation: a level with no events or only "
            "events, or a covariate that predicts the outcome perfectly. On one side the posterior is then the "
            "prior's tail, and so are its mean and its limit there. Merge rare levels, or drop the term.",
            IdentifiabilityWarning,
        )
