"""Comparing the likelihoods of several fits."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core import collect_warnings, listing, warn, warn_once_each
from .._fitting import Evidence, fitted_model, pool_chi_squared
from ._sources import Fits

_CURVE = re.compile(r"(?:ns|poly)\(([^,()]+),[^()]*\)")


def compare(models: Mapping[Any, Any]) -> pd.DataFrame:
    """Compare models of the same subjects by their information criteria.

    Likelihoods that cannot be compared are refused: those of different outcomes, rows or weights; a Cox model's with
    a parametric one's; restricted ones with different terms; and those of imputed data.

    Parameters
    ----------
    models : dict
        Fitted models or pipelines, by name.

    Returns
    -------
    DataFrame indexed by ``model``, in the order given
        ``log_likelihood``; ``n_parameters``, which a penalty makes fractional; ``aic``, ``bic``, and ``weight``, the
        Akaike weight.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> fits = {name: ck.MixtureCure(name, ["rx"]).fit(X, y) for name in ("weibull", "lognormal", "loglogistic")}
    >>> ck.compare(fits)["aic"].idxmax()
    'weibull'
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("compare takes a dict of fitted models by name, as in {'weibull': first, 'spline': second}.")
    opened = {name: Fits(model, "compare") for name, model in models.items()}
    if pooled := [name for name, fits in opened.items() if fits.pooled]:
        raise ValueError(
            f"{listing(pooled)} is pooled over imputations, and has no one likelihood. Use its anova, or "
            "likelihood_ratio_test; or fit each model to one of imputer_.completed(), and compare those."
        )
    fitted: dict[Any, Any] = {name: fits.models[0] for name, fits in opened.items()}
    sizes = np.array([evidence.size for evidence in _comparable(fitted)])
    value, aic = (np.array([getattr(own, name) for own in fitted.values()]) for name in ("log_likelihood_", "aic_"))
    count = np.round(aic / 2 + value, 6)
    columns = {"log_likelihood": value, "n_parameters": count, "aic": aic, "bic": np.log(sizes) * count - 2 * value}
    index = pd.Index(list(fitted), name="model", tupleize_cols=False)
    return pd.DataFrame(columns | {"weight": special.softmax(-aic / 2)}, index=index)


def _comparable(models: Mapping[Any, Any]) -> list[Evidence]:
    """Return what each likelihood is of, or say why two cannot be compared."""
    found: dict[Any, Evidence] = {}
    for name, model in models.items():
        evidence = model._evidence
        if evidence is None or evidence.fault:
            reason = evidence.fault if evidence else f"this {type(model).__name__} has no maximised likelihood"
            raise ValueError(f"{name!r} cannot be compared, as {reason}. For its terms, use anova or wald_test.")
        found[name] = evidence
        first, theirs = next(iter(found.items()))
        if not evidence.has_same_data(theirs):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different rows, outcomes or weights ({theirs.sums[0]:g} and "
                f"{evidence.sums[0]:g} subjects), so their likelihoods cannot be compared. Fit both to the same."
            )
        if evidence.kind != theirs.kind:
            raise ValueError(
                f"The likelihoods cannot be compared: {first!r} has {theirs.kind}, and {name!r} has {evidence.kind}. "
                "Fit them alike, or compare their predictions by cross-validation."
            )
        if not model.converged_:
            warn(f"{name!r} did not converge, so its likelihood may be too low.")
    if sampled := [name for name, model in models.items() if getattr(model, "_has_sampling_weights", False)]:
        warn(f"This takes the subjects as independent and weights as frequencies, unlike {listing(sampled)}.")
    return list(found.values())


def likelihood_ratio_test(smaller: Any, larger: Any) -> pd.Series:
    """Test a model against a larger one that contains it.

    If the larger one adds a cure fraction or a random slope, the null hypothesis lies on the boundary, and the
    statistic is referred to an equal mixture of chi-squared distributions with ``df`` and ``df - 1`` degrees of
    freedom (Self and Liang 1987).

    Pooled models are tested on the larger one's imputations, to which the smaller is refitted, and the statistics are
    combined by the D2 rule of Li, Meng, Raghunathan and Rubin (1991).

    Parameters
    ----------
    smaller, larger : fitted models, pipelines, or two of `PooledEstimator`
        Fitted to the same rows, without a penalty.

    Returns
    -------
    Series
        ``statistic``, ``df`` and ``p_value``; after imputation also ``df2``, as in ``anova``.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> line, curve = (ck.SurvivalRegression(features=f"rx + sex + {age}").fit(X, y) for age in ("age", "ns(age, 3)"))
    >>> ck.likelihood_ratio_test(line, curve).round(2).to_dict()
    {'statistic': 3.15, 'df': 2.0, 'p_value': 0.21}
    """
    small, large = Fits(smaller, "likelihood_ratio_test"), Fits(larger, "likelihood_ratio_test")
    if (small.pooled is None) != (large.pooled is None):
        raise ValueError("One model is pooled and the other is not. Fit both in a PooledEstimator, with one imputer.")
    lesser = small.models
    if small.pooled and large.pooled:
        if not small.pooled.imputer_._has_same_data(large.pooled.imputer_):
            raise ValueError("'smaller' and 'larger' were fitted to different rows or outcomes. Fit both to the same.")
        lesser = [fitted_model(fit) for fit in large.pooled._refitted(small.pooled)]
    with collect_warnings() as notices:
        tests = [_nested_test(*pair) for pair in zip(lesser, large.models, strict=True)]
    warn_once_each(notices)
    statistics, (_, df, on_edge) = np.array([test[0] for test in tests]), tests[0]
    test = pool_chi_squared(statistics, df)
    statistic, p_value = test.statistic * df, test.p_value
    if on_edge:
        fewer = pool_chi_squared(statistics, df - 1).p_value if df > 1 else 0.0
        p_value = (p_value + fewer) / 2 if statistics.max() > 1e-6 else 1.0
    further = {"df2": test.df2} if large.pooled else {}
    return pd.Series({"statistic": statistic, "df": df, "p_value": p_value} | further, name="likelihood_ratio_test")


def _nested_test(smaller: Any, larger: Any) -> tuple[float, int, bool]:
    """Return the statistic, its degrees of freedom, and whether the smaller model lies on the boundary."""
    small, large = _comparable({"smaller": smaller, "larger": larger})
    for model in (smaller, larger):
        alpha = getattr(model, "alpha", 0)
        if any(alpha.values() if isinstance(alpha, Mapping) else [alpha]) or vars(model).get("other_cause_shrinkage"):
            raise ValueError("A penalised fit does not maximise the likelihood, so it has no such test. Set alpha=0.")
        if getattr(model, "_has_sampling_weights", False):
            raise ValueError(
                "A likelihood ratio has no chi-squared distribution with clusters or sampling weights. Use the larger "
                "model's anova or wald_test, which follow its covariance."
            )
    df = round(larger.aic_ / 2 + larger.log_likelihood_ - smaller.aic_ / 2 - smaller.log_likelihood_)
    statistic = 2 * (larger.log_likelihood_ - smaller.log_likelihood_)
    if df <= 0:
        raise ValueError("'larger' has no more parameters than 'smaller'. Give the smaller first, or use compare.")
    if large.form != small.form and large.form not in small.within:
        raise ValueError(
            f"The models are not nested: ({small.form}) is no special case of ({large.form}). Use compare."
        )
    _check_terms(smaller, larger)
    if statistic < -1e-2:
        raise ValueError(
            f"The larger model's log-likelihood is lower, by {-statistic / 2:.3g}, so the models are not nested or it "
            "missed its maximum. Use compare."
        )
    on_edge = large.edge is not None and small.edge is None
    if on_edge and any(submodel == "incidence" for submodel, _ in larger._terms_by_feature()):
        warn(
            "Without cure the effects on incidence are not defined, so this p-value is only a rough guide. For a "
            "test of cure, give the larger model features={'incidence': [], ...}."
        )
    return max(statistic, 0.0), df, on_edge


def _features(model: Any) -> set[tuple[str, frozenset[str]]]:
    found = model._terms_by_feature()
    return {("outcome" if part == "latency" else part, frozenset(name.split(":"))) for part, name in found}


def _check_terms(smaller: Any, larger: Any) -> None:
    """Refuse a feature whose columns the larger model lacks, and warn of one that it may or may not contain."""
    offered = _features(larger)
    # A spline or a polynomial contains the straight line.
    offered |= {(part, frozenset(_CURVE.sub(r"\1", factor) for factor in factors)) for part, factors in offered}
    others = sorted(f"{part}/{':'.join(sorted(factors))}" for part, factors in _features(smaller) - offered)
    strata = [getattr(getattr(own._schema, "strata", None), "name", None) for own in (smaller, larger)]
    if strata[0] not in (None, strata[1]):
        others.append(f"the strata of {strata[0]}")
    columns = [{own._schema.names[j] for j in own._columns_in_use()} for own in (smaller, larger)]
    plain = [name for name in others if "(" not in name and name.split("/", 1)[-1] in columns[0] - columns[1]]
    if plain or (others and columns[0] - columns[1]):
        raise ValueError(f"The models are not nested: the larger one lacks {listing(plain or others)}. Use compare.")
    knots = [set(getattr(own, "knots_", np.zeros(0)).round(9)) for own in (smaller, larger)]
    if others := others + ["the baseline's knots"] * (len(knots[0]) > 2 and not knots[0] <= knots[1]):
        warn(
            f"The test holds only if the larger model's terms can reproduce {listing(others)}, which it does not list."
        )
