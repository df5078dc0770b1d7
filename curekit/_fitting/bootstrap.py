"""The bootstrap over subjects."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._core import (
    Floats,
    IdentifiabilityWarning,
    Seed,
    check_count,
    collect_warnings,
    listing,
    run_tasks,
    spawn_generators,
    warn,
)
from .layout import Layout


class Bootstrapped:
    """A model that offers ``covariance="bootstrap"``."""

    n_bootstrap: int
    n_jobs: int | None
    random_state: Seed

    def _bootstrap(self, refit: Callable[[Floats], Floats | None], weight: Floats, layout: Layout) -> Floats:
        """Return the covariance of the estimates over bootstrap samples.

        `refit` takes how often each row was drawn. It returns the estimates, with NaN for those that the
        sample does not determine, or None if it cannot be fitted. A row of weight w counts as w subjects.
        """
        names = ["/".join(label) for label in layout.labels]
        generators = spawn_generators(self.random_state, check_count("n_bootstrap", self.n_bootstrap, 2))
        if weight.sum() < 2:
            raise ValueError("The bootstrap reads sample_weight as numbers of subjects, but they sum to less than 2.")
        results = run_tasks(_resample, (refit, weight), generators, n_jobs=self.n_jobs, label="bootstrap sample")
        estimates = np.array([np.full(len(names), np.nan) if result is None else result for result in results])
        lost = np.isnan(estimates).sum(axis=0)
        if lost.any():
            warn(
                f"Up to {lost.max()} of {self.n_bootstrap} bootstrap samples did not determine "
                f"{listing(name for name, count in zip(names, lost, strict=True) if count)}, through a rare level, "
                "separation or too few events. Each variance uses the other samples, and may be too small.",
                IdentifiabilityWarning,
            )
        return pd.DataFrame(estimates).cov().to_numpy()


def _resample(shared: tuple[Callable[[Floats], Floats | None], Floats], rng: np.random.Generator) -> Floats | None:
    refit, weight = shared
    total = weight.sum()
    with collect_warnings():  # what went wrong in single samples is reported once, for all
        try:
            return refit(rng.multinomial(round(total), weight / total).astype(float))
        except FloatingPointError:
            return None
