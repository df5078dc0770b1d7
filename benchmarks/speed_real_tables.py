"""The default job on real tables, as a multiple of one fit to complete data. Most of them have no plateau.

Further tables can be given as arguments: CSV files whose last two columns are the event and the time.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import curekit as ck

from .study_real_tables import load
from .timing import seconds


def tables():
    yield "gbsg2 with holes", *load("gbsg2", holes=True)
    yield "whas500 with holes", *load("whas500", holes=True)
    yield "flchain without `chapter`", *load("flchain without chapter")
    X, y = ck.datasets.load_colon()
    y["event"][np.argmax(y["time"])] = True
    yield "colon, ending in an event", X, y
    yield "The registry", *ck.datasets.load_registry_colon()
    for path in sys.argv[1:]:
        data = pd.read_csv(path)
        yield path, data.iloc[:, :-2], ck.survival_outcome(data.iloc[:, -2], data.iloc[:, -1])


def main():
    warnings.simplefilter("ignore", ck.CurekitWarning)
    print("| Table | Rows | Sweeps | Converged | The job | In complete fits |\n| --- | --- | --- | --- | --- | --- |")
    for name, X, y in tables():
        job = ck.PooledEstimator(ck.CureImputer(random_state=0), ck.MixtureCure())
        whole = seconds(lambda: job.fit(X, y).summary(), warm_up=False)  # noqa: B023
        imputer, complete = job.imputer_, job.imputer_.complete(0)
        one = seconds(lambda: ck.MixtureCure().fit(*complete))  # noqa: B023
        print(
            f"| {name} | {len(X):,} | {imputer.n_iter_} | {imputer.converged_} | {whole:.1f} s | {whole / one:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
