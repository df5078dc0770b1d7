"""Natural splines and orthogonal polynomials, which are those of R's `ns` and `poly`."""

from collections.abc import Callable

import numpy as np

from .._core import Floats


def weighted_quantiles(x: Floats, weight: Floats, shares: Floats) -> Floats:
    """Return the usual interpolated quantiles of a sample in which each value counts `weight` times."""
    order = np.argsort(x)
    x, weight = x[order], weight[order]
    counts = np.cumsum(weight if (weight % 1 == 0).all() else weight / weight.mean())
    position = shares * (counts[-1] - 1)
    below, above = (x[np.searchsorted(counts, np.floor(position) + k, "right").clip(max=len(x) - 1)] for k in (0, 1))
    return np.asarray(below + position % 1 * (above - below))


def natural_spline(knots: Floats) -> Callable[[Floats], Floats]:
    """Return the basis, without a constant, of the cubic splines that are straight beyond the outer knots."""
    from scipy.interpolate import BSpline  # slow to import

    low, span = knots[0], knots[-1] - knots[0]
    padded = np.concatenate([np.zeros(3), (knots - low) / span, np.ones(3)])
    every = np.eye(len(padded) - 4)[:, 1:]
    bends = BSpline(padded, every, 3)([0.0, 1.0], nu=2)
    spline = BSpline(padded, every @ np.linalg.qr(bends.T, mode="complete")[0][:, 2:], 3)
    slopes = spline([0.0, 1.0], nu=1)

    def basis(x: Floats) -> Floats:
        x = (x - low) / span
        inside = np.clip(x, 0.0, 1.0)
        terms, beyond = spline(inside), x != inside
        terms[beyond] += (x - inside)[beyond, None] * slopes[(x[beyond] > 1).astype(np.intp)]
        return np.asarray(terms)

    return basis


def polynomial_constants(x: Floats, weight: Floats, degree: int) -> Floats:
    """Return the three-term recurrence of the polynomials that are orthonormal on a sample.

    They are the constant polynomial's value, then for each degree a centre and a norm.
    """
    constants = [1 / np.sqrt(weight.sum())]
    before, current, norm = np.zeros(len(x)), np.full(len(x), constants[0]), 0.0
    for _ in range(degree):
        centre = weight @ (x * current**2)
        following = (x - centre) * current - norm * before
        norm = np.sqrt(weight @ following**2)
        before, current = current, following / norm
        constants += [centre, norm]
    return np.array(constants)


def orthogonal_polynomials(x: Floats, constants: Floats) -> Floats:
    """Evaluate the polynomials of degree 1 and up, along a new last axis."""
    terms, last_norm = [np.zeros_like(x), np.full_like(x, constants[0])], 0.0
    for centre, norm in constants[1:].reshape(-1, 2):
        terms.append(((x - centre) * terms[-1] - last_norm * terms[-2]) / norm)
        last_norm = norm
    return np.stack(terms[2:], axis=-1)
