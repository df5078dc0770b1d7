"""A failure in one stream, chain, bootstrap sample or grid point names it, and leaves nothing half fitted."""

import sys
from copy import deepcopy

import pytest
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import curekit as ck
from curekit._core.parallel import run_tasks
from tests.cases import all_cases

from .traits import clean_fit

BOOTSTRAP, STREAM, CHAIN = "bootstrap sample", "imputation stream", "chain"
TASKS = {
    "BayesianMultistateCure": [CHAIN],
    "CauseImputer": [STREAM],
    "CauseSpecificCox": [BOOTSTRAP],
    "CureImputer": [STREAM],
    "DropoutImputer": [STREAM],
    "GLMMixture": [BOOTSTRAP],
    "LinearMixedModel": [BOOTSTRAP],
    "LMARImputer-mixed": [STREAM],
    "MixtureCure": [BOOTSTRAP],
    "NonMixtureCure": [BOOTSTRAP],
    "SurvivalRegression": [BOOTSTRAP],
    "MMRM": [BOOTSTRAP],
    "MultistateCureEM": ["imputation"],
    "MultistateCureEM-cox": [BOOTSTRAP],
    "OrderedSelectionClassifier": [CHAIN],
    "OrderedSelectionRegressor": [CHAIN],
    "ParametricCompetingRisks": [BOOTSTRAP],
    "PooledEstimator": [STREAM, "the fit to imputation"],
    "PseudoValueCIF": [BOOTSTRAP],
    "VisitRegression": [BOOTSTRAP],
}
CASES = {case.name: case for case in all_cases()}


def break_second_task(monkeypatch, broken_label, error):
    """Make item 1 of the work with this label raise, wherever curekit runs it."""

    def failing(function, shared, items, *, label, **options):
        def run(shared, pair):
            if label == broken_label and pair[0] == 1:
                raise error
            return function(shared, pair[1])

        return run_tasks(run, shared, list(enumerate(items, options.get("first", 0))), label=label, **options)

    for name, module in list(sys.modules.items()):
        if name.startswith("curekit.") and vars(module).get("run_tasks") is run_tasks:
            monkeypatch.setattr(module, "run_tasks", failing)


def test_every_parallel_estimator_is_listed():
    parallel = {type(case.estimator) for case in CASES.values() if "n_jobs" in case.estimator.get_params()}
    assert parallel == {type(CASES[name].estimator) for name in TASKS}


@pytest.mark.parametrize(("name", "label"), [(name, label) for name, labels in TASKS.items() for label in labels])
def test_a_failed_refit_names_its_task_and_leaves_no_fit(name, label, monkeypatch):
    case = CASES[name]
    fitted = clean_fit(case)
    model = deepcopy(fitted if case.analysis is None else fitted.imputer_)
    check_is_fitted(model)
    if label == BOOTSTRAP:
        model.set_params(covariance="bootstrap", n_bootstrap=3)
    break_second_task(monkeypatch, label, ArithmeticError("The cause."))
    X, y = case.data()
    with pytest.raises(ArithmeticError, match=rf"^The cause\. \(In {label} 1\.\)$"):
        model.fit(X, y)
    assert not [attribute for attribute in vars(model) if attribute.endswith("_")]
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


def test_an_interrupted_fit_leaves_no_fit(monkeypatch):
    case = CASES["OrderedSelectionRegressor"]
    model = deepcopy(clean_fit(case))
    break_second_task(monkeypatch, CHAIN, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        model.fit(*case.data())
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


def test_a_failed_grid_point_is_named():
    case = CASES["PooledEstimator"]
    pooled = case.model()
    with pytest.raises(ValueError, match=r"baseline.*'wibble'.*\(In grid point 1\.\)$"):
        ck.sensitivity_analysis(pooled, *case.data(), {"estimator__baseline": ["cox", "wibble"]})
    with pytest.raises(NotFittedError):
        check_is_fitted(pooled)
