"""What pooling and pipelines may ask of an estimator beyond its public members.

The members start with an underscore to keep them from users; callers find them by the class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from .._core import Floats, Ints
from .._data import Schema


class RefitsOutcomes(ABC):
    """A model that can be fitted to many outcomes of the same subjects at once."""

    @abstractmethod
    def _fit_outcomes(self, X: Any, outcomes: Any) -> tuple[Floats, Floats] | None:
        """Return the estimates and covariances of a fresh fit to each outcome, or None to decline.

        The model was fitted to this X and to one outcome like these, and stays untouched. The results are in
        the order of its ``params_``, and have its ``df_resid_``.
        """


Imputed: TypeAlias = Mapping[int, tuple[Ints, Floats]]
"""The rows and the stored numbers of some cells of each of some columns, as `Schema.fill` takes them."""

Refit: TypeAlias = Callable[[Imputed], Any]


class RefitsImputed(ABC):
    """A model that need not read a table again when only its imputed cells have changed."""

    @abstractmethod
    def _fit_first(self, X: Any, y: Any, schema: Schema, cells: Imputed, **fit_params: Any) -> Refit | None:
        """Fit to an X that has these cells, in the numbers of `schema`.

        Returns a function that gives a new model, as fitted with other values in them; or None to decline.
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


class ScoresPredictions(ABC):
    """A model that can score a prediction in the form of its ``predict``, whoever made it."""

    _target_needs_X = False
    """Whether what a prediction is compared with depends on X, which must then be X before any step has changed it."""

    @abstractmethod
    def _score_predictions(self, predicted: Floats, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return what ``score`` would if ``predict`` gave `predicted`. X may have holes, and other columns."""


@dataclass(frozen=True)
class Trends:
    """The score for a change of each term's effect with time, its variance, and the positions of each feature.

    `latent` says that the risk sets rest on a status that is not observed.
    """

    score: Floats
    variance: Floats
    features: dict[str, list[int]]
    latent: bool


class HasProportionalHazards(ABC):
    """A model some of whose effects may be constant hazard ratios."""

    @abstractmethod
    def _trends(self, X: Any, y: Any, transform: str, sample_weight: Any) -> Trends:
        """Return what tests that on these data, or say why the model has no such effects."""


class FillsHoles(ABC):
    """A transformer that knows the distribution of a new row's missing cells."""

    @abstractmethod
    def _completions(self, X: Any, n_sets: int = 1, converted: bool = True) -> "Completions | None":
        """Return rows that stand for that distribution, in `n_sets` sets; or None if X has no holes.

        They are as `transform` returns them or, unless `converted`, in the container of X.
        """


@dataclass(frozen=True)
class Completions:
    """Complete rows. In each of the tables that `sets` gives, row i stands for row `rows[i]` of the original.

    `rows` is sorted, and has a row without holes once. The sets together are evenly spread.
    """

    rows: Ints
    sets: Callable[[int], Any]

    def mean(self, predictions: Any) -> Any:
        """Return the mean of a set's predictions for each original row."""
        firsts = np.flatnonzero(np.diff(self.rows, prepend=-1))
        counts = np.diff(firsts, append=len(self.rows)).reshape(-1, *[1] * (np.ndim(predictions) - 1))
        return np.add.reduceat(np.asarray(predictions), firsts) / counts
