import os
import threading

import pytest
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

from curekit._core.parallel import run_tasks


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def where(*_):
    return os.getpid(), threading.get_ident(), blas_threads()


def nested(*_):
    return where(), run_tasks(where, None, range(4), n_jobs=2, label="task")


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_nested_work_stays_on_its_workers_one_thread(backend):
    with parallel_config(backend=backend):
        results = Parallel(2)(delayed(nested)() for _ in range(2))
        results += run_tasks(nested, None, range(2), n_jobs=2, label="task")
    for outer, inner in results:
        assert outer[:2] != where()[:2]
        assert inner == [(*outer[:2], {1})] * 4


def test_blas_gets_its_threads_back():
    with threadpool_limits(2, "blas"), parallel_config(backend="threading"):
        before = blas_threads()
        Parallel(2)(delayed(nested)() for _ in range(8))
        assert blas_threads() == before


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be"):
        run_tasks(where, None, range(2), n_jobs=n_jobs, label="task")
