"""Tables of coefficients, and finding a term in one."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special

from .._core import Floats, Term, check_level, listing

_LOCATIONS = ["coef", "lower", "upper"]


def term_index(labels: Sequence[tuple[str, str]]) -> pd.MultiIndex:
    """Return the (submodel, term) index of a result, in the order given."""
    return _build_index(tuple(labels)).view()


@lru_cache(maxsize=32)
def _build_index(labels: tuple[tuple[str, str], ...]) -> pd.MultiIndex:
    """Building an index, or comparing two, costs as much as a small fit; views of one compare at once."""
    levels = [sorted({label[part] for label in labels}) for part in (0, 1)]
    lookups = [{name: code for code, name in enumerate(level)} for level in levels]
    codes = [[lookups[part][label[part]] for label in labels] for part in (0, 1)]
    return pd.MultiIndex(levels, codes, names=["submodel", "term"], verify_integrity=False)


def find_term(index: pd.Index, term: Term) -> int:
    """Return the position of `(submodel, term)`, or of a bare term that is unique."""
    labels = index.tolist()
    if term in labels:
        return labels.index(term)
    matches = [k for k, label in enumerate(labels) if isinstance(label, tuple) and label[-1] == term]
    if len(matches) > 1:
        raise ValueError(
            f"The term {term!r} is in several submodels; ask for one of {listing(labels[k] for k in matches)}."
        )
    if not matches:
        raise ValueError(f"There is no term {term!r}. The terms are {listing(labels, 30)}.")
    return matches[0]


def find_terms(index: pd.Index, terms: Term | Sequence[Term]) -> list[int]:
    """Return the positions of one term or of several."""
    if isinstance(terms, str) or (isinstance(terms, tuple) and terms in index.tolist()):
        return [find_term(index, terms)]  # type: ignore[arg-type]
    return list(dict.fromkeys(find_term(index, term) for term in terms))


def wald_table(
    index: pd.Index, estimate: Floats, se: Floats, df: Floats | float, level: float, exponentiate: bool
) -> pd.DataFrame:
    """Return estimates with Wald limits and p-values, from Student's t or, with infinite `df`, the normal.

    `exponentiate` applies to the estimate and its limits; the standard error stays on the log scale.
    """
    margin = special.stdtrit(df, (1 + check_level(level)) / 2) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * special.stdtr(df, -np.abs(estimate / se))
        columns = {"coef": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    table = pd.DataFrame(columns | {"p_value": p_value}, index=index)
    return as_ratios(table) if exponentiate else table


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Exponentiate the estimates and their limits in place, except a residual deviation, which is no logarithm."""
    cells = [label != ("residual", "sd") for label in table.index], _LOCATIONS
    with np.errstate(over="ignore"):
        table.loc[cells] = np.exp(table.loc[cells])
    return table
