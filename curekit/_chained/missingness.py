"""Logistic models of who has a value missing, given a latent variable (Beesley 2018, kernel 3.6).

The latent variable is subjects by parts: the random effects, or an indicator of each class but the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag, lapack

from .._core.design import Design
from .._core.glm import logistic_objective, softplus
from .._core.penalty import weak_prior
from .._core.table import Schema
from .._core.terms import Feature
from .._core.typing import Floats, Ints
from .._kernels.polya_gamma import draw_polya_gamma
from .elliptical import Coefficients, draw_coefficients, first_coefficients

Draws: TypeAlias = tuple[Coefficients, ...]
"""The coefficients of each model."""


@dataclass(frozen=True)
class Part:
    """One part of the latent variable in one model.

    `unit` is about its standard deviation. `main` says whether it has a term of its own, and `fixed` is
    that term's coefficient if it is not to be estimated. `moderators` are the features that multiply it.
    """

    name: str
    unit: float
    main: bool
    fixed: float | None
    moderators: Sequence[Feature]


class MissingnessModel:
    """The log odds that one variable is missing, which are linear in the latent variable.

    A row of `values` and `missing` is a subject. With `subject`, it is one of that subject's visits.

    Attributes
    ----------
    names : the terms, without fixed ones
    part_of : for each term, 0 if it is free of the latent variable, and otherwise 1 + the position of its part
    units : how many of the user's units make one standardised unit of each term
    """

    def __init__(
        self,
        name: str,
        schema: Schema,
        values: Floats,
        missing: Floats,
        features: Sequence[Feature],
        parts: Sequence[Part],
        subject: Ints | None = None,
    ) -> None:
        self.name, self.missing, self.subject = name, missing, subject
        design = Design(schema, values, features, reserved=[part.name for part in parts], scale_indicators=False)
        blocks, maps, self.names = [design.matrix(values)], [design.to_user()], design.kept_names
        for part in parts:
            free = part.main and part.fixed is None
            design = Design(schema, values, part.moderators, intercept="" if free else None, scale_indicators=False)
            # Centring a moderator would add a main effect, so it is undone where there is none to estimate.
            blocks.append((design.matrix(values) + (not free) * design.center / design.scale) / part.unit)
            maps.append(design.to_user() / part.unit)
            self.names += [f"{part.name}:{term}" if term else part.name for term in design.kept_names]
        self.factors, self.to_user = np.column_stack(blocks), block_diag(*maps)
        self.part_of = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        self.units = 1 / self.to_user.diagonal()
        self.fixed = np.array([0.0, *(part.fixed or 0.0 for part in parts)])
        self.prior = weak_prior(len(self.names))
        self._of_part = np.eye(len(blocks))[self.part_of]

    def slopes(self, coefficients: Floats) -> Floats:
        """Return each row's log odds with a latent variable of zero, and then their slope in each part."""
        return self.factors @ (coefficients[:, None] * self._of_part) + self.fixed

    def own(self, by_subject: Floats) -> Floats:
        """Return what belongs to the subject of each row."""
        return by_subject if self.subject is None else by_subject.take(self.subject, axis=0)

    def draw(self, last: Coefficients | None, extended: Floats, rng: np.random.Generator) -> Coefficients:
        """Draw the coefficients given the latent variable, which `extended` holds after a column of ones."""
        latent = self.own(extended)
        matrix = self.factors * latent.take(self.part_of, axis=1)
        objective = logistic_objective(matrix, self.missing, offset=latent @ self.fixed)
        last = last or first_coefficients(objective, np.zeros(len(self.names)), self.prior)
        return draw_coefficients(objective, last, self.prior, rng)

    def by_class(self, coefficients: Floats) -> Floats:
        """Return each subject's log-likelihood under each class, as classes by subjects."""
        log_odds = self.slopes(coefficients).T.copy()
        log_odds[1:] += log_odds[0]
        return -softplus(log_odds * (1 - 2 * self.missing))

    def wander(self, last: Coefficients, log_weight: Floats, rng: np.random.Generator) -> Coefficients:
        """Move the latent coefficients by Metropolis steps with the classes summed out.

        Where the data say little about a subject's class, draws given the classes would only creep.
        `log_weight` is all the other evidence on the classes, as classes by subjects.
        """
        latent = np.flatnonzero(self.part_of)
        if not latent.size:
            return last
        weight = np.exp(log_weight - log_weight.max(axis=0))
        weight /= weight.sum(axis=0)
        expected = weight.T.take(self.part_of, axis=1)
        expected[:, self.part_of == 0] = 1.0
        matrix, share = self.factors * expected, self.missing.mean()
        information = share * (1 - share) * (matrix.T @ matrix) + self.prior.ridge
        # The latent terms come last, so noise in the factor's last rows moves the others only to keep up with them.
        upper = lapack.dpotrf(information)[0]
        unknown = share * (1 - share) * (self.factors**2 * expected * (1 - expected)).sum(axis=0)
        if (unknown < 2 * upper.diagonal() ** 2).all():
            return last

        def log_posterior(x: Floats) -> float:
            return float(np.log((weight * np.exp(self.by_class(x))).sum(axis=0) + 1e-300).sum() - self.prior(x))

        noise = np.zeros((len(upper), 4))
        noise[latent] = rng.standard_normal((len(latent), 4)) * np.array([2.0, 1.0, 2.0, 1.0]) / np.sqrt(len(latent))
        point, current = last.drawn, log_posterior(last.drawn)
        for step, drop in zip(lapack.dtrtrs(upper, noise)[0].T, rng.standard_exponential(4), strict=True):
            proposed = log_posterior(point + step)
            if proposed > current - drop:
                point, current = point + step, proposed
        return replace(last, drawn=point)


class Missingness:
    """The missingness models of one imputation, independent given their terms. With none, all is missing at random."""

    def __init__(self, models: Sequence[MissingnessModel]) -> None:
        self.models = list(models)
        self.labels = [(model.name, term) for model in models for term in model.names]
        self.monitored = [f"missingness[{name}]/{term}" for name, term in self.labels]

    def draw(self, last: Draws | None, latent: Floats, rng: np.random.Generator) -> Draws:
        """Draw every model's coefficients, given the latent variable."""
        if not self.models:
            return ()
        extended = np.ones((len(latent), latent.shape[1] + 1))
        extended[:, 1:] = latent
        return tuple(model.draw(None if last is None else last[k], extended, rng) for k, model in enumerate(self.models))

    def class_evidence(self, draws: Draws, log_weight: Floats, rng: np.random.Generator) -> tuple[Draws, Floats]:
        """Move the coefficients, and return them with the log-likelihood of the missingness under each class.

        `log_weight` is what the outcome and the covariates say, as classes by subjects. The classes must be
        drawn again before they are next used.
        """
        moved = list(draws)
        each = [0.0, *(model.by_class(draw.drawn) for model, draw in zip(self.models[1:], draws[1:], strict=True))]
        total = sum(each, np.zeros(log_weight.shape))
        for k, model in enumerate(self.models):
            total -= each[k]
            moved[k] = model.wander(draws[k], log_weight + total, rng)
            total += model.by_class(moved[k].drawn)
        return tuple(moved), total

    def by_class(self, draws: Draws, shape: tuple[int, int]) -> Floats:
        """Return the log-likelihood of the missingness under each class, as classes by subjects."""
        each = (model.by_class(draw.drawn) for model, draw in zip(self.models, draws, strict=True))
        return sum(each, np.zeros(shape))

    def normal_evidence(self, draws: Draws, latent: Floats, to_latent: Floats, rng: np.random.Generator) -> Floats | None:
        """Draw a Pólya–Gamma variable for each row, given which the likelihood is normal in continuous effects.

        `to_latent` turns the two standardised effects into `latent`. Returns that likelihood for each subject,
        in the form of the kernels in `mixed`, or None without any model.
        """
        if not self.models:
            return None
        evidence = np.zeros((5, len(latent)))
        for model, draw in zip(self.models, draws, strict=True):
            slopes = model.slopes(draw.drawn)
            base, by_part = slopes[:, 0], slopes[:, 1:]
            log_odds = base + np.einsum("ik,ik->i", by_part, model.own(latent))
            weight = draw_polya_gamma(log_odds, int(rng.integers(2**63)))
            level, slope = to_latent.T @ by_part.T
            pull, weighted = model.missing - 0.5 - weight * base, weight * level
            rows = weighted * level, weighted * slope, weight * slope * slope, pull * level, pull * slope
            for total, row in zip(evidence, rows, strict=True):
                total += row if model.subject is None else np.bincount(model.subject, row, len(latent))
        return evidence.T.copy()

    def monitor(self, draws: Draws) -> list[Floats]:
        """Return the coefficients in `labels`, in the user's units."""
        return [model.to_user @ draw.drawn for model, draw in zip(self.models, draws, strict=True)]


@dataclass(frozen=True)
class Completion:
    """What a stream leaves besides its covariates: the latent variable, and the missing cells of y row by row."""

    latent: np.ndarray
    outcomes: Floats
