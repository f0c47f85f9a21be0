"""Run lengths and limits beside those of R's spc package."""

import pytest
from numpy.testing import assert_allclose

from pdqc import runlength as rl
from tests.reference import cases

RULES = {"1": "limits", "12": "2_of_3_beyond_2", "13": "4_of_5_beyond_1", "14": "same_side_8"}


@cases("charts", "arl_ewma")
def test_ewma_arl(case):
    shifts, limits = case["settings"]["shifts"], case["settings"]["limits"]
    for row in case["expected"]["rows"]:
        found = rl.ewma_arl(shifts, smoothing=row["lambda"], k=row["L"], limits=limits)
        assert_allclose(found, row["arl"], rtol=1e-7)


@cases("charts", "crit_ewma")
def test_ewma_limit(case):
    limits = case["settings"]["limits"]
    for row in case["expected"]["rows"]:
        scheme = rl.EwmaScheme(smoothing=row["lambda"], limits=limits, arl0=row["arl0"])
        assert scheme.k == pytest.approx(row["L"], rel=1e-7)


@cases("charts", "arl_cusum")
def test_cusum_arl(case):
    for row in case["expected"]["rows"]:
        settings = {"reference": row["k"], "interval": row["h"], "head_start": row["head_start"]}
        assert_allclose(rl.cusum_arl(case["settings"]["shifts"], **settings), row["arl"], rtol=1e-7)


@cases("charts", "crit_cusum")
def test_cusum_interval(case):
    for row in case["expected"]["rows"]:
        scheme = rl.CusumScheme(reference=row["k"], arl0=row["arl0"])
        assert scheme.interval == pytest.approx(row["h"], rel=1e-7)


@cases("charts", "arl_shewhart")
def test_shewhart_arl(case):
    for row in case["expected"]["rows"]:
        found = rl.shewhart_arl(
            case["settings"]["shifts"], k=3 * row["c"], rules=RULES[row["rules"]]
        )
        assert_allclose(found, row["arl"], rtol=1e-9)


@cases("charts", "crit_shewhart")
def test_shewhart_limit(case):
    for row in case["expected"]["rows"]:
        scheme = rl.ShewhartScheme(rules=RULES[row["rules"]], arl0=case["settings"]["arl0"])
        assert (scheme.zone_scale, scheme.k / 3) == pytest.approx((row["c"],) * 2, rel=1e-7)


@cases("charts", "arl_mewma")
def test_mewma_arl(case):
    for row in case["expected"]["rows"]:
        settings = {"variables": row["p"], "smoothing": row["lambda"], "limit": row["h"]}
        assert_allclose(rl.mewma_arl(case["settings"]["shifts"], **settings), row["arl"], rtol=1e-5)


@cases("charts", "crit_mewma")
def test_mewma_limit(case):
    for row in case["expected"]["rows"]:
        scheme = rl.MewmaScheme(variables=row["p"], smoothing=row["lambda"], arl0=row["arl0"])
        assert scheme.limit == pytest.approx(row["h"], rel=1e-7)
