"""Independent random streams, and running them through joblib."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from .typing import Seed
from .warnings import Notice, collect_warnings, warn_once_each

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def spawn_generators(random_state: Seed, count: int) -> list[np.random.Generator]:
    """Return independent generators. The first ones are the same whatever `count` is."""
    entropy: Any = random_state
    if isinstance(random_state, np.random.RandomState):
        entropy = random_state.randint(2**31, size=4)
    elif isinstance(random_state, np.random.Generator):
        entropy = random_state.integers(2**31, size=4)
    elif isinstance(random_state, np.random.SeedSequence):
        entropy = random_state.generate_state(4)
    try:
        root = np.random.SeedSequence(entropy)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"random_state must be None, a whole number from 0 or a numpy generator; got {random_state!r}."
        ) from error
    return [np.random.default_rng(child) for child in root.spawn(count)]


def progress_bar(verbose: int | bool, total: int | None, description: str, unit: str) -> tqdm:
    """Return a progress bar that shows only under `verbose`."""
    return tqdm(total=total, desc=description, unit=unit, disable=not verbose)


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    label: str,
    on_done: Callable[[int], Any] | None = None,
) -> list[Result]:
    """Return `[function(shared, item) for item in items]`, computed through joblib.

    The items travel in one batch a worker, so `shared` is sent once to each. BLAS runs on one thread
    throughout, so the results do not depend on `n_jobs` or the backend. Each distinct curekit warning is
    repeated once in the caller, and an error names its item by `label` and number. `on_done` hears how
    many more items have finished. `function` must not change `shared`, which threads have in common.
    """
    n_workers = min(effective_n_jobs(n_jobs), len(items))
    results: list[Result] = []
    notices: list[Notice] = []
    numbered = list(enumerate(items))
    with _thread_pools().limit(limits=1, user_api="blas"):
        if n_workers <= 1:
            batches: Any = (_run_batch(function, shared, [pair], label) for pair in numbered)
        else:
            edges = np.linspace(0, len(items), n_workers + 1).astype(int)
            batches = Parallel(n_jobs=n_jobs, batch_size=1)(
                delayed(_run_in_worker)(function, shared, numbered[start:stop], label)
                for start, stop in zip(edges[:-1], edges[1:], strict=True)  # noqa: RUF007
            )
        for batch_results, batch_notices in batches:
            results += batch_results
            notices += batch_notices
            if on_done is not None:
                on_done(len(batch_results))
    warn_once_each(notices)
    return results


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run_in_worker(*arguments: Any) -> tuple[list[Any], list[Notice]]:
    # glibc keeps freed memory for reuse up to the largest block yet freed, to at most 32 MB. A new process
    # would otherwise hand each sweep's arrays back to the system, and fault them in again.
    np.empty(31 << 20, dtype=np.uint8)
    with _thread_pools().limit(limits=1, user_api="blas"):
        return _run_batch(*arguments)


def _run_batch(
    function: Callable[[Shared, Item], Result], shared: Shared, numbered: Sequence[tuple[int, Item]], label: str
) -> tuple[list[Result], list[Notice]]:
    results = []
    with collect_warnings() as notices:
        for number, item in numbered:
            try:
                results.append(function(shared, item))
            except Exception as error:
                if error.args and isinstance(error.args[0], str):
                    error.args = (f"{error.args[0]} (In {label} {number}.)", *error.args[1:])
                else:
                    error.add_note(f"In {label} {number}.")
                raise
    return results, notices
