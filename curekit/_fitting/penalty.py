"""The elastic-net penalty, and the step that maximises a penalised quadratic."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats


@dataclass(frozen=True)
class Penalty:
    """sum(lasso * |x|) + x @ ridge @ x / 2, subtracted from a log-likelihood.

    `ridge` is a matrix, so it also expresses a normal prior, or shrinkage of coefficients toward each other.
    """

    ridge: Floats
    lasso: Floats | None = None

    @property
    def is_diagonal(self) -> bool:
        """Whether this is a ridge on each coefficient by itself, and nothing else."""
        return self.lasso is None and bool(np.count_nonzero(self.ridge) == np.count_nonzero(self.ridge.diagonal()))

    def __call__(self, x: Floats) -> float:
        value = 0.5 * x.dot(self.ridge.dot(x))
        return float(value if self.lasso is None else value + self.lasso @ np.abs(x))


def weak_prior(size: int, intercepts: int | slice | None = 0) -> Penalty:
    """Return the normal prior that keeps the draws of an imputation model finite under separation.

    Its standard deviation is 5 for a coefficient, which is per standard deviation of a number or per
    level of a factor, and 20 for an intercept.
    """
    ridge = np.zeros((size, size))
    precision = ridge.ravel()[:: size + 1]
    precision[:] = 1 / 5.0**2
    if intercepts is not None:
        precision[intercepts] = 1 / 20.0**2
    return Penalty(ridge)


def lasso_step(x: Floats, gradient: Floats, information: Floats, lasso: Floats) -> Floats:
    """Maximise gradient @ step - step @ information @ step / 2 - lasso @ |x + step|.

    Coordinate descent finds the signs; a linear solve on the non-zero terms then gives the exact
    answer. `information` must be positive definite.
    """
    target = gradient + information @ x
    new, slope = x.copy(), gradient.copy()
    diagonal = information.diagonal()
    for _ in range(1000):
        gain = 0.0
        for j in range(len(x)):
            pull = slope[j] + diagonal[j] * new[j]
            value = np.copysign(max(abs(pull) - lasso[j], 0.0), pull) / diagonal[j] + 0.0
            if value != new[j]:
                slope -= information[j] * (value - new[j])
                gain += diagonal[j] * (value - new[j]) ** 2
                new[j] = value
        active = (new != 0) | (lasso == 0)
        exact = np.zeros(len(x))
        exact[active] = np.linalg.solve(information[np.ix_(active, active)], (target - lasso * np.sign(new))[active])
        signs_hold = ((np.sign(exact) == np.sign(new)) | (lasso == 0)).all()
        if signs_hold and (np.abs(target - information @ exact) <= lasso)[~active].all():
            return exact - x
        if gain < 1e-14:
            break
    return new - x
