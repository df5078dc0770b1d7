"""The calculator in a real browser, against Python."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curekit as ck
from curekit.publishing._content import choose_times
from tests.publishing.models import RECIPES, answers, colon, fitted, patients, pooled

pytestmark = [pytest.mark.xdist_group("publishing"), pytest.mark.filterwarnings("ignore:The file has an exact Cox")]
RESULTS = ["estimate", "lower", "upper"]
ENTER = """cells => {
  for (const [name, text] of Object.entries(cells)) {
    const field = document.querySelector("form").elements.namedItem(name);
    const matches = (option) => option.text === (text ?? "(unknown)");
    if (field?.options) field.selectedIndex = [...field.options].findIndex(matches);
    else if (field) field.value = text ?? "";
  }
  dispatchEvent(new Event("input"));
}"""
READ = "cells => cells.map(({dataset}) => [dataset.estimate, dataset.lower, dataset.upper].map(Number))"


@pytest.fixture
def show(browser, tmp_path):
    """Open a model's calculator. The test fails if the page logs an error, opens a dialog or makes a request."""
    page, faults, path = browser.new_context(offline=True).new_page(), [], tmp_path / "calculator.html"
    page.set_default_timeout(20_000)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: faults.append(message.text))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))

    def opened(model, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This pipeline imputed")
            ck.save_calculator(model, path, **options)
        page.goto(path.as_uri())
        assert faults == []
        return page

    yield opened
    page.context.close()
    assert faults == []


def as_typed(cell):
    if pd.isna(cell):
        return None
    return (
        ("No", "Yes")[int(cell)]
        if isinstance(cell, bool | np.bool_)
        else f"{cell:.15g}"
        if isinstance(cell, float)
        else str(cell)
    )


def gaps(page, model, rows):
    """Return the largest difference from Python, as rows by `RESULTS`: in what is shown, and at every time drawn."""
    names, times, ticks = page.evaluate("[MODEL.curves.map(({name}) => name), MODEL.times, MODEL.ticks]")
    expected = []
    for name in names:
        table = answers(model, rows, "occupancy" if name == "alive" else name, times)
        table = table[table["state"] == "alive"] if name == "alive" else table
        expected.append(table[RESULTS].to_numpy().reshape(len(rows), len(times), 3))
    cure = answers(model, rows, "cure", None)[RESULTS].to_numpy() if page.is_visible("#cure") else None
    frame, found = pd.DataFrame(rows).rename(columns=lambda j: f"x{j}" if isinstance(j, int) else j), []
    for k, cells in enumerate(frame.to_dict("records")):
        page.evaluate(ENTER, {name: as_typed(cell) for name, cell in cells.items()})
        assert page.is_visible("#results"), page.inner_text("#status")
        own = np.array(expected)[:, k].swapaxes(0, 1)
        drawn = page.evaluate("predict(MODEL, readForm(MODEL).row).curves.map((c) => [c.estimate, c.lower, c.upper])")
        parts = [
            np.transpose(drawn, (2, 0, 1)) - own,
            page.eval_on_selector_all("td", READ) - own[ticks].reshape(-1, 3),
        ]
        parts += [] if cure is None else [page.eval_on_selector_all("#cure", READ) - cure[k]]
        found.append(np.abs(np.vstack([part.reshape(-1, 3) for part in parts])).max(axis=0))
    return np.array(found)


@pytest.mark.parametrize("name", RECIPES)
def test_the_numbers_are_pythons_on_random_patients(name, show):
    model, X, _ = fitted(name)
    rows = patients(X, 3, 10 if name == "awkward" else 3, seed=1)
    found = gaps(show(model), model, rows)
    assert found[:3, 0].max() < 0.001
    assert found.max() < 0.01


def test_a_loaded_model_and_values_far_outside_the_data(show, tmp_path):
    model, X, _ = fitted("pooled")
    ck.save_model(model, tmp_path / "model.json")
    page = show(ck.load_model(tmp_path / "model.json"))
    assert gaps(page, model, X[:3].assign(age=[5.0, 110.0, 100.0], nodes=[0.0, 70.0, np.nan])).max() < 0.001


def test_the_pooled_colon_model_takes_under_a_megabyte(tmp_path):
    path = tmp_path / "calculator.html"
    ck.save_calculator(fitted("pooled")[0], path)
    assert path.stat().st_size < 1_000_000
    assert not re.search(r"https?:|\bsrc=|@import|url\(", path.read_text(encoding="utf-8"))


def test_it_states_the_model_and_warns_outside_the_data(show):
    model, X, y = fitted("pooled")
    page = show(model, title="Colon cancer", labels={"age": "Age (years)", ("sex", 1): "Male"}, time_unit="days")
    about = page.inner_text("#about")
    assert all(
        fact in about for fact in ("mixture cure", "Cox", f"929 patients with {y['event'].sum()} events", "20 imp")
    )
    assert page.inner_text("#status") == ""
    assert page.locator("tbody th").all_inner_texts()[:2] == ["365", "730"]
    for age, warns in ((X["age"].max(), False), (X["age"].max() + 1, True), (X["age"].min() - 1, True)):
        page.get_by_label("Age (years)").fill(str(age))
        assert ("Outside the range of the data: Age (years)" in page.inner_text("#status")) == warns
    shown = float(page.get_attribute("#cure", "data-estimate"))
    assert page.inner_text("#cure-value") == f"{shown:.0%}"


def test_only_incomplete_columns_may_be_unknown_and_bad_input_hides_the_results(show):
    page = show(fitted("pooled")[0], labels={("sex", 1): "Male"})
    assert "(unknown)" not in page.inner_text("[name=rx]")
    assert page.is_hidden("[name=sex]")
    page.select_option("[name=differ]", label="(unknown)")
    assert "Unknown: differ" in page.inner_text("#status")
    page.select_option("[name=sex]", label="Male")
    for name, keys, reason in (
        ("age", "", "Enter a number"),
        ("nodes", "-", "Enter a number"),
        ("nodes", "-2", "log1p"),
    ):
        page.fill(f"[name={name}]", "")
        page.type(f"[name={name}]", keys)
        assert page.is_hidden("#results")
        assert reason in page.inner_text("form")
        assert page.get_attribute(f"[name={name}]", "aria-invalid") == "true"
        page.click("button")
        page.wait_for_selector("#results")
    page = show(fitted("life_table")[0])
    page.fill("[name=year]", "85")
    assert page.is_hidden("#results")
    assert "life table starts" in page.inner_text("form")


def test_it_works_by_keyboard(show):
    page, reached = show(fitted("pooled")[0]), []
    before = page.get_attribute("#cure", "data-estimate")
    for _ in range(4):
        page.keyboard.press("Tab")
        reached.append(page.evaluate("document.activeElement.labels[0].textContent"))
        page.keyboard.press("ArrowUp")
        assert before != (before := page.get_attribute("#cure", "data-estimate"))
    assert reached == ["rx", "age", "nodes", "differ"]
    for key in ("Shift+Tab", "Enter"):
        page.keyboard.press(key)
    assert page.get_attribute("#cure", "data-estimate") == before


@pytest.mark.parametrize("name", ["pooled", "states"])
def test_it_fits_a_phone_and_one_sheet_of_paper(name, show):
    page = show(fitted(name)[0], labels={"age": "A" * 90}, time_unit="days")
    page.set_viewport_size({"width": 320, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    assert page.locator("[name=age]").bounding_box()["height"] >= 44
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1
    page.emulate_media(media="print")
    assert [page.is_visible(part) for part in ("[name=age]", "#chart", "table", "#about", "button")] == [True] * 4 + [
        False
    ]


def test_titles_labels_and_levels_stay_text(show):
    texts = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(1)>", "<!--$script &amp; '\" \\u003c é 癌"]
    X, y = colon(complete=False, n=300)
    X = pd.DataFrame(
        {texts[0]: X["rx"].cat.rename_categories(texts), "__proto__": X["nodes"], "addEventListener": X["age"]}
    )
    model = pooled(ck.MixtureCure("weibull")).fit(X, y)
    title = "</title>" + " ".join(texts)
    page = show(
        model, title=title, labels={"__proto__": texts[1], "cure": texts[2], "survival": texts[1]}, time_unit=texts[0]
    )
    assert page.title() == page.inner_text("h1") == title
    assert page.locator("option").all_text_contents() == texts
    assert page.locator("label").all_text_contents() == [*texts[:2], "addEventListener"]
    assert page.locator("thead th").all_text_contents() == [f"Time ({texts[0]})", texts[1]]
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    page.fill("[name=addEventListener]", "200")
    assert "Outside the range" in page.inner_text("#status")


def test_a_pipeline_warns_that_its_limits_are_narrow(tmp_path):
    with pytest.warns(ck.CurekitWarning, match="too narrow"):
        ck.save_calculator(fitted("pipeline")[0], tmp_path / "page.html")
    content = re.search(r'id="model">(.*?)</script>', (tmp_path / "page.html").read_text(encoding="utf-8"))[1]
    assert any("too narrow" in text for text in json.loads(content)["about"])


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"labels": {"agee": "Age"}}, "'agee', which is not a column"),
        ({"labels": {("rx", "Placebo"): "None"}}, "level 'Placebo' of 'rx', whose choices are 'Obs'"),
        ({"labels": {"age": 3}}, "must be text"),
        ({"labels": {"incidence": "Recurrence"}}, "this model shows 'cure', 'survival'"),
        ({"labels": ["Age"]}, "must be a dict"),
        ({"title": 3}, "title must be text"),
        ({"time_unit": 365.25}, "time_unit must be text"),
    ],
)
def test_bad_arguments_are_refused(options, reason, tmp_path):
    with pytest.raises(ValueError, match=reason):
        ck.save_calculator(fitted("gompertz")[0], tmp_path / "page.html", **options)


@pytest.mark.parametrize("unit", [None, "days", "Months"])
def test_the_times_lie_within_follow_up_in_any_unit(unit):
    for last in np.geomspace(1e-6, 1e9, 300):
        times, ticks = choose_times(last, unit, 36)
        assert 0.97 * last < times[-1] <= last * (1 + 1e-9)
        assert 3 <= len(ticks) <= 10
        assert_allclose(np.diff(times), times[1], rtol=1e-8)
