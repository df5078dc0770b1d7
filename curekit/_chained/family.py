"""What a model family gives the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from .._core import Floats, Ints
from .._kernels.candidates import Weigher
from .._kernels.steps import Call, Step

State = TypeVar("State")

RowLikelihood: TypeAlias = Callable[[Floats, Ints | slice], Floats]
"""Maps candidates for missing cells (rows by candidates), and which of the rows they are for, to log-likelihoods.

Terms that do not depend on the candidate may be left out. `Design.along` gives linear predictors in this form.
"""


class Family(ABC, Generic[State]):
    """The outcome's side of an imputation.

    All streams share one family, so it must not change after it is built. Whatever a stream owns, that
    is its parameters, its latent variables of any kind and its imputed outcomes, lives in its state,
    which must pickle. Each sweep calls `update`, then draws the incomplete columns one by one. `values`
    is the completed table, in the row order of `Incomplete`; a family only reads it.
    """

    exact: bool = True
    """True draws a column from its covariate model times `likelihood`; False from a regression on `predictors`."""

    has_state: bool = True
    """False says that `update` changes nothing, so that one incomplete column needs no iteration."""

    needs_sweeps: bool = False
    """True runs the streams even if no covariate is missing, for the sake of latent variables or outcomes."""

    compiles: bool = False
    """True says that `side` needs no Python in a sweep, and neither `start` nor `result`."""

    outcome_summary: Floats
    """Complete functions of the outcome, subjects by terms and of order 1, on which the first imputation regresses."""

    monitored: Sequence[str] = ()
    """The names of what `monitor` returns."""

    @property
    def adds_predictors(self) -> bool:
        """Whether `predictors` returns any."""
        return not self.exact

    def side(self, state: State | None, columns: Sequence[Floats]) -> "Side[State]":
        """Return the family's part in a stream whose table has these columns."""
        return Side(self, state)

    @abstractmethod
    def start(self, values: Floats, rng: np.random.Generator) -> State:
        """Return a stream's first state, given its first imputation of the covariates."""

    @abstractmethod
    def update(self, state: State, values: Floats, rng: np.random.Generator) -> State:
        """Draw the latent variables, the parameters and any missing outcomes, given the covariates."""

    def likelihood(self, state: State, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the log-likelihood of these rows as a function of one column. An exact family overrides this."""
        raise NotImplementedError

    def predictors(self, state: State, values: Floats, column: int, others: Floats) -> Floats | None:
        """Return further predictors of a column, of order 1. `others` is an intercept and the other columns."""
        return None

    def extended(self, state: State, outcome: Any, values: Floats, rng: np.random.Generator) -> "Extended":
        """Return a family and a state that go on, after the fitted rows, to new ones with this `outcome`.

        The parameters stay as they are. `values` has both sets of rows; whatever is latent in the new ones is summed
        out, or drawn given it. Only `predictors`, and `likelihood` in the new rows, need work.
        """
        raise NotImplementedError

    def monitor(self, state: State) -> Floats:
        """Return the quantities whose convergence matters."""
        return np.empty(0)

    def result(self, state: State, values: Floats, rng: np.random.Generator) -> Any:
        """Return what the imputer keeps of a finished stream besides its covariates, such as imputed outcomes."""
        return None


class Side(Generic[State]):
    """A family's part in one stream, as steps. These call the family's methods; a subclass can have kernels instead."""

    keeps_domains = False
    """Whether a `weigher` rules out the values that a function in the model cannot take."""

    def __init__(self, family: Family[State], state: Any) -> None:
        self.family, self.state = family, state

    def updater(self, table: Callable[[], Floats], rng: np.random.Generator) -> Step:
        """Return the step that does `Family.update`, given a function that returns the completed table."""
        return Call(lambda: setattr(self, "state", self.family.update(self.state, table(), rng)))

    def weigher(self, column: int) -> Weigher | None:
        """Return the compiled likelihood of a column's missing cells, if there is one."""
        return None

    def recorder(self, trace: Floats) -> Step:
        """Return the step that notes `Family.monitor` in the next row of `trace`."""
        rows = iter(trace)
        return Call(lambda: np.copyto(next(rows), self.family.monitor(self.state)))

    def finish(self, trace: Floats) -> State:
        """Complete the trace, and return a state from which `Family.update` can go on."""
        return self.state  # type: ignore[no-any-return]


Extended: TypeAlias = tuple[Family[Any], Any]


def continued(terms: Floats, time: Floats, new: Floats) -> Floats:
    """Append to terms, which are functions of the fitted rows' `time`, their values at new times."""
    order = np.argsort(time)
    added = [np.interp(new, time[order], term[order]) for term in terms.T]
    return np.vstack([terms, np.reshape(added, (-1, len(new))).T])


def tabulated(support: Floats, table: Floats) -> RowLikelihood:
    """Return the likelihood that looks candidates up in `table`, which is rows by the sorted `support`."""

    def log_likelihood(candidates: Floats, rows: Ints | slice) -> Floats:
        own = table[rows]
        # The usual request is for every level in order, and comparing bytes is the quickest way to tell.
        if candidates.shape == own.shape and candidates.tobytes() == support.tobytes() * len(own):
            return own.copy()
        return own.take(np.arange(0, own.size, len(support))[:, None] + support.searchsorted(candidates))

    return log_likelihood
