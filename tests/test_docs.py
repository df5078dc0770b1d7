"""The examples of the README and the guides run."""

import ast
import re
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", flags=re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+\.(\d+)")


def run(code, namespace):
    """Run an example, and return what a notebook would show as text."""
    *statements, last = ast.parse(code).body
    with redirect_stdout(StringIO()) as shown:
        exec(compile(ast.Module(statements, []), "example", "exec"), namespace)
        exec(compile(ast.Interactive([last]), "example", "single"), namespace)
    return shown.getvalue()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples, namespace = EXAMPLE.findall(page.read_text(encoding="utf-8")), {}
    assert examples
    for code, expected in examples:
        with pd.option_context("display.width", 200, "display.max_columns", 20):
            shown = run(code, namespace)
        if expected:
            assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", expected).split(), shown
            for found, printed in zip(NUMBER.finditer(shown), NUMBER.finditer(expected), strict=True):
                assert abs(float(found[0]) - float(printed[0])) < 1.01 * 10 ** -len(printed[1]), shown


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))], ids=lambda page: page.stem
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
