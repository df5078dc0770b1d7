"""Imputing visits on a transformed scale, and returning to the original one."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core import DataWarning, Floats, listing, warn

_CLIPPED_SHARE = 0.1
_WILD = 20


class Scale:
    """A transformer fitted to the observed values as one column. `visits` are on its scale."""

    def __init__(self, transformer: Any, visits: Floats) -> None:
        if not hasattr(transformer, "inverse_transform"):
            raise ValueError(
                "transformer must have an inverse_transform, as FunctionTransformer(np.log1p, np.expm1) has; got "
                f"{transformer!r}."
            )
        observed = ~np.isnan(visits)
        seen, self.visits = visits[observed], visits.copy()
        with np.errstate(all="ignore"):
            self.transformer = clone(transformer).fit(seen[:, None].copy())
            scaled = self._apply("transform", seen)
            if not np.isfinite(scaled).all():
                raise ValueError(
                    f"The transformer has no finite value for y = {listing(np.unique(seen[~np.isfinite(scaled)]))}; "
                    "choose another, such as log1p in place of log."
                )
            if not np.allclose(self._apply("inverse_transform", scaled), seen, rtol=1e-4, atol=1e-4 * seen.std()):
                raise ValueError("The transformer's inverse_transform does not undo its transform; supply the inverse.")
        span, self._observed = np.ptp(scaled), (seen.min(), seen.max())
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # the search goes out of range
            self._edges = self._edge(scaled.min(), -span), self._edge(scaled.max(), span)
        self.visits[observed] = scaled

    def transform(self, values: Floats) -> Floats:
        """Return more values on the transformer's scale."""
        return self._apply("transform", values)

    def _apply(self, method: str, values: Floats) -> Floats:
        return np.array(getattr(self.transformer, method)(values[:, None].copy()), dtype=float).ravel()

    def _try(self, method: str, values: Floats) -> Floats:
        """Apply a method, giving NaN from the first value on which it raises, as a step after a logarithm does."""
        try:
            return self._apply(method, values)
        except ValueError:
            if len(values) < 2:
                return np.full(len(values), np.nan)
        first, rest = np.array_split(values, 2)
        first = self._try(method, first)
        return np.append(first, np.full(len(rest), np.nan) if np.isnan(first[-1]) else self._try(method, rest))

    def _edge(self, start: float, span: float) -> tuple[float, bool]:
        """Return how far from `start`, toward `span`, the inverse is sound, and whether it then explodes."""
        points = start + span * np.append(0.0, np.geomspace(1e-3, 1e3, 200))
        low, high = self._observed
        inside = self._try("inverse_transform", np.array([start - span, start]))
        for _ in range(4):
            restored = self._try("inverse_transform", points)
            tame = ~(np.abs(restored - (low + high) / 2) > _WILD * (high - low))
            valid = np.isfinite(restored) & tame
            valid[1:] &= np.diff(restored) * (inside[1] - inside[0]) >= 0
            valid[valid] = np.abs(self._try("transform", restored[valid]) - points[valid]) <= 1e-6 * abs(span)
            if valid[1:].all():
                return float(points[-1]), False
            last = int(valid[1:].argmin())
            points, explodes = np.linspace(points[last], points[last + 1], 200), not tame[last + 1]
        return float(points[0]), explodes

    def restore(self, drawn: Floats) -> Floats:
        """Return draws on the original scale. Clipping at the edges keeps them in order."""
        if not drawn.size:
            return drawn
        (low, wild_below), (high, wild_above) = self._edges
        if (wild_below and drawn.min() < low) or (wild_above and drawn.max() > high):
            warn(
                f"The transformer's inverse takes some imputed values over {_WILD} times the observed range away. "
                "They were capped there, but still distort means; choose a milder transformer, or smaller shifts.",
                DataWarning,
            )
        clipped = np.clip(drawn, low, high)
        if (clipped != drawn).mean() > _CLIPPED_SHARE:
            warn(
                f"Over {_CLIPPED_SHARE:.0%} of the imputed values lie beyond the range that the transformer can "
                "invert, and were moved to its edge. Shifts are on the transformed scale; check their size, or "
                "choose another transformer.",
                DataWarning,
            )
        return self._apply("inverse_transform", clipped.ravel()).reshape(drawn.shape)
