"""The simulator, and a short version of benchmarks/study_competing.py."""

import numpy as np
import pytest
from scipy import stats

import curekit as ck
from benchmarks import study_competing as study
from benchmarks.study import replicate_all
from tests.checks import FALSE_ALARM, Z, assert_study

from . import plain


@pytest.mark.parametrize("link", ["cloglog", "identity"])
def test_the_simulator_has_the_stated_incidence(link):
    X, y = ck.datasets.make_competing_risks(40_000, link=link, unknown=0, censored=0, random_state=0)
    times = np.array([0.1, 1, 50])
    baseline = -np.expm1(-times) / 2
    for x in (0, 1):
        own = y[X["x"] == x]
        first = 1 - (1 - baseline) ** np.exp(0.5 * x) if link == "cloglog" else baseline + 0.15 * x
        second = (1 - first[-1]) * -np.expm1(-times * np.exp(0.5 * x * (link == "cloglog")))
        found = [((own["cause"] == k)[:, None] & (own["time"][:, None] <= times)).mean(axis=0) for k in (1, 2)]
        np.testing.assert_allclose(found, [first, second], atol=Z * 0.5 / np.sqrt(20_000))


@pytest.mark.parametrize("censoring", ["uniform", "administrative"])
def test_the_simulator_censors_and_hides_as_asked(censoring):
    X, y = ck.datasets.make_competing_risks(40_000, mechanism="MARXT+", censoring=censoring, random_state=0)
    event, unknown = y["event"], np.isnan(y["cause"])
    assert event.mean() == pytest.approx(0.5, abs=Z * 0.5 / 200)
    assert unknown[event].mean() == pytest.approx(0.3, abs=Z * 0.5 / np.sqrt(20_000))
    terms = np.column_stack([np.ones(len(y)), y["time"], X["x"]])[event]
    estimate = plain.logistic(terms, unknown[event])
    p = 1 / (1 + np.exp(-terms @ estimate))
    se = np.sqrt(np.linalg.inv((terms.T * p * (1 - p)) @ terms).diagonal())
    assert (np.abs(estimate - [0, 1, -3]) < Z * se)[1:].all()


@pytest.mark.filterwarnings("ignore::curekit.DataWarning")
@pytest.mark.parametrize(
    "design", [("cloglog", "binary", "MARXT+"), ("cloglog", "normal", "MART-"), ("identity", "binary", "MARX+")]
)
def test_the_study_computes_what_the_estimators_do(design):
    link, covariate, mechanism = design
    X, y = ck.datasets.make_competing_risks(link=link, covariate=covariate, mechanism=mechanism, random_state=3)
    imputer = ck.CauseImputer(n_imputations=study.N_IMPUTATIONS, random_state=study.imputation_seed(3))
    for row in study.replicate(*design, 3)[1:]:
        if row["method"] == "imputation":
            model = ck.PooledEstimator(imputer, ck.PseudoValueCIF(link=link))
        else:
            model = ck.PseudoValueCIF(link=link, missing_cause=row["method"])
        expected = model.fit(X, y).summary().loc["outcome", "x"][:4]
        np.testing.assert_allclose([row[name] for name in expected.index], expected, rtol=1e-10)


def test_short_study():
    names = ["binary cloglog MARXT+", "binary identity MARXT-", "normal cloglog MARX-"]
    table = study.compare(replicate_all({name: study.SETTINGS[name] for name in names}, 40))
    error = stats.t.isf(FALSE_ALARM / 2, 39) * table["difference_error"]
    for method, bound in (("aipw", 0.02), ("imputation", 0.02), ("ipw", 0.03)):
        assert (table["difference"].abs() <= bound + error).xs(method, level="method").all()
        assert_study(table.xs(method, level="method"), bound, (0.93, 0.97))
    assert (table["difference"].abs() > 0.03 + error).xs("complete_case", level="method").all()
