"""What the ordered-selection regressor and classifier share."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._core import Floats, Ints, Seed, check_flag, check_number, check_option, listing
from ..._fitting import term_index
from .._posterior import Posterior
from ._factors import read_factors
from ._prior import ORDERED_PRIORS, PRIORS, TablePrior
from ._sampler import TableSampler, Totals, cell_totals
from ._table_checks import cell_terms, warn_of_contrary_trends, warn_of_weak_tables


class OrderedSelection(Posterior):
    """A model of the means of a two-way table. `fit` calls `_tabulate` and then `_fit_table`."""

    _family: ClassVar[str]
    """The outcome's distribution, as `GLMMixture` names it."""

    def __init__(
        self,
        ordered: Hashable = "both",
        prior: str = "collapsed_hierarchy",
        hierarchy: str = "weak",
        *,
        increasing: bool | Mapping[Hashable, bool] = True,
        mean_variance: float = 100.0,
        precision_shape: float = 3.0,
        precision_rate: float = 1.0,
        prior_only: bool = False,
        n_chains: int = 4,
        n_draws: int = 5000,
        n_warmup: int = 500,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        self.ordered = ordered
        self.prior = prior
        self.hierarchy = hierarchy
        self.increasing = increasing
        self.mean_variance = mean_variance
        self.precision_shape = precision_shape
        self.precision_rate = precision_rate
        self.prior_only = prior_only
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _refuse_missing(self, values: Floats, used: list[int]) -> None:
        counts = np.isnan(values).sum(axis=0)
        if counts.any():
            found = ", ".join(f"{self._schema.names[j]!r} ({counts[j]})" for j in used if counts[j])
            a, b = self._schema.labels or (0, 1)
            raise ValueError(
                f"{type(self).__name__} cannot take missing values (NaN), and X has some in {found}. Make the factors "
                "ordered categoricals, so that only their levels are imputed, code y as numbers (0 and 1 for two "
                "classes), and use PooledEstimator with the imputer "
                f"LMARImputer(GLMMixture(1, {self._family!r}, {[a, b, (a, b)]!r}), missingness=None). Its limits "
                "are then Rubin's, which take no notice of the order."
            )

    def _tabulate(self, values: Floats, y: Floats, weight: Floats, binomial: bool) -> Totals:
        """Find the factors, and sum the rows by cell. Rows of no weight must have been left out."""
        check_option("prior", self.prior, PRIORS)
        self._factors = read_factors(self._schema, values, self.ordered, self.increasing, self.prior in ORDERED_PRIORS)
        rows, columns = self._factors
        return cell_totals(self._cells(values), y, weight, (len(rows.stored), len(columns.stored)), binomial)

    def _read_factor_table(self, X: Any, y: Any, sample_weight: Any) -> Floats:
        """Validate the X of `fit`."""
        values = self._read_fit_table(X, y, sample_weight)
        if values.shape[1] != 2:
            raise ValueError(
                f"X has {values.shape[1]} feature(s) (shape={values.shape}) while a minimum of 2 is required, and no "
                "more: one factor for the rows of the table and one for its columns. Select those two columns."
            )
        self._refuse_missing(values, [0, 1])
        return values

    def _cells(self, values: Floats) -> Ints:
        rows, columns = self._factors
        return rows.positions(values[:, 0]) * len(columns.stored) + columns.positions(values[:, 1])

    def _look_up(self, X: Any, attribute: str) -> Floats:
        """Return each new row's entry in a fitted table."""
        values = self._read_new_table(X)
        self._refuse_missing(values, [0, 1])
        return np.asarray(getattr(self, attribute).to_numpy().ravel()[self._cells(values)])

    def _frame(self, table: Floats) -> pd.DataFrame:
        return pd.DataFrame(table, index=self._factors[0].levels, columns=self._factors[1].levels)

    def _read_prior(self, **residual: float) -> TablePrior:
        check_option("hierarchy", self.hierarchy, ("weak", "strong"))
        check_flag("prior_only", self.prior_only)
        return TablePrior(
            self.prior,
            (bool(self._factors[0].direction), bool(self._factors[1].direction)),
            self.hierarchy,
            check_number("mean_variance", self.mean_variance, 1e-4, 1e4),
            check_number("precision_shape", self.precision_shape, 0.5, 100),
            check_number("precision_rate", self.precision_rate, 1e-3, 1e3),
            **residual,
        )

    def _fit_table(self, totals: Totals, prior: TablePrior, centre: float = 0.0, scale: float = 1.0) -> Floats:
        """Sample and report. `totals` are of (y − centre) / scale. Returns the draws of the cell means."""
        self.cell_counts_ = self._frame(totals.count)
        if self.prior_only:
            totals = replace(totals, count=np.zeros(totals.count.shape), within=0.0)
        else:
            warn_of_weak_tables(totals, self._factors, prior.selects)
            outcome = f"The probability of {listing(self.classes_[1:])}" if totals.binomial else "The outcome"
            warn_of_contrary_trends(totals, self._factors, outcome)

        # The sampler's means rise. If none should, the outcome changes sign, which keeps the first levels as the
        # reference; if the two directions differ, the falling factor is reversed.
        directions = [factor.direction for factor in self._factors]
        sign = 1 if max(directions) > 0 or not any(directions) else -1
        turns = [slice(None, None, -1 if sign * direction < 0 else 1) for direction in directions]
        turn = (..., turns[0], turns[1])
        mean = totals.mean if sign > 0 else totals.binomial - totals.mean
        within = float(_rounded(np.array(totals.within)))
        turned = Totals(totals.count[turn].copy(), _rounded(mean[turn]).copy(), within, totals.binomial)
        drawn = self._sample(TableSampler(turned, prior))

        means, effects = centre + sign * scale * drawn["means"][turn], sign * scale * drawn["effects"]
        steps = [effects[..., 1:, 0], effects[..., 0, 1:]]
        steps = [own.step * step[..., own] + 0.0 for own, step in zip(turns, steps, strict=True)]
        parts = [*steps, effects[..., 1:, 1:][turn] + 0.0]
        # Every level but the reference has interactions.
        inner = [slice(1, None) if own.step > 0 else slice(-1) for own in turns]
        residual = [] if totals.binomial or self.prior_only else [scale / np.sqrt(drawn["precision"])]
        self._report_table(means, parts, inner, residual, prior.selects)
        return np.asarray(means)

    def _report_table(
        self, means: Floats, parts: list[Floats], inner: list[slice], residual: list[Floats], selects: bool
    ) -> None:
        """Set the fitted attributes. `parts` are the draws of the row steps, the column steps and the interactions."""
        rows, columns = self._factors
        row_terms, column_terms = rows.terms, columns.terms
        labels = [("cell_mean", term) for term in cell_terms(self._factors).ravel()]
        labels += [
            ("step", f"{own[k]} - {own[k - 1]}") for own in (row_terms, column_terms) for k in range(1, len(own))
        ]
        labels += [("interaction", f"{a}:{b}") for a in row_terms[inner[0]] for b in column_terms[inner[1]]]
        labels += [("residual", "sd")] * len(residual)
        draws = np.concatenate([part.reshape(*means.shape[:2], -1) for part in (means, *parts, *residual)], axis=-1)

        chances = [(part != 0).mean(axis=(0, 1)) for part in parts]
        self.row_steps_ = pd.Series(chances[0], index=rows.levels[1:], name="inclusion")
        self.column_steps_ = pd.Series(chances[1], index=columns.levels[1:], name="inclusion")
        self.interactions_ = pd.DataFrame(chances[2], index=rows.levels[inner[0]], columns=columns.levels[inner[1]])
        self.cell_means_ = self._frame(means.mean(axis=(0, 1)))
        self.cell_sds_ = self._frame(means.std(axis=(0, 1), ddof=1))
        inclusion = np.full(len(labels), np.nan)
        if selects:
            inclusion[self.cell_means_.size : len(labels) - len(residual)] = np.concatenate(chances, axis=None)
        self._report(term_index(labels), draws, inclusion)


def _rounded(values: Floats) -> Floats:
    """Keep 36 bits. A chain amplifies rounding errors, so the order of the rows would otherwise change its draws."""
    power = 36 - np.frexp(np.abs(values).max())[1]
    return np.asarray(np.ldexp(np.round(np.ldexp(values, power)), -power))
