"""Arguments, warnings, parallel work and types."""

from .arguments import (
    FOLD_ADVICE,
    check_count,
    check_flag,
    check_level,
    check_number,
    check_option,
    check_same_length,
    check_weights,
)
from .memory import keep_freed_memory
from .parallel import checkpoint, entropy_of, progress_bar, run_tasks, spawn_generators
from .typing import Bools, Features, Floats, Ints, Outcome, Seed, Term
from .versions import Versioned
from .warnings import (
    ConvergenceWarning,
    CurekitWarning,
    DataWarning,
    IdentifiabilityWarning,
    Notice,
    collect_warnings,
    listing,
    warn,
    warn_once,
    warn_once_each,
)

__all__ = [
    "FOLD_ADVICE",
    "Bools",
    "ConvergenceWarning",
    "CurekitWarning",
    "DataWarning",
    "Features",
    "Floats",
    "IdentifiabilityWarning",
    "Ints",
    "Notice",
    "Outcome",
    "Seed",
    "Term",
    "Versioned",
    "check_count",
    "check_flag",
    "check_level",
    "check_number",
    "check_option",
    "check_same_length",
    "check_weights",
    "checkpoint",
    "collect_warnings",
    "entropy_of",
    "keep_freed_memory",
    "listing",
    "progress_bar",
    "run_tasks",
    "spawn_generators",
    "warn",
    "warn_once",
    "warn_once_each",
]
