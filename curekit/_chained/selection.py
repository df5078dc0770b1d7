"""Forward selection of blocks of terms, by score tests."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri

from .._core import Floats, Ints


def select_blocks(
    gradient: Floats, information: Floats, present: Ints, blocks: Sequence[Ints], room: int, level: Floats | float
) -> list[int]:
    """Return the blocks that improve a model at the significance `level`, the best first, up to `room` terms.

    `gradient` and `information` are those of every term, at the fit of the terms `present`. With several columns
    in `gradient`, they are independent responses that share the information.
    """
    if not blocks or room <= 0:
        return []
    gradient = gradient.reshape(len(gradient), -1)
    # A term that the others determine keeps a little information, so its statistic is near 0.
    information = information + np.diag(1e-7 * information.diagonal() + 1e-9)
    sizes = np.array([len(block) for block in blocks])
    critical = chdtri(sizes * gradient.shape[1], level)
    members, chosen = np.concatenate(blocks), list[int]()
    starts = np.cumsum(sizes) - sizes
    while True:
        if len(present):
            factor = lapack.dpotrf(information[np.ix_(present, present)])[0]
            across, own = (lapack.dtrtrs(factor, each[present], trans=1)[0] for each in (information, gradient))
            gradient, information = gradient - across.T @ own, information - across.T @ across
        single = (gradient[members] ** 2).sum(axis=1) / np.maximum(information.diagonal()[members], 1e-9)
        statistic = single[starts]
        for k in np.flatnonzero(sizes > 1).tolist():
            if k not in chosen:
                _, solved, failed = lapack.dposv(information.take(blocks[k], 0).take(blocks[k], 1), gradient[blocks[k]])
                statistic[k] = 0.0 if failed else np.vdot(gradient[blocks[k]], solved)
        surplus = np.where(sizes <= room, statistic - critical, 0.0)
        surplus[chosen] = 0.0
        best = int(np.argmax(surplus))
        if not surplus[best] > 0:
            return chosen
        chosen.append(best)
        present, room = blocks[best], room - sizes[best]


def select_by_least_squares(
    terms: Floats, gram: Floats, responses: Floats, present: Ints, blocks: Sequence[Ints], room: int, levels: Floats
) -> tuple[Ints, Floats]:
    """Return the terms `present` with the blocks that predict the responses, and the residuals. Rows are terms."""
    cross, left = terms @ responses.T, list(blocks)
    while True:  # each round has a smaller residual variance, and so sees finer detail
        own = gram[np.ix_(present, present)]
        fitted = np.zeros_like(cross)
        fitted[present] = np.linalg.solve(own + np.diag(1e-10 * own.diagonal() + 1e-9), cross[present])
        residuals = responses - fitted.T @ terms
        variance = (residuals**2).sum(axis=1) / max(terms.shape[1] - len(present), 1)
        found = select_blocks(cross / np.sqrt(variance + 1e-12), gram, present, left, room, levels)
        if not found:
            return present, residuals
        added = np.concatenate([left[k] for k in found])
        present, room = np.union1d(present, added), room - len(added)
        left, levels = [block for k, block in enumerate(left) if k not in found], np.delete(levels, found)
