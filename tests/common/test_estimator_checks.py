"""scikit-learn's checks, on every public estimator."""

import inspect
import pickle
import warnings
import zlib

import numpy as np
import pytest
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import SkipTestWarning
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import check_is_fitted

import curekit as ck
from curekit._data.table import Column, Schema
from tests.cases import Case, all_cases
from tests.cases.cure import NO_MAXIMUM, outcome

PIPELINE = Case(
    "Pipeline",
    ck.make_pipeline(ck.CureImputer(n_imputations=1, max_iter=4, random_state=0), ck.MixtureCure()),
    outcome,
    expected_failures=dict.fromkeys(
        ["check_estimators_overwrite_params", "check_dont_overwrite_parameters"],
        "scikit-learn's Pipeline, whose behaviour this inherits, fits its steps in place",
    )
    | {"check_estimators_nan_inf": "a Pipeline's tags do not say that its first step takes missing values"},
)
CASES = [*all_cases(), PIPELINE]

EXPECTED_FAILURES = {
    "check_estimators_empty_data_messages": "X with no columns is allowed, and gives the marginal estimate",
}


def test_every_public_estimator_has_a_case():
    public = {item for _, item in inspect.getmembers(ck, inspect.isclass) if issubclass(item, BaseEstimator)}
    assert public - {ck.LifeTable} == {type(case.estimator) for case in CASES}


def adapt(y, case):
    """Turn the checks' plain y into the case's outcome. Equal rows of y get equal outcomes, wherever they stand."""
    if y is None:
        return None
    labels = np.asarray(y).real
    pool = case.outcome(np.zeros(101), np.random.default_rng(0))
    pool = pool.to_numpy() if hasattr(pool, "to_numpy") else pool
    if pool.dtype.names:
        # The checks' y has as few as two values, so they must map to subjects with every event.
        events = [name for name in pool.dtype.names if pool.dtype[name].kind == "b" and name != "persistent"]
        pool = pool[np.argsort(-sum(pool[name].astype(int) for name in events), kind="stable")] if events else pool
        if "recurrence" in events:  # every transition needs an event, so deaths without recurrence alternate
            pool[[1, 3]] = pool[pool["death"] & ~pool["recurrence"]][:2]
    if not np.isfinite(labels.astype(float)).all():
        raise ValueError("Input y contains NaN or infinity.")
    keys = labels.astype(float).reshape(len(labels), -1)[:, 0] if len(labels) else []
    return pool[[int(key) if key in (0, 1, 2, 3) else zlib.crc32(key.tobytes()) % len(pool) for key in keys]]


def with_adapter(case, monkeypatch):
    """Make the estimator's class accept a plain y while the checks run."""
    kind = type(case.estimator)
    for name in ("fit", "fit_transform", "score"):
        if hasattr(case.estimator, name) and (name != "fit_transform" or kind is ck.Pipeline):
            method = inspect.unwrap(getattr(kind, name)) if name == "score" else getattr(kind, name)

            def adapted(self, X, y=None, *args, _method=method, **kwargs):
                return _method(self, X, adapt(y, case), *args, **kwargs)

            adapted.__signature__ = inspect.signature(method)
            adapted.__name__ = name
            monkeypatch.setattr(kind, name, adapted)


def with_two_factors(case, monkeypatch):
    """Make the estimator's class validate the checks' X as it is, and then see two of its columns, cut into bands."""
    kind = type(case.estimator)
    read_whole = kind._read_fit_table

    def bands(values):
        informative = 4 if values.shape[1] > 4 else 0  # the checks' regression depends on column 4
        return np.floor(values[:, [informative, 1]]).clip(0, 5)

    def read_fit_table(self, X, *others):
        values = read_whole(self, X, *others)
        self._whole, self._schema = self._schema, Schema((Column("x0"), Column("x1")), None)
        return bands(values) if values.shape[1] >= 2 else values

    def read_new_table(self, X):
        check_is_fitted(self)
        values = bands(self._whole.encode(X, kind.__name__))
        for own, factor in zip(values.T, self._factors, strict=True):  # a band that `fit` lacked joins the nearest
            own += factor.stored[np.abs(own[:, None] - factor.stored).argmin(axis=1)] - own
        return values

    monkeypatch.setattr(kind, "_read_fit_table", read_fit_table)
    monkeypatch.setattr(kind, "_read_new_table", read_new_table)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_scikit_learn_checks(case, monkeypatch):
    sample = case.outcome(np.zeros(20), np.random.default_rng(0))
    if np.ndim(sample) > 1 or np.asarray(sample).dtype.names:
        with_adapter(case, monkeypatch)
    if case.two_factors:
        with_two_factors(case, monkeypatch)
    expected = EXPECTED_FAILURES | case.expected_failures
    if reason := expected.get("check_sample_weight_equivalence_on_dense_data"):
        expected["check_sample_weight_equivalence_on_sparse_data"] = reason
    if hasattr(case.estimator, "predict_proba") and not is_classifier(case.estimator):
        reason = "after a sparse fit, the check takes whatever has predict_proba for a classifier"
        expected |= dict.fromkeys(["check_estimator_sparse_array", "check_estimator_sparse_matrix"], reason)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ck.CurekitWarning)  # the checks' tiny data sets earn many
        warnings.simplefilter("ignore", SkipTestWarning)
        results = check_estimator(case.estimator, expected_failed_checks=expected, on_fail=None)
    failed = {result["check_name"]: repr(result["exception"]) for result in results if result["status"] == "failed"}
    assert not failed, "\n".join(f"{name}: {error}" for name, error in failed.items())
    really_failed = {result["check_name"] for result in results if result["status"] == "xfail"}
    # Where no estimate exists, rounding decides whether two fits agree, so that check may pass too.
    assert set(case.expected_failures) - set(NO_MAXIMUM) <= really_failed


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
@pytest.mark.parametrize("case", all_cases(), ids=lambda case: case.name)
def test_the_contract_of_a_fitted_model(case):
    model = case.model().fit(*case.data())
    table = model.summary()
    assert table.index.names == ["submodel", "term"]
    assert list(table.columns[:4]) == ["coef", "se", "lower", "upper"]
    assert table.index.equals(model.params_.index)
    assert table.index.equals(model.covariance_.index)
    assert table.index.equals(model.covariance_.columns)
    np.testing.assert_allclose(table["se"] ** 2, np.diag(model.covariance_))
    assert ((table["lower"] <= table["coef"]) & (table["coef"] <= table["upper"])).all()
    assert (model.summary(level=0.5)["upper"] <= table["upper"]).all()
    assert isinstance(model.converged_, bool)
    assert model.n_iter_ >= 1
    assert pickle.loads(pickle.dumps(model)).summary().equals(table)
