"""The stored form of a fit of the multistate cure model."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._core import Floats
from .._data import Design
from .._fitting import combine
from .._hazards import Baseline, Breslow, StepErrors
from .._kernels.coupled import eliminate_baselines
from ..multistate import (
    OTHER_CAUSES,
    STATES,
    CoupledBaselines,
    Estimate,
    MultistateCureEM,
    OneBaseline,
    Parameters,
    Structure,
    submodels_with_terms,
)
from ._reader import Node, plain
from ._terms import Estimates, read_coefficients

_UNCURED = "other_death_uncured"
_MONTE_CARLO = ("df", "fmi", "mc_error")


class _NotSaved:
    def pairs(self) -> NoReturn:
        raise ValueError("This model was loaded from a file, which holds none of the subjects; fit it again for those.")


def multistate_designs(model: MultistateCureEM) -> dict[str, Design]:
    """Return the designs whose terms are reported, by submodel."""
    blocks = model._parameters.structure.layout.blocks
    return {block.submodel: block.design for block in blocks if block.design is not None}


def _jacobian(structure: Structure) -> Floats:
    """Return the derivatives of the reported coefficients by the solver's, under Cox baselines."""
    return structure.layout.to_user(np.eye(structure.layout.size), structure.layout.metric)[0]


def write_multistate_fit(model: MultistateCureEM) -> dict[str, Any]:
    """Return what a fit has besides its coefficients."""
    exact = model.algorithm_ == "exact"
    return {
        "cure_after": plain(model.cure_after_),
        "last_event": model._last_death,
        "step_times": plain(model.unique_times_),
        "monte_carlo": None if exact else {name: plain(model._monte_carlo[name]) for name in _MONTE_CARLO},
        "baselines": _write_baselines(model._parameters),
        "completed_fits": [_write_estimate(estimate) for estimate in model._estimates],
    }


def _write_baselines(parameters: Parameters) -> dict[str, Any]:
    if parameters.structure.weibull:
        return {name: {"center": unit} for name, unit in parameters.structure.log_units.items()}
    steps: Any = parameters.baselines
    return {
        name: {"times": plain(steps[name].times), "jumps": plain(steps[name].increments)}
        for name in parameters.structure.hazards
    }


def _write_estimate(estimate: Estimate) -> dict[str, Any]:
    structure = estimate.parameters.structure
    coef, covariance = structure.layout.report(*structure.in_user_units(estimate.parameters.x, estimate.covariance))
    written = {"coef": plain(coef), "covariance": plain(covariance), "baselines": _write_baselines(estimate.parameters)}
    inverse = np.linalg.inv(_jacobian(structure)).astype(float)
    return written | {"errors": [_write_errors(own, inverse) for own in estimate.errors]}


def _write_errors(own: OneBaseline | CoupledBaselines, inverse: Floats) -> dict[str, Any]:
    if isinstance(own, OneBaseline):
        arrays = {"slopes": own.errors.slopes @ inverse, "carry": own.errors.carry, "variances": own.errors.variances}
        return {"baseline": own.name} | {name: plain(array) for name, array in arrays.items()}
    arrays = {"stiffness": own.stiffness, "curvature": own.coupled, "cross": own.cross @ inverse}
    return {"baselines": list(own.names), "owner": own.owner.tolist()} | {k: plain(v) for k, v in arrays.items()}


def _read_errors(node: Node, baselines: dict[str, Any], jacobian: Floats) -> OneBaseline | CoupledBaselines:
    if "baseline" in node:
        name = node["baseline"].text(baselines)
        size = len(baselines[name].times)
        slopes, carry = node["slopes"].array(size, len(jacobian)), node["carry"].array(size)
        return OneBaseline(name, StepErrors(slopes @ jacobian, carry, node["variances"].array(size, least=0)))
    names = tuple(name.text(baselines) for name in node["baselines"].each(1, 3))
    sizes = [len(baselines[name].times) for name in names]
    owner = node["owner"].indices(len(names), sum(sizes))
    node["owner"].require(np.bincount(owner, minlength=len(names)).tolist() == sizes, "must name each jump once")
    stiffness = node["stiffness"].array(len(owner), least=0)
    curvature, cross = node["curvature"].array(len(owner), len(names), len(names)), node["cross"]
    nothing = np.zeros(len(owner)), np.zeros((len(owner), len(names), 1))
    node.require(eliminate_baselines(owner, stiffness, curvature, *nothing), "must be positive definite")
    return CoupledBaselines(names, owner, stiffness, curvature, cross.array(len(owner), len(jacobian)) @ jacobian)


def _read_structure(model: MultistateCureEM, estimates: Estimates) -> Structure:
    shared, settings = estimates.shared, estimates.shared.document["settings"]
    weibull, timed = (
        settings["baseline"].text(("weibull", "cox")) == "weibull",
        settings["recurrence_time_effect"].flag(),
    )
    other_cause, persistence = settings["other_cause"].text(OTHER_CAUSES), ("persistence", "intercept") in shared.labels
    settings["other_cause"].require(settings["cure_fraction"].flag() or other_cause == "equal", "needs a cure fraction")
    return Structure.restored(
        submodels_with_terms(other_cause, model.cure_fraction, persistence),
        lambda name, intercept: estimates.design(name, intercept, timed and name == "death_after_recurrence"),
        lambda name: estimates.node["baselines"][name]["center"].number(),
        weibull,
        other_cause,
        len(shared.schema.columns) if timed else None,
    )


def _read_parameters(node: Node, structure: Structure, reported: Floats) -> tuple[Parameters, Floats]:
    """Return the model at reported coefficients, and their derivatives by the solver's."""
    jacobian = _jacobian(structure)
    x = np.linalg.solve(jacobian, reported).astype(float)
    node["coef"].require(np.isfinite(x).all(), "must estimate the terms that its model has")
    if not structure.weibull:
        baselines: dict[str, Baseline] = {}
        for name in structure.hazards:
            times = node["baselines"][name]["times"].rising(name == "recurrence", least=0)
            jumps = node["baselines"][name]["jumps"].array(len(times), least=0)
            baselines[name] = Breslow(times, jumps, np.ones(len(times)))
        return Parameters(structure, x, baselines), jacobian
    for block in structure.layout.blocks:
        if "log_shape" in block.extra:
            own, unit = structure.layout.slices[block.submodel], structure.log_units[block.submodel]
            scale, shape = own.start, own.stop - 1
            x[shape] = np.exp(x[shape])
            x[scale] += unit * x[shape]
            jacobian[:, shape] = jacobian[:, shape] / x[shape] - unit * jacobian[:, scale]
    node["coef"].require(np.isfinite(x).all() and np.isfinite(jacobian).all(), "has a shape that is out of range")
    return structure.weibull_parameters(x), jacobian


def read_multistate_fit(model: MultistateCureEM, estimates: Estimates) -> None:
    """Make a model with the right arguments and schema into the stored fit."""
    node, structure = estimates.node, _read_structure(model, estimates)
    order, index = estimates.positions(structure.layout), model.params_.index
    model._parameters, model._estimates = _read_parameters(node, structure, estimates.coef[order])[0], []
    completed = node["completed_fits"].each(*((1, 1) if node["monte_carlo"].absent else (2, 10_000)))
    reported = [read_coefficients(own, len(index)) for own in completed]
    for own, (coef, covariance) in zip(completed, reported, strict=True):
        parameters, jacobian = _read_parameters(own, structure, coef[order])
        inverse, listed = np.linalg.inv(jacobian), own["errors"].each(0, 0 if structure.weibull else 5)
        errors = tuple(_read_errors(each, dict(parameters.baselines), jacobian) for each in listed)
        covered = sorted(
            name for each in errors for name in ([each.name] if isinstance(each, OneBaseline) else each.names)
        )
        apart = sorted(name for name in structure.hazards if name != _UNCURED or structure.other_cause == "separate")
        complete = structure.weibull or covered == apart or np.isnan(covariance).all()
        own["errors"].require(complete, "must cover each baseline once")
        model._estimates.append(Estimate(parameters, inverse @ covariance[np.ix_(order, order)] @ inverse.T, errors))
    model.states_, model.unique_times_ = np.array(STATES, dtype=object), node["step_times"].rising(1, 0)
    model.cure_after_, model._last_death = node["cure_after"].number(np.inf), node["last_event"].number()
    not_saved: Any = _NotSaved()
    model.algorithm_, model._completed = "exact" if node["monte_carlo"].absent else "mcem", not_saved
    if model.algorithm_ == "mcem":
        columns = {name: node["monte_carlo"][name].array(len(index), null=np.nan) for name in _MONTE_CARLO}
        columns["df"][np.isnan(columns["df"]) & ~np.isnan(columns["fmi"])] = np.inf
        model._monte_carlo = pd.DataFrame(columns, index)
        combined = combine(*map(np.array, zip(*reported, strict=True)))
        model._combined = combined.within, combined.between
