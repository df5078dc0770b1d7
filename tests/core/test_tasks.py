import os
import signal
import threading
import warnings

import pytest
import sklearn
from joblib import Parallel, delayed, parallel_config
from sklearn.dummy import DummyRegressor
from threadpoolctl import threadpool_info, threadpool_limits

import curekit as ck
from curekit._core.parallel import checkpoint, run_tasks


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


def test_threads_are_the_default_and_keep_the_configuration():
    together = threading.Barrier(2, timeout=60)

    def meet(*_):
        together.wait()
        return os.getpid(), sklearn.get_config()["working_memory"]

    with sklearn.config_context(working_memory=7):
        assert run_tasks(meet, None, range(4), n_jobs=2, label="task") == [(os.getpid(), 7)] * 4
    with parallel_config(backend="loky"):
        assert run_tasks(where, None, range(2), n_jobs=2, label="task")[0][0] != os.getpid()


@pytest.mark.parametrize("ending", [KeyboardInterrupt, ZeroDivisionError])
def test_threads_give_up_a_job_that_has_ended(ending):
    begun, ended, tick = [], threading.Semaphore(0), threading.Event()
    together = threading.Barrier(2, timeout=60)

    def endless(_, number):
        begun.append(number)
        try:
            if number < 2:
                together.wait()
            if number == 0 and ending is KeyboardInterrupt:
                signal.raise_signal(signal.SIGINT)
            elif number == 0:
                raise ZeroDivisionError("Nothing to divide by.")
            for _ in range(60_000):
                checkpoint()
                tick.wait(0.001)
        finally:
            ended.release()

    with pytest.raises(ending, match=None if ending is KeyboardInterrupt else r"divide by\. \(In task 0\.\)"):
        run_tasks(endless, None, range(20), n_jobs=2, label="task")
    assert all(ended.acquire(timeout=30) for _ in range(2))
    assert len(begun) <= 3


def test_threads_leave_the_warning_filters_as_they_were():
    entered, left = threading.Barrier(2, timeout=60), threading.Event()

    def out_of_turn(_, number):
        if number:
            entered.wait()
        with warnings.catch_warnings(action="ignore"):
            if not number:
                entered.wait()
            entered.wait()
            if number:
                left.wait(60)
        left.set()

    before = list(warnings.filters)
    run_tasks(out_of_turn, None, range(2), n_jobs=2, label="task")
    assert warnings.filters == before


class Located(DummyRegressor):
    def fit(self, X, y):
        self.process_ = os.getpid()
        return super().fit(X, y["time"])


def test_other_packages_estimators_get_processes():
    X, y = ck.datasets.make_cure_data(200, random_state=0)
    pooled = ck.PooledEstimator(ck.CureImputer(n_imputations=3, random_state=0), Located(), n_jobs=2).fit(X, y)
    assert pooled.estimators_[-1].process_ != os.getpid()
