"""Generate the API reference from the `__all__` lists, and link to it wherever a page names a public object."""

import inspect
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import curekit

FOLDER = "generated"

# An object goes under the first heading that has a prefix of its defining module.
SECTIONS = {
    "Event-time models": ("cure.", "multistate.", "bayes.multistate.", "competing."),
    "Longitudinal, latent-class and ordered models": ("longitudinal.", "latent_class.", "bayes."),
    "Imputers": ("impute.",),
    "Pooling, sensitivity analysis and pipelines": ("pooling.", "pipeline"),
    "Outcomes": ("_data.outcomes.",),
    "Predictions with limits, tests and checks": ("inference.",),
    "Saved models and the calculator": ("publishing.",),
    "Scorers": ("metrics.",),
    "Plots": ("plotting.",),
    "Data sets and simulators": ("datasets.",),
    "Warnings": ("_core.warnings",),
    "Other": ("",),
}


def public_objects(module: Any = curekit) -> Iterator[tuple[str, Any]]:
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_objects(value)
        else:
            yield f"{module.__name__}.{name}", value


OBJECTS = dict(public_objects())
SPELLINGS = {
    spelling: name for name in OBJECTS for spelling in (name.rpartition(".")[2], "ck" + name.removeprefix("curekit"))
}


def members(cls: type) -> tuple[list[str], list[str]]:
    """Return the public methods and properties that curekit defines, and those that scikit-learn does."""
    own, inherited = [], []
    for name in dir(cls):
        if name.startswith("_") or name in getattr(cls, "_fields", ()):
            continue
        value = inspect.getattr_static(cls, name)
        owner = next(base for base in cls.__mro__ if name in vars(base)).__module__
        # scikit-learn generates the set_*_request methods on each subclass.
        if owner.startswith("sklearn") or type(value).__name__ == "RequestMethod" or name == "get_metadata_routing":
            inherited.append(name)
        elif owner.startswith("curekit"):
            own.append(name)
    return sorted(own, key=lambda name: name != "fit"), inherited


def object_page(name: str, value: Any) -> str:
    module, _, short = name.rpartition(".")
    lines = [short, "=" * len(short), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(value):
        return "\n".join([*lines, f".. autofunction:: {short}", ""])
    own, inherited = members(value)
    # A class that documents no parameters is a result, which users do not construct.
    signature = "" if "Parameters\n" in value.__doc__ else "()"
    lines += [f".. {'autoexception' if issubclass(value, Warning) else 'autoclass'}:: {short}{signature}", ""]
    for member in own:
        lines += [f"   .. auto{'method' if callable(getattr(value, member)) else 'property'}:: {member}", ""]
    if inherited:
        listed = ", ".join(f"``{member}``" for member in inherited)
        lines += [f"Also, :doc:`from scikit-learn </api>`: {listed}.", ""]
    return "\n".join(lines)


def write_pages(app: Sphinx) -> None:
    folder = app.srcdir / FOLDER
    folder.mkdir(exist_ok=True)
    pages = {folder / f"{name}.rst": object_page(name, value) for name, value in OBJECTS.items()}
    pages[folder / ".gitignore"] = "*\n"
    for stale in set(folder.glob("*.rst")) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        # An untouched file is not rebuilt.
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def _section(value: Any) -> str:
    module = value.__module__.removeprefix("curekit.")
    return next(title for title, prefixes in SECTIONS.items() if module.startswith(prefixes))


def add_tables(app: Sphinx, page: str, source: list[str]) -> None:
    """Put a table of each section's objects before the first subheading of api.md."""
    if page != "api":
        return
    tables = []
    for title in SECTIONS:
        if names := [f"   ~{name}" for name, value in OBJECTS.items() if _section(value) == title]:
            options = [f"   :toctree: {FOLDER}", "   :signatures: none"]
            tables += [f"## {title}", "", "```{eval-rst}", ".. autosummary::", *options, "", *names, "```", ""]
    source[0] = source[0].replace("\n## ", "\n".join(["", *tables, "## "]), 1)


def reread_tables(app: Sphinx, env: object, added: set[str], changed: set[str], removed: set[str]) -> list[str]:
    return ["api"] if any(page.startswith(FOLDER) for page in added | changed | removed) else []


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    """Link inline code that is a public name, or a call of one, and find such names from any module."""
    for literal in list(doctree.findall(nodes.literal)):
        name, parent = SPELLINGS.get(literal.astext().partition("(")[0]), literal.parent
        if name is None or isinstance(parent, (nodes.title, nodes.reference)):
            continue
        before = parent[max(parent.index(literal) - 1, 0)]
        if before.astext().rstrip().endswith("scikit-learn's"):
            continue
        if not isinstance(parent, addnodes.pending_xref):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=name)
            parent.replace(literal, link)
            link += literal
        elif parent.get("refdomain") == "py":
            parent["reftarget"] = name


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_tables)
    app.connect("env-get-outdated", reread_tables)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
