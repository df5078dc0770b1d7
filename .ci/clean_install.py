"""Install curekit into a new environment outside the checkout, and use it there.

Usage: python .ci/clean_install.py ROUTE... [-- PYTEST OPTIONS]. The routes `sdist`, `wheel` (built from the sdist) and
`git` (the last commit) run the README's examples without matplotlib. `oldest` and `newest` run the tests, on the
lower bounds of pyproject.toml or on the latest releases that this Python can have.
"""

import re
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))

BEFORE_THE_EXAMPLES = """
import curekit as ck

X, y = ck.datasets.load_colon()
X.assign(recurred=y["event"], days=y["time"]).to_csv("patients.csv", index=False)
"""
AFTER_THE_EXAMPLES = """
import importlib.util, pathlib, sys

assert "<script" in pathlib.Path("calculator.html").read_text(encoding="utf-8")
package = pathlib.Path(ck.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
for kernel in (package / "_kernels").glob("*.pyi"):
    importlib.import_module(f"curekit._kernels.{kernel.stem}")
assert list((package / "_kernels").glob("*.pyi"))
for name in ck.datasets.__all__:
    if name.startswith("load_"):
        getattr(ck.datasets, name)()
published = ck.MixtureCure(features=["rx"]).fit(*ck.datasets.load_colon())
ck.save_model(published, "model.json", baseline_digits=3)
ck.save_calculator(ck.load_model("model.json"), "calculator.html")
assert importlib.util.find_spec("matplotlib") is None
try:
    ck.plotting.plot_missing(X)
except ImportError as error:
    assert "extra `plot`" in str(error), error
else:
    raise AssertionError("A plot was made without matplotlib.")
"""


def run(*command: str | Path, cwd: Path) -> None:
    subprocess.run([str(part) for part in command], cwd=cwd, check=True)


def check(route: str, folder: Path, pytest_options: list[str]) -> None:
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"

    def install(*what: str | Path) -> None:
        run(python, "-m", "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check", *what, cwd=folder)

    if route == "git":
        install(f"git+{ROOT.as_uri()}")
    else:
        install("build")
        # Asked for both, `build` makes the wheel from the sdist.
        run(python, "-m", "build", "--quiet", *["--sdist"] * (route != "wheel"), "--outdir", folder, ROOT, cwd=folder)
        archive = next(folder.glob("*.whl" if route == "wheel" else "*.tar.gz"))
    if route in ("sdist", "wheel"):
        install(archive)
    if route in ("oldest", "newest"):
        with tarfile.open(archive) as source:
            source.extractall(folder / "source", filter="data")
        tree = next((folder / "source").iterdir())
        if route == "oldest":
            project = PROJECT["project"]
            bounds = [*PROJECT["build-system"]["requires"], *project["dependencies"]]
            pins = [bound.replace(">=", "==") for bound in (*bounds, *project["optional-dependencies"]["plot"])]
            install(*pins)
            install("--no-build-isolation", *pins, "--editable", f"{tree}[test]")
        else:
            install("--editable", f"{tree}[test]")
        run(python, "-m", "pip", "freeze", "--exclude-editable", cwd=folder)
        run(python, "-m", "pytest", *(pytest_options or ["-n", "2"]), cwd=tree)
    else:
        examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
        run(python, "-c", "".join([BEFORE_THE_EXAMPLES, *examples, AFTER_THE_EXAMPLES]), cwd=folder)
    print(f"{route}: passed")


if __name__ == "__main__":
    words = [*sys.argv[1:], "--"]
    routes, options = words[: words.index("--")], words[words.index("--") + 1 : -1]
    if not routes or not set(routes) <= {"sdist", "wheel", "git", "oldest", "newest"}:
        sys.exit(__doc__)
    for name in routes:
        with tempfile.TemporaryDirectory() as temporary:
            check(name, Path(temporary).resolve(), options)
