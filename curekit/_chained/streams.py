"""Running one stream for each imputation until they converge."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core import (
    ConvergenceWarning,
    DataWarning,
    Floats,
    Ints,
    Seed,
    check_count,
    listing,
    progress_bar,
    run_tasks,
    spawn_generators,
    warn,
)
from .._kernels.steps import Steps
from .convergence import MIN_SWEEPS, Diagnosis, Watch, diagnose, rhat
from .family import Family
from .incomplete import Incomplete
from .separation import warn_of_nearly_empty, warn_of_perfect_prediction
from .sweep import Sweeper

_CHECKPOINTS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
# Convergence cannot be judged from fewer streams, so `max_iter="auto"` runs spare ones.
FEW_STREAMS = 4


@dataclass(frozen=True)
class Imputations:
    """The outcome of `run_streams`. Only the missing cells are stored.

    `rows` are the caller's row numbers of each incomplete column's cells, and `cells` their values,
    imputations by cells. `results` holds each stream's `Family.result`, and `unsettled` names what had not
    converged. `ends` are the first few streams, from which more sweeps can start.
    """

    rows: dict[int, Ints]
    cells: dict[int, Floats]
    results: list[Any]
    trace: pd.DataFrame
    rhat: pd.Series
    n_iter: int
    converged: bool
    unsettled: tuple[str, ...] = ()
    ends: tuple["Stream", ...] = ()

    def of(self, imputation: int) -> dict[int, tuple[Ints, Floats]]:
        """Return one imputation's cells, as `Schema.fill` takes them."""
        return {column: (rows, self.cells[column][imputation]) for column, rows in self.rows.items()}


@dataclass(frozen=True)
class Stream:
    """Where one stream has got to."""

    rng: np.random.Generator
    state: Any = None
    cells: dict[int, Floats] | None = None
    modes: dict[int, Any] = field(default_factory=dict)


def run_streams(
    table: Incomplete,
    family: Family[Any],
    *,
    n_imputations: int,
    max_iter: int | str,
    n_jobs: int | None,
    random_state: Seed,
    verbose: int | str = False,
    pilot: bool = False,
) -> Imputations:
    """Impute, for `max_iter` sweeps or, with "auto", until the streams converge. Warns if they have not.

    A `pilot` runs only the first few streams. It serves prediction, so it stops unless they clearly have not converged.
    """
    n_imputations = min(check_count("n_imputations", n_imputations), FEW_STREAMS if pilot else np.iinfo(int).max)
    automatic = isinstance(max_iter, str) and max_iter == "auto"
    checkpoints = _checkpoints(table, family) if automatic else (check_count("max_iter, unless 'auto',", max_iter),)
    iterative = family.has_state or len(table.missing) > 1
    if automatic and not iterative:
        checkpoints = (1,)
    n_streams = max(n_imputations, FEW_STREAMS) if automatic and iterative else n_imputations
    streams = [Stream(rng) for rng in spawn_generators(random_state, n_streams)]
    if not table.missing and not family.needs_sweeps:
        return Imputations(
            {},
            {},
            [None] * n_imputations,
            _frame(np.empty((0, 0, 0)), []),
            pd.Series([], dtype=float, name="rhat"),
            0,
            True,
        )

    warn_of_nearly_empty(table)
    warn_of_perfect_prediction(table)
    watch = Watch(table, family.outcome_summary)
    names = [*family.monitored, *(f"imputed/{table.schema.names[column]}" for column in table.missing)]
    # Where latent variables or outcomes are imputed too, the family's own quantities bear on the result.
    own = list(range(len(family.monitored))) if family.needs_sweeps else []
    judged, every = [*own, *range(len(names), len(names) + len(watch.names))], [*names, *watch.names]
    trace = np.empty((n_streams, 0, len(every)))
    with progress_bar(verbose, n_streams * checkpoints[0], "Imputing", "sweep") as bar:
        for checkpoint in checkpoints:
            n_sweeps = checkpoint - trace.shape[1]
            bar.total = n_streams * checkpoint
            advanced = run_tasks(
                _advance,
                (table, family, watch, n_sweeps),
                streams,
                n_jobs=n_jobs,
                label="imputation stream",
                on_done=lambda count, n_sweeps=n_sweeps: bar.update(count * n_sweeps),  # type: ignore[misc]
            )
            streams = [stream for stream, _ in advanced]
            trace = np.concatenate([trace, np.array([path for _, path in advanced])], axis=1)
            diagnosis = diagnose(trace[:, :, judged])
            if not diagnosis.unsettled(pilot).any():
                break

    unsettled = tuple(
        dict.fromkeys(every[judged[k]] for k in np.flatnonzero(diagnosis.unsettled(pilot or not automatic)))
    )
    converged = not iterative or _judge(diagnosis, unsettled, trace.shape[1])
    trace = trace[:, :, : len(names)]
    ends, streams = tuple(streams[:FEW_STREAMS]), streams[:n_imputations]
    cells = {column: np.array([(stream.cells or {})[column] for stream in streams]) for column in table.missing}
    _warn_of_wild_values(table, cells)
    return Imputations(
        {column: table.original_rows(column) for column in table.missing},
        cells,
        [_result(table, family, stream) for stream in streams],
        _frame(trace[:n_imputations], names),
        pd.Series(rhat(trace), index=names, name="rhat"),
        trace.shape[1],
        converged,
        unsettled,
        ends,
    )


def _checkpoints(table: Incomplete, family: Family[Any]) -> tuple[int, ...]:
    """Return the numbers of sweeps after which to judge. A sweep keeps about a column's missing share of the past."""
    share = max([0.1, *(len(rows) / len(table.values) for rows in table.missing.values())])
    fewest = max(np.log(0.02) / np.log(share), 16 * family.needs_sweeps)
    return tuple(count for count in _CHECKPOINTS if count >= min(fewest, _CHECKPOINTS[-1]))


def _advance(shared: tuple[Incomplete, Family[Any], Watch, int], stream: Stream) -> tuple[Stream, Floats]:
    table, family, watch, n_sweeps = shared
    # A cluster may run a task twice, so the stream handed in stays as it is.
    rng, state = deepcopy(stream.rng), stream.state
    lean = family.compiles and not table.followers and all(map(table.is_compiled, table.variables))
    sweeper = Sweeper(table, stream.cells, stream.modes, lean)
    if stream.cells is None:
        sweeper.start(family.outcome_summary, rng)
        state = None if family.compiles else family.start(sweeper.values, rng)
    side, n_own = family.side(state, sweeper.columns), len(family.monitored)
    path = np.zeros((n_sweeps, n_own + len(table.missing) + len(watch.names)))
    steps = [side.updater(lambda: sweeper.values, rng), *sweeper.steps(side, rng), side.recorder(path[:, :n_own])]
    Steps([*steps, *watch.recorders(sweeper.columns, path[:, n_own:])]).run(rng, n_sweeps)
    return Stream(rng, side.finish(path[:, :n_own]), sweeper.cells(), sweeper.modes), path


def _result(table: Incomplete, family: Family[Any], stream: Stream) -> Any:
    return None if family.compiles else family.result(stream.state, table.completed(stream.cells or {}), stream.rng)


def _judge(diagnosis: Diagnosis, unsettled: tuple[str, ...], n_sweeps: int) -> bool:
    if n_sweeps < MIN_SWEEPS:
        warn(f"Convergence cannot be judged from {n_sweeps} sweeps; use max_iter='auto'.", ConvergenceWarning)
        return False
    if unsettled:
        fault = "still drift" if diagnosis.drifting.any() else "disagree"
        warn(
            f"The imputation streams did not converge: after {n_sweeps} sweeps they {fault} on "
            f"{listing(unsettled)}. Look at plotting.plot_traces; raise max_iter, or use fewer terms.",
            ConvergenceWarning,
        )
    return not unsettled


def _warn_of_wild_values(table: Incomplete, cells: dict[int, Floats]) -> None:
    for column, drawn in cells.items():
        low, high = table.types[column].observed
        if drawn.max() > high + 20 * (high - low) or drawn.min() < low - 20 * (high - low):
            warn(
                f"Column {table.schema.names[column]!r} was imputed from {drawn.min():g} to {drawn.max():g}, "
                f"far beyond its observed range of {low:g} to {high:g}. Set its `bounds` or `column_types`.",
                DataWarning,
            )


def _frame(trace: Floats, names: list[str]) -> pd.DataFrame:
    n_streams, n_sweeps, _ = trace.shape
    index = pd.MultiIndex.from_product([range(n_streams), range(1, n_sweeps + 1)], names=["stream", "sweep"])
    return pd.DataFrame(trace.reshape(len(index), len(names)), index=index, columns=names)
