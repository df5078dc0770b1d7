"""A real cluster of worker processes on loopback gives the numbers of one process."""

import os
import threading
import time

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

import curekit as ck

# A cluster leaves sockets to the garbage collector.
pytestmark = [
    pytest.mark.xdist_group("dask"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"),
]

X, Y = ck.datasets.make_cure_data(300, random_state=0)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def main_job(n_jobs):
    imputer = ck.CureImputer(n_imputations=6, random_state=0)
    return ck.PooledEstimator(imputer, ck.MixtureCure(), n_jobs=n_jobs).fit(X, Y).summary()


def bootstrap(n_jobs):
    model = ck.MixtureCure(covariance="bootstrap", n_bootstrap=30, n_jobs=n_jobs, random_state=0)
    return model.fit(X.fillna(0), Y).summary()


def chains(n_jobs):
    model = ck.OrderedSelectionRegressor(ordered="dose", n_jobs=n_jobs, random_state=0)
    return model.fit(*ck.datasets.load_toothgrowth()).summary()


def grid(n_jobs):
    pooled = ck.PooledEstimator(ck.DropoutImputer(n_imputations=4, random_state=0), ck.VisitRegression())
    shifts = {"imputer__shift": np.arange(20.0)}
    return ck.sensitivity_analysis(pooled, *ck.datasets.load_btheb(), shifts, n_jobs=n_jobs).table


def search(n_jobs):
    steps = ck.make_pipeline(ck.CureImputer(n_imputations=2, n_jobs=n_jobs, random_state=0), ck.MixtureCure())
    found = GridSearchCV(steps, {"mixturecure__alpha": [0.01, 0.1]}, cv=2, refit=False, n_jobs=n_jobs).fit(X, Y)
    return pd.DataFrame(found.cv_results_)[["split0_test_score", "split1_test_score"]]


def n_tasks(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


@pytest.mark.parametrize("job", [main_job, bootstrap, chains, grid, search])
def test_same_numbers(client, job):
    before = n_tasks(client)
    alone = job(1)
    assert n_tasks(client) == before
    with parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(job(None), alone, check_exact=True)
    assert n_tasks(client) > before


def test_the_data_travel_once_to_each_worker(client):
    before = n_tasks(client)
    with parallel_config(backend="dask"):
        bootstrap(None)
    assert n_tasks(client) - before == 2


def test_a_killed_worker_changes_nothing(client, tmp_path):
    class DiesOnce(WorkerPlugin):
        """Ends the first worker to start a task, 50 ms into it."""

        def transition(self, key, start, finish, **_):
            if finish == "executing":
                try:
                    (tmp_path / "died").touch(exist_ok=False)
                except FileExistsError:
                    return
                threading.Thread(target=lambda: (time.sleep(0.05), os._exit(1))).start()

    def job(n_jobs):
        imputer = ck.CureImputer(n_imputations=4, max_iter=150, random_state=0)
        return ck.PooledEstimator(imputer, ck.MixtureCure(), n_jobs=n_jobs).fit(X, Y).summary()

    workers = set(client.nthreads())
    client.register_plugin(DiesOnce())
    with parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(job(None), job(1), check_exact=True)
    assert len(workers - set(client.nthreads())) == 1
