"""Running a simulation study so that it can be stopped and resumed, and summarising it."""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

PARTIAL = Path(__file__).parent / ".partial"

Replicate = Callable[[int], list[dict[str, Any]]]
"""Simulates one data set from its seed, and returns the `records` of its analyses."""


def records(method: str, fit: Callable[[], Any], truth: Mapping[tuple[str, str], float]) -> list[dict[str, Any]]:
    """Return a record for each true coefficient from `fit().summary()`, noting any warning or error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table, error = fit().summary(), ""
        except (ValueError, FloatingPointError) as failure:
            table, error = None, str(failure)
    note = error or (str(caught[0].message) if caught else "")
    found = {} if table is None else dict(zip(table.index, table.to_dict("records"), strict=True))
    return [
        {"method": method, "term": "/".join(term), "truth": value, "failed": bool(error), "note": note[:100]}
        | {name: found.get(term, {}).get(name, np.nan) for name in ("coef", "se", "lower", "upper")}
        for term, value in truth.items()
    ]


def replicate_all(settings: Mapping[str, Replicate], n_replicates: int) -> pd.DataFrame:
    """Run every setting on the seeds from 0, in this process. The short versions in the tests use this."""
    return pd.DataFrame(
        {"setting": setting, "seed": seed} | record
        for setting, replicate in settings.items()
        for seed in range(n_replicates)
        for record in replicate(seed)
    )


def run_study(name: str, settings: Mapping[str, Replicate], n_replicates: int) -> pd.DataFrame:
    """Run every setting on the seeds from 0, as the command line asks, and return all the records."""
    parser = argparse.ArgumentParser(description=f"The simulation study {name}.")
    parser.add_argument("--replicates", type=int, default=n_replicates, help="data sets for each setting")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument("--only", default="", help="run only the settings whose name contains this")
    parser.add_argument("--resume", action="store_true", help="keep the data sets that an earlier run finished")
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this long, with exit status 3")
    options = parser.parse_args()

    PARTIAL.mkdir(exist_ok=True)
    path = PARTIAL / f"{name}.jsonl"
    if not options.resume:
        path.unlink(missing_ok=True)
    finished = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    done = {(setting, seed) for setting, seed, _ in finished}
    wanted = [(setting, seed) for seed in range(options.replicates) for setting in settings if options.only in setting]
    pending = [task for task in wanted if task not in done]
    deadline, n_run = time.monotonic() + options.seconds, 0
    tasks = (delayed(settings[setting])(seed) for setting, seed in pending if time.monotonic() < deadline)
    with path.open("a") as stream:
        for result in Parallel(options.jobs, return_as="generator")(tasks):
            finished.append([*pending[n_run], result])
            print(json.dumps(finished[-1], default=float), file=stream, flush=True)
            n_run += 1
    if n_run < len(pending):
        print(f"{len(pending) - n_run} of {len(wanted)} data sets remain; continue with --resume.")
        raise SystemExit(3)
    chosen = set(wanted)
    return pd.DataFrame(
        {"setting": setting, "seed": seed} | record
        for setting, seed, result in finished
        if (setting, seed) in chosen
        for record in result
    )


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Return bias, variance and coverage with their Monte Carlo errors, by setting, method and term."""
    fitted = results["coef"].notna()
    covered = (results["lower"] <= results["truth"]) & (results["truth"] <= results["upper"])
    grouped = results.assign(
        error=results["coef"] - results["truth"],
        covered=covered.astype(float).where(fitted),
        warned=results["note"] != "",
    ).groupby(["setting", "method", "term"], sort=False)
    table = grouped.agg(
        n=("error", "count"),
        bias=("error", "mean"),
        sd=("error", "std"),
        se=("se", "mean"),
        coverage=("covered", "mean"),
        warned=("warned", "sum"),
        failed=("failed", "sum"),
    )
    table.insert(2, "bias_error", table["sd"] / np.sqrt(table["n"]))
    table.insert(6, "coverage_error", np.sqrt(table["coverage"] * (1 - table["coverage"]) / table["n"]))
    return table
