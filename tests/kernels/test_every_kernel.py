"""What holds for the kernels as a whole."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

from curekit import _kernels

FOLDER = Path(_kernels.__file__).parent
MODULES = sorted(path.stem for path in FOLDER.glob("*.pyi"))
# Bases and parts, which are tested through the classes that are made of them.
PARTS = {"steps.Workspace", "steps.Step", "search.Search", "search.Posterior", "search.Called", "traces.Record"}
PARTS |= {"mixed.SubjectStep", "missingness.Outside", "straight.StraightWeigher"}
PARTS |= {"jumps.Jumps", "cox_cure.End"}


def functions(module):
    members = vars(import_module(f"curekit._kernels.{module}"))
    found = {name for name, member in members.items() if type(member).__name__ == "cython_function_or_method"}
    return {name for name in found if not name.startswith("__")}


def classes(module):
    members = vars(import_module(f"curekit._kernels.{module}")).items()
    return {name for name, own in members if isinstance(own, type) and own.__module__ == f"curekit._kernels.{module}"}


def definitions(path, kind=ast.FunctionDef):
    return [node for node in ast.parse(path.read_text(encoding="utf-8")).body if isinstance(node, kind)]


def test_every_kernel_has_a_stub():
    assert MODULES
    assert {path.stem for path in FOLDER.glob("*.pyx")} <= set(MODULES)
    for module in MODULES:
        assert functions(module) == {node.name for node in definitions(FOLDER / f"{module}.pyi")}
        assert classes(module) <= {node.name for node in definitions(FOLDER / f"{module}.pyi", ast.ClassDef)}


def test_every_function_has_a_property_test():
    called = {
        ast.unparse(node.func)
        for path in Path(__file__).parent.glob("test_*.py")
        for test in definitions(path)
        if test.name.startswith("test_") and "on_every_kind" in map(ast.unparse, test.decorator_list)
        for node in ast.walk(test)
        if isinstance(node, ast.Call)
    }
    untested = (
        {f"{module}.{name}" for module in MODULES for name in functions(module) | classes(module)} - called - PARTS
    )
    assert not untested, "Call each, as module.function, in a test under @on_every_kind that compares it with numpy."


def test_the_sources_are_portable():
    """A C `long` has 32 bits on Windows, which also lacks the POSIX headers."""
    sources = [*FOLDER.glob("*.pyx"), *FOLDER.glob("*.pxd")]
    if not sources:
        pytest.skip("a wheel has no Cython sources")
    for path in sources:
        code = re.sub(r'""".*?"""|#[^\n]*', "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
        assert not re.findall(r"\b(?:long|ssize_t|posix|extern(?! from .[\w/]+\.h))\b", code), path.name
