"""The plots of a sensitivity analysis show the table's numbers."""

import numpy as np
import pandas as pd
import pytest

import curekit as ck

SHIFTS = np.arange(-4.0, 5)


def result(a=SHIFTS, b=SHIFTS):
    """Return a result whose estimate is a + b / 2, with a standard error of 1."""
    table = pd.MultiIndex.from_product([a, b], names=["imputer__shift[a]", "imputer__shift[b]"]).to_frame(index=False)
    keys = list(table.columns)
    return ck.SensitivityResult(
        table.assign(submodel="outcome", term="x", coef=table[keys] @ [1, 0.5], se=1.0, df=np.inf), keys
    )


@pytest.mark.parametrize(("given", "x", "slope"), [(result(b=[0.0]), None, 1), (result(), "diagonal", 1.5)])
def test_line_band_and_tipping_points(given, x, slope):
    ax = ck.plotting.plot_sensitivity(given, "x", x)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), slope * SHIFTS)
    np.testing.assert_allclose(sorted(ax.lines[-1].get_xdata()), np.array([-1.959964, 1.959964]) / slope, rtol=1e-6)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(4 * slope + 1.959964)


def test_a_line_for_each_other_setting():
    ax = ck.plotting.plot_sensitivity(result(b=[0.0, 2.0]), "x", exponentiate=True)
    assert [line.get_label() for line in ax.lines[:2]] == ["shift[b] = 0", "shift[b] = 2"]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), np.exp(SHIFTS + 1))


def test_the_contour_is_the_boundary_of_significance():
    ax = ck.plotting.plot_sensitivity_contour(result(), "x", x="imputer__shift[b]")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("shift[b]", "shift[a]")
    boundaries = [lines for lines in ax.collections if list(lines.levels) == [0]]
    estimates = [lines.get_paths()[0].vertices @ [0.5, 1] for lines in boundaries]
    np.testing.assert_allclose(estimates[0], 1.959964, rtol=1e-6)
    np.testing.assert_allclose(estimates[1], -1.959964, rtol=1e-6)


def test_grids_of_the_wrong_shape():
    with pytest.raises(ValueError, match="plot_sensitivity_contour"):
        ck.plotting.plot_sensitivity(result(), "x")
    with pytest.raises(ValueError, match="crosses two numeric"):
        ck.plotting.plot_sensitivity_contour(result(b=[0.0]), "x")
    with pytest.raises(ValueError, match="numeric parameter that varies"):
        ck.plotting.plot_sensitivity(result(), "x", "shift")
