"""A column's observed values, cut into bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._core import Bools, Floats, Ints

# The outermost bins hold at least this many values.
_IN_TAIL = 4
_MOST_MASSES = 6


@dataclass(frozen=True)
class Bins:
    """Bin k holds `donors[starts[k] : starts[k + 1]]`, which are sorted. With no `starts`, each holds one value."""

    donors: Floats
    starts: Ints | None = None

    def __len__(self) -> int:
        return len(self.donors) if self.starts is None else len(self.starts) - 1

    @cached_property
    def cuts(self) -> Floats:
        """The least value of each bin but the first."""
        return np.ascontiguousarray(self.donors[1:] if self.starts is None else self.donors[self.starts[1:-1]])

    def of(self, x: Floats) -> Ints:
        """Return the bin of each value."""
        return np.searchsorted(self.cuts, x, "right")

    def at(self, bins: Ints, share: Floats) -> Floats:
        """Return the value that lies this share, below 1, of the way through each bin."""
        if self.starts is None:
            return self.donors[bins]
        return self.donors[self.starts[bins] + (share * np.diff(self.starts)[bins]).astype(np.intp)]


def point_masses(counts: Ints) -> Bools:
    """Mark the distinct values, given their counts, that are far more common than their neighbours."""
    masses = np.zeros(len(counts), dtype=bool)
    for k in np.argsort(-counts, kind="stable")[:_MOST_MASSES]:
        if counts[k] >= max(0.02 * counts.sum(), 4) and len(counts) > 2:
            # The nearest on each side, or at an end the nearest two, which show the trend.
            near = counts[[k - 1, k + 1]] if 0 < k < len(counts) - 1 else counts[1:3] if k == 0 else counts[-3:-1]
            masses[k] = counts[k] > 1.5 * near.max() + 3 * np.sqrt(near.max())
    return masses


def normal_scores(counts: Ints) -> Floats:
    """Return the mean of a standard normal over each of a sequence of shares, given as counts."""
    density = np.exp(-0.5 * ndtri(np.concatenate([[0], np.cumsum(counts)]) / counts.sum()) ** 2)
    return np.asarray(-np.diff(density) / np.sqrt(2 * np.pi) * counts.sum() / counts)


def normal_cuts(total: int, width: float) -> Floats:
    """Return the ranks, in a sample of `total`, that lie `width` apart in normal scores."""
    reach = -ndtri(min(max(_IN_TAIL / total, 2e-4), 0.25))
    return np.asarray(total * ndtr(np.linspace(-reach, reach, int(min(2 * reach / width + 1, max(total / 10, 3))))))


def cut_into_bins(distinct: Floats, counts: Ints, width: float) -> Bins:
    """Return bins that are `width` wide in normal scores, with one of its own for each point mass."""
    total = int(counts.sum())
    cuts, firsts = normal_cuts(total, width), np.arange(len(distinct))
    if len(distinct) > len(cuts) + 1 or len(distinct) > 2 + total / 10:
        middles, masses = np.cumsum(counts) - counts / 2, np.flatnonzero(point_masses(counts))
        firsts = np.searchsorted(middles, cuts)
        firsts = np.unique(np.concatenate([[0], firsts, masses, masses + 1]))
        firsts = firsts[firsts < len(distinct)]
    if len(firsts) == len(distinct):
        return Bins(distinct)
    return Bins(np.repeat(distinct, counts), np.append((np.cumsum(counts) - counts)[firsts], total))
