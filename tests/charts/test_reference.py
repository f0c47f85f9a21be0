"""Agreement with R's qcc, qicharts2 and MSQC."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pdqc
from tests import reference

RULES = [pdqc.Rule("same_side", length=7)]
SIGMAS = {
    "UWAVE-R": "range",
    "UWAVE-SD": "std",
    "MVLUE-R": "weighted_range",
    "MVLUE-SD": "weighted_std",
    "RMSDF": "pooled",
}


def chart(case, name, **options):
    data, settings = reference.data(case), case["settings"]
    column = settings.get("value") or settings.get("count") or settings["values"]
    given = {key: settings[key] for key in ("subgroup", "size", "exclude") if key in settings}
    if "phase1" in settings:
        given["baseline"] = slice(*settings["phase1"])
    if "center" in settings:
        given |= {"mean": settings["center"], "sigma": settings["sigma"]}
    return getattr(data.set_axis(data.index + 1).qc, name)(column, **given | options)


def check(result, expected, rtol=1e-8):
    frame = result.to_frame()
    for line in {"statistic", "center", "lcl", "ucl"} & set(expected):
        assert_allclose(frame[line], expected[line], rtol=rtol, atol=1e-14)
    for key, rule in {"beyond": "limits", "run_of_7": "same_side_7"}.items():
        if key in expected:
            assert list(frame.index[frame["rules"].str.contains(rule)]) == expected[key]


def without_limits(expected):
    return {key: expected[key] for key in ("statistic", "run_of_7") if key in expected}


@reference.cases("charts", "xbar_r")
def test_xbar_r(case):
    result, expected = chart(case, "xbar_chart", rules=RULES), case["expected"]
    exact = expected["exact_constants"]
    assert result.params["sigma"] == pytest.approx(exact["sigma"], rel=1e-8)
    check(result, without_limits(expected["xbar"]) | exact["xbar"])
    check(
        result.dispersion,
        without_limits(expected["r"]) | exact.get("r_center_by_size", exact.get("r")),
    )


@reference.cases("charts", "xbar_s", "xbar_s_pooled")
def test_xbar_s(case):
    method = "std" if case["kind"] == "xbar_s" else "pooled_by_size"
    result = chart(case, "xbar_chart", dispersion="std", sigma_method=method, rules=RULES)
    expected = case["expected"]
    check(result, expected["xbar"])
    check(result.dispersion, expected["s"] | expected.get("s_center_by_size", {}))


@reference.cases("charts", "sigma_estimators")
@pytest.mark.parametrize("name", SIGMAS)
def test_sigma_estimators(case, name):
    expected = (case["expected"] | case["expected"]["exact_constants"])[name]
    found = chart(case, "xbar_chart", sigma_method=SIGMAS[name]).params["sigma"]
    assert found == pytest.approx(expected, rel=1e-8)


@reference.cases("charts", "individuals")
def test_individuals(case):
    result, expected = chart(case, "individuals_chart", rules=RULES), case["expected"]
    check(result, without_limits(expected["i"]) | expected["exact_constants"]["i"])
    # qcc's D4 is 3.267, where the exact value is 3.266532.
    check(
        result.dispersion, expected["mr"] | {"ucl": expected["mr"]["ucl"] * 3.266532 / 3.267}, 1e-7
    )
    overall = chart(case, "individuals_chart", sigma_method="overall").params["sigma"]
    assert overall == pytest.approx(expected["sigma_sd_over_c4"], rel=1e-8)


@reference.cases("charts", "p", "np", "c", "u")
def test_counts(case):
    check(chart(case, f"{case['kind']}_chart", rules=RULES), case["expected"])


@reference.cases("charts", "laney_p", "laney_u")
def test_laney(case):
    result, expected = chart(case, f"{case['kind'][-1]}_chart", laney=True), case["expected"]
    rounded_d2 = 1.128 / (2 / np.sqrt(np.pi))
    assert result.params["sigma_z"] == pytest.approx(expected["sigma_z"] * rounded_d2, rel=1e-8)
    check(chart(case, f"{case['kind'][-1]}_chart", laney=True, k=3 / rounded_d2), expected)


@reference.cases("charts", "ewma")
def test_ewma(case):
    settings, expected = case["settings"], case["expected"]
    design = {"smoothing": settings["lambda"], "k": settings["L"]}
    result = chart(case, "ewma_chart", sigma=expected["sigma"], **design)
    check(result, expected | expected.get("exact_variance_numpy", {}))
    if exact := expected.get("exact_constants"):
        estimated = chart(case, "ewma_chart", **design)
        assert estimated.to_frame()["ucl"].iloc[-1] == pytest.approx(exact["ucl_last"], rel=1e-10)


@reference.cases("charts", "cusum")
def test_cusum(case):
    settings, expected = case["settings"], case["expected"]
    design = {
        "reference": settings["k"],
        "interval": settings["h"],
        "head_start": settings["head_start"],
    }
    result = chart(case, "cusum_chart", sigma=expected["sigma"], **design)
    assert_allclose(result.to_frame()["upper"], expected["upper"], atol=1e-8)
    assert_allclose(-result.to_frame()["lower"], expected["lower"], atol=1e-8)
    signals = {*expected["signals_upper"], *expected["signals_lower"]}
    assert list(result.signals.index) == sorted(signals)
    if exact := expected.get("exact_constants"):
        highest = chart(case, "cusum_chart", **design).to_frame()["upper"].max()
        assert highest == pytest.approx(exact["upper_max"], rel=1e-8)


@reference.cases("charts", "t2_subgroups", "t2_individuals")
def test_t2(case):
    result, expected = chart(case, "t2_chart", alpha=case["settings"]["alpha"]), case["expected"]
    assert_allclose(result.params["mean"], expected["center"], rtol=1e-10)
    assert_allclose(result.cov, expected["cov"], rtol=1e-10, atol=1e-12)
    limits = np.where(
        result.to_frame()["phase"] == "I", expected["ucl_phase1"], expected["ucl_phase2"]
    )
    beyond = expected["beyond_phase1"] + expected["beyond_phase2"]
    check(result, {"statistic": expected["statistic"], "ucl": limits, "beyond": beyond})
    again = result.apply(reference.data(case)).to_frame()
    assert_allclose(again["ucl"], expected["ucl_phase2"], rtol=1e-8)
