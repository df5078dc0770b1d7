import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from curekit._data.outcomes.fields import merge_near_ties, read_times


@given(st.lists(st.integers(0, 40), min_size=2, max_size=80).filter(lambda months: min(sorted(months)[1:]) > 0))
def test_times_from_ages_tie_as_the_clean_ones_do(months):
    clean, ages = np.array(months) / 12, np.linspace(40.1, 90.7, len(months))
    read = read_times((ages + clean) - ages)
    np.testing.assert_array_equal(read[:, None] == read, clean[:, None] == clean)
    np.testing.assert_allclose(read, clean, atol=1e-13)


def test_rounding_error_around_zero_is_zero_and_real_differences_stay():
    assert read_times([-1e-15, 5e-79, 1.0, 1 + 1e-8, 2.0]).tolist() == [0, 0, 1, 1 + 1e-8, 2]
    entry, time = merge_near_ties(np.array([0.1 + 0.2, 1.0]), np.array([0.3, 2.0]))
    assert entry[0] == time[0]
