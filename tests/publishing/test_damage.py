"""A file that is not a whole model of a known format gives a ValueError that says what is wrong."""

import json
import os
import pickle
import warnings
from contextlib import suppress
from copy import deepcopy

import numpy as np
import pytest

import curekit as ck
from curekit.publishing import _files
from tests.publishing.models import answers, fitted, patients

pytestmark = [pytest.mark.xdist_group("publishing"), pytest.mark.filterwarnings("ignore:The file has an exact Cox")]
NAMES = ["awkward", "functions", "cox_strata", "life_table", "flat_spline", "states", "states_cox", "states_coupled"]
N = int(os.environ.get("CUREKIT_DAMAGE", 50))
STRANGE = [None, True, -1, 0, 1, 10**6, 10**400, 0.5, -1e300, 1e300, "", "cox", [], [[]], [0, 1], {}, {"tuple": []}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def saved(name, path):
    ck.save_model(fitted(name)[0], path)
    return json.loads(path.read_text())


def refused(path, content, reason):
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    with pytest.raises(ValueError, match=f"model.json' cannot be loaded as a curekit model: .*{reason}"):
        ck.load_model(path)


def places(value, route=()):
    """Yield the route to every value, through the first and last entries of lists."""
    keys = (
        value if isinstance(value, dict) else sorted({0, len(value) - 1}) if isinstance(value, list) and value else ()
    )
    for key in keys:
        yield (*route, key)
        yield from places(value[key], (*route, key))


def changed(document, route, change):
    """Return a copy with `change` applied to the container and key at the end of a route."""
    copy = document.copy()
    if len(route) == 1:
        change(copy, route[0])
    else:
        copy[route[0]] = changed(document[route[0]], route[1:], change)
    return copy


def at(document, route):
    return at(document[route[0]], route[1:]) if route else document


def test_a_truncated_file_is_refused(path):
    saved("awkward", path)
    content = path.read_bytes()
    for length in (0, 1, len(content) - 2, *np.random.default_rng(0).integers(len(content) - 1, size=40)):
        refused(path, content[:length], "truncated")


def test_a_changed_byte_is_refused_or_changes_nothing(path):
    document, rng = saved("array", path), np.random.default_rng(0)
    content = path.read_bytes()
    for position, byte in zip(
        rng.integers(len(content), size=150), rng.choice(list(b'0159-.,e[]{}"\\ x\xff'), 150), strict=True
    ):
        path.write_bytes(content[:position] + bytes([byte]) + content[position + 1 :])
        with suppress(ValueError):
            ck.load_model(path)
            assert json.loads(path.read_text()) == document
    document["fits"][0]["coef"][0] += 0.1
    refused(path, document, "checksum")


def test_other_files_and_later_formats_are_refused(path):
    document = saved("array", path)
    for content in (pickle.dumps({"a": 1}), b"a,b\n1,2\n", b'{"format": NaN}', b"1" * 5000):
        refused(path, content, "not JSON")
    for content in ({}, [], None, 1, {"format": "other"}):
        refused(path, content, "not written by save_model")
    refused(path, {"format": document["format"], "format_version": 2}, "later format 2.*Upgrade")
    for version in (0, "1", 1.0, None, True):
        refused(path, document | {"format_version": version}, "format_version must be")
    refused(path, document | {"model": "os.system"}, "model must be one of 'MixtureCure'")


def test_the_limits_of_size_and_nesting(path, monkeypatch):
    document = saved("array", path) | {"sha256": None}
    for opening, closing in ((b"[", b"]"), (b'{"a":', b"}")):
        refused(path, opening * 200_000 + b"0" + closing * 200_000, "nested deeper than the limit of 100")
    refused(path, document | {"note": json.loads("[" * 100 + "]" * 100)}, "nested deeper")
    path.write_text(json.dumps(document | {"note": json.loads("[" * 99 + "]" * 99), "text": '\\"' + "[" * 500}))
    ck.load_model(path)
    monkeypatch.setattr(_files, "MAX_BYTES", path.stat().st_size - 1)
    refused(path, path.read_bytes(), "larger than the limit")


def test_reformatting_does_no_harm(path):
    document = saved("array", path)
    path.write_text(json.dumps(document, indent=2, sort_keys=True), encoding="utf-8-sig")
    assert ck.load_model(path).params_.equals(fitted("array")[0].params_)


@pytest.mark.parametrize("name", NAMES)
def test_an_array_of_the_wrong_shape_is_refused_without_the_checksum(name, path):
    document, n_tried = saved(name, path) | {"sha256": None}, 0
    free = {"step_times", "domains", "log_knots", "constants", "expression", "rates"}  # any length may be right there
    for route in places(document):
        value = at(document, route)
        if (
            isinstance(value, list)
            and route[0] in ("fits", "columns", "missing")
            and not free & set(route[-2:])
            and _holds_floats(value)
        ):
            n_tried += 1
            refused(path, changed(document, route, lambda parent, key: parent.__setitem__(key, [parent[key]])), "")
            if route[-1] not in ("support", "levels"):
                refused(
                    path, changed(document, route, lambda parent, key: parent.__setitem__(key, parent[key][1:])), ""
                )
    assert n_tried >= 8


def _holds_floats(value):
    return bool(value) and _holds_floats(value[-1]) if isinstance(value, list) else isinstance(value, float)


@pytest.mark.parametrize("name", NAMES)
def test_generated_damage_gives_a_value_error_or_a_model_that_runs(name, path):
    """Without the checksum, which would catch all of it. The kernels check no bounds, so the reader must."""
    document, rng = saved(name, path) | {"sha256": None}, np.random.default_rng(0)
    routes, rows, outcomes = list(places(document)), patients(fitted(name)[1], 1, 1), set()
    for route, new in zip(rng.integers(len(routes), size=N), rng.integers(len(STRANGE) + 3, size=N), strict=True):

        def change(parent, key, new=new):
            parent.__setitem__(key, deepcopy(STRANGE[new])) if new < len(STRANGE) else parent.pop(key)

        path.write_text(json.dumps(changed(document, routes[route], change)))
        try:
            model = ck.load_model(path)
        except ValueError as error:
            outcomes.add("cannot be loaded as a curekit model" in str(error))
            continue
        with warnings.catch_warnings(), suppress(ValueError):
            warnings.simplefilter("ignore")
            model.summary()
            answers(model, rows, "survival", [1.0, 500.0])
    assert outcomes == {True}
