"""Columns and relations as clinicians have them, and outcomes that depend on them.

Each shape makes a table with a column `x`, which is to be hidden, and a complete column `z`, by which it may go
missing. No shape is one of curekit's column models, except the first.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

import curekit as ck

Shape = Callable[[np.ndarray, np.random.Generator], dict]
SHAPES: dict[str, Shape] = {}


def shape(make: Shape) -> Shape:
    SHAPES[make.__name__.replace("_", " ")] = make
    return make


def related(z, rng, correlation=0.5):
    return correlation * z + np.sqrt(1 - correlation**2) * rng.normal(size=len(z))


@shape
def normal(z, rng):
    return {"x": related(z, rng)}


@shape
def pack_years(z, rng):
    """Zero for most, and heavy for the rest; z bears on who smokes one way, and on how much the other."""
    return {"x": (rng.random(len(z)) < expit(z - 0.3)) * np.rint(rng.gamma(1.5, 14 * np.exp(-0.2 * z)))}


@shape
def detection_limit(z, rng):
    level = np.exp(0.9 * related(z, rng))
    return {"x": np.where(level < 0.7, 0.35, level)}


@shape
def saturation_with_a_ceiling(z, rng):
    return {"x": np.minimum(np.rint(102 - rng.gamma(2, 2 * np.exp(-0.35 * z))), 100)}


@shape
def heavy_tails(z, rng):
    return {"x": 0.6 * z + rng.standard_t(4, len(z))}


@shape
def percentage(z, rng):
    """Piled up at both ends."""
    mean = expit(0.8 * z)
    return {"x": 100 * rng.beta(mean, 1 - mean)}


@shape
def two_populations(z, rng):
    return {"x": 4 * (rng.random(len(z)) < expit(z - 0.5)) + rng.normal(size=len(z)) - 0.3 * z}


@shape
def digit_preference(z, rng):
    pressure = 135 + 18 * related(z, rng)
    return {"x": np.where(rng.random(len(z)) < 0.6, 10 * np.rint(pressure / 10), np.rint(pressure))}


@shape
def inflated_count(z, rng):
    return {"x": (rng.random(len(z)) < 0.6) * rng.negative_binomial(2, 2 / (2 + np.exp(1.3 + 0.4 * z)))}


@shape
def length_of_stay(z, rng):
    """Gamma errors that multiply."""
    return {"x": np.exp(0.4 * z) * rng.gamma(1.2, 4, len(z))}


@shape
def performance_score(z, rng):
    return {"x": np.digitize(related(z, rng, 0.6), [0.1, 1.0, 1.7, 2.3])}


@shape
def spread_that_grows(z, rng):
    return {"x": 0.4 * z + np.exp(0.4 * z) * rng.normal(size=len(z))}


@shape
def threshold(z, rng):
    """A hormone that falls at the menopause."""
    return {"x": 2 - 2 * expit(8 * (z - 0.2)) + 0.7 * rng.normal(size=len(z))}


@shape
def curved_the_other_way(z, rng):
    """z is U-shaped in x, so that x has two modes given z."""
    x = rng.normal(size=len(z))
    return {"x": x, "z": 0.5 * (x**2 - 1) + 0.2 * x + 0.68 * z}


@shape
def slope_by_sex(z, rng):
    sex = rng.integers(2, size=len(z))
    return {"x": (1.1 * sex - 0.2) * z + 0.7 * rng.normal(size=len(z)), "w": sex}


@shape
def ratio(z, rng):
    """A clearance worked out from a complete creatinine."""
    creatinine = np.exp(0.35 * z)
    return {"x": rng.normal(90, 18, len(z)) / creatinine, "z": creatinine}


@shape
def close_pair_with_skewed_errors(z, rng):
    return {"x": z + 0.35 * rng.gamma(2, size=len(z))}


@shape
def repeated_assay(z, rng):
    """Two readings of one skewed marker, with errors that grow with it and now and then go wild."""
    marker = rng.gamma(2, size=len(z))
    return {"x": marker + 0.25 * np.sqrt(marker) * rng.standard_t(5, len(z)), "z": marker * np.exp(0.1 * z)}


@shape
def skewed_pair(z, rng):
    return {"x": np.exp(0.7 * related(z, rng, 0.7)) + 0.5, "z": np.exp(0.7 * z)}


@shape
def mutation_in_the_young_and_old(z, rng):
    return {"x": 1 * (rng.random(len(z)) < expit(0.9 * z**2 - 2))}


@shape
def both_incomplete(z, rng):
    """A zero-heavy column, and a second incomplete one that is curved in it."""
    x = np.maximum(related(z, rng) + 0.3, 0) ** 1.5
    return {"x": x, "v": np.sqrt(x) + 0.6 * rng.normal(size=len(z))}


def simulate(name: str, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, dict[str, float]]:
    """Return a table, its risk score, and each column's true effect for a standard deviation: 0.5 for x, else 0."""
    z = rng.normal(size=n)
    X = pd.DataFrame({"x": 0.0, "z": z} | SHAPES[name](z, rng)).astype(float)
    return X, 0.5 * ((X["x"] - X["x"].mean()) / X["x"].std()).to_numpy(), {j: 0.5 * (j == "x") for j in X}


def hide(X: pd.DataFrame, mechanism: str, rng: np.random.Generator) -> pd.DataFrame:
    """Hide 40% of x, and of v: completely at random, or with odds that rise e-fold with each normal score of z."""
    from scipy.stats import norm

    score = norm.ppf(X["z"].rank() / (len(X) + 1))
    chance = 0.4 if mechanism == "at random" else expit(score - 0.49)
    return X.assign(**{name: X[name].mask(rng.random(len(X)) < chance) for name in ("x", "v") if name in X})


def cure_outcome(risk: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return event times with a long plateau, with `risk` in both incidence and latency."""
    time = (rng.exponential(size=len(risk)) / np.exp(risk)) ** (1 / 1.3)
    time[rng.random(len(risk)) > expit(risk)] = np.inf
    end = rng.uniform(3, 14, len(risk))
    return ck.survival_outcome(time <= end, np.minimum(time, end))


STAGES = ["I", "II", "III", "IV"]
CLINICAL_EFFECTS = {
    **{("incidence", name): b for name, b in dict(arm=-0.5, age=0.01, marker=-0.6, size=0.1, nodes=0.08).items()},
    **{("latency", name): b for name, b in dict(arm=-0.2, marker=-0.4, albumin=-0.05).items()},
    **{("incidence", f"stage[{name}]"): 0.3 * k for k, name in enumerate(STAGES) if k},
    **{("latency", f"stage[{name}]"): 0.2 * k for k, name in enumerate(STAGES) if k},
    **{("incidence", "haemoglobin"): 0.0, ("latency", "nodes"): 0.0, ("latency", "size"): 0.0},
}
HIDDEN_SHARES = dict(
    stage=0.15, smoking=0.25, marker=0.4, diabetes=0.1, size=0.2, nodes=0.15, albumin=0.3, haemoglobin=0.2
)


def clinical_table(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Return 15 columns of mixed types, 8 of them incomplete, that share three traits; and their outcome."""
    traits = dict(zip(("frailty", "burden", "habits"), rng.normal(size=(3, n)), strict=True))

    def score(**loadings):
        total = sum(loading * traits[name] for name, loading in loadings.items()) + rng.normal(size=n)
        return total / np.sqrt(1 + sum(loading**2 for loading in loadings.values()))

    def levels(value, cuts, names, ordered=False):
        return pd.cut(value, [-np.inf, *cuts, np.inf], labels=names, ordered=ordered)

    X = pd.DataFrame(
        {
            "arm": rng.integers(2, size=n),
            "age": np.rint(62 + 10 * score(frailty=0.7)),
            "male": 1 * (score(habits=0.4) > 0),
            "year": rng.integers(2000, 2015, n),
            "site": levels(score(burden=0.3, habits=0.5), [-0.6, 0, 0.8], list("abcd")),
            "surgery": 1 * (score(frailty=-0.4, burden=-0.4) > -0.5),
            "weight": 75 + 12 * score(burden=-0.3, habits=0.8),
            "stage": levels(score(burden=1), [-0.8, 0, 0.8], STAGES, ordered=True),
            "smoking": levels(score(frailty=0.2, habits=0.7), [-0.3, 0.6], ["never", "former", "current"]),
            "marker": 1 * (score(frailty=-0.4, burden=0.3, habits=-0.4) > 0.3),
            "diabetes": 1 * (score(frailty=0.6, habits=0.3) > 1),
            "size": np.exp(1 + 0.5 * score(burden=0.9)),
            "nodes": rng.negative_binomial(2, 2 / (2 + np.exp(0.7 + 0.5 * score(burden=1)))),
            "albumin": 40 + 4 * score(frailty=-0.4, burden=-0.5),
            "haemoglobin": 13 + 1.5 * score(frailty=-0.3, burden=-0.4, habits=0.4),
        }
    )
    terms = X.assign(**{f"stage[{name}]": X["stage"] == name for name in STAGES})
    log_odds, log_risk = (
        start + sum(b * terms[name].to_numpy(float) for (own, name), b in CLINICAL_EFFECTS.items() if own == part)
        for part, start in (("incidence", -1.33), ("latency", 1.7))
    )
    time = np.where(rng.random(n) < expit(log_odds), 1.5 * rng.weibull(1.5, n) * np.exp(-log_risk / 1.5), np.inf)
    end = rng.uniform(2, 14, n)
    X = X.assign(**{name: X[name].mask(rng.random(n) < share) for name, share in HIDDEN_SHARES.items()})
    return X, ck.survival_outcome(time <= end, np.minimum(time, end))
