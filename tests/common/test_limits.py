"""The limits on levels and terms refuse a table before anything of its size is built."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import curekit as ck
from tests.cases import all_cases

MEMORY_CAP = 2 * 10**9
N_ROWS = 150_000  # at 2,000 terms or more, a design matrix would pass the cap


def refuse_big_tables():
    codes = np.random.default_rng(0).integers(100, size=(3, N_ROWS))
    factors = {f"f{k}": pd.Categorical(own) for k, own in enumerate(codes)}
    identifier = pd.Categorical(np.arange(N_ROWS))
    wide = pd.DataFrame(np.random.default_rng(0).random((300, 5000))).add_prefix("x")
    for case in {type(case.estimator): case for case in all_cases()}.values():
        print(case.name, flush=True)
        X, y = case.data()
        rows = np.arange(N_ROWS) % len(X)
        long_X, long_y = (part.take(rows, axis=0) for part in (X, y))
        with pytest.raises(ValueError, match=f"'arm' has {N_ROWS} levels, and the limit is 100"):
            case.model().fit(long_X.assign(arm=identifier), long_y)
        if case.two_factors:
            with pytest.raises(ValueError, match="10000 terms, and the limit is 2000"):
                case.model().fit(long_X.assign(size=codes[0], arm=factors["f1"]), long_y)
            continue
        with pytest.raises(ValueError, match="terms, and the limit is 2000"):
            case.model().fit(wide, y)
        model = clone(case.model())
        names = [name for name in model.get_params() if name.endswith("features")]
        with pytest.raises(ValueError, match="terms, and the limit is 2000"):
            model.set_params(**{names[0]: [tuple(factors)]}).fit(long_X.assign(**factors), long_y)
    visits = pd.DataFrame({"id": np.arange(N_ROWS) // 5, "time": np.arange(N_ROWS), "value": 1.0})
    with pytest.raises(ValueError, match="different times, and the limit is 1000"):
        ck.pivot_visits(visits, subject="id", time="time", value="value")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
@pytest.mark.skipif("CUREKIT_SANITIZE" in os.environ, reason="AddressSanitizer reserves terabytes of addresses")
def test_big_tables_are_refused_under_a_memory_cap():
    script = (
        f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({MEMORY_CAP}, {MEMORY_CAP}));"
        "from tests.common.test_limits import refuse_big_tables; refuse_big_tables()"
    )
    # Each thread reserves addresses, so their number must not depend on the machine.
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "POLARS_MAX_THREADS"], "1")
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | threads,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
