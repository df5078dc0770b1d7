"""Section 6.3 of Beesley (2018): the eight tables of Table 6.4, a normal and a binary outcome, and five priors.

As in the dissertation, there are 200 data sets of 500 subjects (1,000 for the binary outcome), and the priors apply to
the outcome as it is. The study calls the sampler itself, with short chains, since it needs only posterior means.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import curekit as ck
from benchmarks.study import run_study
from curekit.bayes.ordered._prior import ORDERED_PRIORS, PRIORS, TablePrior
from curekit.bayes.ordered._sampler import TableSampler, cell_totals, to_effects
from curekit.datasets._tables import CELL_MEANS

SIZES = {"normal": 500, "binary": 1000}
N_CHAINS, N_WARMUP, N_DRAWS = 2, 100, 350
EFFECTS = {"A1": (1, 0), "A2": (2, 0), "B1": (0, 1), "B2": (0, 2)}
EFFECTS |= {f"A{j + 1}B{k + 1}": (j, k) for j, k in product((1, 2), repeat=2)}


def replicate(outcome, setting, seed):
    X, y = ck.datasets.make_ordered_data(SIZES[outcome], setting=setting, outcome=outcome, random_state=seed)
    totals = cell_totals((3 * X["a"] + X["b"] - 4).to_numpy(), y, np.ones(len(y)), (3, 3), outcome == "binary")
    rng, truth, records = np.random.default_rng([1, seed]), np.array(CELL_MEANS[setting]), []
    for prior in PRIORS:
        sampler = TableSampler(totals, TablePrior(prior, (prior in ORDERED_PRIORS,) * 2))
        chains = [sampler.draw(sampler.warm_up(rng, N_WARMUP), rng, N_DRAWS) for _ in range(N_CHAINS)]
        means, effects = (np.concatenate([chain[name] for chain in chains]) for name in ("means", "effects"))
        record = {"prior": prior, "error": (means.mean(axis=0) - truth).ravel().round(5).tolist()}
        records.append(record | {name: np.mean(effects[:, j, k] != 0) for name, (j, k) in EFFECTS.items()})
    return records


def errors(results):
    """Return the bias of every cell, and the mean squared error over the cells with its Monte Carlo error."""
    rows = {}
    for key, own in results.groupby(["setting", "prior"], sort=False):
        error = np.array(own["error"].tolist())
        squared, bias = (error**2).mean(axis=1), error.mean(axis=0)
        worst = np.abs(bias).argmax()
        rows[key] = {"n": len(error), "mse": squared.mean(), "mse_error": squared.std(ddof=1) / np.sqrt(len(error))}
        rows[key] |= {f"bias {j + 1}{k + 1}": bias[3 * j + k] for j, k in np.ndindex(3, 3)}
        rows[key] |= {"worst bias_error": error[:, worst].std(ddof=1) / np.sqrt(len(error))}
        rows[key] |= {"mse 33": (error[:, 8] ** 2).mean()}
    return pd.DataFrame.from_dict(rows, orient="index")


def inclusion(results):
    """Return the mean posterior probability of each effect, in bold where it is truly not 0."""
    selecting = results[~results["prior"].isin(["ordered", "none"])]
    table = selecting.groupby(["setting", "prior"], sort=False)[list(EFFECTS)].mean().map("{:.2f}".format)
    for key in table.index:
        truth = to_effects(np.array(CELL_MEANS[int(key[0].split()[1])], dtype=float))
        table.loc[key] = [f"**{p}**" if truth[EFFECTS[name]] else p for name, p in table.loc[key].items()]
    return table


def markdown(results, outcome):
    """Return the three tables for one outcome, which docs/validation.md summarises."""
    own = results[results["setting"].str.startswith(outcome)]
    table, (scale, digits) = errors(own), (1000, 1) if outcome == "normal" else (1, 2)

    def squared(row):
        return f"{scale * row['mse']:.{digits}f} ± {scale * row['mse_error']:.{digits}f}"

    def bias(row):
        worst = row.filter(regex="^bias").abs().idxmax()
        return f"{row[worst]:+.2f} ({worst[-2:]})"

    def lines(header, rows):
        return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))

    header, settings = ["Setting", *(f"`{prior}`" for prior in PRIORS)], own["setting"].unique()
    tables = [
        lines(header, ([name[-1], *(cell(table.loc[name, prior]) for prior in PRIORS)] for name in settings))
        for cell in (squared, bias)
    ]
    rows = ([name[-1], f"`{prior}`", *row] for (name, prior), row in inclusion(own).iterrows())
    return [*tables, lines(["Setting", "Prior", *EFFECTS], rows)]


SETTINGS = {
    f"{outcome} {number}": partial(replicate, outcome, number) for outcome, number in product(SIZES, CELL_MEANS)
}

if __name__ == "__main__":
    results = run_study("ordered", SETTINGS, 200)
    for outcome in results["setting"].str.split().str[0].unique():
        print(f"The {outcome} outcome:", *markdown(results, outcome), sep="\n\n")
    print(errors(results).round(4).to_string())
