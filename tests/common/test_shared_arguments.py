"""An argument that several estimators have gets the same error in each."""

import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from tests.cases import all_cases

from .traits import clean_fit

MISTAKES = {
    "n_jobs": (0, "n_jobs must be None, a number of workers"),
    "random_state": ("seed", "random_state must be None, a whole number"),
    "n_imputations": (0, "n_imputations must be a whole number of at least"),
    "n_bootstrap": (1, "n_bootstrap must be a whole number of at least 2"),
    "n_chains": (0, "n_chains must be a whole number of at least 1"),
    "max_iter": (0, "max_iter.* must be a whole number of at least 1"),
    "covariance": ("hessian", "covariance must be one of"),
    "baseline": ("normal", "baseline must be one of"),
    "other_cause": ("same", "other_cause must be one of"),
    "prior": ("lasso", "prior must be one of"),
    "method": ("pmm", "method must be one of"),
    "alpha": (-1, "alpha must be a finite number from 0"),
    "cure_after": ("never", "cure_after"),
    "column_types": ({"sise": "normal"}, "column_types names 'sise', which is not a column"),
    "bounds": ({"sise": (0, 1)}, "bounds names 'sise', which is not a column"),
    "shift_by": ("sise", "shift_by names 'sise', which is not a column"),
}


@pytest.mark.parametrize(
    ("case", "name"),
    [(case, name) for case in all_cases() for name in MISTAKES if name in case.estimator.get_params()],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_mistake_gets_the_common_error(case, name):
    value, message = MISTAKES[name]
    model = clone(case.model() if case.analysis is None else case.estimator)
    if "covariance" in model.get_params():
        model.set_params(covariance="bootstrap", n_bootstrap=2)
    with pytest.raises(ValueError, match=message):
        model.set_params(**{name: value}).fit(*case.data(holes=case.analysis is not None))


def test_summary_needs_a_fit_and_a_level(case):
    with pytest.raises(NotFittedError):
        case.model().summary()
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        clean_fit(case).summary(level=95)
