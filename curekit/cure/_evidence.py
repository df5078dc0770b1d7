"""What the likelihood of a model of one event can be compared with."""

import numpy as np

from .._fitting import Evidence, digest
from ._likelihood import LOGIT, LOGLOG, MIXTURE, NO_CURE
from ._sample import Sample

_FORMS = {NO_CURE: "no cure", MIXTURE: "mixture", LOGLOG: "non-mixture", LOGIT: "non-mixture with the logit link"}
_SPECIAL_CASE_OF = {
    "exponential": ("weibull", "gompertz", "gamma", "generalized_gamma", "spline"),
    "weibull": ("generalized_gamma", "spline"),
    "lognormal": ("generalized_gamma",),
    "gamma": ("generalized_gamma",),
}


def event_evidence(sample: Sample, size: float) -> Evidence:
    """Describe a fit. The jumps of a Cox baseline are not counted as parameters, so fits must share them."""
    own, follow_up, strata = sample.specification, sample.follow_up, sample.strata
    kind = "a likelihood of grouped times" if own.ties == "grouped" else "a likelihood of exact times"
    if sample.law is None:
        kind = f"the likelihood of a Cox {'model' if own.form == NO_CURE else 'cure model'} with ties={own.ties!r}"
        kind += f" and strata={strata.name!r}" if strata else ""
    if np.isfinite(follow_up.cure_after):
        kind += f", given cure after {follow_up.cure_after:.10g}"
    if follow_up.background is not None:
        kind += f", less a background whose hazards sum to {follow_up.weight @ follow_up.background:.8g}"
    baselines = (own.baseline, *_SPECIAL_CASE_OF.get(own.baseline, ()))
    if own.non_mixture:  # its spline is another curve, which holds no Weibull
        baselines = (own.baseline, *(name for name in baselines[1:] if name != "spline"))
    forms = (NO_CURE, MIXTURE) if own.form == NO_CURE else (own.form,)
    names = [f"{_FORMS[form]}, {baseline}" for form in forms for baseline in baselines]
    sums = digest(follow_up.weight, follow_up.time, follow_up.event, follow_up.entry)
    return Evidence(kind, sums, size, names[0], tuple(names[1:]), "cure fraction" if own.form == MIXTURE else None)
