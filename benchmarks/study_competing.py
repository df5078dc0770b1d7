"""The simulation of Moreno-Betancur (2013), section 4.2: 400 subjects, half censored, 30% of the causes unknown.

Run `python -m benchmarks.study_competing`; `--only binary` leaves out the continuous covariate.
"""

from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import curekit as ck
from curekit._chained import Incomplete
from curekit._core.parallel import spawn_generators
from curekit._core.typing import Floats
from curekit._core.warnings import collect_warnings
from curekit._data.outcomes.competing import Failures, read_competing
from curekit._data.table import Schema, read_table
from curekit._fitting.rubin import combine
from curekit.competing._cause_models import weight_limit
from curekit.competing._imputation import CauseFamily
from curekit.competing._pseudo_fit import PseudoFit
from curekit.competing._pseudo_terms import Setting, Terms
from curekit.competing._times import informative_times, resolve_times, time_names
from curekit.datasets._competing import EFFECTS, MECHANISMS

from .study import run_study, summarise

METHODS = ("complete_case", "ipw", "aipw", "imputation")
N_IMPUTATIONS = 10


@cache
def truth(link: str, covariate: str) -> float:
    """Return the effect. No incidence is additive in a normal covariate, so there it is the full data's limit."""
    if (link, covariate) != ("identity", "normal"):
        return EFFECTS[link]
    X, y = ck.datasets.make_competing_risks(1_000_000, link=link, covariate=covariate, unknown=0, random_state=2**31)
    return float(ck.PseudoValueCIF(link=link).fit(X, y).params_["outcome", "x"])


def imputation_seed(seed: int) -> np.random.SeedSequence:
    """Return a seed that is independent of the data's."""
    return np.random.SeedSequence([seed, 1])


def prepare(link: str, method: str, schema: Schema, values: Floats, failures: Failures) -> tuple[Setting, Terms]:
    """Set up the regression as `PseudoValueCIF` does by default."""
    times = resolve_times(None, failures)
    times, limit = times[informative_times(failures, 0, times)], weight_limit("auto", len(values))
    setting = Setting(schema, [(0,)], 0, times, link, method, "independence", limit)
    return setting, Terms(setting, values, time_names(setting.times))


def fit_once(setting: Setting, terms: Terms, failures: Failures) -> tuple[float, float]:
    """Return the effect of x and its variance."""
    fit = PseudoFit(setting, terms, failures)
    if not fit.solution.converged:
        raise FloatingPointError("The fit did not converge.")
    return fit.estimate[-1], fit.covariance("auto")[-1, -1]


def analyse(link: str, method: str, schema: Schema, values: Floats, failures: Failures, seed: int) -> dict[str, float]:
    """Return the estimate and its 95% limits.

    This is the estimators' own arithmetic without their data frames, which at this size take most of the
    time. The tests check that the numbers are those of the public estimators.
    """
    if method == "complete_case":
        values, failures = values[~failures.unknown], failures.take(~failures.unknown)
    if method != "imputation":
        (coef, variance), df = fit_once(*prepare(link, method, schema, values, failures), failures), np.inf
    else:
        family, fits = CauseFamily(Incomplete(schema, values), failures, [(0,)], 0), []
        family.warn_of_extrapolation()
        setting, terms = prepare(link, "aipw", schema, values, failures)
        for rng in spawn_generators(imputation_seed(seed), N_IMPUTATIONS):
            code = failures.code.copy()
            code[failures.unknown] = family.result(family.start(values, rng), values, rng).codes(0, 0.0)
            fits.append(fit_once(setting, terms, replace(failures, code=code)))
        estimates, variances = np.array(fits).T
        pooled = combine(estimates[:, None], variances[:, None, None])
        coef, variance, df = pooled.estimate[0], pooled.total[0, 0], pooled.df(np.inf)[0]
    se = np.sqrt(variance)
    margin = stdtrit(df, 0.975) * se
    return {"coef": coef, "se": se, "lower": coef - margin, "upper": coef + margin}


def record(method: str, link: str, covariate: str, *data: Any) -> dict[str, Any]:
    """Analyse a data set, noting any warning or error."""
    with collect_warnings() as notices:
        try:
            result, error = analyse(link, "aipw" if method == "full data" else method, *data), ""
        except (ValueError, FloatingPointError) as failure:
            result, error = dict.fromkeys(("coef", "se", "lower", "upper"), np.nan), str(failure)
    note = error or (notices[0][0] if notices else "")
    return {
        "method": method,
        "term": "x",
        "truth": truth(link, covariate),
        "failed": bool(error),
        "note": note[:15],
    } | result


def simulate(seed: int, **design: Any) -> tuple[Schema, Floats, Failures, int]:
    """Return the last arguments of `analyse`."""
    X, y = ck.datasets.make_competing_risks(random_state=seed, **design)
    return *read_table(X.to_numpy()), read_competing(y), seed


@lru_cache(8)
def full_data(link: str, covariate: str, seed: int) -> dict[str, Any]:
    """Analyse a data set before any cause is hidden, which the mechanisms have in common."""
    return record("full data", link, covariate, *simulate(seed, link=link, covariate=covariate, unknown=0))


def replicate(link: str, covariate: str, mechanism: str, seed: int) -> list[dict[str, Any]]:
    """Simulate one data set and analyse it by each method, with its default intervals."""
    data = simulate(seed, link=link, covariate=covariate, mechanism=mechanism)
    return [full_data(link, covariate, seed), *(record(method, link, covariate, *data) for method in METHODS)]


SETTINGS = {
    f"{covariate} {link} {mechanism}": partial(replicate, link, covariate, mechanism)
    for covariate, link, mechanism in product(("binary", "normal"), EFFECTS, MECHANISMS)
}


def compare(results: pd.DataFrame) -> pd.DataFrame:
    """Add to the summary each method's mean difference from the full data, with its Monte Carlo error."""
    full = results[results["method"] == "full data"].set_index(["setting", "seed"])["coef"].rename("full")
    paired = results.join(full, on=["setting", "seed"])
    difference = (paired["coef"] - paired["full"]).groupby([paired[k] for k in ("setting", "method", "term")])
    return summarise(results).assign(difference=difference.mean(), difference_error=difference.sem())


def markdown(table: pd.DataFrame) -> str:
    """Return the whole table, which docs/validation.md summarises."""
    lines = ["| Setting | Data sets | Full data | Complete cases | ipw | aipw | Imputation |", "| --- " * 7 + "|"]
    for setting, rows in table.droplevel("term").groupby("setting", sort=False):
        rows = rows.droplevel("setting")
        full = rows.loc["full data"]
        cells = [f"{full['bias']:+.3f}, {full['coverage']:.1%}"] + [
            "{difference:+.3f} ({difference_error:.3f}), {coverage:.1%}".format_map(rows.loc[method])
            for method in METHODS
        ]
        lines.append(f"| {setting} | {rows['n'].min():,} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    summary = compare(run_study("competing", SETTINGS, 2000))
    print(markdown(summary), summary.groupby("method")[["warned", "failed"]].sum(), sep="\n\n")
