import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.regression.samples import unbalanced

DATA = unbalanced()


def points(ax, marker="o"):
    return next(line for line in ax.lines if line.get_marker() == marker).get_xydata()


def test_one_input_is_drawn_with_its_curve():
    res = DATA.qc.regression("y ~ np.log(x)")
    ax = res.plot()
    assert_allclose(points(ax), DATA[["x", "y"]])
    x, y = next(line for line in ax.lines if line.get_label() == "Fit").get_data()
    assert_allclose(y, res.predict({"x": x}))


@pytest.mark.parametrize(
    ("analysis", "formula"), [("regression", "y ~ a"), ("logistic", "bad ~ x + z")]
)
def test_other_models_are_drawn_as_observed_against_fitted(analysis, formula):
    res, ax = getattr(DATA.qc, analysis)(formula), plt.subplots()[1]
    assert res.plot(ax) is ax
    assert_allclose(points(ax), res.to_frame()[["fitted", "observed"]])


def test_residual_panels_mark_an_outlier_by_shape():
    res = DATA.assign(y=DATA.y + 12 * (DATA.index == "r7")).qc.regression("y ~ a + x")
    panels, resid = res.plot_residuals(), res.influence()["standardized"]
    assert len(panels) == 4
    for panel in panels:
        assert_allclose(points(panel)[:, 1], resid)
        assert_allclose(points(panel, "D")[:, 1], [resid["r7"]])
    scores = points(panels[1])
    assert (np.diff(scores[scores[:, 0].argsort(), 1]) > 0).all()


def test_means_are_drawn_with_their_letters():
    res = DATA.qc.regression("y ~ a + x")
    ax = res.plot_means("a")
    assert_allclose(points(ax)[:, 1], res.means("a")["estimate"])
    assert [text.get_text() for text in ax.texts] == ["B", "A", "B"]


def test_one_axes_gets_the_main_panel():
    ridge, subsets = DATA.qc.ridge("y ~ x + z"), DATA.qc.best_subsets("y ~ x + z")
    (panel,) = ridge.plot(plt.subplots()[1])
    assert_allclose(panel.lines[0].get_ydata(), ridge.trace()["x"])
    (panel,) = subsets.plot(plt.subplots()[1])
    assert_allclose(points(panel), subsets.to_frame()[["coefficients", "cp"]])
