import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sksurv.metrics import concordance_index_censored

from curekit._fitting.curves import concordance


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 4), st.integers(0, 3)), min_size=2, max_size=30))
def test_harrells_concordance_is_scikit_survivals(rows):
    event, time, risk = np.array(rows, dtype=float).T
    event = event.astype(bool)
    assume((event & (time < time.max())).any())
    assert concordance(event, time, risk) == pytest.approx(concordance_index_censored(event, time, risk)[0])


def test_one_huge_risk_ties_no_others():
    time = np.arange(100.0)
    assert concordance(time >= 0, time, np.append(1e30, -time[1:])) == 1


def test_an_undefined_concordance_is_refused():
    with pytest.raises(ValueError, match="no events that can be compared"):
        concordance(np.array([False, True]), np.array([1.0, 2.0]), np.array([1.0, 2.0]))
    with pytest.raises(ValueError, match="not all finite"):
        concordance(np.array([True, True]), np.array([1.0, 2.0]), np.array([1.0, np.nan]))


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 4), min_size=2, max_size=20))
def test_weights_are_repeated_rows(rows):
    cause, time, risk, weight = np.array(rows, dtype=float).T
    assume(((cause == 1) & (time < time[weight > 0].max(initial=0)) & (weight > 0)).any())
    columns = cause > 0, time, risk, (cause == 1) * 1.0
    repeated = [column.repeat(weight.astype(int)) for column in columns]
    assert concordance(*columns, weight) == pytest.approx(concordance(*repeated))
