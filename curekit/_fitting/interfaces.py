"""What pooling may ask of a model beyond `params_` and `covariance_`.

The members start with an underscore to keep them from users; pooling finds them by the class.
"""

from abc import ABC, abstractmethod
from typing import Any, Self

from .._core import Floats


class RefitsOutcomes(ABC):
    """A model that can be fitted to many outcomes of the same subjects at once."""

    @abstractmethod
    def _fit_outcomes(self, X: Any, outcomes: Any) -> tuple[Floats, Floats] | None:
        """Return the estimates and covariances of a fresh fit to each outcome, or None to decline.

        The model was fitted to this X and to one outcome like these, and stays untouched. The results are in
        the order of its ``params_``, and have its ``df_resid_``.
        """


class HasComponents(ABC):
    """A mixture, which numbers its components anew in each fit."""

    n_components: int

    @abstractmethod
    def _renumber(self, order: Any) -> None:
        """Put the components in this order."""

    @abstractmethod
    def _align_to(self, reference: Self) -> None:
        """Number the components as another fit of the same model does."""
