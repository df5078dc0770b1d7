import warnings

import pytest

import curekit as ck
from tests.cases import all_cases

from .traits import TRAITS


def pytest_generate_tests(metafunc):
    """Run each test that takes `case` on every case that it applies to; see `traits.needs`."""
    own_cases = any("case" in mark.args[0] for mark in metafunc.definition.iter_markers("parametrize"))
    if "case" in metafunc.fixturenames and not own_cases:
        wanted = getattr(metafunc.function, "traits", ())
        name = metafunc.function.__name__
        cases = [case for case in all_cases() if name not in case.skip and all(TRAITS[t](case) for t in wanted)]
        metafunc.parametrize("case", cases, ids=lambda case: case.name)


@pytest.fixture(autouse=True)
def _few_sweeps_are_meant():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The imputation streams did not converge", ck.ConvergenceWarning)
        warnings.filterwarnings("ignore", "The chains mixed poorly", ck.ConvergenceWarning)
        yield
