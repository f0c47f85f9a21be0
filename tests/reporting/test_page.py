import base64
import html
import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pdqc
from pdqc.core.errors import warn
from pdqc.core.results import HypothesisTest
from pdqc.sequential import sequential_plan
from tests.reporting.studies import chart, measurements


@pytest.fixture
def write(tmp_path):
    return lambda *results, **options: pdqc.report(
        *results, path=tmp_path / "study.html", **options
    ).read_text(encoding="utf-8")


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])).split())


def plain_test(pvalue):
    return HypothesisTest("Drift test", statistic=1, pvalue=pvalue, finding="the gauge drifts")


def test_the_verdict_leads_then_the_plot_the_signals_and_the_summary(write):
    res = chart()
    page, summary = write(res), res.summary()
    assert words(page).startswith(f"{summary.title} Signal {summary.conclusion}")
    parts = ['id="verdict"', "<img", "<h3>1 signal</h3>", summary.as_html()]
    positions = [page.index(part) for part in parts]
    assert positions == sorted(positions)
    assert f"14 {res.signals['statistic'].item():.3f}" in words(page)
    png = base64.b64decode(re.search(r'base64,([^"]*)', page)[1])
    assert plt.imread(io.BytesIO(png)).std() > 0.05


def test_what_needs_attention_comes_first(write):
    text = words(
        write({"Steady": chart(shift=0), "Shifted": chart()}, [plain_test(0.4)], title="May")
    )
    assert text.startswith("May 1 of 2 charts signals. No test is significant. 2. Shifted Signal")
    assert text.index("1. Steady No signal") < text.index("3. Drift test Not significant")


@pytest.mark.filterwarnings("ignore::pdqc.QCWarning")
def test_no_all_clear_is_given_over_results_that_it_does_not_cover(write):
    quiet, poor = plain_test(0.4), measurements().qc.capability("depth", lsl=9, usl=11)
    assert "No test is significant" not in write(quiet, poor)


def test_significant_groups_are_named(write):
    frame = measurements(shift=0)
    frame.loc[frame["line"] == "B", "depth"] += np.arange(30) / 3
    assert "significant in 1 of 2 groups: B." in write(frame.qc.trend_test("depth", by="line"))


def test_a_signal_in_the_spread_alone_counts(write):
    frame = measurements(shift=0)
    frame.loc[56:, "depth"] = [0, 20, 0, 20]
    res = frame.qc.xbar_chart("depth", subgroup="lot", baseline=slice(0, 13))
    assert res.signals.empty
    assert 'class="finding flagged"' in write(res)


KINDS = {
    "capability": lambda f: f.qc.capability("depth", lsl=5, usl=15),
    "regression": lambda f: f.qc.regression("depth ~ lot + line"),
    "intervention": lambda f: f.qc.intervention("depth", at=30),
    "charts by group": lambda f: f.qc.individuals_chart("depth", by="line"),
    "tests by group": lambda f: f.qc.sequential_test("depth", group="lot", by="line"),
    "plan": lambda f: sequential_plan(sources=3, max_groups=5),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::pdqc.QCWarning")
def test_kinds_of_result(write, kind):
    res = KINDS[kind](measurements(shift=0))
    page = write(res)
    verdict = "significant in none of 2" if kind == "tests by group" else res.summary().conclusion
    assert verdict in words(page.partition("<img")[0])
    assert page.count("<img") == 1
    assert res.summary().as_html() in page
    assert ('class="status"' in page) == kind.endswith("by group")


def test_the_callers_figures_and_settings_are_left_alone(write):
    first, _ = plt.figure(), plt.figure()
    plt.figure(first)
    expected = write(plain_test(0.01))
    with plt.style.context("dark_background"):
        assert write(plain_test(0.01)) == expected
        assert plt.rcParams["figure.facecolor"] == "black"
    assert len(plt.get_fignums()) == 2
    assert plt.gcf() is first


class Undrawable(HypothesisTest):
    def plot(self, ax=None):
        plt.figure()
        raise pdqc.DataError("There is nothing to draw.")


class Partial(HypothesisTest):
    def plot(self, ax=None):
        warn("Only 24 of 30 groups fit.", pdqc.DataWarning)
        return super().plot(ax)


def test_a_missing_or_partial_plot_is_explained_on_the_page(write):
    options = {"statistic": 1, "pvalue": 0.5, "finding": "it moved"}
    with pytest.warns(pdqc.DataWarning, match="nothing to draw"):
        assert "There is nothing to draw." in write(Undrawable("Test", **options))
    assert not plt.get_fignums()
    assert "Only 24 of 30 groups fit." in write(Partial("Test", **options))
    assert "font lacks some characters" in write(HypothesisTest("直径", **options))


def test_a_long_list_of_signals_says_how_many_more(write):
    res = pd.Series(np.tile([9.0, 8.0], 50)).qc.individuals_chart(mean=0, sigma=1)
    text = words(write(res))
    assert "100 signals" in text
    assert "(40 more)" in text


def test_mistakes_are_named_and_write_nothing(write, tmp_path):
    with pytest.raises(ValueError, match="at least one result"):
        write()
    with pytest.raises(TypeError, match="as path="):
        write(plain_test(0.5), "study.html")
    with pytest.raises(TypeError, match=r"Call its fit\(\)"):
        write(pdqc.IndividualsChart(measurements(), "depth"))
    with pytest.raises(TypeError, match="not a DataFrame"):
        write(measurements())
    assert not list(tmp_path.iterdir())
