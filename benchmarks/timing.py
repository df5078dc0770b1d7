"""Timing curekit and its peers on one thread, and printing the ratios.

Each side of a ratio is the best of the same number of runs: three, more for milliseconds, and one for minutes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def seconds(work: Callable[[], Any], repeats: int = 3, warm_up: bool = True) -> float:
    """Return the best wall time of `work`, with BLAS on one thread."""
    times = []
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
    ratio = f"{ours / theirs:,.1f}× the time" if as_cost else f"{theirs / ours:,.1f}× as fast"
    print(f"| {work} | {ours:.3g} s | {peer} | {theirs:.3g} s | {ratio} |", flush=True)
