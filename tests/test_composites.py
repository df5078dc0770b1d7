"""What pipelines and pools do around a model: scores, wrappers, warnings and pickles."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context, metrics, pipeline
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import concordance_index_censored

import curekit as ck
from curekit._core import versions, warn

pytestmark = pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning", "ignore:The cure fraction hangs")

X, y = ck.datasets.make_cure_data(300, random_state=0)
QUICK = {"n_imputations": 3, "max_iter": 4, "random_state": 0}
IMPUTER, PLAIN = ck.CureImputer(**QUICK), ck.LMARImputer(ck.GLMMixture(1), missingness=None, **QUICK)
NUMBER, LABEL = np.log(y["time"]), y["event"] * 1
both = pytest.mark.parametrize("compose", [ck.make_pipeline, ck.PooledEstimator])


class OwnScore(Ridge):
    def score(self, X, y):
        return -metrics.mean_absolute_error(y, self.predict(X))


class LabelsOnly(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.inner_, self.classes_ = LogisticRegression().fit(X, y), np.unique(y)
        return self

    def predict(self, X):
        return self.inner_.predict(X)


def harrell(outcome, risk):
    return concordance_index_censored(outcome["event"], outcome["time"], risk)[0]


@both
@pytest.mark.parametrize(
    ("model", "outcome", "measure"),
    [
        (DecisionTreeRegressor(max_depth=4, random_state=0), NUMBER, metrics.r2_score),
        (PoissonRegressor(), NUMBER, lambda *pair: metrics.d2_tweedie_score(*pair, power=1)),
        (OwnScore(), NUMBER, lambda *pair: -metrics.mean_absolute_error(*pair)),
        (ck.GLMMixture(1), NUMBER, metrics.r2_score),
        (LogisticRegression(), LABEL, metrics.accuracy_score),
        (LinearSVC(), LABEL, metrics.accuracy_score),
        (LabelsOnly(), LABEL, metrics.accuracy_score),
        (CoxPHSurvivalAnalysis(), y, harrell),
        (pipeline.make_pipeline(StandardScaler(), ck.MixtureCure()), y, harrell),
    ],
)
def test_the_score_is_that_of_predict(compose, model, outcome, measure):
    fitted = compose(clone(IMPUTER if outcome is y else PLAIN), clone(model)).fit(X, outcome)
    assert fitted.score(X, outcome) == pytest.approx(measure(outcome, fitted.predict(X)))
    with config_context(enable_metadata_routing=True):
        assert fitted.score(X, outcome) == pytest.approx(measure(outcome, fitted.predict(X)))


@both
def test_routed_weights_follow_their_alias(compose):
    weight = np.arange(len(y)) % 3
    with config_context(enable_metadata_routing=True):
        fitted = compose(clone(PLAIN), Ridge().set_score_request(sample_weight="counts")).fit(X, NUMBER)
        score = fitted.score(X, NUMBER, counts=weight)
    assert score == pytest.approx(metrics.r2_score(NUMBER, fitted.predict(X), sample_weight=weight))


def test_a_pipeline_shares_out_causes_from_the_whole_table():
    table, outcome = ck.datasets.make_competing_risks(600, covariate="normal", random_state=0)
    table = table.assign(noise=np.random.default_rng(0).normal(size=600))
    steps = ck.make_pipeline(make_column_transformer(("passthrough", ["noise"])), ck.PseudoValueCIF())
    assert steps.fit(table, outcome).score(table, outcome) == ck.metrics.cause_concordance_scorer(steps, table, outcome)


def test_a_pooled_classifier_without_probabilities_follows_its_mean_margin():
    classes = np.array(["a", "b", "c"])[np.digitize(X["x1"], [-0.5, 0.5])]
    model = ck.PooledEstimator(PLAIN, LinearSVC()).fit(X, np.unique(classes, return_inverse=True)[1])
    full = X.dropna()
    margins = np.mean([fit.decision_function(full) for fit in model.estimators_], axis=0)
    np.testing.assert_allclose(model.decision_function(full), margins)
    np.testing.assert_array_equal(model.predict(full), margins.argmax(axis=1))


def test_holes_are_averaged_over_behind_wrappers():
    plain = ck.make_pipeline(clone(IMPUTER), StandardScaler(), ck.MixtureCure()).fit(X, y)
    for first in (plain[:2], FrozenEstimator(plain[:2])):
        nested = ck.Pipeline([("first", first), ("model", FrozenEstimator(plain[-1]))])
        np.testing.assert_allclose(nested.predict_cure_probability(X), plain.predict_cure_probability(X))


@both
@pytest.mark.parametrize("inner", [GridSearchCV(Ridge(), {}, cv=2, scoring="neg_max_error"), LassoCV(cv=2)])
def test_validating_after_the_imputer_warns(compose, inner):
    model = compose(clone(PLAIN), pipeline.make_pipeline(StandardScaler(), clone(inner)))
    model.fit(X.fillna(0), NUMBER)
    with pytest.warns(ck.CurekitWarning, match="Put the search outside") as caught:
        model.fit(X, NUMBER)
    assert sum("outside" in str(each.message) for each in caught) == 1
    if isinstance(inner, GridSearchCV):
        assert model.score(X, NUMBER) == -metrics.max_error(NUMBER, model.predict(X))


@pytest.mark.parametrize(
    "setting", [{"shift": 1.0}, {"slope_shift": -1}, {"strategy": "copy_reference", "reference": ("arm", 0)}]
)
def test_scoring_a_departure_from_missing_at_random_warns(setting):
    table, visits = ck.datasets.make_dropout_data(200, random_state=0)
    table = table.set_axis(["arm", *table.columns[1:]], axis=1)
    model = ck.PooledEstimator(ck.DropoutImputer(n_imputations=2, random_state=0), ck.VisitRegression())
    model.fit(table, visits).score(table, visits)
    model.imputer.set_params(**setting)
    with pytest.warns(ck.CurekitWarning, match=f"cannot choose the {next(iter(setting))} of"):
        model.fit(table, visits).score(table, visits)
    with pytest.warns(ck.CurekitWarning, match="has no effect; use PooledEstimator"):
        model.imputer.fit_transform(table, visits)


def test_the_scorers_warn_of_a_shift_too():
    data = ck.datasets.make_competing_risks(500, random_state=0)
    model = ck.PooledEstimator(ck.CauseImputer(shift=1, n_imputations=2, random_state=0), ck.CauseSpecificCox())
    for scorer in (ck.metrics.cause_brier_scorer, ck.metrics.cause_concordance_scorer):
        with pytest.warns(ck.CurekitWarning, match="cannot choose the shift"):
            scorer(model.fit(*data), *data)


def alternating(count=[0]):  # noqa: B006
    count[0] += 1
    return (-1) ** count[0]


class Flipping(PCA):
    def fit_transform(self, X, y=None):
        self.fit(X).components_ *= alternating()
        return self.transform(X)


@pytest.mark.filterwarnings("ignore:.*pipeline")
@pytest.mark.parametrize("nested", [False, True])
def test_different_columns_are_not_pooled(nested):
    step = SelectKBest(lambda *_: np.array([0, alternating()]), k=1)
    step = make_column_transformer((step, ["x1", "x2"])) if nested else step
    model = ck.PooledEstimator(IMPUTER, pipeline.make_pipeline(step, ck.MixtureCure())).fit(X, y)
    assert model.score(X, y) > 0.5
    assert not hasattr(model, "params_")
    with pytest.raises(ValueError, match=r"x[12]' in one imputation and '.*x[12]' in another"):
        model.summary()


def test_columns_of_one_name_and_different_meanings_warn():
    with warnings.catch_warnings(action="ignore"):
        model = ck.PooledEstimator(IMPUTER, pipeline.make_pipeline(Flipping(1), ck.MixtureCure())).fit(X, y)
    with pytest.warns(ck.IdentifiabilityWarning, match="learnt something else in each imputation"):
        model.summary()
    ck.PooledEstimator(IMPUTER, pipeline.make_pipeline(StandardScaler(), ck.MixtureCure())).fit(X, y).summary()


@pytest.mark.parametrize("imputer", [ck.CureImputer(), ck.CauseImputer(), ck.LMARImputer(), ck.DropoutImputer()])
def test_a_multistate_model_needs_no_imputer(imputer):
    with pytest.raises(ValueError, match=r"MultistateCureEM .* impute missing covariates themselves"):
        imputer.fit(*ck.datasets.load_colon("multistate"))


def test_a_pool_gives_each_kind_of_warning_once_and_loses_no_name():
    said = iter(
        [
            ["No bound on 'a' after 12 steps.", "Column 'u' isn't used.", "Column 'v' isn't used."],
            ["No bound on 'a', 'b' after 9 steps.", "Column 'u' isn't used."],
            ["No bound on 'c' after 1e+03 steps.", "Something else."],
        ]
    )

    class Noisy(Ridge):
        def fit(self, X, y):
            for message in next(said):
                warn(message, ck.DataWarning)
            return super().fit(X, y)

    with pytest.warns(ck.DataWarning) as caught:
        ck.PooledEstimator(PLAIN, Noisy()).fit(X, NUMBER)
    assert [str(each.message) for each in caught if each.category is ck.DataWarning] == [
        "No bound on 'a' after 12 steps. In other imputations this also concerns 'b', 'c'.",
        "Column 'u' isn't used.",
        "Column 'v' isn't used.",
        "Something else.",
    ]


def test_separation_is_reported_once_for_a_pool():
    rng = np.random.default_rng(0)
    site = np.where(rng.random(300) < 0.2, None, rng.choice(["a", "b"], 300))
    site[np.flatnonzero(y["event"])[:9]] = list("cccdddeee")
    model = ck.PooledEstimator(clone(IMPUTER).set_params(n_imputations=10), ck.MixtureCure())
    with pytest.warns(ck.CurekitWarning) as caught:
        model.fit(X.assign(site=site), y)
    with warnings.catch_warnings(record=True, action="always") as alone:
        for data in model.imputer_.completed():
            ck.MixtureCure().fit(*data)
    assert len({str(each.message) for each in alone if "do not bound" in str(each.message)}) > 1
    assert sum("do not bound" in str(each.message) for each in caught) == 1


def test_a_pickle_of_another_version_warns(monkeypatch):
    named = [getattr(ck, name) for name in ck.__all__]
    public = [kind for kind in named if isinstance(kind, type) and issubclass(kind, BaseEstimator)]
    assert all(kind.__setstate__ is versions.Versioned.__setstate__ for kind in public)
    table = ck.LifeTable(pd.DataFrame({"age": [0], "hazard": [0.01]}))
    for estimator in (ck.MixtureCure(), ck.make_pipeline(Ridge()), ck.PooledEstimator(None, None), table):
        saved = pickle.dumps(estimator)
        assert vars(pickle.loads(saved)).keys() == vars(estimator).keys()
        with monkeypatch.context() as patch:
            patch.setattr(versions, "installed_version", lambda: "99.0")
            with pytest.warns(ck.CurekitWarning, match=f"made by curekit {ck.__version__}, .* loaded by 99.0"):
                pickle.loads(saved)
    with pytest.warns(ck.CurekitWarning, match="0.1 or earlier"):
        ck.MixtureCure().__setstate__(vars(ck.MixtureCure()))


@both
def test_sparse_columns_after_and_before_an_imputer(compose):
    table, outcome = ck.datasets.load_colon()
    table, scores = table[["rx", "differ", "nodes"]], []
    for threshold in (0, 1):
        options = {"remainder": "passthrough", "sparse_threshold": threshold}
        after = make_column_transformer((OneHotEncoder(drop="first"), ["rx", "differ"]), **options)
        before = make_column_transformer((OneHotEncoder(drop="first"), ["rx"]), ("drop", ["differ"]), **options)
        for model in (
            compose(clone(IMPUTER), pipeline.make_pipeline(after, ck.MixtureCure())),
            ck.make_pipeline(before, compose(clone(IMPUTER), ck.MixtureCure())),
        ):
            scorers = ck.metrics.integrated_brier_scorer, ck.metrics.imputation_scorer
            scores.append(
                [model.fit(table, outcome).score(table, outcome), *(each(model, table, outcome) for each in scorers)]
            )
    np.testing.assert_allclose(scores[:2], scores[2:])
