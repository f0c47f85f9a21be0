import numpy as np
import pytest
from scipy import integrate, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from pdqc.core.blocks import Blocks
from pdqc.core.constants import c4, d2, d3, range_quantile
from pdqc.core.serial import autocorrelations, ljung_box
from pdqc.core.sigma import METHODS, SUBGROUP_METHODS, estimate_sigma, sigma_interval
from pdqc.core.subgroups import Subgroups


def test_closed_forms():
    assert d2([2, 3]) == pytest.approx(np.array([2, 3]) / np.sqrt(np.pi), rel=1e-12)
    assert d3(2) == pytest.approx(np.sqrt(2 - 4 / np.pi), rel=1e-11)
    assert d3(3) == pytest.approx(np.sqrt(2 + (3 * np.sqrt(3) - 9) / np.pi), rel=1e-11)
    assert c4(2) == pytest.approx(np.sqrt(2 / np.pi), rel=1e-14)
    assert c4(1000) == pytest.approx(1 - 1 / 4e3 - 7 / 32e6 - 19 / 128e9, abs=1e-11)


@pytest.mark.parametrize("n", [5, 25, 1000, 10**6])
def test_the_range_matches_scipy(n):
    def spanned(x):
        return 1 - stats.norm.cdf(x) ** n - stats.norm.sf(x) ** n

    assert d2(n) == pytest.approx(2 * integrate.quad(spanned, 0, 10)[0], rel=1e-9)
    if n <= 1000:
        width = range_quantile(0.99, n)
        assert stats.studentized_range.cdf(width, n, np.inf) == pytest.approx(0.99, abs=1e-9)


@pytest.mark.parametrize(("method", "span"), [*((m, 2) for m in METHODS), ("moving_range", 4)])
def test_sigma_intervals_cover(method, span):
    groups, points, size = 10_000, 25, 4 if method in SUBGROUP_METHODS else 1
    values = 3 * np.random.default_rng(1).standard_normal(groups * points * size)
    sample = Subgroups(values, np.arange(0, len(values) + 1, size) if size > 1 else None)
    blocks = Blocks(np.arange(groups + 1) * points)
    sigma = estimate_sigma(sample, blocks, np.ones(groups * points, bool), method, span)
    lower, upper = sigma_interval(sigma, 0.05)
    assert np.mean((lower < 3) & (upper > 3)) == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("lags", [10, 100])
def test_autocorrelations_match_statsmodels(lags):
    values = np.random.default_rng(2).standard_normal(300)
    assert autocorrelations(values, lags) == pytest.approx(acf(values, nlags=lags))
    assert ljung_box(values, lags)[1] == pytest.approx(acorr_ljungbox(values, lags).lb_pvalue)
