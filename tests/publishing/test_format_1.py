"""Every release must open format 1.

The files in format_1/ were written by the first release that had it, and results.json has what they gave then. They
are never written again: if a test here fails, mend the reader. A new format gets a new folder.
"""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curekit as ck
from tests.publishing.models import answers

FOLDER = Path(__file__).parent / "format_1"
EXPECTED = json.loads((FOLDER / "results.json").read_text(encoding="utf-8"))
DIGEST = "aca937df510e9d39faa9169b3ce26b0e1cc2f320628bbffbd866935afaf2fee8"


def table(stored):
    rows = pd.DataFrame(stored).fillna(np.nan)
    if "band" in rows:
        rows["band"] = pd.Categorical([pd.Interval(*ends) for ends in rows["band"]])
    return rows.to_numpy() if "0" in rows else rows


def test_the_files_were_not_written_again():
    contents = (path.read_bytes().strip() for path in sorted(FOLDER.glob("*.json")))
    assert hashlib.sha256(b"".join(contents)).hexdigest() == DIGEST


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_of_format_1_gives_what_it_always_did(name, tmp_path):
    model, expected = ck.load_model(FOLDER / f"{name}.json"), EXPECTED[name]
    rows = table(expected["rows"])
    if name != "pipeline":
        assert_allclose(model.summary()[["coef", "se"]], np.array(expected["summary"], dtype=float), rtol=1e-9)
        ck.save_calculator(model, tmp_path / "calculator.html")
    for quantity, values in expected["quantities"].items():
        found = answers(model, rows, quantity, expected["times"])
        # The format fixes the distribution of a row's holes, and not the points at which it is averaged.
        tolerance = np.where(pd.isna(rows).any(axis=1), 0.02, 1e-6)[found["row"], None]
        assert (np.abs(found[["estimate", "se"]].to_numpy() - values) <= tolerance).all(), quantity


def keys(value):
    if isinstance(value, dict):
        return set(value).union(*(keys(own) for key, own in value.items() if key != "settings"))
    return set().union(*(keys(own) for own in value if isinstance(own, dict))) if isinstance(value, list) else set()


def test_the_guide_describes_every_key():
    guide = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
    described = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", guide))))
    used = keys([json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8")) for name in EXPECTED])
    assert sorted(used - described) == []
