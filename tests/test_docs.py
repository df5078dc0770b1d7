"""The examples of the README and the manual run, and their links lead somewhere."""

import ast
import re
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

import curekit as ck

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "docs").glob("[!_]*/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", flags=re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+\.(\d+)")
LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")


def read(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def run(code, namespace):
    """Run an example, and return what a notebook would show as text."""
    *statements, last = ast.parse(code).body
    with redirect_stdout(StringIO()) as shown:
        exec(compile(ast.Module(statements, []), "example", "exec"), namespace)
        exec(compile(ast.Interactive([last]), "example", "single"), namespace)
    return shown.getvalue()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.parent.name == "guides" or page.stem in ("README", "from_r")], ids=name
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.stem == "README":
        X, y = ck.datasets.load_colon()
        X.assign(recurred=y["event"].astype(int), days=y["time"]).to_csv("patients.csv", index=False)
    examples, namespace = EXAMPLE.findall(read(page)), {}
    assert examples
    for code, expected in examples:
        with pd.option_context("display.width", 200, "display.max_columns", 20):
            shown = run(code, namespace)
        if expected:
            assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", expected).split(), shown
            for found, printed in zip(NUMBER.finditer(shown), NUMBER.finditer(expected), strict=True):
                assert abs(float(found[0]) - float(printed[0])) < 1.01 * 10 ** -len(printed[1]), shown


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in LINK.findall(read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    contents = ROOT / "docs" / "index.md"
    linked = {(contents.parent / path).resolve() for path, _ in LINK.findall(read(contents))}
    assert [name(page) for page in PAGES if page.resolve() not in linked and page.stem not in ("README", "index")] == []


def test_every_estimator_is_in_the_choice_of_method():
    estimators = [public for public in ck.__all__ if hasattr(getattr(ck, public), "fit")]
    assert [public for public in estimators if f"`{public}" not in read(ROOT / "docs" / "choosing.md")] == []
