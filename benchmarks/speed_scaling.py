"""The whole main job, with default settings on two workers: its time and its peak memory. Sizes may be given."""

import sys
import threading
import time
from contextlib import suppress

import psutil

import curekit as ck
from benchmarks.speed_cure import data


class Watch(threading.Thread):
    """Samples the resident memory of this process and its workers together, five times a second."""

    def __init__(self):
        super().__init__(daemon=True)
        self.peak = 0

    def run(self):
        own = psutil.Process()
        while True:
            with suppress(psutil.NoSuchProcess):
                self.peak = max(self.peak, sum(each.memory_info().rss for each in (own, *own.children(recursive=True))))
            time.sleep(0.2)


class TimedImputer(ck.CureImputer):
    def fit(self, X, y):
        start = time.perf_counter()
        super().fit(X, y)
        self.seconds_ = time.perf_counter() - start
        return self


def main(sizes):
    watch = Watch()
    watch.start()
    print("| Subjects | Whole job | Imputing | Sweeps | Fitting and pooling | Peak memory |\n|" + " --- |" * 6)
    for n in sizes:
        X, y = data(n, n_incomplete=2, n_features=5)
        watch.peak, start = 0, time.perf_counter()
        model = ck.PooledEstimator(TimedImputer(random_state=0), ck.MixtureCure(), n_jobs=2).fit(X, y)
        model.summary()
        whole, imputer = time.perf_counter() - start, model.imputer_
        print(
            f"| {n:,} | {whole:.0f} s | {imputer.seconds_:.0f} s | {imputer.n_iter_} | "
            f"{whole - imputer.seconds_:.0f} s | {watch.peak / 1e9:.1f} GB |",
            flush=True,
        )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [100_000, 1_000_000])
