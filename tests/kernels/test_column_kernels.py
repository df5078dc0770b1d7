import numpy as np
from scipy.special import log_softmax

from curekit._kernels import columns

from .inputs import assert_close, on_every_kind


@on_every_kind
def test_predictors(inputs):
    values = inputs.real(inputs.n, 2)
    x, w = values.T
    plain = {
        columns.ONE: np.ones(len(x)),
        columns.RAW: x,
        columns.EQUALS: x == 1,
        columns.HINGE: np.maximum(2 * (x - 1), 0),
        columns.LOG: np.log(np.maximum(x, 2) + 1),
        columns.CLIPPED: np.clip(x, 1, 2),
    }
    atoms = np.array([[0, operation, 1, 2, 0.5, 3] for operation in plain] + [[1, columns.RAW, 0, 0, 0, 1]], float)
    expected = [plain[columns.ONE], *((term - 0.5) / 3 for term in list(plain.values())[1:]), w]
    pairs = np.array([(j, k) for j in range(7) for k in (0, 6)], dtype=np.intp)
    found = columns.expand_predictors(values, atoms, pairs)
    for term, (j, k) in zip(found, pairs, strict=True):
        assert_close(term, expected[j] * expected[k])


@on_every_kind
def test_probabilities_of_bins(inputs):
    log_weight = inputs.real(inputs.choose(1, 2, 24), inputs.n, extreme=300.0)
    level, expected = inputs.index(len(log_weight), inputs.n), log_softmax(log_weight, axis=0)
    value = columns.normalise_bins(log_weight, level)
    assert_close(value, expected[level, np.arange(inputs.n)].sum(), floor=1.0)
    np.testing.assert_allclose(log_weight, np.exp(expected), rtol=1e-12, atol=1e-86)
