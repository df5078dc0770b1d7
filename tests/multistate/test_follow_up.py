"""Results that must not depend on how the times were recorded, and follow-up that ends too soon."""

import numpy as np
import pytest

import curekit as ck


def test_tied_stays_in_any_unit():
    X, months = ck.datasets.make_multistate_data(1000, random_state=0)
    years = months.copy()
    for name in ("recurrence_time", "death_time"):
        months[name] = np.ceil(months[name])
        years[name] = months[name] / 12
    fits, times = [ck.MultistateCureEM("cox").fit(X, y) for y in (months, years)], np.arange(1.0, 40)
    np.testing.assert_allclose(fits[0].params_, fits[1].params_, atol=1e-6)
    for start in (np.nan, 7.0):
        expected = fits[0].predict_state_occupancy(X[:3], times, recurred_at=start)
        np.testing.assert_allclose(
            fits[1].predict_state_occupancy(X[:3], times / 12, recurred_at=start / 12), expected, atol=1e-6
        )
    with pytest.raises(ValueError, match="recurred_at is the time"):
        fits[0].predict_state_occupancy(X[:3], times, recurred_at=False)


@pytest.mark.parametrize(("cure_fraction", "message"), [(True, "no plateau"), (False, "no recurrence that late")])
def test_follow_up_for_recurrence_that_stops_early(cure_fraction, message):
    X, y = ck.datasets.make_multistate_data(500, random_state=0)
    y["recurrence"] &= y["recurrence_time"] <= 12
    y["recurrence_time"] = np.minimum(y["recurrence_time"], 12)
    with pytest.warns(ck.CurekitWarning) as caught:
        ck.MultistateCureEM("cox", cure_fraction=cure_fraction, n_imputations=3, max_iter=10, random_state=0).fit(X, y)
    assert any(message in str(warning.message) for warning in caught)


def test_one_missing_cell_leaves_the_aic_comparable():
    X, y = ck.datasets.make_multistate_data(500, unequal_follow_up=True, random_state=0)
    X["noise"] = np.random.default_rng(0).normal(size=len(X))
    exact = ck.MultistateCureEM().fit(X, y)
    X.loc[0, "noise"] = np.nan
    # One subject's noise term moves the log-likelihood by well under 1, as does the Monte Carlo error.
    assert ck.MultistateCureEM(n_imputations=5, random_state=0).fit(X, y).aic_ == pytest.approx(exact.aic_, abs=2)
