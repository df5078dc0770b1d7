import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

import curekit as ck
from curekit.datasets._files import read_data
from tests.checks import Z, assert_terms, jacobian, reference

BASELINES = ["cox", "weibull"]


def colon():
    data = read_data("colon")
    X = pd.DataFrame({"lev": data["rx"] == "Lev", "lev5fu": data["rx"] == "Lev+5FU"})
    return X.join(data[["sex", "age", "obstruct", "node4"]]), ck.survival_outcome(
        data["recurrence"], data["recurrence_time"]
    )


def nwtco():
    X, y = ck.datasets.load_nwtco()
    return X[["central_unfavourable", "local_unfavourable"]].assign(
        late_stage=X["stage"] > 2, age_years=X["age"] / 12
    ), y


def simulated(n=400, **options):
    return ck.datasets.make_cure_data(n, missing=None, random_state=0, **options)


@pytest.mark.parametrize("data", [colon, nwtco])
def test_cox_against_smcure(data):
    """Coefficients from R smcure 2.1 run to convergence; errors from the full likelihood's observed information."""
    expected, model = reference("mixture_cure_cox")[data.__name__], ck.MixtureCure().fit(*data())
    assert_terms(model.summary(), expected["terms"], coef=1e-5, se=0.01)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-3)
    assert model.aic_ == pytest.approx(2 * len(expected["terms"]) - 2 * model.log_likelihood_)


def test_weibull_against_direct_maximisation():
    expected, model = reference("mixture_cure_weibull")["colon"], ck.MixtureCure("weibull").fit(*colon())
    assert_terms(model.summary(), expected["terms"], coef=1e-4, se=0.01)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-3)


@pytest.mark.filterwarnings("ignore:The survival curve has no plateau")
def test_tiny_tied_data_by_hand():
    """Two events at 1 and one at 2, and two subjects censored after them, who are cured.

    Every status is known, so 3 of 5 are not cured, with log odds of variance 1/3 + 1/2. Breslow's
    increments are 2/3 and 1/1, and the log-likelihood adds 2 log(2/3) - 3 to the binomial one.
    """
    X = np.empty((5, 0))
    model = ck.MixtureCure().fit(X, ck.survival_outcome([1, 1, 1, 0, 0], [1, 1, 2, 3, 3]))
    assert model.summary()[["coef", "se"]].to_numpy()[0] == pytest.approx([np.log(3 / 2), np.sqrt(5 / 6)])
    assert model.log_likelihood_ == pytest.approx(3 * np.log(0.6) + 2 * np.log(0.4) + 2 * np.log(2 / 3) - 3)
    expected = 0.4 + 0.6 * np.exp([0, -2 / 3, -2 / 3, -5 / 3, -np.inf])
    assert model.predict_survival_function(X, [0.5, 1, 1.5, 2, 2.5])[0] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The survival curve has no plateau")
def test_an_event_and_a_censoring_at_one_time_by_hand():
    """An event and a censoring at 1, and a cured subject. With w the censored subject's chance of not being
    cured, p = (1 + w) / 3, the increment is 1 / (1 + w), and w = p exp(-h) / (1 - p + p exp(-h))."""
    w = 0.5
    for _ in range(200):
        p, survival = (1 + w) / 3, np.exp(-1 / (1 + w))
        w = p * survival / (1 - p + p * survival)
    X = np.empty((3, 0))
    model = ck.MixtureCure().fit(X, ck.survival_outcome([1, 0, 0], [1, 1, 2]))
    assert model.predict_cure_probability(X)[0] == pytest.approx(1 - p)
    assert model.predict_cure_probability(X, event_free_at=1)[0] == pytest.approx(1 - w)


def test_no_covariates_give_the_kaplan_meier_curve():
    X, y = simulated(2000)
    times, expected = kaplan_meier_estimator(y["event"], y["time"])
    # Breslow's exp(-h) and the product-limit 1 - h differ by at most one subject's share of the last risk set.
    last_risk_set = (y["time"] >= y["time"][y["event"]].max()).sum()
    np.testing.assert_allclose(
        ck.MixtureCure().fit(X[[]], y).predict_survival_function(X[[]][:1], times)[0], expected, rtol=1 / last_risk_set
    )


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("alpha", [0.0, 0.02])
def test_integer_weights_equal_repeated_rows(baseline, alpha):
    X, y = simulated()
    weight = np.random.default_rng(0).integers(4, size=len(y))
    weight[np.argmax(y["time"] * y["event"])] = 0
    rows = np.repeat(np.arange(len(y)), weight)
    weighted = ck.MixtureCure(baseline, alpha=alpha).fit(X, y, sample_weight=weight)
    repeated = ck.MixtureCure(baseline, alpha=alpha).fit(X.iloc[rows], y[rows])
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), rtol=1e-8)
    assert weighted.aic_ == pytest.approx(repeated.aic_)
    np.testing.assert_allclose(weighted.predict(X), repeated.predict(X))


def weibull_log_likelihood(model, x, X, y):
    """The likelihood from the documented meaning of the reported parameters."""
    size = X.shape[1]
    uncured = expit(x[0] + X @ x[1 : size + 1])
    shape = np.exp(x[size + 2])
    cumulative = np.exp(x[size + 1] + X @ x[size + 3 :]) * y["time"] ** shape
    surviving = uncured * np.exp(-cumulative)
    censored = 1 - uncured + surviving * (y["time"] <= model.cure_after_)
    return np.log(np.where(y["event"], surviving * cumulative * shape / y["time"], censored)).sum()


@pytest.mark.parametrize("cure_after", ["auto", 3000])
def test_weibull_reports_its_documented_parameters(cure_after):
    X, y = simulated()
    model = ck.MixtureCure("weibull", cure_after=cure_after).fit(X, y)
    assert weibull_log_likelihood(model, model.params_.to_numpy(), X.to_numpy(), y) == pytest.approx(
        model.log_likelihood_
    )

    def value(x):
        return weibull_log_likelihood(model, x, X.to_numpy(), y)

    information = -jacobian(lambda x: jacobian(value, x, 1e-4), model.params_.to_numpy(), 1e-4)
    np.testing.assert_allclose(model.covariance_, np.linalg.inv(information), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
def test_the_penalty_against_plain_minimisation(l1_ratio):
    X, y = simulated(n_features=4)
    X = X.to_numpy() * [1, 3, 0.5, 1]
    model = ck.MixtureCure("weibull", alpha={"incidence": 0.02, "latency": 0.05}, l1_ratio=l1_ratio).fit(X, y)
    scale, alpha = np.r_[0, X.std(axis=0), 0, 0, X.std(axis=0)], np.r_[[0.02] * 5, [0.05] * 6]

    def loss(parts):
        x = parts[:11] - parts[11:]
        penalty = l1_ratio * scale * (parts[:11] + parts[11:]) + (1 - l1_ratio) / 2 * (scale * x) ** 2
        return alpha @ penalty - weibull_log_likelihood(model, x, X, y) / len(y)

    start = np.where(np.arange(22) == 16, 6.0, 0.0)
    with np.errstate(all="ignore"):
        parts = minimize(
            loss, start, method="SLSQP", bounds=[(0, 8)] * 22, jac="3-point", options={"ftol": 1e-15, "maxiter": 500}
        ).x
    np.testing.assert_allclose(model.params_, parts[:11] - parts[11:], atol=1e-4)
    assert (model.params_ == 0).any() == (l1_ratio > 0)


def test_a_lasso_has_no_standard_errors_and_a_large_one_no_terms():
    X, y = simulated()
    model = ck.MixtureCure(alpha=5.0, l1_ratio=1.0).fit(X, y)
    with pytest.warns(ck.CurekitWarning, match="L1 penalty"):
        assert model.summary()[["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    marginal = ck.MixtureCure(features=[]).fit(X, y)
    assert model.params_.tolist() == pytest.approx([marginal.params_.iloc[0], 0, 0, 0, 0], abs=1e-7)
    assert model.aic_ == pytest.approx(marginal.aic_)


@pytest.mark.parametrize("l1_ratio", [0.0, 0.9])
def test_a_penalty_takes_more_terms_than_subjects(l1_ratio):
    model = ck.MixtureCure(alpha=0.1, l1_ratio=l1_ratio).fit(*simulated(100, n_features=120))
    assert model.converged_
    assert model.params_.notna().all()


def test_features_and_products():
    X, y = ck.datasets.load_colon()
    model = ck.MixtureCure(features={"incidence": ["age", "rx", ("age", "rx")], "latency": []}).fit(X, y)
    assert model.params_["incidence"].index.tolist() == [
        "intercept",
        "age",
        "rx[Lev]",
        "rx[Lev+5FU]",
        "age:rx[Lev]",
        "age:rx[Lev+5FU]",
    ]
    arms = np.column_stack([X["rx"] == "Lev", X["rx"] == "Lev+5FU"])
    by_hand = ck.MixtureCure(features={"latency": []}).fit(
        np.column_stack([X["age"], arms, arms * X[["age"]].to_numpy()]), y
    )
    np.testing.assert_allclose(model.summary(), by_hand.summary(), rtol=1e-7)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_bootstrap_agrees_with_the_information(baseline):
    X, y = simulated(1500)
    analytic = ck.MixtureCure(baseline).fit(X, y).summary()["se"]
    resampled = (
        ck.MixtureCure(baseline, covariance="bootstrap", n_bootstrap=150, random_state=0).fit(X, y).summary()["se"]
    )
    # A standard deviation from B samples has relative error 1 / sqrt(2B); the data's own add about 1 / sqrt(events).
    assert (np.abs(np.log(resampled / analytic)) < Z * np.sqrt(1 / 300 + 1 / y["event"].sum())).all()


def test_a_bootstrap_sample_without_a_rare_level():
    X, y = simulated()
    rows = np.r_[np.flatnonzero(y["event"])[:2], np.argsort(y["time"])[-2:]]
    X["rare"] = X.index.isin(rows)
    models = [ck.MixtureCure(covariance="bootstrap", n_bootstrap=30, random_state=0, n_jobs=jobs) for jobs in (1, 2)]
    for model in models:
        with pytest.warns(ck.IdentifiabilityWarning, match="bootstrap samples did not determine.*rare"):
            model.fit(X, y)
    assert (models[0].summary()["se"] < 10).all()
    pd.testing.assert_frame_equal(models[0].summary(), models[1].summary(), check_exact=True)


@pytest.mark.parametrize("baseline", BASELINES)
def test_predictions_against_the_simulated_truth(baseline):
    X, y = simulated(50_000)
    model = ck.MixtureCure(baseline).fit(X, y)
    new, times = pd.DataFrame({"x1": [-1.0, 0, 1], "x2": [0.0, 0, 0.5]}), np.array([100, 400, 1000, 3000])
    effect = 0.5 * new.sum(axis=1).to_numpy()[:, None]
    cured, latency = expit(-0.5 - effect), np.exp(-0.002 * times * np.exp(effect))
    survival = cured + (1 - cured) * latency
    # A probability from 50,000 subjects has error 0.5 / sqrt(n) at most; these covariates double it at most.
    close = {"atol": Z * 2 * 0.5 / np.sqrt(len(y))}
    np.testing.assert_allclose(model.predict_survival_function(new, times), survival, **close)
    np.testing.assert_allclose(model.predict_uncured_survival_function(new, times), latency, **close)
    np.testing.assert_allclose(model.predict_proba(new), np.hstack([cured, 1 - cured]), **close)
    np.testing.assert_allclose(model.predict_cure_probability(new, 400), cured[:, 0] / survival[:, 1], **close)
    conditional = model.predict_survival_function(new, times, event_free_at=400)
    np.testing.assert_allclose(conditional, np.minimum(survival / survival[:, [1]], 1), **close)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_forms_of_prediction_agree(baseline):
    X, y = simulated()
    model, new = ck.MixtureCure(baseline).fit(X, Surv.from_arrays(y["event"], y["time"], "status", "days")), X[:3]
    times = model.unique_times_[::20]
    survival = model.predict_survival_function(new, times)
    np.testing.assert_allclose([curve(times) for curve in model.predict_survival_function(new)], survival)
    np.testing.assert_allclose(
        [curve(times) for curve in model.predict_cumulative_hazard_function(new)], -np.log(survival), atol=1e-12
    )
    np.testing.assert_allclose(model.predict_survival_function(new, np.inf)[:, 0], model.predict_cure_probability(new))
    np.testing.assert_allclose(model.predict_cure_probability(new, [0, 0, 1e9])[2], 1)
    last = y["time"][y["event"]].max()
    area = model.predict_survival_function(new, np.linspace(0, last, 20_000)).mean(axis=1) * last
    np.testing.assert_allclose(model.predict(new), -area, rtol=0.01)


def test_a_weibull_gives_a_zero_duration_half_the_smallest():
    X, y = simulated()
    row = np.flatnonzero(y["event"])[0]
    zero, half = y.copy(), y.copy()
    zero["time"][row], half["time"][row] = 0, np.delete(y["time"], row).min() / 2
    pd.testing.assert_frame_equal(*(ck.MixtureCure("weibull").fit(X, outcome).summary() for outcome in (zero, half)))


@pytest.mark.parametrize("baseline", BASELINES)
def test_no_plateau(baseline):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 1))
    failure, censoring = rng.exponential(np.exp(-0.5 * X[:, 0])), rng.uniform(0, 1.5, 500)
    with pytest.warns(ck.CurekitWarning) as caught:
        model = ck.MixtureCure(baseline).fit(
            X, ck.survival_outcome(failure < censoring, np.minimum(failure, censoring))
        )
    assert "no plateau" in str(caught[0].message)
    assert np.isfinite(model.summary()).all(axis=None)


def test_a_cut_off_in_the_wrong_units():
    with pytest.warns(ck.CurekitWarning) as caught:
        ck.MixtureCure(cure_after=5).fit(*simulated())
    assert "events come after cure_after=5" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "normal"}, "baseline must be one of"),
        ({"covariance": "jackknife"}, "covariance must be one of"),
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": {"latnecy": 1}}, "unknown submodel 'latnecy'"),
        ({"l1_ratio": 2}, "l1_ratio must be"),
        ({"cure_after": "last"}, "cure_after must be"),
        ({"features": 1}, "must list columns"),
        ({"features": [("x1", "x1")]}, "distinct columns"),
        ({"features": {"cure": []}}, "unknown submodel 'cure'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ck.MixtureCure(**options).fit(*simulated())
