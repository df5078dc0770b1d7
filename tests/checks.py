"""Independent checks that many tests use."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-4
"""The chance that one statistical assertion fails although the code is right."""

Z = stats.norm.isf(FALSE_ALARM / 2)


def reference(name):
    """Load results of an independent program. The test that uses them says which."""
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def assert_terms(table, terms, coef, se=None):
    """Compare a summary with reference terms keyed "submodel/term": `coef` absolutely and `se` relatively."""
    for key, expected in terms.items():
        row = table.loc[tuple(key.split("/"))]
        assert abs(row["coef"] - expected["coef"]) <= coef, (key, row["coef"], expected["coef"])
        if se is not None:
            assert abs(row["se"] / expected["se"] - 1) <= se, (key, row["se"], expected["se"])


def jacobian(function, x, step=1e-5):
    """Differentiate by central differences; the last axis is that of x."""
    moves = step * np.eye(len(x))
    return np.stack([(np.asarray(function(x + move)) - function(x - move)) / (2 * step) for move in moves], axis=-1)


def assert_derivatives(objective, x, rtol=1e-5):
    """Compare an objective's gradient and information, without nuisance parameters, with finite differences."""
    quadratic = objective(x)[1](0.0)
    gradient = jacobian(lambda at: objective(at)[0], x)
    hessian = jacobian(lambda at: objective(at)[1](0.0).gradient, x)
    np.testing.assert_allclose(quadratic.gradient, gradient, atol=rtol * np.abs(gradient).max())
    np.testing.assert_allclose(quadratic.information, -hessian, atol=rtol * np.abs(hessian).max())


def assert_distribution(draws, points, cdf):
    """Compare independent draws with a distribution function, by the Dvoretzky–Kiefer–Wolfowitz bound."""
    empirical = np.searchsorted(np.sort(draws), points, side="right") / len(draws)
    assert np.abs(empirical - cdf).max() < np.sqrt(np.log(2 / FALSE_ALARM) / (2 * len(draws)))


def assert_study(table, bias, coverage=(0.92, 0.97)):
    """Hold rows of `benchmarks.study.summarise` to bounds, up to the Monte Carlo error of a short study."""
    assert len(table)
    for label, row in table.iterrows():
        assert row["failed"] == 0, label
        assert abs(row["bias"]) <= bias + stats.t.isf(FALSE_ALARM / 2, row["n"] - 1) * row["bias_error"], label
        covered = round(row["coverage"] * row["n"])
        assert stats.binom.cdf(covered, row["n"], coverage[0]) > FALSE_ALARM, label
        assert stats.binom.sf(covered - 1, row["n"], coverage[1]) > FALSE_ALARM, label
