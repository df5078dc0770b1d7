"""From the user's X and y to arrays: containers, schema, formulas, designs and outcomes."""

from .cohort import Cohort, describe_columns
from .containers import as_container, column_labels, copy_container, read_cells, restore_levels, set_column, take_rows
from .derived import Derived, Expression, substitute
from .design import Design, Predictor, independent_terms
from .formulas import MAX_TERMS, Feature
from .functions import SharedBases
from .joined import Joined
from .nodes import has_kernel
from .outcomes.competing import Failures, cause_field, competing_risks_outcome, find_cause, read_competing
from .outcomes.fields import as_numbers, as_vector, positive_durations, read_prediction_times, read_subject_times
from .outcomes.multistate import multistate_outcome, read_multistate
from .outcomes.pivot import pivot_visits
from .outcomes.survival import overall_outcome, read_follow_up, read_overall_survival, survival_outcome
from .outcomes.visit_order import later_than, warn_if_out_of_order
from .outcomes.visits import (
    is_wide,
    last_seen,
    read_measurements,
    read_visits,
    resolve_times,
    times_in,
    warn_if_retyped,
    write_outcome,
)
from .program import Program, plain_terms
from .screens import find_outcome, warn_if_misaligned, warn_of_coded_times
from .table import MAX_LEVELS, Column, Schema, column_names, find_column, read_table, refuse_missing
from .terms import (
    Product,
    check_size,
    columns_of,
    derived_in,
    feature_name,
    named_columns,
    resolve_features,
    used_columns,
)

__all__ = [
    "MAX_LEVELS",
    "MAX_TERMS",
    "Cohort",
    "Column",
    "Derived",
    "Design",
    "Expression",
    "Failures",
    "Feature",
    "Joined",
    "Predictor",
    "Product",
    "Program",
    "Schema",
    "SharedBases",
    "as_container",
    "as_numbers",
    "as_vector",
    "cause_field",
    "check_size",
    "column_labels",
    "column_names",
    "columns_of",
    "competing_risks_outcome",
    "copy_container",
    "derived_in",
    "describe_columns",
    "feature_name",
    "find_cause",
    "find_column",
    "find_outcome",
    "has_kernel",
    "independent_terms",
    "is_wide",
    "last_seen",
    "later_than",
    "multistate_outcome",
    "named_columns",
    "overall_outcome",
    "pivot_visits",
    "plain_terms",
    "positive_durations",
    "read_cells",
    "read_competing",
    "read_follow_up",
    "read_measurements",
    "read_multistate",
    "read_overall_survival",
    "read_prediction_times",
    "read_subject_times",
    "read_table",
    "read_visits",
    "refuse_missing",
    "resolve_features",
    "resolve_times",
    "restore_levels",
    "set_column",
    "substitute",
    "survival_outcome",
    "take_rows",
    "times_in",
    "used_columns",
    "warn_if_misaligned",
    "warn_if_out_of_order",
    "warn_if_retyped",
    "warn_of_coded_times",
    "write_outcome",
]
