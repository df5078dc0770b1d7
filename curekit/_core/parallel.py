"""Independent random streams, and running them through joblib."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import pairwise
from numbers import Integral
from threading import Event, Lock
from typing import Any, TypeVar

import joblib
import numpy as np
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .memory import keep_freed_memory
from .typing import Seed
from .warnings import Notice, collect_warnings, warn_once_each

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
Done = tuple[list[Any], list[Notice]]

# Seconds before an automatic progress bar appears.
_PATIENCE = 2.0


def entropy_of(random_state: Seed) -> Any:
    """Return a seed that gives the same generators every time. None draws it from numpy's global state."""
    if random_state is None:
        return np.random.randint(2**31, size=4)  # noqa: NPY002
    if isinstance(random_state, np.random.RandomState):
        return random_state.randint(2**31, size=4)
    if isinstance(random_state, np.random.Generator):
        return random_state.integers(2**31, size=4)
    return random_state.generate_state(4) if isinstance(random_state, np.random.SeedSequence) else random_state


def spawn_generators(random_state: Seed, count: int) -> list[np.random.Generator]:
    """Return independent generators. The first ones are the same whatever `count` is."""
    try:
        root = np.random.SeedSequence(entropy_of(random_state))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"random_state must be None, a whole number from 0 or a numpy generator; got {random_state!r}."
        ) from error
    return [np.random.default_rng(child) for child in root.spawn(count)]


def progress_bar(verbose: int | str, total: int | None, description: str, unit: str) -> tqdm:
    """Return a progress bar. Under "auto" it shows only where somebody watches, once the wait is noticeable."""
    if not isinstance(verbose, str):
        return tqdm(total=total, desc=description, unit=unit, disable=not verbose)
    if verbose != "auto":
        raise ValueError(f"verbose must be 'auto', True or False; got {verbose!r}.")
    watched = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    hidden = not watched or _in_worker.get() or bool(get_active_backend()[0].nesting_level)
    return tqdm(total=total, desc=description, unit=unit, disable=hidden, delay=_PATIENCE, leave=False)


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    label: str,
    on_done: Callable[[int], Any] | None = None,
    first: int = 0,
    thread_safe: bool = True,
) -> list[Result]:
    """Return `[function(shared, item) for item in items]`, computed through joblib.

    Threads are the default if the work is `thread_safe`. They share `shared`, which `function` must not change. Under a
    backend of processes the items travel in one batch a worker, so it is sent once to each. BLAS runs on one thread
    throughout, so the results do not depend on `n_jobs` or the backend. Each distinct curekit warning is repeated once
    in the caller, and an error names its item by `label` and number, from `first`. `on_done` hears how many more items
    have finished.
    """
    n_workers = min(_count_workers(n_jobs), len(items))
    results: list[Result] = []
    notices: list[Notice] = []
    numbered = list(enumerate(items, first))
    with _ONE_BLAS_THREAD, ExitStack() as stack:
        singles = [_Batch(function, shared, [pair], label) for pair in numbered]
        if n_workers <= 1:
            batches: Any = (batch.run() for batch in singles)
        elif isinstance(get_active_backend(prefer="threads" if thread_safe else None)[0], ThreadingBackend):
            # Threads that each change the filters for a while can restore them out of turn, and leave one behind.
            stack.enter_context(warnings.catch_warnings())
            batches = stack.enter_context(_in_threads(singles, n_workers))
        else:
            edges = np.linspace(0, len(items), n_workers + 1).astype(int)
            batches = Parallel(n_jobs=n_jobs, batch_size=1)(
                delayed(_run_in_worker)(_Batch(function, shared, numbered[start:stop], label))
                for start, stop in pairwise(edges)
            )
        for batch_results, batch_notices in batches:
            results += batch_results
            notices += batch_notices
            if on_done is not None:
                on_done(len(batch_results))
    warn_once_each(notices)
    return results


@contextmanager
def _in_threads(batches: list["_Batch"], n_workers: int) -> Iterator[Iterator[Done]]:
    """Start the batches, and give their results in order. Leaving the block abandons any that are left.

    The results come through futures, since joblib looks for them only a hundred times a second. And scikit-learn's
    wrapper is not used, since it would reset the warning filters in every thread.
    """
    config, abandoned, futures = get_config(), Event(), [Future[Done]() for _ in batches]

    def run(batch: _Batch, future: Future[Done]) -> None:
        _abandoned.set(abandoned)
        try:
            checkpoint()
            with config_context(**config):
                future.set_result(_run_in_worker(batch))
        except BaseException as error:
            future.set_exception(error)

    parallel = joblib.Parallel(n_workers, prefer="threads", return_as="generator", pre_dispatch="all", batch_size=1)
    running = parallel(map(joblib.delayed(run), batches, futures))
    try:
        yield map(_awaited, futures)
    finally:
        abandoned.set()
        with suppress(_AbandonedError):
            running.throw(_AbandonedError())


def _awaited(future: Future[Done]) -> Done:
    while not wait([future], 0.2).done:  # on Windows, Ctrl-C cannot end a wait
        pass
    return future.result()


def checkpoint() -> None:
    """Let Ctrl-C be heard, and end a task whose job has been abandoned. A long task calls this now and then."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise _AbandonedError


class _AbandonedError(Exception):
    """Ends a thread's task. Nobody sees it, since the caller has already left with the error that caused it."""


def _count_workers(n_jobs: int | None) -> int:
    """Return 1 inside a worker, whose siblings already fill the cores."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of workers, or -1 for every core; got {n_jobs!r}.")
    # Dask takes no notice of n_jobs, and does not count its nesting.
    if n_jobs == 1 or _in_worker.get() or get_active_backend()[0].nesting_level:
        return 1
    return joblib.effective_n_jobs(n_jobs)


class _OneBlasThread:
    """Limits BLAS from when the first thread enters until the last leaves, since the limit is the whole process's."""

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._pools: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._pools = self._pools or ThreadpoolController()
                self._limit = self._pools.limit(limits=1, user_api="blas")
                self._release()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()
                self._release()

    def _release(self) -> None:
        # From threadpoolctl 3.8, a thread that sets OpenBLAS's limit shuts out all others until it leaves a `with`.
        with self._pools.limit(limits=None):
            pass


_ONE_BLAS_THREAD = _OneBlasThread()
_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)
_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


class _Batch:
    """Some items with all that they need.

    As one opaque object, Dask neither searches it nor scatters its arrays. Scattered data would be lost with
    their worker, whereas the scheduler can send a task again.
    """

    def __init__(
        self, function: Callable[[Any, Any], Any], shared: Any, numbered: Sequence[tuple[int, Any]], label: str
    ) -> None:
        self.function, self.shared, self.numbered, self.label = function, shared, numbered, label

    def run(self) -> Done:
        results = []
        with collect_warnings() as notices:
            for number, item in self.numbered:
                try:
                    results.append(self.function(self.shared, item))
                except Exception as error:
                    if error.args and isinstance(error.args[0], str):
                        error.args = (f"{error.args[0]} (In {self.label} {number}.)", *error.args[1:])
                    else:
                        error.add_note(f"In {self.label} {number}.")
                    raise
        return results, notices


def _run_in_worker(batch: _Batch) -> Done:
    keep_freed_memory()
    token = _in_worker.set(True)
    try:
        with _ONE_BLAS_THREAD:
            return batch.run()
    finally:
        _in_worker.reset(token)
