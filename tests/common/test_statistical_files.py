"""A table saved for Stata, SPSS or SAS, and read back with pandas, gives the fit of the table itself."""

from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import curekit as ck

pytestmark = pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
FORMATS = {
    "stata": (pyreadstat.write_dta, pd.read_stata),
    "spss": (pyreadstat.write_sav, pd.read_spss),
    "sas": (
        partial(pyreadstat.write_xport, file_format_version=5),
        partial(pd.read_sas, format="xport", encoding=None),
    ),
}


def pooled(table):
    X, y = table.drop(columns=["event", "time"]), ck.survival_outcome(table["event"], table["time"])
    return ck.PooledEstimator(ck.CureImputer(n_imputations=5, max_iter=4, random_state=0), ck.MixtureCure()).fit(X, y)


@pytest.mark.parametrize("name", FORMATS)
def test_the_fit_is_that_of_the_table(name, tmp_path):
    (X, y), (write, read) = ck.datasets.load_colon(), FORMATS[name]
    table = X[["rx", "sex", "age", "nodes", "differ"]].astype({"rx": object, "differ": object})
    table = table.assign(event=y["event"].astype(int), time=y["time"])
    write(table, str(tmp_path / "trial"))
    saved = read(tmp_path / "trial")
    # These formats write missing text as an empty string.
    with pytest.warns(ck.DataWarning, match="'differ'.*missing value"):
        pooled(saved)
    saved["differ"] = saved["differ"].mask(saved["differ"].isin(["", b""]))
    found, expected = (pooled(each).summary()[["coef", "se"]] for each in (saved, table))
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-8)
