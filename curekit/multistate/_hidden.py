"""The Weibull likelihood of subjects who may have recurred unseen (Beesley 2018, appendix G.1).

It is a sum over histories: cured; not cured but free of recurrence; and a recurrence at each node of a
quadrature rule. The nodes are fixed, so this sum is itself a mixture likelihood with exact derivatives.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit

from .._core import Floats
from .._fitting import Curvature, Quadratic, softplus
from .._hazards import relative_hazard
from .._kernels.matrices import weighted_cross
from ._histories import AFTER, INCIDENCE, OTHER, RECURRENCE, UNCURED, Histories
from ._parts import Part
from ._quadrature import tanh_sinh
from ._structure import Structure

# Subjects times histories handled at once, which keeps the work in cache and the memory small.
_CHUNK = 12_000


@dataclass(frozen=True)
class _Transition:
    """A hazard within some of the histories.

    `varying` holds the covariates that differ between histories, each subjects by histories; the last
    is log time, whose coefficient is the shape.
    """

    histories: slice
    matrix: Floats
    event: Floats
    varying: tuple[Floats, ...]


class _Subjects:
    """A few subjects. History 0 is cure, 1 is no recurrence without cure, and the others are the nodes."""

    def __init__(self, structure: Structure, values: Floats, histories: Histories, level: int) -> None:
        rule = tanh_sinh(2.0 ** -(3 + level), 4.0 + 0.5 * level)
        start, end, died = (
            histories.exit_time[:, None],
            histories.death_time[:, None],
            histories.died[:, None].astype(float),
        )
        log_width, log_end = np.log(end - start), np.log(end)
        with np.errstate(divide="ignore"):
            log_node = np.logaddexp(np.log(start), log_width + rule.log_from_start)
        log_stay = log_width + rule.log_to_end
        self.weight = histories.weight
        # A Weibull hazard is its shape times its cumulative hazard over time; the times are gathered here.
        at_nodes = log_width + rule.log_weight - log_node - died * log_stay
        self.log_weight = np.hstack([-died * log_end, -died * log_end, at_nodes])
        self.incidence = structure.matrix(INCIDENCE, values) if structure.cure_fraction else None
        if self.incidence is None:
            self.log_weight[:, 0] = -np.inf

        units, log_exit = structure.log_units, np.hstack([log_end, log_node])
        recurs = np.append(0.0, np.ones(log_node.shape[1]))[None]
        after, varying = structure.matrix(AFTER, values), [log_stay - units[AFTER]]
        if structure.has_time_effect:
            design = structure.designs[AFTER]
            after = np.ascontiguousarray(after[:, :-1])
            varying.insert(0, (np.exp(log_node) - design.center[-1]) / design.scale[-1])
        first = slice(1, None)
        self.transitions = (
            _Transition(first, structure.matrix(RECURRENCE, values), recurs, (log_exit - units[RECURRENCE],)),
            _Transition(slice(1), structure.matrix(OTHER, values), died, (log_end - units[OTHER],)),
            _Transition(first, structure.matrix(UNCURED, values), died * (1 - recurs), (log_exit - units[UNCURED],)),
            _Transition(slice(2, None), after, died, tuple(varying)),
        )
        # A coordinate is a linear predictor or the coefficient of a varying covariate; each has its matrix.
        self.matrices = [] if self.incidence is None else [self.incidence]
        for transition in self.transitions:
            self.matrices += [transition.matrix] + [np.ones((len(values), 1))] * len(transition.varying)
        edges = np.cumsum([0] + [matrix.shape[1] for matrix in self.matrices]).tolist()
        self.blocks = [slice(*pair) for pair in pairwise(edges)]

    def _coordinates(self) -> Iterator[tuple[_Transition, int, int]]:
        """Yield each transition with its first and its last coordinate."""
        first = int(self.incidence is not None)
        for transition in self.transitions:
            yield transition, first, first + len(transition.varying)
            first += 1 + len(transition.varying)

    def evaluate(self, own: Floats) -> tuple[float, Floats, list[Floats]]:
        """Return the log-likelihood, the probability of each history, and the cumulative hazards in each."""
        log_joint, exposures = self.log_weight.copy(), []
        if self.incidence is not None:
            log_odds = (self.incidence @ own[self.blocks[0]])[:, None]
            log_joint[:, :1] -= softplus(log_odds)
            log_joint[:, 1:] -= softplus(-log_odds)
        for transition, first, last in self._coordinates():
            log_exposure = (transition.matrix @ own[self.blocks[first]])[:, None]
            for k, covariate in enumerate(transition.varying, first + 1):
                log_exposure = log_exposure + own[self.blocks[k]] * covariate
            exposures.append(relative_hazard(log_exposure))
            log_exposure += np.log(own[self.blocks[last]])
            log_joint[:, transition.histories] += transition.event * log_exposure - exposures[-1]
        top = log_joint.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(log_joint - top, -700.0))
        total = posterior.sum(axis=1, keepdims=True)
        return float(self.weight @ (top + np.log(total))[:, 0]), posterior / total, exposures

    def moments(self, own: Floats, posterior: Floats, exposures: list[Floats], lean: float) -> tuple[Floats, Floats]:
        """Return each subject's score and information in the coordinates, by Louis's formula."""
        n_rows, size = len(posterior), len(self.matrices)
        scores, complete = np.zeros((size, *posterior.shape)), np.zeros((n_rows, size, size))
        if self.incidence is not None:
            prior = expit(self.incidence @ own[self.blocks[0]])
            scores[0] = (np.arange(posterior.shape[1]) > 0) - prior[:, None]
            complete[:, 0, 0] = prior * (1 - prior)
        for (transition, first, last), exposure in zip(self._coordinates(), exposures, strict=True):
            within, shape = transition.histories, own[self.blocks[last]]
            residual, expected = transition.event - exposure, posterior[:, within] * exposure
            scores[first][:, within] = residual
            complete[:, first, first] = expected.sum(axis=1)
            for a, covariate in enumerate(transition.varying, first + 1):
                scores[a][:, within] = residual * covariate
                weighted = expected * covariate
                complete[:, first, a] = complete[:, a, first] = weighted.sum(axis=1)
                for b, other in enumerate(transition.varying, first + 1):
                    complete[:, a, b] = np.einsum("ih,ih->i", weighted, other)
            scores[last][:, within] += transition.event / shape
            complete[:, last, last] += (posterior[:, within] * transition.event).sum(axis=1) / shape**2
        mean = np.einsum("aih,ih->ia", scores, posterior)
        scores *= np.sqrt(posterior)
        variance = scores.transpose(1, 0, 2) @ scores.transpose(1, 2, 0) - mean[:, :, None] * mean[:, None, :]
        return mean, complete - (1 - lean) * variance


class HiddenRecurrences(Part):
    """Each further `level` halves the step of the rule, and takes it closer to the singular ends."""

    def __init__(self, structure: Structure, values: Floats, histories: Histories, level: int = 0) -> None:
        names = [INCIDENCE] * structure.cure_fraction + [RECURRENCE, OTHER, UNCURED, AFTER]
        self.map, self.weight = np.vstack([structure.maps[name] for name in names]), histories.weight
        n_rows = max(_CHUNK // (64 << level), 1)
        self.chunks = [
            _Subjects(structure, values[start : start + n_rows], histories.take(slice(start, start + n_rows)), level)
            for start in range(0, len(values), n_rows)
        ]
        self.blocks = self.chunks[0].blocks
        self.matrices = [np.vstack(pieces) for pieces in zip(*(chunk.matrices for chunk in self.chunks), strict=True)]

    def objective(self, own: Floats) -> tuple[float, Curvature]:  # type: ignore[override]
        evaluated = [chunk.evaluate(own) for chunk in self.chunks]

        def curvature(lean: float) -> Quadratic:
            moments = [
                chunk.moments(own, posterior, exposures, lean)
                for chunk, (_, posterior, exposures) in zip(self.chunks, evaluated, strict=True)
            ]
            score, rows = (np.concatenate(pieces) for pieces in zip(*moments, strict=True))
            gradient, information = np.empty(len(own)), np.empty((len(own), len(own)))
            for a, (left, block) in enumerate(zip(self.matrices, self.blocks, strict=True)):
                gradient[block] = (self.weight * score[:, a]) @ left
                for b in range(a + 1):
                    information[block, self.blocks[b]] = weighted_cross(
                        left, self.weight * rows[:, a, b], self.matrices[b]
                    )
                    information[self.blocks[b], block] = information[block, self.blocks[b]].T
            return Quadratic(gradient, information)

        return sum(value for value, _, _ in evaluated), curvature
