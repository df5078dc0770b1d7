"""The whole main job, with default settings on two workers: its time and its peak memory, each in a new process."""

import argparse
import time
from functools import partial

import curekit as ck
from benchmarks.speed_cure import data
from benchmarks.timing import ROOT, best_of_each, built_checkout, in_new_process


class TimedImputer(ck.CureImputer):
    def fit(self, X, y):
        start = time.perf_counter()
        super().fit(X, y)
        self.seconds_ = time.perf_counter() - start
        return self


def measure(n):
    X, y = data(n, n_incomplete=2, n_features=5)
    start = time.perf_counter()
    model = ck.PooledEstimator(TimedImputer(random_state=0), ck.MixtureCure(), n_jobs=2).fit(X, y)
    model.summary()
    imputer = model.imputer_
    return {"seconds": time.perf_counter() - start, "imputing": imputer.seconds_, "sweeps": int(imputer.n_iter_)}


def main(sizes, against):
    print("| Subjects | Whole job | Imputing | Sweeps | Fitting and pooling | Peak memory | Ratio |\n|" + " --- |" * 7)

    def show(label, result, ratio):
        whole, imputing = result["seconds"], result["imputing"]
        print(
            f"| {label} | {whole:.1f} s | {imputing:.1f} s | {result['sweeps']} | {whole - imputing:.1f} s | "
            f"{result['bytes'] / 1e9:.2f} GB | {ratio} |",
            flush=True,
        )

    before = None
    for n in sizes:
        code = f"from benchmarks.speed_scaling import measure\nresult = measure({n})"
        ours, *others = best_of_each(*(partial(in_new_process, code, path) for path in (ROOT, against) if path))
        show(f"{n:,}", ours, f"{ours['seconds'] / before[1]:.1f}× the time at {before[0]:,}" if before else "")
        for other in others:
            show(f"{n:,}, the other version", other, f"{other['seconds'] / ours['seconds']:.1f}× this version's time")
        before = n, ours["seconds"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100_000, 1_000_000], help="numbers of subjects")
    parser.add_argument("--against", type=built_checkout, metavar="PATH", help="a built checkout of another version")
    main(**vars(parser.parse_args()))
