"""Timing curekit and its peers on one thread, and printing the ratios.

Each side of a ratio is the best of the same number of runs: three, more for milliseconds, and one for minutes.
"""

import argparse
import gc
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[1]
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def seconds(work: Callable[[], Any], repeats: int = 3, warm_up: bool = True) -> float:
    """Return the best wall time of `work`, with BLAS on one thread."""
    times = []
    gc.collect()  # or the collection that the imports have made due falls, by chance, in one side's run
    with threadpool_limits(1):
        for _ in range(repeats + warm_up):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return min(times[warm_up:])


def r_seconds(
    packages: Sequence[str], data: pd.DataFrame, call: str, setup: str = "", repeats: int = 3, warm_up: bool = True
) -> float:
    """Return the best wall time of an R call on the data frame `d`, or NaN if R or a package is absent."""
    loading = "".join(f"suppressMessages(library({package}));" for package in packages)
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", loading], capture_output=True).returncode:
        debian = " ".join(f"r-cran-{package.lower()}" for package in packages)
        print(f"Skipping the R peer, which is not installed. On Debian: apt-get install {debian}")
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "peer.R").write_text(
            f"{loading}\nd <- read.csv('data.csv')\n{setup}\n"
            f"once <- function() {{ start <- Sys.time(); {call}; as.numeric(Sys.time() - start, units = 'secs') }}\n"
            f"times <- replicate({repeats + warm_up}, once())\n"
            f"cat('\\n', min(tail(times, {repeats})))\n"
        )
        done = subprocess.run(["Rscript", "peer.R"], cwd=folder, env=ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The R peer failed:\n{done.stderr}")
    return float(done.stdout.split()[-1])


def peak_megabytes(code: str) -> float:
    """Return the peak resident memory of a new Python process that runs `code`, imports and data included (Linux)."""
    report = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    done = subprocess.run([sys.executable, "-c", code + report], env=ONE_THREAD, capture_output=True, check=True)
    return float(done.stdout.split()[-1]) * 1024 / 1e6


def report(work: str, ours: float, peer: str, theirs: float, as_cost: bool = False) -> None:
    """Print a row of a Markdown table: how many times as fast we are or, with `as_cost`, how many times as long."""
    ratio = f"{ours / theirs:,.2f}× the time" if as_cost else f"{theirs / ours:,.2f}× as fast"
    print(f"| {work} | {ours:.3g} s | {peer} | {theirs:.3g} s | {ratio} |", flush=True)


def in_new_process(code: str, checkout: Path = ROOT) -> dict[str, Any]:
    """Run `code` in a new process with the curekit of a built checkout, and return its dict `result`.

    "bytes" is added: the peak resident memory of the process and its workers together (Linux). The process's own peak
    is exact. The sum is sampled five times a second, and counts a shared page once for each process.
    """
    import psutil

    ending = (
        "\nimport json, pathlib\nstatus = pathlib.Path('/proc/self/status').read_text()\n"
        "result['bytes'] = 1024 * int(status.split('VmHWM:')[1].split()[0])\n"
        "pathlib.Path('result.json').write_text(json.dumps(result))"
    )
    with tempfile.TemporaryDirectory() as folder:
        # Workers inherit the path, so they too find that curekit beside these benchmarks.
        Path(folder, "curekit").symlink_to(checkout / "curekit")
        Path(folder, "benchmarks").symlink_to(ROOT / "benchmarks")
        environment = ONE_THREAD | {"PYTHONPATH": folder}
        peak = 0
        with subprocess.Popen([sys.executable, "-c", code + ending], cwd=folder, env=environment) as process:
            main = psutil.Process(process.pid)
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, sum(each.memory_info().rss for each in (main, *main.children(recursive=True))))
                time.sleep(0.2)
        if process.returncode:
            raise RuntimeError(f"With the curekit in {checkout}, this ended with status {process.returncode}:\n{code}")
        result = json.loads(Path(folder, "result.json").read_text())
    return result | {"bytes": max(peak, result["bytes"])}


def best_of_each(*runs: Callable[[], dict[str, Any]], repeats: int = 3) -> list[dict[str, Any]]:
    """Return each run's result with the fewest "seconds". They take turns, and stop early if one takes minutes."""
    rounds = []
    for _ in range(repeats):
        rounds.append([run() for run in runs])
        if max(result["seconds"] for result in rounds[-1]) > 120:
            break
    return [min(results, key=lambda result: result["seconds"]) for results in zip(*rounds, strict=True)]


def built_checkout(path: str) -> Path:
    """Read the option --against."""
    if not any(Path(path, "curekit", "_kernels").glob("*.so")):
        raise argparse.ArgumentTypeError(f"{path} is not a built checkout of curekit; run `make install` there")
    return Path(path).resolve()


def choose(rows: Collection[str], parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Return the command line's options, whose `rows` are those that it names, or else all."""
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(rows)}; by default, all")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in rows]:
        parser.error(f"there is no row {unknown[0]!r}; choose among {', '.join(rows)}")
    options.rows = options.rows or list(rows)
    return options
