"""Formulas against columns made by hand, and against R's bases."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.preprocessing import StandardScaler

import curekit as ck
from curekit._data.design import Design
from curekit._data.table import read_table
from curekit._data.terms import resolve_features

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "a": RNG.normal(size=60),
        "b": RNG.gamma(2, size=60),
        "ph.ecog": RNG.integers(3, size=60),
        "dose (mg)": RNG.uniform(1, 2, 60),
        "class": RNG.uniform(1, 2, 60),
        "arm": RNG.choice(["u", "v", "w ~ `"], 60),
        "stage": pd.Categorical(RNG.choice(["I", "II", "III"], 60), ordered=True),
    }
)


def design(formula, table=X, weight=None):
    schema, values = read_table(table)
    features = resolve_features(formula, schema, ["s"], values, weight)["s"]
    return Design(schema, values, features, intercept=None, keep_collinear=True), schema, values


def terms(formula, table=X, new=None, weight=None):
    built, schema, values = design(formula, table, weight)
    values = values if new is None else schema.encode(new, "")
    return pd.DataFrame(built.matrix(values) * built.scale + built.center, columns=built.kept_names)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("~ a:b + a*b - b", {"a": X.a, "a:b": X.a * X.b}),
        ("1 + log(b) + sqrt(abs(a))", {"log(b)": np.log(X.b), "sqrt(abs(a))": np.sqrt(abs(X.a))}),
        ("I(b / `dose (mg)`^2)", {"I(b / `dose (mg)` ** 2)": X.b / X["dose (mg)"] ** 2}),
        (
            "log2(`class`) + log1p(ph.ecog)",
            {"log2(class)": np.log2(X["class"]), "log1p(ph.ecog)": np.log1p(X["ph.ecog"])},
        ),
        ("I(a > -0.5 & b <= 2)", {"I(a > -0.5 and b <= 2)": (X.a > -0.5) & (X.b <= 2)}),
        ("I(!a > 0 | 1 < b < 2)", {"I(not a > 0 or 1 < b < 2)": (X.a <= 0) | X.b.between(1, 2)}),
        ("I(stage >= 'II') + I('II' > stage)", {"I(stage >= 'II')": X.stage != "I", "I('II' > stage)": X.stage == "I"}),
        ("I(arm %in% c('u', 'w ~ `'))", {"I(arm in c('u', 'w ~ `'))": X.arm != "v"}),
        ("C(stage, ref='II')", {f"C(stage, ref='II')[{k}]": X.stage == k for k in ("I", "III")}),
        ("C(ph.ecog)", {f"C(ph.ecog)[{k}]": X["ph.ecog"] == k for k in (1, 2)}),
        ("poly(a, 2, raw=TRUE)", {"poly(a, 2, raw=True)[1]": X.a, "poly(a, 2, raw=True)[2]": X.a**2}),
        ("stage:a", {f"stage[{k}]:a": (X.stage == k) * X.a for k in ("I", "II", "III")}),
        ("a + stage:a", {"a": X.a} | {f"stage[{k}]:a": (X.stage == k) * X.a for k in ("II", "III")}),
        (". - arm - stage - `class` - `dose (mg)` - ph.ecog", {"a": X.a, "b": X.b}),
        ("(a + b)^20", {"a": X.a, "b": X.b, "a:b": X.a * X.b}),
    ],
)
def test_terms_are_those_made_by_hand(formula, expected):
    pd.testing.assert_frame_equal(terms(formula), pd.DataFrame(expected).astype(float), atol=1e-12)


# R 4.2: predict(basis(x), c(-3, 2.2, 9, 40)), by rows.
R_BASES = {
    "ns(x, 3)": "0.4296370602 -0.9373899495 0.5077528893 -0.1224881614 0.2734376723 -0.1481120725 0.1546682447 "
    "0.5721453393 -0.2851087371 -0.8060046189 0.3949191686 1.41108545",
    "ns(x, knots=c(3, 9), Boundary.knots=[2, 20])": "0.5922773199 -1.507614996 0.9153376762 -0.02356885318 "
    "0.06015506061 -0.03652271537 0.3385893907 0.4845413253 -0.2185555525 -2.417922948 0.7001675042 2.717755444",
    "poly(x, 3)": "-0.4588252338 0.9477531492 -2.252295136 -0.2574842029 0.2630185966 -0.08126643623 0.005807914352 "
    "-0.2888251685 0.2127939624 1.206110214 2.129302537 9.992300263",
}


@pytest.mark.parametrize("formula", R_BASES)
def test_bases_are_those_of_r_also_for_one_new_row_outside_the_range(formula):
    table, expected = pd.DataFrame({"x": [1, 2, 2.5, 4, 7, 8, 8, 11, 15, 30]}), R_BASES[formula].split()
    found = [terms(formula, table, pd.DataFrame({"x": [x]})).to_numpy()[0] for x in (-3, 2.2, 9, 40)]
    np.testing.assert_allclose(np.ravel(found), np.array(expected, dtype=float), atol=1e-8)


@given(st.lists(st.integers(0, 3), min_size=60, max_size=60).filter(lambda w: np.count_nonzero(w) > 20))
def test_a_weight_counts_as_repeated_rows(weight):
    formula, repeated = "ns(b, 3) + poly(a, 2)", X.iloc[np.repeat(np.arange(60), weight)]
    numbers = X[["a", "b"]]
    expected = terms(formula, repeated[["a", "b"]], numbers)
    pd.testing.assert_frame_equal(terms(formula, numbers, weight=np.array(weight, float)), expected, atol=1e-9)


@pytest.mark.parametrize("column", [0, 1, 6])
def test_the_predictor_along_a_column_is_the_matrix_at_each_candidate(column):
    built, _, values = design("a*ns(b, 2) + I(a / b):stage + C(stage, ref='II') + b:arm + I(stage == 'I'):poly(a, 2)")
    coefficients, rows = RNG.normal(size=built.size), np.array([3, 9, 20])
    candidates = RNG.integers(3, size=(3, 4)) * 1.0 if column == 6 else RNG.gamma(2, size=(3, 4))
    found = built.along(values, column, 3 * (column == 6), coefficients)(candidates, rows)
    for k in range(4):
        trial = values[rows]
        trial[:, column] = candidates[:, k]
        np.testing.assert_allclose(found[:, k], built.matrix(trial) @ coefficients, atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + weight", "'weight', which is not a column"),
        ("log(weight)", "'weight', which is not a column"),
        ("bs(a, 3)", "function 'bs'"),
        ("np.log(b)", "function 'np.log'"),
        ("log(a)", r"'log\(a\)' is not finite in rows"),
        ("I(1 / ph.ecog)", "not finite in rows .* values 0.0"),
        ("log(arm)", "'arm', which has levels"),
        ("I(arm == 'x')", "level 'x'"),
        ("I(arm > 'u')", "no order"),
        ("C(ph.ecog, ref=7)", "no level 7"),
        ("a^2", r"I\(a\^2\)"),
        ("a - 1", "intercept"),
        ("0 + a", "intercept"),
        ("b ~ a", "right-hand side"),
        ("", "right-hand side"),
        ("a +", "cannot be read"),
        ("(a + b", "cannot be read"),
        ("a b", "cannot be read"),
        ("a | b", "cannot be read"),
        ("2:a", "'2', which is no column"),
        ("ns(a)", "needs either df"),
        ("ns(a, 2.5)", "whole number"),
        ("ns(a, knots=[9])", "strictly between"),
        ("ns(a, 3, degree=2)", "ns takes a column"),
        ("poly(ph.ecog, 3)", "more than 3 distinct"),
        ("poly(a, b)", "a number or a quoted level"),
        ("log(ns(a, 2))", "go outermost"),
        ("ns(a, 50):ns(b, 50)", "limit is 2000"),
        ("I(" + "(" * 500 + "a" + ")" * 500 + ")", "cannot be read"),
    ],
)
def test_a_bad_formula_is_refused_by_name(formula, message):
    with pytest.raises(ValueError, match=message):
        design(formula)


def test_a_huge_expansion_is_refused_before_it_is_built():
    wide = RNG.normal(size=(5, 1500))
    assert len(design(" + ".join(f"x{j}" for j in range(1500)), wide)[0].names) == 1500
    with pytest.raises(ValueError, match="more than 2000 terms"):
        design(".^40", wide)


@pytest.mark.parametrize(
    "template", ["I(open('{}', 'w'))", "{{open('{}', 'w')}}", "I((lambda: open)()('{}', 'w'))", "I(a.tofile('{}'))"]
)
def test_a_formula_runs_no_code(template, tmp_path):
    with pytest.raises(ValueError, match="features"):
        design(template.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


@given(st.lists(st.sampled_from([*"ab+-*:/()^.,12 <=[]{}'`&!", "log(", "I(", "ns(", "C(", "arm", "c("]), max_size=9))
def test_any_text_gives_terms_or_a_value_error(pieces):
    try:
        assert np.isfinite(terms("".join(pieces)).to_numpy()).all()
    except ValueError as error:
        assert "features" in str(error) or "term" in str(error)  # noqa: PT017


def test_knots_that_coincide_are_dropped_with_a_warning():
    table = pd.DataFrame({"x": np.r_[np.zeros(60), np.arange(1.0, 41)]})
    with pytest.warns(ck.DataWarning, match=r"'ns\(x, 4\)'.*2 degrees of freedom"):
        assert terms("ns(x, 4)", table).shape == (100, 2)


def test_new_rows_outside_the_domain_are_refused():
    with pytest.raises(ValueError, match=r"'log\(b\)' is not finite in rows 0"):
        terms("log(b)", new=X[:1].assign(b=0.0))
    with pytest.raises(ValueError, match="did not have the level 5"):
        terms("C(ph.ecog)", new=X[:1].assign(**{"ph.ecog": 5}))


def test_a_model_fits_a_formula_as_it_fits_the_columns():
    colon, y = ck.datasets.load_colon()
    model = ck.MixtureCure(features={"incidence": "rx + log(age)", "latency": "1"}).fit(colon, y)
    by_hand = colon.assign(age=np.log(colon.age))
    expected = ck.MixtureCure(features={"incidence": ["rx", "age"], "latency": []}).fit(by_hand, y)
    np.testing.assert_allclose(model.summary(), expected.summary(), rtol=1e-9)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(colon), expected.predict(by_hand))


@pytest.mark.parametrize("piped", [False, True])
def test_imputations_share_the_knots_of_the_observed_values(piped):
    table, y = ck.datasets.make_cure_data(300, random_state=0)
    model = ck.MixtureCure(features="ns(x2, 3)")
    unscaled = StandardScaler(with_mean=False, with_std=False).set_output(transform="pandas")
    imputer = ck.CureImputer(n_imputations=3, random_state=0)
    pooled = ck.PooledEstimator(imputer, ck.make_pipeline(unscaled, model) if piped else model).fit(table, y)
    grid, knots = np.linspace(-3, 3, 30), table.x2.quantile([0, 1 / 3, 2 / 3, 1]).tolist()
    basis = terms(
        f"ns(x2, knots={knots[1:3]}, Boundary.knots={knots[::3]})", table.dropna(), table[:30].assign(x2=grid)
    )
    for fit in pooled.estimators_:
        coefficients = (fit[-1] if piped else fit).params_["incidence"].to_numpy()
        cured = fit.predict_cure_probability(table[:30].assign(x2=grid))
        np.testing.assert_allclose(np.log(1 / cured - 1), coefficients[0] + basis @ coefficients[1:], atol=1e-8)
