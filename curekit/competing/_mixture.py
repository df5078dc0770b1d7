"""The likelihood of failures whose cause may be unknown: a sum over the causes that it could be."""

from collections.abc import Sequence

import numpy as np

from .._core import Floats
from .._data import Failures
from .._kernels.matrices import weighted_cross


class CauseSum:
    """Sums each failure's terms over its possible causes, the set J of equations (5.7) and (5.8)."""

    def __init__(self, failures: Failures, weight: Floats) -> None:
        self.known = weight * (failures.code == np.arange(len(failures.causes))[:, None])
        self.rows = np.flatnonzero(failures.unknown)
        self.weight = weight[self.rows]

    def expected_events(self) -> Floats:
        """Return each cause's number of failures, if the unknown ones divide as the known ones do."""
        counts = self.known.sum(axis=1)
        return counts * (1 + self.weight.sum() / counts.sum())

    def __call__(self, log_terms: Floats) -> tuple[float, Floats, Floats]:
        """Sum terms that are causes by subjects.

        Returns the failures' log-likelihood, each subject's weighted share in each cause, and the
        probabilities of the causes for the unknown ones.
        """
        open_terms = log_terms[:, self.rows]
        peak = open_terms.max(axis=0)
        posterior = np.exp(open_terms - peak)
        total = posterior.sum(axis=0)
        posterior /= total
        shares = self.known.copy()
        shares[:, self.rows] = posterior * self.weight
        return float(np.vdot(self.known, log_terms) + self.weight @ (peak + np.log(total))), shares, posterior

    def lost_information(self, posterior: Floats, scores: Sequence[Floats], parts: Sequence[slice]) -> Floats:
        """Return the variance of the score over the unknown causes. `scores` has each cause's, for those rows."""
        mean = np.hstack([share[:, None] * score for share, score in zip(posterior, scores, strict=True)])
        lost = -weighted_cross(mean, self.weight, mean)
        for share, score, part in zip(posterior, scores, parts, strict=True):
            lost[part, part] += weighted_cross(score, self.weight * share, score)
        return lost
