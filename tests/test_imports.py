"""What an import loads, seen from a new process."""

import subprocess
import sys

import pytest

import curekit as ck

SCRIPT = """
import sys
import curekit as ck

assert [name for name in sys.modules if name.startswith(("curekit.", "sklearn", "pandas"))] == []
X, y = ck.datasets.make_cure_data(200, random_state=0)
ck.PooledEstimator(ck.CureImputer(n_imputations=2, random_state=0), ck.MixtureCure()).fit(X, y).summary()
unused = {"curekit.bayes", "curekit.multistate", "curekit.plotting", "curekit.publishing"}
slow = {"arviz_stats", "formulaic", "matplotlib", "sklearn.linear_model", "sklearn.metrics", "sksurv.linear_model"}
assert not (unused | slow) & set(sys.modules), (unused | slow) & set(sys.modules)
assert ck.multistate.MultistateCureEM is ck.MultistateCureEM
"""


def test_the_main_job_loads_only_what_it_needs():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_name_is_found_and_no_other():
    assert all(hasattr(ck, name) and name in dir(ck) for name in ck.__all__)
    with pytest.raises(AttributeError, match="module 'curekit' has no attribute 'MixtureCur'"):
        _ = ck.MixtureCur
