"""What the shared plots draw."""

import subprocess
import sys

import numpy as np
import pytest

import curekit as ck

X, y = ck.datasets.load_colon()


@pytest.fixture(scope="module")
def model():
    return ck.PooledEstimator(ck.CureImputer(method="log_time", n_imputations=4, random_state=0), ck.MixtureCure()).fit(
        X, y
    )


def test_forest(model):
    table = model.summary(exponentiate=True).loc["latency"]
    ax = ck.plotting.plot_forest({"pooled": model}, exponentiate=True)[1]
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index.tolist()
    np.testing.assert_allclose(ax.lines[1].get_xdata(), table["coef"])
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], table[["lower", "upper"]])


def test_survival(model):
    ax = ck.plotting.plot_survival(model, X, y, by="differ")
    labels = ax.get_legend_handles_labels()[1]
    assert labels[:4] == ["well (n = 93)", "moderate (n = 663)", "poor (n = 150)", "differ missing (n = 23)"]
    times, curve = ax.lines[1].get_data()
    np.testing.assert_allclose(curve, model.predict_survival_function(X[X["differ"] == "well"], times).mean(axis=0))


def test_traces(model):
    (ax,) = ck.plotting.plot_traces(model, "imputed/nodes")
    np.testing.assert_allclose(ax.lines[2].get_ydata(), model.imputer_.trace_.loc[2, "imputed/nodes"])


def test_imputed(model):
    nodes, differ = ck.plotting.plot_imputed(model)
    assert nodes.get_title() == "nodes (18 missing)"
    np.testing.assert_allclose([bar.get_height() for bar in differ.containers[0]], np.array([93, 663, 150]) / 906)
    assert sum(bar.get_height() for bar in differ.containers[1]) == pytest.approx(1)


def test_without_matplotlib_the_package_imports_and_a_plot_names_the_extra():
    code = "import sys; sys.modules['matplotlib'] = None; import curekit as ck; ck.plotting.plot_missing([[1.0]])"
    assert "extra `plot`" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
