"""The kernels compute a formula's terms as numpy does, inside their domains and outside."""

import numpy as np
import pandas as pd
import pytest

from curekit._data import Program, derived_in, has_kernel, resolve_features
from curekit._data.table import read_table
from curekit._kernels.terms import Table

COMPILED = (
    "log(x) + log2(x + 1) + log10(2 * x) + log1p(k) + sqrt(x) + abs(x - 3) + I(x ** 3 / 7 - k) + I(-x) + I(x * k)"
)
COMPILED += " + log(k + 1e-20) + I(k > 2) + I(k >= 2) + I(k < 2) + I(log(x) <= 1) "
COMPILED += "+ I(g == 'a') + C(k) + poly(x, 4) + ns(x, 5) + ns(log(x), 2)"


def functions_of(formula):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"x": rng.lognormal(1, 0.7, 300), "k": rng.integers(5, size=300), "g": rng.choice(list("abc"), 300)}
    )
    schema, values = read_table(X)
    return derived_in(resolve_features(formula, schema, ["outcome"], values, np.ones(300)).values()), values


def test_terms():
    functions, values = functions_of(COMPILED)
    values[:, 0] = np.append(np.linspace(-20, 60, 299), 0.0)
    assert len(functions) == 19
    for function in functions:
        size = len(function.names)
        computed = {3 + k: (function, k) for k in range(size)}
        found = Program.of_products([((j, -1),) for j in computed], computed=computed).bind(Table(values)).matrix().T
        allowed = function.allows(values.T.__getitem__)
        expected = function.terms(values.T.__getitem__)[allowed]
        np.testing.assert_allclose(found[allowed], expected, rtol=1e-9, atol=1e-9, err_msg=function.label)
        assert not np.isfinite(found[~allowed]).any(), function.label


@pytest.mark.parametrize(
    "formula", ["exp(x)", "I(k / x)", "I(x ** 0.3)", "I(x > k)", "ns(x, knots=[2, 2.0001, 2.0002, 2.0003])"]
)
def test_others_are_left_to_numpy(formula):
    assert not has_kernel(functions_of(formula)[0][0])
