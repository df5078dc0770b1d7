"""Which kinds of awkward input apply to a case, and when two fits count as the same."""

from functools import cache

import numpy as np
from scipy import stats

from tests.checks import FALSE_ALARM, Z


def fields(y, kind):
    """Name the fields of a structured y that hold times, or event indicators."""
    names = getattr(getattr(y, "dtype", None), "names", None) or ()
    if kind == "time":
        return [name for name in names if name.endswith("time")]
    return [name for name in names if y.dtype[name].kind == "b" and name != "persistent"]


TRAITS = {
    "times": lambda case: bool(fields(case.data()[1], "time")),
    "events": lambda case: bool(fields(case.data()[1], "event")),
    "holes": lambda case: case.holes,
    "complete": lambda case: not case.holes,
    "any columns": lambda case: not case.two_factors,
    "two factors": lambda case: case.two_factors,
    "imputer": lambda case: case.analysis is not None,
    "curves": lambda case: curve_method(case.model()) is not None,
    "streams": lambda case: any(name.endswith("n_jobs") for name in case.model().get_params()),
}


def needs(*traits):
    def mark(test):
        test.traits = traits
        return test

    return mark


def curve_method(model):
    return next((m for m in ("predict_survival_function", "predict_cumulative_incidence") if hasattr(model, m)), None)


@cache
def _clean_fit(name):
    from tests.cases import all_cases

    case = next(case for case in all_cases() if case.name == name)
    return case.model().fit(*case.data())


def clean_fit(case):
    return _clean_fit(case.name)


def is_effect(table):
    """Mark the coefficients of the test data's covariates, which the units of time do not change."""
    return np.array([any(name in term for name in ("size", "flag", "arm")) for _, term in table.index])


def assert_same(case, table, expected, n_imputations=None):
    """Compare summaries row by row: to 1e-6 or, where draws may differ, within their Monte Carlo error."""
    assert len(table) == len(expected)
    coef, se = expected["coef"].to_numpy(), expected["se"].to_numpy()
    allowed = 1e-6 * (np.abs(coef) + se) + Z * np.sqrt(2) * case.mc_error * se
    if "mc_error" in expected and case.holes:
        df = 2 * (
            (n_imputations or getattr(case.estimator, "n_imputations", 0) or len(clean_fit(case).estimators_)) - 1
        )
        allowed += stats.t.isf(FALSE_ALARM / 2, df) * np.hypot(
            table["mc_error"].to_numpy(), expected["mc_error"].to_numpy()
        )
    elif not case.mc_error:
        np.testing.assert_allclose(table["se"], se, rtol=1e-4)
    assert (np.abs(table["coef"].to_numpy() - coef) <= allowed).all(), (table, expected)


def assert_finite(table):
    assert np.isfinite(table[["coef", "se"]].to_numpy()).all(), table
