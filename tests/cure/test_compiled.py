"""The compiled side of a Cox cure imputation is the one in numpy, and its refits are plain fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sksurv.datasets import load_gbsg2

import curekit as ck
from curekit._chained import Side, Sweeper
from curekit._kernels.steps import Steps
from curekit.cure import _fit
from tests.cure.simulated import cohort
from tests.cure.test_exact_imputation import family_of

pytestmark = pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning", "ignore::curekit.IdentifiabilityWarning")

FEATURES = [
    "ns(x, 3) * z + log1p(count) + I(count > 2) + C(site, ref='b')",
    "x:z:site + poly(sqrt(count), 2) + x:I(x ** 2) + I(abs(x - 1) / 2)",
    "I(x * count) + z + log(count + age)",
    None,
    "x * site + z:count + ns(age, 2)",
    {"incidence": "x * z * site + log(age)", "latency": "count + poly(age, 2)"},
]


def holed(n=400, **options):
    (X, y), rng = cohort(2, n, **options), np.random.default_rng(0)
    X = X.drop(columns="expected").assign(count=rng.negative_binomial(2, 0.5, len(X)), age=rng.uniform(30, 80, len(X)))
    X["site"], X["ward"] = rng.choice(list("abc"), len(X)), rng.choice(list("pq"), len(X))
    for name in ("x", "z", "site", "count"):
        X[name] = X[name].mask(rng.random(len(X)) < 0.2)
    return X, y


@pytest.mark.parametrize("strata", [None, "ward"])
@pytest.mark.parametrize("features", FEATURES, ids=str)
def test_an_update_draws_what_numpy_would(features, strata):
    family, table = family_of(ck.MixtureCure(features=features, strata=strata), *holed())
    assert family.compiles
    sweeper, trace = Sweeper(table), np.zeros((1, len(family.monitored)))
    side = family.side(family.start(table.values, np.random.default_rng(0)), sweeper.columns)
    expected = family.update(side.finish(trace), table.values, np.random.default_rng(1))
    Steps([side.updater(None, None), side.recorder(trace)]).run(np.random.default_rng(1))
    np.testing.assert_allclose(side.state.hazards[0], expected.hazards[0], rtol=1e-7)
    np.testing.assert_allclose(side.finish(trace).drawn, expected.drawn, atol=1e-8)
    np.testing.assert_allclose(trace[0], family.monitor(expected), atol=1e-7)


@pytest.mark.parametrize("features", FEATURES, ids=str)
def test_the_cells_get_the_likelihood_that_numpy_gives(features):
    """Slices take other random numbers under a likelihood in Python, so every variable is drawn by its bins."""
    X, y = holed()
    model, kinds = ck.MixtureCure(features=features), {"x": "empirical", "count": "empirical"}
    sample, table = ck.cure.read_incomplete(model, ck.CureImputer(), X, y, kinds, None)
    family, found = ck.cure.EventFamily(table, sample), []
    for compiled in (True, False):
        sweeper, rng = Sweeper(table, lean=compiled and features is None), np.random.default_rng(0)
        side = family.side(None, sweeper.columns)
        weighing = side if compiled else Side(family, side.state)
        Steps([side.updater(None, rng), *sweeper.steps(weighing, rng)]).run(rng, 3)
        found.append(np.concatenate(list(sweeper.cells().values())))
    np.testing.assert_array_equal(*found)
    assert (found[0] != np.concatenate(list(table.cells(table.values).values()))).mean() > 0.4


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ck.MixtureCure(), {}),
        (ck.MixtureCure(features="ns(x, 2) + z + log1p(count)", alpha=0.01, strata="ward"), {"entry": True}),
        (ck.MixtureCure(strata="site", covariance="robust"), {}),
        (ck.MixtureCure(ties="grouped", alpha=0.01, l1_ratio=0.5), {"visits": True}),
        (ck.MixtureCure("weibull", cluster="age"), {}),
        (ck.NonMixtureCure(), {}),
        (ck.SurvivalRegression(), {}),
    ],
    ids=repr,
)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_refits_are_the_fits_to_the_completed_tables(model, options, dtype, monkeypatch):
    X, y = holed(**options)
    X, imputer = X.astype({"x": dtype}), ck.CureImputer(n_imputations=3, max_iter=4, random_state=0)
    quick = ck.PooledEstimator(imputer, model).fit(X, y)
    monkeypatch.setattr(ck.CureImputer, "_cells", lambda *_: None)
    plain, rows = ck.PooledEstimator(imputer, model).fit(X, y), X.dropna()[:5]
    for ours, theirs in zip(quick.estimators_, plain.estimators_, strict=True):
        assert vars(ours).keys() == vars(theirs).keys()
        pd.testing.assert_series_equal(ours.params_, theirs.params_, rtol=0, atol=1e-7)
        pd.testing.assert_frame_equal(ours.covariance_, theirs.covariance_, rtol=1e-4, atol=1e-6)
        assert (ours.aic_, ours.bic_) == pytest.approx((theirs.aic_, theirs.bic_), abs=1e-6)
        np.testing.assert_allclose(ours.predict(rows), theirs.predict(rows), atol=1e-7)


def test_errors_that_are_put_off_are_the_same_and_no_pickle_of_a_fit_holds_the_rows(monkeypatch):
    X, y = holed()
    model = ck.PooledEstimator(ck.CureImputer(n_imputations=3, max_iter=4, random_state=0), ck.MixtureCure())
    expected = ck.predictions(model.fit(X, y), X[:4], times=[0.5, 2])
    kept = pickle.dumps(model.estimators_[1])
    monkeypatch.setattr(_fit, "MOST_KEPT", 0)
    assert all(callable(fit._curves.baseline.source) for fit in model.fit(X, y).estimators_)
    pd.testing.assert_frame_equal(ck.predictions(model, X[:4], times=[0.5, 2]), expected, check_exact=True)
    assert abs(len(pickle.dumps(model.estimators_[1])) - len(kept)) < 100


def test_without_a_plateau_each_fit_finds_the_maximum_that_it_would_alone():
    (X, y), rng = load_gbsg2(), np.random.default_rng(2)
    X, y = X.assign(pnodes=X["pnodes"].mask(rng.random(len(X)) < 0.35)), ck.survival_outcome(y["cens"], y["time"])
    pooled = ck.PooledEstimator(ck.CureImputer(random_state=0), ck.MixtureCure()).fit(X, y)
    alone = [ck.MixtureCure().fit(*pair).log_likelihood_ for pair in pooled.imputer_.completed()]
    assert [fit.log_likelihood_ for fit in pooled.estimators_] == pytest.approx(alone, abs=1e-6)
