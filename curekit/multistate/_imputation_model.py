"""The multistate model under which what is missing is drawn."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._core import Floats
from .._fitting import Penalty, weak_prior
from ._fit import climb, first_estimate
from ._histories import Histories
from ._likelihood import Likelihood
from ._spells import Spells
from ._structure import Parameters, Structure

ROUGH = 1.0
"""The Newton decrement at which one more step, unchecked, is as good as the maximum beside the sampling noise."""


class ImputationModel:
    """A structure under a weak prior, and under the analysis's `penalty` if there is one.

    The terms that `analysis` lacks get a standard normal prior, since a submodel may have few events for them.
    """

    def __init__(self, structure: Structure, penalty: Penalty | None = None, analysis: Structure | None = None) -> None:
        self.structure, ridge = structure, weak_prior(structure.layout.size, None).ridge.copy()
        analysed = set((analysis or structure).layout.labels)
        for k, label in enumerate(structure.layout.labels):
            if label[1] in ("log_scale", "log_shape"):
                ridge[k, k] = 0.0
            elif label not in analysed:
                ridge[k, k] = 1.0
        self.prior = Penalty(ridge) if penalty is None else Penalty(penalty.ridge + ridge, penalty.lasso)

    def start(self, values: Floats, histories: Histories) -> Parameters:
        """Return a rough fit. The histories may have hidden intervals."""
        return first_estimate(self.structure, values, histories, self.prior)

    def fit(
        self, values: Floats, histories: Histories, last: Parameters, spells: Mapping[str, Spells] | None = None
    ) -> Parameters:
        """Return the posterior mode given completed data."""
        return climb(Likelihood(self.structure, values, histories, spells=spells), last, self.prior, tol=ROUGH)[1]

    def draw(
        self,
        values: Floats,
        histories: Histories,
        last: Parameters,
        rng: np.random.Generator,
        spells: Mapping[str, Spells] | None = None,
    ) -> Parameters:
        """Draw the parameters by the Bayesian bootstrap, which unlike the plain one loses no rare level."""
        return self.fit(values, replace(histories, weight=rng.standard_exponential(len(values))), last, spells)
