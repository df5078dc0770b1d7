"""The sizes of saved models and calculators, and the time to save, to load and to redraw them."""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import curekit as ck

from .timing import seconds

# Each call changes the age, and waits until the page is laid out again.
REDRAW = """unknown => {
  const fields = document.forms[0].elements, times = [];
  if (unknown) fields.nodes.value = fields.differ.value = "";
  for (let age = 40; age < 47; age++) {
    const start = performance.now();
    fields.age.value = age;
    dispatchEvent(new Event("input"));
    document.body.getBoundingClientRect();
    times.push(performance.now() - start);
  }
  return times.sort((a, b) => a - b)[3] / 1000;
}"""


def models():
    X, y = ck.datasets.load_colon()
    for baseline in ("cox", "spline"):
        pooled = ck.PooledEstimator(ck.CureImputer(random_state=0), ck.MixtureCure(baseline))
        yield f"MixtureCure, {baseline}, 20 imputations", pooled.fit(X, y)
    X, y = ck.datasets.load_colon(outcome="multistate")
    for baseline in ("weibull", "cox"):
        model = ck.MultistateCureEM(baseline, features=["rx", "age", "nodes", "differ"], random_state=0)
        yield f"MultistateCureEM, {baseline}, 20 imputations", model.fit(X, y)


def measure(page, folder: Path) -> None:
    saved, calculator = folder / "model.json", folder / "calculator.html"
    for name, model in models():
        ck.save_calculator(model, calculator, time_unit="days")
        page.goto(calculator.as_uri())
        redraws = np.round([page.evaluate(REDRAW, unknown) for unknown in (False, True)], 3)
        saving = seconds(lambda model=model: ck.save_model(model, saved, baseline_digits=None), 1, warm_up=False)
        loading = seconds(lambda: ck.load_model(saved), 1, warm_up=False)
        print(f"{name}: file {saved.stat().st_size / 1e6:.2f} MB, saved in {saving:.2f} s, loaded in {loading:.2f} s;")
        print(
            f"  calculator {calculator.stat().st_size / 1e6:.2f} MB, redrawn in {redraws[0]} s, "
            f"or {redraws[1]} s with two fields unknown"
        )


if __name__ == "__main__":
    program = shutil.which("chromium")
    if program is None:
        print("Skipped: chromium is not on the PATH.")
        sys.exit()
    from playwright.sync_api import sync_playwright

    warnings.simplefilter("ignore", ck.CurekitWarning)
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as temporary:
        measure(playwright.chromium.launch(executable_path=program).new_page(), Path(temporary))
