"""Capability by Pearson curves, fitted families, Box-Cox, percentiles and counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import pdqc
from pdqc.capability.pearson import Pearson

NATURAL = stats.norm.cdf([-3, 0, 3])
SKEWED = pd.Series(np.random.default_rng(1).lognormal(1, 0.4, 150), name="x")


def percentile_indices(points, lsl, usl):
    low, median, high = points
    return [
        (usl - lsl) / (high - low),
        (median - lsl) / (median - low),
        (usl - median) / (high - median),
    ]


@pytest.mark.parametrize(
    ("law", "kind"),
    [
        (stats.norm(), "III"),
        (stats.beta(2, 5), "I"),
        (stats.beta(0.7, 0.4), "I"),
        (stats.uniform(), "II"),
        (stats.gamma(3), "III"),
        (stats.invgamma(9), "V"),
        (stats.betaprime(4, 12), "VI"),
        (stats.t(7), "VII"),
        (stats.t(1e5), "VII"),
    ],
)
def test_pearson_curves_recover_their_members(law, kind):
    mean, variance, skewness, kurtosis = map(float, law.stats("mvsk"))
    curve = Pearson(skewness, kurtosis)
    z = (law.ppf(NATURAL) - mean) / np.sqrt(variance)
    assert curve.kind == kind
    assert_allclose(curve.ppf(NATURAL), z, atol=3e-5)
    assert_allclose([curve.cdf(z), curve.sf(z)], [NATURAL, 1 - NATURAL], rtol=1e-4)


@pytest.mark.parametrize("shape", [(0.5, 1.5), (-1, 3), (1.5, 4.72)])
def test_type_four_has_the_moments_asked_for(shape):
    curve = Pearson(*shape)
    moments = [
        integrate.quad(lambda x, k=k: x**k * curve.pdf(x), -np.inf, np.inf) for k in range(5)
    ]
    assert curve.kind == "IV"
    assert_allclose(np.array(moments)[:, 0], [1, 0, 1, shape[0], shape[1] + 3], atol=1e-6)
    top = curve.ppf(NATURAL)[2]
    assert_allclose(integrate.quad(curve.pdf, top, np.inf)[0], NATURAL[0], rtol=1e-4)


def test_pearson_curves_are_continuous_across_types():
    for skewness, kurtosis in [(1, 1.5), tuple(map(float, stats.invgamma(9).stats("sk"))), (0, 0)]:
        centre = Pearson(skewness, kurtosis).ppf(NATURAL)
        for step in (-1e-5, -1e-6, 1e-6, 1e-5):
            assert_allclose(Pearson(skewness, kurtosis + step).ppf(NATURAL), centre, atol=1e-4)


def test_pearson_indices_use_the_sample_moments():
    res = SKEWED.qc.capability(lsl=0.5, usl=9, distribution="pearson")
    curve = Pearson(SKEWED.skew(), SKEWED.kurt())
    points = SKEWED.mean() + SKEWED.std() * curve.ppf(NATURAL)
    assert_allclose(res.params[["Cp", "Cpl", "Cpu"]], percentile_indices(points, 0.5, 9))
    assert_allclose(res.params["K"], (points[1] - 4.75) / 4.25)
    frame = res.to_frame()
    assert ((frame["lower"] < frame["estimate"]) & (frame["estimate"] < frame["upper"])).all()


@pytest.mark.filterwarnings("ignore::pdqc.AssumptionWarning")
@pytest.mark.parametrize(
    ("name", "family", "fixed"),
    [
        ("lognormal", stats.lognorm, True),
        ("weibull", stats.weibull_min, True),
        ("gamma", stats.gamma, True),
        ("exponential", stats.expon, True),
        ("rayleigh", stats.rayleigh, True),
        ("loglogistic", stats.fisk, True),
        ("logistic", stats.logistic, False),
        ("largest_extreme", stats.gumbel_r, False),
        ("smallest_extreme", stats.gumbel_l, False),
    ],
)
def test_families_match_scipy(name, family, fixed):
    law = family(*family.fit(SKEWED, **({"floc": 0} if fixed else {})))
    res = SKEWED.qc.capability(lsl=1, usl=7, distribution=name)
    expected = percentile_indices(law.ppf(NATURAL), 1, 7)
    assert_allclose(res.params[["Pp", "Ppl", "Ppu"]], expected, rtol=1e-4)
    assert_allclose(res.ppm["expected_overall"][:2] / 1e6, [law.cdf(1), law.sf(7)], rtol=1e-3)
    curve, bar = res.plot().lines[0], res.plot().patches[0]
    x, y = curve.get_data()
    assert_allclose(y, 150 * bar.get_width() * law.pdf(x), atol=0.01)


def test_exponential_interval_is_near_the_exact_one():
    waits = pd.Series(np.random.default_rng(2).exponential(2, 200))
    res = waits.qc.capability(lsl=0, usl=20, distribution="exponential")
    exact = res.params["Pp"] * stats.chi2.ppf([0.025, 0.975], 400) / 400
    assert_allclose(res.conf_int().loc["Pp"], exact, rtol=0.008)


def test_auto_finds_the_family_and_a_wrong_one_warns():
    values = pd.Series(stats.weibull_min(1.3).rvs(1500, random_state=1))
    res = values.qc.capability(usl=6, distribution="auto")
    assert res.distribution == "weibull"
    assert res.distribution_params["shape"] == pytest.approx(1.3, abs=0.06)
    with pytest.warns(pdqc.AssumptionWarning, match="do not fit the lognormal"):
        values.qc.capability(usl=6, distribution="lognormal")


@pytest.mark.parametrize("name", ["lognormal", "gamma", "boxcox"])
def test_a_threshold_shifts_the_family(name):
    plain = SKEWED.qc.capability(lsl=0.5, usl=9, distribution=name)
    moved = (SKEWED - 5).qc.capability(lsl=-4.5, usl=4, distribution=name, threshold=-5)
    assert_allclose(moved.to_frame(), plain.to_frame(), rtol=1e-5)
    with pytest.raises(pdqc.DataError, match="at row 0.*above 0.*threshold="):
        (SKEWED - 5).qc.capability(usl=4, distribution=name)


def test_box_cox_is_the_normal_study_of_the_transform():
    res = SKEWED.qc.capability(lsl=0.5, usl=9, subgroup=5, distribution="boxcox")
    transformed, power = stats.boxcox(SKEWED)
    assert_allclose(res.distribution_params["power"], power, atol=1e-6)
    lsl, usl, target = special.boxcox([0.5, 9, 4.75], power)
    plain = pd.Series(transformed).qc.capability(lsl=lsl, usl=usl, target=target, subgroup=5)
    assert_allclose(res.params, plain.params, rtol=1e-5)
    assert (np.diff(res.conf_int()) > np.diff(plain.conf_int())).all()
    given = SKEWED.qc.capability(lsl=0.5, usl=9, subgroup=5, distribution="boxcox", power=power)
    assert_allclose(given.conf_int(), plain.conf_int())
    with pytest.raises(pdqc.DataError, match="natural bound"):
        SKEWED.qc.capability(lsl=0, usl=9, distribution="boxcox")


def test_percentiles():
    values = pd.Series(np.random.default_rng(1).lognormal(0, 0.3, 20_000))
    res = values.qc.capability(lsl=0.2, usl=3, distribution="percentile")
    points = np.interp(NATURAL * 20_001, np.arange(1, 20_001), np.sort(values))
    assert_allclose(res.params[["Pp", "Ppl", "Ppu"]], percentile_indices(points, 0.2, 3))
    limits = res.conf_int().loc[["Pp", "Ppl", "Ppu"]]
    truth = percentile_indices(np.exp([-0.9, 0, 0.9]), 0.2, 3)
    assert ((limits[0] < truth) & (truth < limits[1]) & (limits[1] < 1.3 * limits[0])).all()
    with pytest.warns(pdqc.AssumptionWarning, match="too high"):
        few = values[:100].qc.capability(usl=3, distribution="percentile")
    assert few.conf_int().loc["Ppk", 0] == 0
    assert len(few.plot_study()) == 6


def test_two_valued_data_have_no_shape():
    for name, message in [("pearson", "two-valued"), ("percentile", "one side of its median")]:
        with pytest.raises(pdqc.DataError, match=message):
            pd.Series([0, 1, 0, 1, 0, 1, 0]).qc.capability(usl=3, distribution=name)


def test_binomial_capability():
    lots = pd.DataFrame({"bad": [1, 9, None], "n": [10, 190, 50]})
    res = lots.qc.capability("bad", size="n", distribution="binomial", usl=0.1)
    z = stats.norm.isf(0.05)
    assert_allclose(res.params[["p", "ppm", "Z", "Ppk"]], [0.05, 50_000, z, z / 3])
    exact = stats.binomtest(10, 200).proportion_ci()
    assert_allclose(res.conf_int().loc[["p", "Z"]], [exact, stats.norm.isf(exact[::-1])])
    assert "which is within the limit of 0.1" in res.summary().conclusion
    assert_allclose(res.plot()[0].lines[0].get_ydata(), [0.1, 9 / 190, np.nan])


def test_items_can_be_counted_in_subgroups():
    items = pd.Series([True, False, False, False] * 5)
    res = items.qc.capability(distribution="binomial", subgroup=4)
    assert (res.params["p"], res.nobs, res.size) == (0.25, 5, 20)


def test_no_defectives_still_give_a_bound():
    res = pd.Series([0, 0, 0]).qc.capability(distribution="binomial", size=100)
    assert_allclose(res.conf_int().loc["p"], [0, 1 - 0.025 ** (1 / 300)])
    assert res.params["Z"] == np.inf and "inf" in res.summary().as_text()


def test_poisson_capability():
    res = pd.Series([4, None, 6]).qc.capability(distribution="poisson", size=2.5)
    assert_allclose(res.params[["rate", "p"]], [2, 1 - np.exp(-2)])
    lower, upper = 5 * res.conf_int().loc["rate"]
    assert_allclose([stats.poisson.sf(9, lower), stats.poisson.cdf(10, upper)], 0.025)
    with pytest.warns(pdqc.AssumptionWarning, match="not stable"):
        pd.Series([4, 5, 30, 6]).qc.capability(distribution="poisson")


@pytest.mark.parametrize(
    ("bad", "n", "distribution"),
    [(30, 20, "binomial"), (-1, 20, "binomial"), (1.5, 20, "poisson"), (1, 0, "poisson")],
)
def test_impossible_counts(bad, n, distribution):
    lots = pd.DataFrame({"bad": [1, bad], "n": [20, n]}, index=["a", "b"])
    with pytest.raises(pdqc.DataError, match="'bad' has .* at row 'b'"):
        lots.qc.capability("bad", size="n", distribution=distribution)


def test_auto_intervals_allow_for_the_choice_of_family():
    law = stats.lognorm(0.4)
    usl, wrong, covered = law.ppf(NATURAL[2]), 0, 0
    for values in law.rvs((15, 100), random_state=np.random.default_rng(3)):
        res = pd.Series(values).qc.capability(usl=usl, distribution="auto")
        lower, upper = res.conf_int().loc["Ppk"]
        if res.distribution != "lognormal":
            chosen = res.distribution.replace(" ", "_")
            alone = pd.Series(values).qc.capability(usl=usl, distribution=chosen).conf_int()
            assert lower <= alone.loc["Ppk", 0] < alone.loc["Ppk", 1] <= upper
            wrong += not alone.loc["Ppk", 0] <= 1 <= alone.loc["Ppk", 1]
        covered += lower <= 1 <= upper
    assert wrong >= 3 and covered >= 14
    assert "Families that the intervals allow for" in res.summary().as_text()
