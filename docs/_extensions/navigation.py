"""Add the sidebar's tables of contents to the index, so that no page needs Sphinx's syntax."""

from pathlib import Path

from sphinx.application import Sphinx

START = ["choosing", "conventions", "from_r", "limits"]
REFERENCE = ["api", "validation", "performance", "format", "upgrading", "contributing"]
FOLDERS = ["guides", "methods"]

# A page of one of the folders that is not listed here follows these, under its own title.
TOPICS = {
    "cure": "Cure models",
    "paper": "Tables and figures of a paper",
    "cox": "Cox and parametric models",
    "registry": "Registries",
    "one_event": "Models of one event",
    "multistate": "Multistate cure models",
    "competing": "Competing risks",
    "dropout": "Mixed models and drop-out",
    "latent_missingness": "Latent missingness, mixtures",
    "ordered_effects": "Ordered effects",
    "imputation": "Imputation",
}


def _toctree(caption: str, entries: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def _entries(folder: Path) -> list[str]:
    pages = sorted(page.stem for page in folder.glob("*.md"))
    listed = [f"{title} <{folder.name}/{page}>" for page, title in TOPICS.items() if page in pages]
    return listed + [f"{folder.name}/{page}" for page in pages if page not in TOPICS]


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += _toctree("Start here", START)
        source[0] += "".join(_toctree(name.capitalize(), _entries(app.srcdir / name)) for name in FOLDERS)
        source[0] += _toctree("Reference", REFERENCE)


def reread_index(app: Sphinx, env: object, added: set[str], changed: set[str], removed: set[str]) -> list[str]:
    return ["index"] if added or removed else []


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_contents)
    app.connect("env-get-outdated", reread_index)
    return {"parallel_read_safe": True}
