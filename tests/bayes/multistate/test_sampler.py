"""The sampler has the right stationary distribution."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import exp1

import curekit as ck
from benchmarks import study_sparse_calibration, study_sparse_colon, study_sparse_multistate
from curekit._data.table import read_table
from curekit._kernels.sparse import PRIORS, factor_pass
from curekit.multistate._fit import first_estimate
from curekit.multistate._likelihood import Likelihood
from curekit.multistate._problem import Problem
from curekit.multistate._structure import OTHER_CAUSES
from tests.checks import FALSE_ALARM, Z, assert_distribution, reference
from tests.multistate import plain

from . import enumeration


@settings(max_examples=12)
@given(st.sampled_from(OTHER_CAUSES), st.booleans(), st.sampled_from([None, 25]), st.booleans(), st.integers(0, 99))
def test_the_compiled_likelihood_is_that_of_the_em_fit(other_cause, persistence, cure_after, weighted, seed):
    X, y = ck.datasets.make_multistate_data(300 + 3 * seed, persistence=persistence, random_state=seed)
    rng = np.random.default_rng(seed)
    weight = rng.uniform(0.5, 2, len(y)) if weighted else np.ones(len(y))
    options = {"baseline": "weibull", "other_cause": other_cause, "cure_after": cure_after}
    problem = Problem.read(*read_table(X + 1), y, weight, {"recurrence": ["x2"]}, **options)
    structure = problem.structure(problem.table(), common_scale=True)
    likelihood = Likelihood(structure, problem.values, problem.histories)
    factors, gaps = [part.factor() for part in likelihood.parts], []
    assert sorted(np.concatenate([factor.positions for factor in factors])) == list(range(structure.layout.size))
    centre = first_estimate(structure, problem.values, problem.histories, None).x
    for x in centre * rng.uniform(0.5, 1.5, (2, len(centre))):
        value, gradient = likelihood.value_and_gradient(x)
        for factor in factors:
            own_value, own_gradient = factor_pass(factor, x[factor.positions])
            np.testing.assert_allclose(own_gradient, gradient[factor.positions], rtol=1e-9, atol=1e-8)
            value -= own_value
        gaps.append(value)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)


def horseshoe_density(effect):
    """Return the marginal density up to a constant, by its asymptote in the far tail."""
    half_square = np.minimum(effect**2 / 2, 600)
    return np.where(half_square < 600, np.exp(half_square) * exp1(half_square), 2 / effect**2)


@pytest.mark.usefixtures("no_diagnostics")
@pytest.mark.parametrize("prior", PRIORS)
def test_without_the_likelihood_it_returns_table_5_3(prior):
    X, y = enumeration.data()
    X["x"] = 50 + 10 * X["x"]
    model = ck.BayesianMultistateCure(
        prior, "proportional", inclusion_probability=0.3, prior_only=True, n_chains=1, n_draws=4000, random_state=0
    )
    draws = {name: each[0, ::8] for name, each in model.fit(X, y).draws_.items()}
    means = {"x": 50, "arm[b]": (X["arm"] == "b").mean(), "arm[c]": (X["arm"] == "c").mean()}
    points = np.array([-8, -3, -1, -0.2, -0.05, 0, 0.05, 0.2, 1, 3, 8])
    slab = stats.norm.cdf(points, scale=2)
    scales = np.tan(np.pi / 2 * (np.arange(2000) + 0.5) / 2000)
    effect = {
        "normal": slab,
        "horseshoe": stats.norm.cdf(points[:, None] / scales).mean(axis=1),
        "spike_slab": 0.3 * slab + 0.7 * stats.norm.cdf(points, scale=0.1),
        "point_mass": 0.3 * slab + 0.7 * (points >= 0),
    }[prior]
    assert_distribution(draws["other_death_uncured.log_ratio"], points, slab)
    for name in enumeration.FEATURES:
        assert_distribution(10 * draws[f"{name}.x"], points, effect)
        assert_distribution(draws[f"{name}.arm[c]"], points, effect)
        level = sum(mean * draws[f"{name}.{term}"] for term, mean in means.items())
        if name == "incidence":
            assert_distribution(level + draws["incidence.intercept"], points, stats.norm.cdf(points, scale=4))
            continue
        shape = np.exp(draws[f"{name}.log_shape"])
        assert_distribution(shape, np.abs(points), stats.gamma.cdf(np.abs(points), 2.5, scale=0.4))
        assert_distribution(level + draws[f"{name}.log_scale"] + shape * np.log(y["death_time"].mean()), points, slab)


def test_simulation_based_calibration():
    # Every setting has these terms, and uniform ranks stay uniform when the settings are pooled.
    settings = list(study_sparse_calibration.SETTINGS.values())[:4]
    rows = [{r["term"]: r["rank"] for r in run(seed, n_warmup=60)} for run in settings for seed in range(8)]
    found = study_sparse_calibration.uniformity(pd.DataFrame(rows).dropna(axis=1).astype(int))
    assert found["terms"] == 19
    assert found["Bonferroni p"] > FALSE_ALARM
    assert abs(found["outer tenth"] - 0.1) < stats.t.isf(FALSE_ALARM / 2, len(rows) - 1) * found["its error"]


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
@pytest.mark.parametrize(("follow_up", "n_draws"), [("equal", 2000), ("unequal", 500)])
def test_the_normal_prior_against_direct_maximisation(follow_up, n_draws):
    model = ck.BayesianMultistateCure(
        "normal", cure_after=50, n_chains=1, n_draws=n_draws, n_warmup=100, random_state=0
    )
    table = model.fit(*plain.simulated(follow_up)).summary()
    terms = reference("multistate_weibull")[f"simulated_{follow_up}_follow_up, equal, cure_after=50"]["terms"]
    for key, expected in terms.items():
        row = table.loc[tuple(key.split("/"))]
        error = Z / np.sqrt(row["ess"]) if follow_up == "unequal" else 0.0  # that chain is short, as imputing is dear
        assert abs(row["coef"] - expected["coef"]) < (0.25 + error) * expected["se"], key
        assert abs(row["se"] / expected["se"] - 1) < 0.15 + error / np.sqrt(2), key


@pytest.mark.usefixtures("no_diagnostics")
@pytest.mark.parametrize(("prior", "spike"), [("point_mass", 0.0), ("spike_slab", 0.01)])
def test_selection_against_enumeration(prior, spike):
    X, y = enumeration.data()
    models, probability = enumeration.model_probabilities(X, y, spike)
    model = ck.BayesianMultistateCure(prior, features=enumeration.FEATURES, n_chains=1, n_draws=4000, random_state=0)
    inclusion, expected = model.fit(X, y).feature_inclusion_[enumeration.GROUPS], probability @ models
    assert ((expected > 0.1) & (expected < 0.9)).any()
    np.testing.assert_allclose(inclusion, expected, atol=0.05)

    def flags(features):
        return [name in features[submodel] for submodel, name in enumeration.GROUPS]

    exact = dict(zip(map(tuple, models.tolist()), probability, strict=True))
    assert flags(model.median_probability_model_) == list(inclusion > 0.5)
    assert exact[tuple(flags(model.most_probable_model_))] > probability.max() - 0.05
    for _, row in model.model_probabilities().iterrows():
        assert row["probability"] == pytest.approx(exact[tuple(flags(row))], abs=0.05)


@pytest.mark.usefixtures("no_diagnostics")
@pytest.mark.parametrize("scale", [1.0, 0.05])
def test_the_horseshoe_under_separation_against_quadrature(scale):
    X, y = enumeration.data()
    event, time = y["death"] & ~y["recurrence"], y["recurrence_time"] / y["death_time"].mean()
    rare = ~event & (np.arange(len(y)) % 12 == 0)
    features = {name: ["rare"] * (name == "other_death") for name in enumeration.FEATURES}
    model = ck.BayesianMultistateCure(
        features=features, horseshoe_scale=scale, n_chains=1, n_draws=4000, random_state=0
    )
    with pytest.warns(ck.IdentifiabilityWarning, match="'other_death/rare'.*separation"):
        model.fit(X.assign(rare=rare), y)

    # The axes are the effect, the log scale of the common level, and the shape.
    half = np.geomspace(1e-5, 300, 140)
    effect = np.concatenate([-half[::-1], half[half < 10]])[:, None, None]
    level, shape = np.linspace(-4, 0, 50)[:, None], np.linspace(0.3, 2.5, 50)
    common, own = ((time[rows, None] ** shape).sum(axis=0) for rows in (~rare, rare))
    log_density = event.sum() * (level + np.log(shape)) + shape * np.log(time[event]).sum()
    log_density = log_density - np.exp(level) * (common + np.exp(effect) * own)
    log_density += stats.norm.logpdf(level + rare.mean() * effect, scale=2) + stats.gamma.logpdf(shape, 2.5, scale=0.4)
    effect = effect.ravel()
    prior = horseshoe_density(effect / scale)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density).sum(axis=(1, 2)) * prior, effect, initial=0)
    assert_distribution(model.draws_["other_death.rare"][0, ::4], effect, cdf / cdf[-1])


def test_the_defaults_mix_on_the_colon_trial():
    (found,) = study_sparse_colon.replicate("horseshoe", 0)
    assert found["rhat"] < 1.02
    assert found["ess"] > 400


@pytest.mark.usefixtures("no_diagnostics")
def test_sparse_priors_beat_maximum_likelihood():
    runs = {seed: study_sparse_multistate.replicate(seed, 100, 40, PRIORS[1:]) for seed in range(2)}
    results = pd.DataFrame([record | {"seed": seed} for seed, found in runs.items() for record in found])
    table = study_sparse_multistate.overview(results).loc[list(PRIORS[1:])]
    assert (table["gain"] > 0).all()
