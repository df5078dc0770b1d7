"""The slice step against plain numpy. tests/chained checks the distribution that it leaves invariant."""

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from curekit._kernels import slices

from .inputs import assert_close, on_every_kind

CENTER, WIDTH, HERE = 1, 2, 3
LEAST, GREATEST = 1e-300, 1 - 2e-16


def plain_point(column, location, center, width, u):
    """Return the value at a quantile, and the quantile's log density up to a constant for each cell."""
    law, shift, whole, low, high, dispersion = column
    z = center + width * logit(u)
    x = z if law == slices.NORMAL else np.exp(np.minimum(z, 300)) - shift
    x = np.clip(np.floor(x + 0.5) if whole else x, low, high)
    if law == slices.NORMAL:
        density = stats.norm.logpdf(x, location, dispersion)
    elif law == slices.LOGNORMAL:
        density = z + stats.norm.logpdf(np.log(x + shift), location, dispersion) - np.log(x + shift)
    else:
        density = z + stats.nbinom.logpmf(x + shift - 1, dispersion, dispersion / (dispersion + np.exp(location)))
    return x, density - np.log(u) - np.log1p(-u)


@on_every_kind
def test_proposals(make):
    n, law = make.n, make.choose(slices.NORMAL, slices.LOGNORMAL, slices.COUNT)
    whole = law == slices.COUNT or make.choose(False, True)
    low, high = make.choose(-np.inf, 0.0) if law == slices.NORMAL else 0.0, make.choose(6.0, np.inf)
    column = (law, 1.0, whole, low, high, make.positive(1, extreme=30)[0])
    current, location = np.minimum(make.positive(n, extreme=1e3), high), make.real(n, extreme=4)
    current = current.round() if whole else current
    uniform, later = make.uniform(n, 3), make.uniform(make.choose(0, 1, 4), n)
    uniform[:, 0] = make.rng.random(n)  # at 0, a whole number would sit on a tie of the rounding
    state, values, densities = slices.begin_slices(column, current, location, uniform)
    rows = make.rng.permutation(n).astype(np.intp)
    more = slices.propose_slices(column, state, rows, later.take(rows, axis=1))
    values, densities = (np.vstack([a, b[:, rows.argsort()]]) for a, b in zip((values, densities), more, strict=True))

    # Any center and width give a valid step, so they are taken as found.
    center, width, here = state[:, [CENTER, WIDTH, HERE]].T

    def quantile(x):
        return np.clip(expit(((x if law == slices.NORMAL else np.log(x + 1)) - center) / width), LEAST, GREATEST)

    np.testing.assert_allclose(here, quantile(current + whole * (uniform[:, 0] - 0.5)))
    lower, upper, points = quantile(low - whole / 2), quantile(high + whole / 2), [here]
    for share in (uniform[:, 2], *later):
        points.append(u := lower + (upper - lower) * share)
        lower, upper = np.where(u < here, u, lower), np.where(u < here, upper, u)
    expected_values, expected = plain_point(column, location, center, width, np.array(points))
    expected[0] += np.log1p(-uniform[:, 1])
    assert ((values >= low) & (values <= high)).all()
    assert np.isfinite(densities).all()
    # Close to 1, a quantile's last digit is all of its distance from there.
    clear = np.array(points) < 1 - 1e-6
    clear[0] = True
    np.testing.assert_allclose(values[clear], expected_values[clear], rtol=1e-6, atol=1e-6)
    assert_close((densities - densities[0])[clear], (expected - expected[0])[clear], 1e-6, floor=1)


@on_every_kind
def test_judge_slices(make):
    n = make.n
    state, rows, height = np.zeros((n, 7)), make.rng.permutation(n).astype(np.intp), np.empty(n)
    drawn, expected = np.full((2, n), np.nan)
    for first in (True, False):
        values, target = make.real(3, len(rows)), make.real(len(rows), 3, extreme=1e300).T
        target[make.uniform(*target.shape) < 0.2] = make.choose(-np.inf, np.nan)
        if first:
            height[rows] = np.fmax(target[0], -np.inf)
        inside = target > height[rows]
        done = inside.any(axis=0)
        expected[rows[done]] = values[inside.argmax(axis=0), np.arange(len(rows))][done]
        left = slices.judge_slices(state, rows, values, target, first, drawn)
        np.testing.assert_equal(left, rows := rows[~done])
        np.testing.assert_equal(drawn, expected)
