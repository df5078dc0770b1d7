"""Logistic models of who has a value missing, given a latent variable (Beesley 2018, kernel 3.6).

The latent variable is subjects by parts: the random effects, or an indicator of each class but the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag, lapack

from .._core import Floats, Ints
from .._data import Design, Feature, Schema
from .._fitting import softplus, weak_prior
from .._kernels.missingness import CoefficientDraw, EvidenceDraw, Rows
from .._kernels.steps import Step, Steps
from .elliptical import Coefficients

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

    A row of `values` and `missing` is a subject. With `subject`, it belongs to that subject, who may have
    no row or, if the latent variable is continuous, one for each visit.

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
        self.name, self.missing, self._sign = name, np.ascontiguousarray(missing), 1 - 2 * missing
        self._by_subject = subject is None
        self.subject = np.arange(len(missing)) if subject is None else np.ascontiguousarray(subject)
        design = Design(schema, values, features, reserved=[part.name for part in parts], scale_indicators=False)
        blocks, maps, self.names = [design.matrix(values)], [design.to_user()], design.kept_names
        for part in parts:
            free = part.main and part.fixed is None
            design = Design(schema, values, part.moderators, intercept="" if free else None, scale_indicators=False)
            # Centring a moderator would add a main effect, so it is undone where there is none to estimate.
            blocks.append((design.matrix(values) + (not free) * design.center / design.scale) / part.unit)
            maps.append(design.to_user() / part.unit)
            self.names += [f"{part.name}:{term}" if term else part.name for term in design.kept_names]
        self.factors, self.to_user = np.asfortranarray(np.column_stack(blocks)), block_diag(*maps)
        self.part_of = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        self.units = 1 / self.to_user.diagonal()
        self.fixed = np.array([0.0, *(part.fixed or 0.0 for part in parts)])
        self.prior = weak_prior(len(self.names))
        self._of_part = np.eye(len(blocks))[self.part_of]

    def slopes(self, coefficients: Floats) -> Floats:
        """Return each row's log odds with a latent variable of zero, and then their slope in each part."""
        by_part = coefficients[:, None] * self._of_part
        by_part[0] += self.fixed  # the first factor is the intercept's column of ones
        return np.asarray(self.factors.dot(by_part))

    def rows(self, effects: Floats, to_latent: Floats) -> Rows:
        """Return the rows for the kernels. `to_latent` turns 1 and the `effects` into 1 and the latent variable."""
        return Rows(self.factors.T, self.part_of, self.fixed, self.missing, self.subject, effects, to_latent)

    def by_class(self, coefficients: Floats, shape: tuple[int, ...]) -> Floats:
        """Return each subject's log-likelihood under each class. `shape` is classes by subjects."""
        log_odds = self.slopes(coefficients).T.copy()
        log_odds[1:] += log_odds[0]
        if self._by_subject:
            return -softplus(log_odds * self._sign)
        log_likelihood = np.zeros(shape)
        log_likelihood[:, self.subject] = -softplus(log_odds * self._sign)
        return log_likelihood

    def _information(self, log_weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the classes' probabilities; roughly, the information's factor; and what the classes would add."""
        weight = np.exp(log_weight - log_weight.max(axis=0))
        weight /= weight.sum(axis=0)
        expected = (weight if self._by_subject else weight[:, self.subject]).T.take(self.part_of, axis=1)
        expected[:, self.part_of == 0] = 1.0
        matrix, variance = self.factors * expected, self.missing.var()
        upper = lapack.dpotrf(variance * (matrix.T @ matrix) + self.prior.ridge)[0]
        return weight, upper, variance * (matrix * (self.factors - matrix)).sum(axis=0)

    def creeps(self, log_weight: Floats) -> bool:
        """Tell whether most information on a latent term lies in the unknown classes, so that `draw` moves slowly."""
        _, upper, unknown = self._information(log_weight)
        return bool((unknown > 2 * upper.diagonal() ** 2).any())

    def wander(self, last: Coefficients, log_weight: Floats, rng: np.random.Generator) -> Coefficients:
        """Move the latent coefficients by Metropolis steps with the classes summed out.

        `log_weight` is all the other evidence on the classes, as classes by subjects.
        """
        latent, (weight, upper, _) = np.flatnonzero(self.part_of), self._information(log_weight)

        def log_posterior(x: Floats) -> float:
            joint = weight * np.exp(self.by_class(x, weight.shape))
            return float(np.log(joint.sum(axis=0) + 1e-300).sum() - self.prior(x))

        # The latent terms come last, so noise in the factor's last rows moves the others only to keep up with them.
        noise = np.zeros((len(upper), 4))
        noise[latent] = rng.standard_normal((len(latent), 4)) * np.array([2.0, 1.0, 2.0, 1.0]) / np.sqrt(len(latent))
        point, current = last.drawn, log_posterior(last.drawn)
        for step, drop in zip(lapack.dtrtrs(upper, noise)[0].T, rng.standard_exponential(4), strict=True):
            proposed = log_posterior(point + step)
            if proposed > current - drop:
                point, current = point + step, proposed
        return replace(last, drawn=point)


class Missingness:
    """The missingness models of one imputation, independent given their terms. With none, all is missing at random.

    With a discrete latent variable, `log_weight` roughly gives the evidence on it, as classes by subjects. It
    decides which models are worth the cost of `wander`.
    """

    def __init__(self, models: Sequence[MissingnessModel], log_weight: Floats | None = None) -> None:
        self.models = list(models)
        self.creeping = [k for k, model in enumerate(models) if log_weight is not None and model.creeps(log_weight)]
        self.labels = [(model.name, term) for model in models for term in model.names]
        self.monitored = [f"missingness[{name}]/{term}" for name, term in self.labels]

    def coefficient_steps(self, draws: Draws, effects: Floats, to_latent: Floats) -> list[Step]:
        """Return the steps that do `draw` in place. The last two arguments are those of `MissingnessModel.rows`."""
        return [
            CoefficientDraw(model.rows(effects, to_latent), model.prior.ridge.diagonal().copy(), draw.drawn, draw.mode)
            for model, draw in zip(self.models, draws, strict=True)
        ]

    def draw(self, last: Draws | None, latent: Floats, rng: np.random.Generator) -> Draws:
        """Draw every model's coefficients, given the latent variable."""
        if last is None:
            draws = tuple(
                Coefficients(np.full(len(own.names), np.nan), np.zeros(len(own.names))) for own in self.models
            )
        else:
            draws = tuple(Coefficients(own.drawn.copy(), own.mode.copy()) for own in last)
        Steps(self.coefficient_steps(draws, latent, np.eye(1 + latent.shape[1]))).run(rng)
        return draws

    def wander(self, draws: Draws, log_weight: Floats, rng: np.random.Generator) -> Draws:
        """Move the coefficients with the classes summed out, which must then be drawn again before they are used.

        `log_weight` is what the outcome and the covariates say, as classes by subjects.
        """
        moved = list(draws)
        for k in self.creeping:
            others = (model.by_class(moved[m].drawn, log_weight.shape) for m, model in enumerate(self.models) if m != k)
            moved[k] = self.models[k].wander(moved[k], sum(others, log_weight), rng)
        return tuple(moved)

    def by_class(self, draws: Draws, shape: tuple[int, int]) -> Floats:
        """Return the log-likelihood of the missingness under each class, as classes by subjects."""
        each = (model.by_class(draw.drawn, shape) for model, draw in zip(self.models, draws, strict=True))
        return sum(each, np.zeros(shape))

    def evidence_steps(self, draws: Draws, effects: Floats, to_latent: Floats, evidence: Floats) -> list[Step]:
        """Return the steps that set `evidence` as `normal_evidence` does."""
        return [
            EvidenceDraw(model.rows(effects, to_latent), draw.drawn, evidence, model is self.models[0])
            for model, draw in zip(self.models, draws, strict=True)
        ]

    def normal_evidence(
        self, draws: Draws, effects: Floats, to_latent: Floats, rng: np.random.Generator
    ) -> Floats | None:
        """Draw a Pólya–Gamma variable for each row, given which the likelihood is normal in continuous effects.

        `to_latent` turns 1 and the two standardised `effects` into 1 and the latent variable. Returns that
        likelihood for each subject, in the form of the kernels in `mixed`, or None without any model.
        """
        if not self.models:
            return None
        evidence = np.empty((len(effects), 5))
        Steps(self.evidence_steps(draws, effects, to_latent, evidence)).run(rng)
        return evidence

    def monitor(self, draws: Draws) -> list[Floats]:
        """Return the coefficients in `labels`, in the user's units."""
        return [model.to_user.dot(draw.drawn) for model, draw in zip(self.models, draws, strict=True)]


@dataclass(frozen=True)
class Completion:
    """What a stream leaves besides its covariates: the latent variable, and the missing cells of y row by row."""

    latent: np.ndarray
    outcomes: Floats
