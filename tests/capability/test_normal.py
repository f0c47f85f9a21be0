"""Capability of normal processes, singly and by group."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import normal_ad

import pdqc
from pdqc.capability.estimates import NormalEstimate
from tests import reference

NORMAL = pd.Series(np.random.default_rng(1).normal(10, 1, 100), name="x")


def many(groups, n, seed=0):
    values = np.random.default_rng(seed).normal(size=groups * n)
    return pd.DataFrame({"g": np.repeat(np.arange(groups), n), "x": values})


@reference.cases("charts", "capability")
def test_indices_and_textbook_intervals_match_r(case):
    settings, expected, data = case["settings"], case["expected"], reference.data(case)
    subgroup = settings.get("subgroup")
    data = data[data[subgroup] <= 25] if subgroup else data[:20]
    limits = {name: settings[name] for name in ("lsl", "usl", "target")}
    res = data.qc.capability(settings["value"], subgroup=subgroup, **limits)
    intervals = res.conf_int(1 - settings["confidence"], df="n-1")
    assert_allclose([res.nobs, res.mean], [expected["n"], expected["mean"]], rtol=1e-13)
    for key, spread, names in [
        ("within_exact_constants", "within", ["Cp", "Cpk", "Cpl", "Cpu", "Cpm"]),
        ("overall", "overall", ["Pp", "Ppk", "Ppl", "Ppu", "Cpm_overall"]),
    ]:
        theirs, textbook = expected[key], expected[key]["textbook_scipy"]
        assert_allclose(getattr(res, f"sigma_{spread}"), theirs["sigma"], rtol=1e-9)
        for name, index in zip(names, ["cp", "cpk", "cpl", "cpu", "cpm"], strict=True):
            assert_allclose(res.params[name], theirs[index]["value"], rtol=1e-9)
            limits = textbook.get(f"{index}_ci", theirs[index]["ci"])
            assert_allclose(intervals.loc[name], limits, rtol=1e-9)
        tails = res.ppm[:2] / 1e6
        assert_allclose(
            tails[f"expected_{spread}"], textbook["expected_fraction_below_above"], 1e-8
        )
        assert_allclose(tails["observed"], theirs["observed_fraction_below_above"])


def test_which_sigma():
    wide = pd.DataFrame([(9, 11), (10, 14), (13, 15)], columns=["a", "b"])
    res = wide.qc.capability(["a", "b"], usl=21)
    assert_allclose(res.params[["Cpk", "Cpu", "Ppk"]], [1.269, 1.269, 1.268], atol=5e-4)
    assert res.params[["Cp", "Cpl", "Cr", "Cpm", "K", "Pp"]].isna().all()
    assert np.isnan(res.ppm.loc["below"]).all()
    assert_allclose(res.ppm.loc["total"], res.ppm.loc["above"])
    assert "average range / d2" in res.summary().as_text()


def test_formulas():
    res = NORMAL.qc.capability(lsl=8, usl=14, target=10.5)
    mean, sigma = NORMAL.mean(), NORMAL.diff().abs().mean() * np.sqrt(np.pi) / 2
    expected = {
        "Cp": 1 / sigma,
        "Cpk": (mean - 8) / (3 * sigma),
        "Cr": sigma,
        "Cpm": 1 / np.hypot(sigma, mean - 10.5),
        "K": (mean - 10.5) / 3,
        "Pp": 1 / NORMAL.std(),
    }
    assert_allclose(res.params[list(expected)], list(expected.values()))
    assert_allclose(res.cpm_individuals, 1 / np.sqrt(((NORMAL - 10.5) ** 2).sum() / 99))
    assert_allclose(res.ppm.loc["below", "observed"], 1e6 * (NORMAL < 8).mean())
    assert_allclose(res.ppm.loc["above", "expected_within"], 1e6 * stats.norm.sf(14, mean, sigma))
    assert_allclose(res.normality_pvalue, normal_ad(NORMAL)[1])


def test_pooled_interval_is_the_exact_chi_square():
    res = NORMAL.qc.capability(lsl=4, usl=16, subgroup=5, sigma_method="pooled")
    squares = 4 * NORMAL.to_numpy().reshape(-1, 5).var(axis=1, ddof=1).sum()
    exact = 2 * np.sqrt(stats.chi2.ppf([0.025, 0.975], 80) / squares)
    assert_allclose(res.conf_int().loc["Cp"], exact)


def test_known_sigma_leaves_only_the_error_of_the_mean():
    res = NORMAL.qc.capability(lsl=4, usl=13, sigma=1)
    limits = res.conf_int()
    assert_allclose(limits.loc["Cp"], 1.5)
    assert_allclose(limits.loc["Cpk"], stats.norm.interval(0.95, (13 - NORMAL.mean()) / 3, 1 / 30))
    assert np.isfinite(limits).all().all()


@pytest.mark.parametrize(
    "options", [{}, {"subgroup": 3}, {"subgroup": 3, "sigma_method": "pooled"}], ids=str
)
def test_default_intervals_cover_and_the_textbook_ones_do_not(options):
    res = many(4000, 60).qc.capability("x", lsl=-5, usl=3, by="g", **options)

    def coverage(name, truth, **options):
        limits = res.conf_int(**options).xs(name, level=1)
        return ((limits[0] < truth) & (truth < limits[1])).mean()

    for name, truth in {"Cp": 4 / 3, "Cpk": 1, "Cpm": 4 / 3 / 2**0.5, "K": 0.25}.items():
        assert 0.935 < coverage(name, truth) < 0.965
    assert coverage("Cp", 4 / 3, df="n-1") < 0.91
    assert 0.002 < (res.stability_pvalue < 0.01).mean() < 0.016
    assert 0.004 < (res.normality_pvalue < 0.01).mean() < 0.016


@pytest.mark.parametrize("subgroup", [None, 5])
@pytest.mark.parametrize("fault", ["shift", "drift", "stray"])
def test_an_unstable_process_warns(fault, subgroup):
    steps = np.arange(100)
    change = {"shift": 2 * (steps > 50), "drift": steps / 25, "stray": 8 * (steps == 40)}[fault]
    with pytest.warns(pdqc.AssumptionWarning) as caught:
        res = (NORMAL + change).qc.capability(lsl=0, usl=25, subgroup=subgroup)
    assert "not stable" in str(caught[0].message)
    assert "if the assumptions held" in res.summary().conclusion


def test_skewed_data_warn_with_the_better_call():
    with pytest.warns(pdqc.AssumptionWarning) as caught:
        np.exp(NORMAL - 10).qc.capability(usl=20)
    assert "distribution='auto'" in str(caught[-1].message)
    with pytest.warns(pdqc.AssumptionWarning, match="coarsely rounded"):
        NORMAL.round().qc.capability(usl=20)


@pytest.mark.parametrize(
    ("usl", "verdict"), [(20, "process meets"), (14, "cannot tell"), (12, "falls short")]
)
def test_the_verdict_follows_the_interval(usl, verdict):
    assert verdict in NORMAL.qc.capability(usl=usl).summary().conclusion


def test_no_moving_range_spans_a_gap():
    res = pd.Series([1, 2, np.nan, 10, 11]).qc.capability(usl=20)
    assert_allclose(res.sigma_within, np.sqrt(np.pi) / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lsl": 14, "usl": 6}, "swapped"),
        ({"lsl": 6, "usl": 6}, "must be below"),
        ({}, "specification limit"),
        ({"usl": 14, "target": 15}, "outside the specification"),
        ({"usl": np.inf}, "finite"),
        ({"usl": 14, "sigma_method": "range"}, "does not suit"),
        ({"usl": 14, "subgroup": 1}, "Leave subgroup= out"),
        ({"usl": 14, "size": 50}, "does not apply"),
        ({"usl": 14, "distribution": "weibul"}, "Did you mean 'weibull'"),
        ({"usl": 14, "order": (1, 1, 0)}, "wanders"),
        ({"usl": 14, "order": (1, 0, 0), "subgroup": 5}, "one series"),
        ({"usl": 14, "order": (10_000, 0, 0)}, "limit"),
        ({"usl": 14, "process": 0.5}, "ARMA"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        NORMAL.qc.capability(**options)


def test_subgroups_without_inner_variation():
    with pytest.raises(pdqc.DataError, match="no variation within subgroups"):
        pd.Series([1, 1, 2, 2, 3, 3]).qc.capability(usl=9, subgroup=2)


@pytest.mark.filterwarnings("ignore::pdqc.AssumptionWarning")
@pytest.mark.parametrize(
    "options", [{}, {"subgroup": 4}, {"subgroup": "lot", "time": "t"}], ids=str
)
def test_by_equals_a_loop(options):
    frame = many(6, 40).assign(h=lambda d: d.g % 2, t=np.arange(240), lot=np.arange(240) // 7)
    frame = frame.assign(lo=(-4 - frame.g).where(frame.g != 2), hi=3.0 + frame.g)
    frame.loc[[3, 50, 51], "x"] = np.nan
    frame = frame.sample(frac=0.9, random_state=0)
    res = frame.qc.capability("x", lsl="lo", usl="hi", by=["h", "g"], **options)
    limits, ppm = res.to_frame().sort_index(), res.ppm.sort_index()
    for key, rows in frame.groupby(["h", "g"]):
        lsl = None if key[1] == 2 else -4 - key[1]
        one = rows.qc.capability("x", lsl=lsl, usl=3 + key[1], **options)
        assert_allclose(res.params.loc[key], one.params)
        assert_allclose(res[key].params, one.params)
        assert_allclose(limits.loc[key], one.to_frame().sort_index())
        assert_allclose(ppm.loc[key], one.ppm.sort_index())
        for name in ("nobs", "sigma_within", "stability_pvalue", "normality_pvalue"):
            assert_allclose(getattr(res, name)[key], getattr(one, name))


def test_ten_thousand_characteristics_are_one_computation(monkeypatch):
    frame = many(10_000, 10).assign(lo=lambda d: -4 - d.g / 1e4, hi=4)
    calls, build = [], NormalEstimate.__init__
    monkeypatch.setattr(NormalEstimate, "__init__", lambda *a: calls.append(build(*a)))
    res = frame.qc.capability("x", lsl="lo", usl="hi", by="g")
    assert res.conf_int().shape == (120_000, 2) and len(res.ppm) == 30_000
    assert "Of 10,000 groups" in res.summary().conclusion
    assert_allclose(
        res.params["Pp"], (8 + np.arange(10_000) / 1e4) / 6 / frame.groupby("g").x.std()
    )
    assert len(calls) == 1


def test_bad_groups_are_listed_and_the_rest_answered():
    frame = many(7, 20).assign(lo=-4.0, hi=4.0)
    frame.loc[frame.g == 1, "x"] = np.nan
    frame.loc[frame.g == 2, "x"] = 5
    frame.loc[frame.g == 3, "lo"] = 9
    frame.loc[frame.g == 4, ["lo", "hi"]] = np.nan
    frame.loc[100, "hi"] = 5
    with pytest.warns(pdqc.GroupWarning, match="5 of 7") as caught:
        res = frame.qc.capability("x", lsl="lo", usl="hi", by="g")
    assert len(caught) == 1 and list(res) == [0, 6]
    reasons = ["0 usable", "no variation", "swapped", "specification limit", "more than one"]
    assert all(word in reason for word, reason in zip(reasons, res.failures, strict=True))
    assert np.isfinite(res.conf_int(df="n-1")).all().all()
    assert "swapped" in res.summary().as_text()
    assert len(res.plot()) == 2


def test_one_unstable_group_among_many_warns():
    frame = many(200, 50)
    frame.loc[frame.g == 7, "x"] += np.linspace(0, 12, 50)
    with pytest.warns(pdqc.AssumptionWarning, match="not stable.*most clearly in 7"):
        frame.qc.capability("x", usl=20, by="g")


@pytest.mark.parametrize("subgroup", [None, 5, 20])
def test_the_study_draws_every_value(subgroup):
    panels = NORMAL.qc.capability(lsl=8, usl=14, subgroup=subgroup).plot_study()
    assert sum(bar.get_height() for bar in panels[0].patches) == 100
    assert [text.get_text() for text in panels[0].texts] == ["LSL 8", "USL 14"]
    assert len(panels[1].lines[0].get_ydata()) == 100 // (subgroup or 1)
    inside, outside = (line.get_ydata() for line in panels[3].lines[:2])
    assert len(inside) + len(outside) == 100 and len(outside) == (NORMAL < 8).sum()
    assert_allclose(panels[4].lines[1].get_ydata(), np.sort(NORMAL))
