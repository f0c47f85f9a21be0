import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pdqc
from tests.charts.kinds import simulated


def line(ax, label):
    return next(one for one in ax.lines if one.get_label() == label)


def test_a_long_chart_loses_no_point_or_signal():
    chart = pd.Series(np.random.default_rng(0).standard_normal(200_000)).qc.ewma_chart()
    ax = chart.plot()
    assert_array_equal(ax.lines[0].get_ydata(), chart.to_frame()["statistic"])
    assert_array_equal(line(ax, "signal").get_xdata(), chart.signals.index)
    assert line(ax, "signal").get_marker() != ax.lines[0].get_marker()


def test_stages_the_baseline_and_excluded_points_are_marked():
    data = simulated().assign(tool=lambda d: np.where(d["lot"] <= 10, "old", "new"))
    top, bottom = data.qc.xbar_chart(
        "x", subgroup="lot", stage="tool", baseline="early", exclude=[4]
    ).plot()
    assert {"old", "new", "baseline"} <= {text.get_text() for text in top.texts}
    assert list(line(top, "excluded").get_xdata()) == [4]
    assert bottom.get_title() == "R chart of x"


def test_dates_are_on_the_axis_and_a_given_axes_is_used():
    ax = plt.subplots()[1]
    assert simulated().qc.individuals_chart("x", time="when").plot(ax) is ax
    ax.figure.canvas.draw()
    assert "2025" in ax.xaxis.get_offset_text().get_text()


def test_small_multiples_put_signalling_groups_first_when_not_all_fit():
    data = pd.DataFrame({"line": np.repeat(range(30), 4), "x": [0.0, 1, 0, 1] * 30})
    data.loc[119, "x"] = 9
    with pytest.warns(pdqc.DataWarning, match="Only 2 of 30"):
        panels = data.qc.cusum_chart("x", by="line", mean=0, sigma=1).plot(plt.subplots(2)[1])
    assert [panel.get_title() for panel in panels] == ["29", "0"]
