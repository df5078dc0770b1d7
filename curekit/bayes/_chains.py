"""Running Markov chains through joblib."""

from copy import deepcopy
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._core import Seed, check_count, progress_bar, run_tasks, spawn_generators

Draws: TypeAlias = dict[str, np.ndarray]

N_BLOCKS = 10
"""A chain always draws in this many blocks, so that showing progress between them does not change its draws."""


class Sampler(Protocol):
    """The data and the prior. Chains share it, so it must not change; all that does is in a picklable state."""

    def warm_up(self, rng: np.random.Generator, count: int) -> Any:
        """Start a chain from a dispersed point, tune it for `count` iterations, and return its state."""

    def draw(self, state: Any, rng: np.random.Generator, count: int) -> Draws:
        """Advance `state` in place, and return arrays whose first axis is the `count` draws."""


def run_chains(
    sampler: Sampler,
    *,
    n_chains: int,
    n_draws: int,
    n_warmup: int,
    n_jobs: int | None,
    random_state: Seed,
    verbose: int | str,
) -> Draws:
    """Return what the sampler draws, as arrays of chains by draws."""
    n_chains, n_warmup = check_count("n_chains", n_chains), check_count("n_warmup", n_warmup, 0)
    blocks = [len(block) for block in np.array_split(range(check_count("n_draws", n_draws, 4)), N_BLOCKS) if len(block)]

    chains: list[tuple[Any, np.random.Generator]] = [(None, rng) for rng in spawn_generators(random_state, n_chains)]
    drawn: list[list[Draws]] = [[] for _ in chains]
    with progress_bar(verbose, n_chains * (n_warmup + n_draws), "Sampling", "draw") as bar:
        rounds = [blocks] if bar.disable else [[], *([block] for block in blocks)]
        for number, counts in enumerate(rounds):
            size = sum(counts) + (0 if number else n_warmup)
            results = run_tasks(
                _advance,
                sampler,
                [(*chain, n_warmup, counts) for chain in chains],
                n_jobs=n_jobs,
                label="chain",
                on_done=lambda finished, size=size: bar.update(finished * size),  # type: ignore[misc]
            )
            chains = [(state, rng) for state, rng, _ in results]
            for own, (*_, new) in zip(drawn, results, strict=True):
                own += new
    return {name: np.stack([np.concatenate([block[name] for block in own]) for own in drawn]) for name in drawn[0][0]}


def _advance(
    sampler: Sampler, task: tuple[Any, np.random.Generator, int, list[int]]
) -> tuple[Any, np.random.Generator, list[Draws]]:
    state, rng, n_warmup, counts = deepcopy(task)  # a cluster may run a task twice
    if state is None:
        state = sampler.warm_up(rng, n_warmup)
    return state, rng, [sampler.draw(state, rng, count) for count in counts]
