import numpy as np
from scipy.special import log_softmax

from curekit._kernels import cells, columns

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
def test_moments_of_bins(inputs):
    n_bins, z = inputs.choose(2, 3, 24), np.vstack([np.ones(inputs.n), inputs.real(2, inputs.n, extreme=30.0)])
    slopes, scores, level = (
        inputs.real(n_bins, 3, extreme=10.0),
        inputs.rng.normal(size=(3, n_bins)),
        inputs.index(n_bins, inputs.n),
    )
    n_terms = inputs.choose(0, 1, 5)
    score, predictor, logs = (
        np.sort(inputs.index(3, n_terms)),
        inputs.index(3, n_terms),
        log_softmax(slopes @ z, axis=0),
    )
    # Statistics by bins by subjects.
    statistics = np.concatenate([np.eye(n_bins)[:, :, None] * z[0], scores[score, :, None] * z[predictor, None]])
    means = (statistics * np.exp(logs)).sum(axis=1)
    covariance = np.einsum("aki,bki,ki->ab", statistics, statistics, np.exp(logs)) - means @ means.T
    value, sums = columns.bin_sums(slopes, z, level, z[1:])
    assert_close(value, logs[level, np.arange(inputs.n)].sum(), floor=1.0)
    assert_close(sums, np.exp(logs) @ z[1:].T, 1e-12, floor=1.0)
    found = columns.bin_moments(slopes, z, level, scores, score, predictor)
    for ours, expected in zip(found, (value, means.sum(axis=1), covariance), strict=True):
        assert_close(ours, expected, floor=1e3)


@on_every_kind
def test_tidy_cells(inputs):
    kind = inputs.index(4, inputs.n, 3)
    expected = np.select([kind == 0, kind == 1], [0.0, np.nan], inputs.real(inputs.n, 3, extreme=1e200))
    values = np.where(kind == 0, 16.0**-65, expected)
    values.view(np.uint64)[kind == 1] = 0x7FF00000000007A2
    ends = cells.tidy_cells(values)
    np.testing.assert_array_equal(values + 0, expected)  # a signalling NaN would warn
    np.testing.assert_array_equal(ends[0], np.fmin.reduce(expected, initial=np.inf))
    np.testing.assert_array_equal(ends[1], np.fmax.reduce(expected, initial=-np.inf))
