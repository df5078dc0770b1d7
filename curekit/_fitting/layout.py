"""Where each submodel lies in the solver's parameter vector, and how a solution is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core import Bools, ConvergenceWarning, Floats, IdentifiabilityWarning, check_number, listing, warn
from .._data import Design
from .newton import Solution
from .penalty import Penalty
from .summary import term_index

# A standard error this large, per standard deviation of what is new in a term, says that the likelihood is flat.
_UNBOUNDED = 20.0


@dataclass(frozen=True)
class Block:
    """One submodel's parameters: the coefficients of its design, then `extra` ones such as a Weibull shape."""

    submodel: str
    design: Design | None
    extra: tuple[str, ...] = ()


def penalty_strengths(alpha: Any, submodels: Sequence[str]) -> dict[str, float]:
    """Validate `alpha`, a number or a dict by submodel. A submodel left out is not penalised."""
    if not isinstance(alpha, Mapping):
        return dict.fromkeys(submodels, check_number("alpha", alpha, 0))
    unknown = [key for key in alpha if key not in submodels]
    if unknown:
        raise ValueError(f"alpha has the unknown submodel {listing(unknown)}; choose from {listing(submodels, 20)}.")
    return {submodel: check_number(f"alpha[{submodel!r}]", alpha.get(submodel, 0.0), 0) for submodel in submodels}


class Layout:
    """A sequence of blocks.

    Attributes
    ----------
    slices : the positions of each submodel in the solver's vector
    labels : (submodel, term) of each of those positions; aliased terms have none
    metric : the terms' mean cross-products, which turn a step into a change of the linear predictors
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        self.slices: dict[str, slice] = {}
        self.labels: list[tuple[str, str]] = []
        self._reported: list[tuple[str, str]] = []
        for block in blocks:
            design, start = block.design, len(self.labels)
            names, kept = ([], []) if design is None else (design.names, design.kept_names)
            lead = int(design is not None and design.has_intercept)
            self.labels += [(block.submodel, name) for name in (*kept, *block.extra)]
            self._reported += [(block.submodel, name) for name in (*names[:lead], *block.extra, *names[lead:])]
            self.slices[block.submodel] = slice(start, len(self.labels))
        self.size = len(self.labels)
        self.metric, self._to_user = np.eye(self.size), np.eye(self.size)
        for block in blocks:
            if block.design is not None:
                terms = self.terms(block.submodel)
                self.metric[terms, terms], self._to_user[terms, terms] = block.design.gram, block.design.to_user()

    @property
    def designs(self) -> dict[str, Design]:
        """The design of each submodel that has one."""
        return {block.submodel: block.design for block in self.blocks if block.design is not None}

    def terms(self, submodel: str) -> slice:
        """Return the positions of a submodel's design, without its extra parameters."""
        block = next(block for block in self.blocks if block.submodel == submodel)
        return slice(self.slices[submodel].start, self.slices[submodel].stop - len(block.extra))

    def penalty(self, strengths: Mapping[str, float], l1_ratio: float, total_weight: float) -> Penalty | None:
        """Return the elastic net against the mean log-likelihood. Intercepts and extra parameters are free."""
        l1_ratio = check_number("l1_ratio", l1_ratio, 0, 1)
        strength = np.zeros(self.size)
        for block in self.blocks:
            if block.design is not None:
                terms = self.terms(block.submodel)
                strength[terms.start + block.design.has_intercept : terms.stop] = strengths[block.submodel]
        if not strength.any():
            return None
        strength *= total_weight
        return Penalty(np.diag(strength * (1 - l1_ratio)), strength * l1_ratio if l1_ratio > 0 else None)

    def unbounded(self, covariance: Floats) -> Bools:
        """Mark the parameters along which the likelihood is flat, as it is under separation."""
        # Collinear terms have large variances that are no fault, so compare with what the design alone implies.
        variances = covariance.diagonal()
        if (variances < _UNBOUNDED**2 / (self.metric.diagonal() + 1e-11)).all():  # the least that it can imply
            return np.zeros(self.size, dtype=bool)
        return ~(variances < _UNBOUNDED**2 * np.linalg.inv(self.metric + 1e-11 * np.eye(self.size)).diagonal())

    def warn_of_aliasing(self) -> None:
        """Warn of the terms that the designs dropped."""
        estimated = set(self.labels)
        aliased = [term for submodel, term in self._reported if (submodel, term) not in estimated]
        if aliased:
            warn(
                f"Aliased terms: {listing(dict.fromkeys(aliased), 10)}. Each is constant or a linear combination of "
                "earlier terms, so its coefficient is reported as NaN and the others are as without it.",
                IdentifiabilityWarning,
            )

    def warn_of_faults(
        self, solution: Solution, owner: str, penalty: Penalty | None = None, has_alpha: bool = False
    ) -> None:
        """Warn of separation, of an information matrix that is not positive definite, and of no convergence."""
        or_penalty = ", or add a penalty with `alpha`" if has_alpha else ""
        flat = self.unbounded(solution.covariance())
        sparse = False
        if penalty is not None and penalty.lasso is not None:
            # An L1 penalty bounds its terms without adding to their information.
            sparse = True
            flat &= penalty.lasso == 0
        if flat.any():
            names = ["/".join(label) for label, is_flat in zip(self.labels, flat, strict=True) if is_flat]
            warn(
                f"The data do not bound {listing(names, 10)}. The usual cause is separation: a level with no events "
                "or only events, or a covariate that predicts the outcome perfectly. These estimates and their "
                f"standard errors are then arbitrary. Merge rare levels or drop the term{or_penalty}. One extreme "
                "value in a covariate can look the same.",
                IdentifiabilityWarning,
            )
        elif not solution.definite and not sparse:
            warn(
                f"The information matrix of {owner} is not positive definite, so the model is weakly identified "
                f"and its standard errors are unreliable. Use fewer terms{or_penalty}.",
                IdentifiabilityWarning,
            )
        if not solution.converged:
            warn(
                f"{owner} did not converge in {solution.n_iter} Newton steps. Use fewer terms{or_penalty}.",
                ConvergenceWarning,
            )

    def to_user(self, estimate: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Undo the designs' standardisation."""
        return self._to_user @ estimate, self._to_user @ covariance @ self._to_user.T

    def report(self, estimate: Floats, covariance: Floats) -> tuple[pd.Series, pd.DataFrame]:
        """Return `params_` and `covariance_` from results in the user's units. Aliased terms are NaN."""
        position = {label: k for k, label in enumerate(self._reported)}
        kept = np.array([position[label] for label in self.labels], dtype=np.intp)
        params, full = np.full(len(position), np.nan), np.full((len(position),) * 2, np.nan)
        params[kept], full[np.ix_(kept, kept)] = estimate, (covariance + covariance.T) / 2
        index = term_index(self._reported)
        return pd.Series(params, index, name="coef", copy=False), pd.DataFrame(full, index, index, copy=False)


def effective_parameters(solution: Solution, penalty: Penalty | None) -> float:
    """Return the degrees of freedom for AIC: the non-zero coefficients, less what a ridge takes from them."""
    size = len(solution.information)
    if penalty is None:
        return float(size)
    active = np.ones(size, dtype=bool) if penalty.lasso is None else (solution.x[:size] != 0) | (penalty.lasso == 0)
    chosen = np.ix_(active, active)
    return float(active.sum() - np.trace(np.linalg.pinv(solution.information[chosen]) @ penalty.ridge[chosen]))
