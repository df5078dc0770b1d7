"""One HTML file that predicts for a patient, offline."""

import json
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import replace
from hashlib import sha256
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._chained import hypercube
from .._core import warn
from .._data import Derived
from ..cure import LOGIT, LOGLOG, MIXTURE, NO_CURE, EventModel
from ..multistate import Estimate
from ._content import Labels, choose_times, describe_fields, describe_model, describe_results
from ._files import Location, as_path, write_atomically
from ._missing import write_missing
from ._one_event import write_event_model
from ._parts import Parts, columns_in_use, take_apart
from ._privacy import refuse_identifiers, with_mixed_risk_sets
from ._tables import Tabulator, pack
from ._terms import write_function

_SCRIPTS = ("terms", "holes", "one_event", "multistate", "predict", "chart", "form")
_FORMS = {NO_CURE: "none", MIXTURE: "mixture", LOGLOG: "loglog", LOGIT: "logit"}


def save_calculator(
    model: Any,
    path: Location,
    title: str | None = None,
    labels: Mapping[Any, str] | None = None,
    time_unit: str | None = None,
) -> None:
    """Write a page on which a clinician enters a patient, and sees what `predictions` would give.

    It is one HTML file, which needs no server and makes no request. It shows the probability of cure and the curves
    with 95% limits, and warns outside the range of the data. A column that had holes may be left unknown.

    Parameters
    ----------
    model : estimator
        As for `save_model`, or one from `load_model`. It must have standard errors.
    path : str or path-like
        An existing file is replaced.
    title : str, optional
    labels : dict, optional
        The text to show for a column, for a ``(column, level)``, or for a result: ``"cure"``, ``"survival"``,
        ``"relative_survival"`` and, of the multistate model, ``"alive"`` and ``"incidence"``.
    time_unit : str, optional
        The unit of the times in y, such as ``"days"``. With days, weeks or months the table is by whole years.

    Examples
    --------
    >>> import curekit as ck
    >>> path = getfixture("tmp_path") / "prognosis.html"
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features="rx + ns(age, 3)").fit(X, y)
    >>> ck.save_calculator(model, path, "Colon cancer", {"rx": "Treatment", ("rx", "Obs"): "None"}, "days")
    """
    parts, path = take_apart(model), as_path(path)
    for name, text in (("title", title), ("time_unit", time_unit)):
        if text is not None and not isinstance(text, str):
            raise ValueError(f"{name} must be text; got {text!r:.60}.")
    words = Labels(labels, parts)
    content = {
        "title": "Prognosis calculator" if title is None else title,
        "time_label": f"Time ({time_unit})" if time_unit else "Time",
        "about": describe_model(parts, words, time_unit),
        **describe_results(parts, words),
    }
    _check_limits(parts, content["curves"][0]["name"])
    times, ticks = choose_times(parts.cohort.last_time, time_unit, 60 if isinstance(parts.fits[0], EventModel) else 36)
    tabulator = Tabulator(times)
    content |= _fits(with_mixed_risk_sets(parts), tabulator) | _holes(parts, tabulator.functions)
    fields = describe_fields(parts, words, tabulator.functions, content["missing"])
    asked = [field["column"] for field in fields]
    refuse_identifiers(parts, asked)
    with np.errstate(divide="ignore"):
        critical = stdtrit(1 / np.linspace(0, 1, 201), 0.975)  # by the reciprocal of the degrees of freedom
    content |= {
        "times": times.tolist(),
        "ticks": ticks,
        "critical": pack(critical),
        "typical": [float(value) if j in asked else 0.0 for j, value in enumerate(parts.cohort.typical)],
        "fields": fields,
        "terms": tabulator.terms,
        "functions": [_function(function) for function in tabulator.functions],
    }
    write_atomically(path, _page(content))


def _check_limits(parts: Parts, quantity: str) -> None:
    """Refuse a fit that has no limits, and pass on any doubts about them."""
    first = parts.fits[0]
    if first.no_standard_errors_:
        raise ValueError(f"The calculator shows limits, and this model has no covariance. {first.no_standard_errors_}")
    for fit in parts.fits:
        declared = fit._declare(quantity, 0.0) if fit is first or not isinstance(fit, EventModel) else None
        covariances = [own.covariance for own in declared.fits] if declared else [fit._curves.covariance]
        if not np.isfinite(covariances).all():
            raise ValueError("The calculator shows limits, and this model's covariance lacks terms. Use fewer terms.")
    if parts.arrangement == "pipeline" and parts.cohort.incomplete.any():
        warn(
            "This pipeline imputed missing values once, so the calculator's limits are too narrow, as it will say. "
            "Use PooledEstimator(imputer, estimator), which pools several imputations."
        )


def _fits(parts: Parts, tabulator: Tabulator) -> dict[str, Any]:
    first = parts.fits[0]
    if isinstance(first, EventModel):
        curves, shared = first._curves, write_event_model(first)
        if (table := shared["life_table"]) is not None:
            table |= {"shape": np.shape(table["rates"]), "rates": pack(table["rates"])}
        fits = [{"completed": [tabulator.one_event(fit._curves)]} for fit in parts.fits]
        return shared | {"form": _FORMS[curves.form], "bounded": curves.bounded, "fits": fits}
    fits = []
    for fit in parts.fits:
        own: Any = {"completed": [tabulator.multistate(each, fit.cure_after_) for each in fit._estimates]}
        if len(fit._estimates) > 1:
            own["point"] = tabulator.multistate(Estimate(fit._parameters, np.empty((0, 0))), fit.cure_after_)
        fits.append(own)
    return {"form": "multistate", "fits": fits}


def _holes(parts: Parts, functions: list[Derived]) -> dict[str, Any]:
    """Return the models of the incomplete columns, and the points at which Python would complete a row."""
    incomplete = parts.cohort.incomplete
    if parts.filler is None or not incomplete[columns_in_use(parts.fits)].any():
        return {"missing": None}
    shares = hypercube(len(parts.fits), len(incomplete))
    sweeps, points = len(shares) - 1, shares.shape[1]
    ranks = {int(j): (shares[:, :, j] * points).astype(int).tolist() for j in np.flatnonzero(incomplete)}
    missing = write_missing(parts.filler, incomplete, functions)
    return {"missing": missing, "ranks": ranks, "points": points, "sweeps": sweeps}


def _function(function: Derived) -> dict[str, Any]:
    written = write_function(function) | {"columns": [int(j) for j in function.columns]}
    if function.basis != "ns":
        return written
    from scipy.interpolate import CubicSpline  # slow to import

    knots = np.array(function.constants)
    heights = replace(function, expression=("column", 0)).terms(lambda _: knots)
    return written | {
        "heights": heights.tolist(),
        "slopes": CubicSpline(knots, heights, bc_type="natural")(knots, 1).tolist(),
    }


def _page(content: dict[str, Any]) -> bytes:
    """Return the page. Its policy lets the browser run this script and these styles, and load nothing."""

    def source(name: str) -> str:
        return (files(__package__) / "page" / name).read_text(encoding="utf-8")

    def digest(text: str) -> str:
        return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"

    script, style = "\n".join(['"use strict";', *(source(f"{name}.js") for name in _SCRIPTS)]), source("style.css")
    policy = f"default-src 'none'; script-src {digest(script)}; style-src {digest(style)}; img-src data:"
    # Without a "<", no text can end the element that holds the model.
    model = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = Template(source("page.html")).substitute(
        title=escape(content["title"]), policy=f"{policy}; form-action 'none'", style=style, script=script, model=model
    )
    return page.encode(errors="xmlcharrefreplace")
