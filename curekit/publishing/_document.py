"""Saving and loading a model. docs/format.md describes the format, which every later release must open."""

import json
from importlib.metadata import version
from typing import Any, Literal

import numpy as np

from .._core import DataWarning, check_count, collect_warnings, warn
from .._data import Derived
from .._fitting import NO_LASSO_ERRORS
from ..cure import EventModel
from . import _files
from ._columns import read_columns, read_settings, write_columns, write_settings
from ._files import Location, as_path, check_limits, checksum, parse, write_atomically
from ._missing import SavedFiller, read_missing, write_missing
from ._multistate import read_multistate_fit, write_multistate_fit
from ._one_event import as_life_table, read_event_fit, read_event_schema, write_event_fit, write_event_model
from ._parts import ARRANGEMENTS, MODELS, Parts, columns_in_use, designs_of, name_columns, put_together, take_apart
from ._privacy import refuse_identifiers, with_mixed_risk_sets
from ._reader import Damaged, Node, significant
from ._terms import Estimates, Shared, write_estimates, write_function, write_terms

FORMAT, VERSION = "curekit-model", 1
_MOST_FITS = 10_000
_OVER_RISK_SETS = ("jumps", "slopes", "carry", "variances", "stiffness", "curvature", "cross")


def save_model(model: Any, path: Location, *, baseline_digits: int | Literal["warn"] | None = "warn") -> None:
    """Write a fitted model as JSON, which this and every later release can open with `load_model`.

    The file has the estimates, a summary of each column, and the models of the incomplete columns. It has no
    subject's row; the guide to publishing says what it does reveal. It is written whole or not at all.

    Parameters
    ----------
    model : estimator
        A fitted `MixtureCure`, `NonMixtureCure`, `SurvivalRegression` or `MultistateCureEM`: alone, in a
        `PooledEstimator`, or in a pipeline after one of curekit's imputers. Of a search, its best model is saved.
    path : str or path-like
        An existing file is replaced.
    baseline_digits : int or None, default="warn"
        Round a Cox baseline and its errors to this many significant digits and, for one event, pool the errors' slopes
        over runs of event times. They are sums over the risk sets, and from their exact differences **most subjects'
        covariates can be worked out**. Use 3 for a file that leaves the study; probabilities then move by under 0.001,
        and limits by up to 0.01 where few are at risk. None keeps them exact, and so does the default, with a warning.
        A parametric baseline has no such sums.

    Examples
    --------
    >>> import curekit as ck
    >>> path = getfixture("tmp_path") / "model.json"
    >>> X, y = ck.datasets.load_colon()
    >>> ck.save_model(ck.MixtureCure(features="rx + ns(age, 3)").fit(X, y), path, baseline_digits=3)
    """
    parts, path = take_apart(model), as_path(path)
    exact = baseline_digits is None or baseline_digits == "warn"
    document = write_document(parts if exact else with_mixed_risk_sets(parts))
    if not exact:
        if document["settings"]["baseline"] != "cox":
            raise ValueError("baseline_digits is for a Cox baseline, and this one is parametric; leave it out.")
        document["fits"] = _blurred(document["fits"], check_count("baseline_digits", baseline_digits, 3))
    try:
        with np.errstate(all="ignore"):
            read_document(Node(document))
    except Damaged as error:
        remedy = "Heed the warnings of its fit" if exact else "Raise baseline_digits"
        raise ValueError(f"The model cannot be saved, as it would not load: {error}. {remedy}.") from None
    content = json.dumps(document | {"sha256": checksum(document)}, separators=(",", ":"), allow_nan=False).encode()
    try:
        check_limits(content)
    except Damaged as error:
        raise ValueError(
            f"The model cannot be saved, as {error}. Use a parametric baseline, fewer imputations or simpler terms."
        ) from None
    write_atomically(path, content + b"\n")
    if baseline_digits == "warn" and document["settings"]["baseline"] == "cox":
        warn(
            "The file has an exact Cox baseline, from which many subjects' covariates can be worked out. To share it, "
            "save with baseline_digits=3; to keep it exact without this warning, with baseline_digits=None.",
            DataWarning,
        )


def _blurred(part: Any, digits: int) -> Any:
    if isinstance(part, list) and part and isinstance(part[0], dict):
        return [_blurred(each, digits) for each in part]
    if not isinstance(part, dict):
        return part
    return {
        key: significant(own, digits).tolist() if key in _OVER_RISK_SETS else _blurred(own, digits)
        for key, own in part.items()
    }


def load_model(path: Location) -> Any:
    """Read a model that `save_model` wrote. No code in the file is run, so it need not be trusted.

    The model gives the summary, predictions and limits that it gave before. New rows may have holes in the columns
    that had holes when it was fitted. What needs the subjects, such as the completed data sets, is refused.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    estimator

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved model, is of a later format, is larger than 256 MiB, or is nested
        more than 100 levels deep.

    Examples
    --------
    >>> import curekit as ck
    >>> path = getfixture("tmp_path") / "model.json"
    >>> X, y = ck.datasets.load_colon()
    >>> ck.save_model(ck.MixtureCure("weibull", features=["rx"]).fit(X, y), path)
    >>> ck.load_model(path).predict_cure_probability(X[:1]).round(1)
    array([0.6])
    """
    with as_path(path).open("rb") as file:
        content = file.read(_files.MAX_BYTES + 1)
    try:
        document = parse(content)
        _check_version(document)
        with np.errstate(all="ignore"), collect_warnings():  # `fit` gave them
            model = put_together(read_document(Node(document)))
        if Node(document)["sha256"].value not in (None, checksum(document)):
            raise Damaged("its checksum does not match, so it was changed after it was saved")
    except ValueError as error:
        raise ValueError(f"{str(path)!r} cannot be loaded as a curekit model: {str(error).rstrip('.')}.") from None
    return model


def _check_version(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Damaged("it is JSON, but was not written by save_model")
    node = Node(document)["format_version"]
    if node.index() > VERSION:
        raise Damaged(f"it has the later format {node.value}, and this release reads up to {VERSION}. Upgrade curekit")
    node.require(node.value, "must be at least 1")


def write_document(parts: Parts) -> dict[str, Any]:
    """Return a model in the present format, without its checksum."""
    first, cohort, designs = parts.fits[0], parts.cohort, [designs_of(fit) for fit in parts.fits]
    settings, one_event = write_settings(first), isinstance(first, EventModel)
    if any(write_settings(fit) != settings or not fit.params_.index.equals(first.params_.index) for fit in parts.fits):
        raise ValueError("The fits to the imputations have different arguments or terms, so they cannot be saved.")
    functions: list[Derived] = []
    terms = write_terms(first.params_.index, designs, functions)
    missing = None if parts.filler is None else write_missing(parts.filler, cohort.incomplete, functions)
    columns, ignored = range(len(parts.schema.columns)), parts.ignored
    if one_event and missing is None:
        ignored = tuple(sorted(set(columns) - set(columns_in_use(parts.fits))))
    refuse_identifiers(parts, (j for j in columns if j not in ignored))
    write_fit = write_event_fit if one_event else write_multistate_fit
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "written_by": f"curekit {version('curekit')}",
        "model": type(first).__name__,
        "arrangement": parts.arrangement,
        "settings": settings,
        "converged": bool(parts.converged),
        "cohort": {"subjects": cohort.n_subjects, "events": cohort.n_events, "last_time": cohort.last_time},
        "columns": write_columns(parts.schema, cohort, ignored),
        "functions": [write_function(function) for function in functions],
        "terms": terms,
        **(write_event_model(first) if one_event else {}),
        "missing": missing,
        "fits": [write_estimates(fit, own) | write_fit(fit) for fit, own in zip(parts.fits, designs, strict=True)],
    }


def read_document(document: Node) -> Parts:
    """Return the parts of a model in format 1."""
    kind, arrangement = MODELS[document["model"].text(MODELS)], document["arrangement"].text(ARRANGEMENTS)
    settings, one_event = read_settings(document["settings"], kind), issubclass(kind, EventModel)
    schema, cohort, ignored = read_columns(document)
    if one_event:
        schema, mortality = read_event_schema(document, schema, ignored)
        settings |= {} if mortality is None else {"background": as_life_table(mortality)}
    shared, fits = Shared.read(document, schema), []
    for node in document["fits"].each(1, _MOST_FITS if arrangement == "pooled" else 1):
        fit, estimates = kind(**settings), Estimates(shared, node)
        name_columns(fit, schema)
        estimates.restore(fit)
        fit.no_standard_errors_ = None if estimates.has_errors else NO_LASSO_ERRORS
        if one_event:
            read_event_fit(fit, estimates, mortality)
        else:
            read_multistate_fit(fit, estimates)
        fits.append(fit)
    filler = SavedFiller(schema, cohort.incomplete, columns_in_use(fits))
    for fit in fits:
        fit._used = list(filler.used)
    read_missing(document["missing"], filler, cohort.typical, shared.functions)
    fills = arrangement != "alone" or not one_event
    return Parts(arrangement, fits, cohort, filler if fills else None, document["converged"].flag())
