"""Settings for the tests and for the examples in docstrings."""

import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for joblib's workers; the tests already fill the cores
matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
