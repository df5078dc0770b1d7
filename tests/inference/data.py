"""The data behind answers.json.

Its values are from R: survival 3.8-12, stdReg 3.4.2, flexsurv 2.3.2 with flexsurvcure 1.3.3, and mmrm 0.3.18.
"""

from functools import cache

import curekit as ck
from curekit.datasets._files import read_data
from tests.checks import reference

EXPECTED = reference("answers")
TERMS, TIMES = ["rx", "age10", "sex"], [0.5, 1, 2, 5]


@cache
def colon():
    """Return X, recurrence in years, and two patients."""
    X, y = ck.datasets.load_colon()
    X = X[["rx", "age", "sex"]].assign(age10=(X["age"] - 60) / 10, node4=read_data("colon")["node4"])
    profiles = X[:2].assign(rx=["Obs", "Lev+5FU"], age10=[0, 1], sex=[0, 1], node4=[0, 1])
    return X, ck.survival_outcome(y["event"], y["time"] / 365.25), profiles


def cox(name):
    kind, ties = name.split("_")
    return ck.SurvivalRegression("cox", TERMS, ties=ties, strata="node4" if kind == "strata" else None).fit(
        *colon()[:2]
    )


def btheb():
    X, y = ck.datasets.load_btheb()
    return X.assign(baseline=y[0]), y.drop(columns=0)


def mmrm(**options):
    return ck.MMRM(time_interactions=["baseline", "treatment"], **options).fit(*btheb())
