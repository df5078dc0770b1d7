"""The public signatures are those on record, and one idea has one default.

After adding to the API, record it with `python -m tests.test_signatures`. A line of the record may only gain
optional arguments at its end; any other change breaks somebody's program.
"""

import inspect
from collections import defaultdict
from pathlib import Path

import curekit as ck

RECORD = Path(__file__).parent / "signatures.txt"

# These names mean different things in different places, or their default belongs to the method.
VARYING = {
    "baseline",
    "covariance",
    "link",
    "max_iter",
    "method",
    "n_draws",
    "n_warmup",
    "prior",
    "ties",
    "time_interactions",
}


def public_objects():
    for module in (ck, ck.datasets, ck.metrics, ck.plotting):
        for name in module.__all__:
            if callable(getattr(module, name)):
                yield f"{module.__name__}.{name}", getattr(module, name)


def signature(function):
    found = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def signatures():
    for name, value in public_objects():
        if inspect.isclass(value) and issubclass(value, Warning):
            yield f"{name} < {', '.join(base.__name__ for base in value.__bases__)}"
            continue
        yield name + signature(value)
        for member, function in inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else ():
            if not member.startswith("_") and function.__module__.startswith("curekit"):
                yield f"{name}.{member}{signature(function)}"


def test_signatures_are_on_record():
    assert list(signatures()) == RECORD.read_text(encoding="utf-8").splitlines()


def test_an_argument_has_one_default():
    defaults = defaultdict(set)
    for name, value in public_objects():
        if hasattr(value, "fit") and name != "curekit.Pipeline":
            for argument, parameter in inspect.signature(value).parameters.items():
                defaults[argument].add(repr(parameter.default))
    assert {argument for argument, found in defaults.items() if len(found) > 1} == VARYING


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in signatures()), encoding="utf-8")
