"""Estimated limits, checked on simulated baselines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from pdqc import runlength as rl
from pdqc.runlength.kernels.quadratic_form import log_tail


def baselines(count, subgroups=20, size=4):
    """Return each baseline's centre and pooled sigma, in standard errors of a subgroup mean."""
    values = np.random.default_rng(6).normal(0, np.sqrt(size), (count, subgroups, size))
    return values.mean(axis=(1, 2)), np.sqrt(values.var(axis=2, ddof=1).mean(axis=1) / size)


PRECISION = {"center_se": 20**-0.5, "df": 60}


def assert_share(reached, share):
    assert abs(np.mean(reached) - share) < 3.5 * np.sqrt(share * (1 - share) / len(reached))


@pytest.mark.parametrize("k", [3, (2.5, 4)])
@pytest.mark.parametrize("share", [0.5, 0.9, 0.99])
def test_shewhart(k, share):
    centre, sigma = baselines(40_000)

    def arl(scheme):
        lower, upper = np.broadcast_to(scheme.k, 2)[:, None] * 1.1 * sigma
        return 1 / (stats.norm.cdf(centre - lower) + stats.norm.sf(centre + upper))

    scheme = rl.ShewhartScheme(k=k)
    assert_share(arl(rl.guaranteed(scheme, share, bias=1.1, **PRECISION)) >= scheme.arl(0), share)
    assert_share(arl(scheme) <= rl.arl0_quantile(scheme, share, bias=1.1, **PRECISION), share)


@pytest.mark.parametrize(
    ("scheme", "lines"),
    [
        (rl.ShewhartScheme(rules="2_of_3_beyond_2"), ["k", "zone_scale"]),
        (rl.EwmaScheme(smoothing=0.1), ["k"]),
        (rl.EwmaScheme(smoothing=0.6, limits="varying"), ["k"]),
        (rl.CusumScheme(head_start=2), ["reference", "interval", "head_start"]),
    ],
    ids=repr,
)
def test_charts_with_memory(scheme, lines):
    wider = rl.guaranteed(scheme, 0.9, arl0=200, **PRECISION)
    settings = vars(wider)
    arls = np.array(
        [
            type(wider)(**settings | {name: settings[name] * sigma for name in lines}).arl(-centre)
            for centre, sigma in zip(*baselines(1500), strict=True)
        ]
    )
    assert_share(arls >= 200, 0.9)
    assert_share(arls <= rl.arl0_quantile(wider, 0.6, **PRECISION), 0.6)


def test_one_estimate_alone_has_a_closed_form():
    scheme = rl.ShewhartScheme()
    expected = 3 / np.sqrt(stats.chi2.ppf(0.1, 30) / 30)
    assert rl.guaranteed(scheme, df=30).k == pytest.approx(expected, rel=1e-4)
    expected = rl.shewhart_arl(0.3 * stats.norm.isf(0.05))
    assert rl.arl0_quantile(scheme, 0.1, center_se=0.3) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("scheme", [rl.EwmaScheme(), rl.CusumScheme(), rl.T2Scheme(variables=3)])
def test_known_parameters_change_nothing(scheme):
    assert_allclose(rl.arl0_quantile(scheme, [0.1, 0.9]), scheme.arl(0))
    assert rl.guaranteed(scheme).arl(0) == pytest.approx(scheme.arl(0), rel=1e-4)


def test_a_cusum_from_a_very_short_baseline_is_very_wide():
    wider = rl.guaranteed(rl.CusumScheme(), arl0=100, center_se=0.4, df=5)
    assert rl.arl0_quantile(wider, 0.1, center_se=0.4, df=5) == pytest.approx(100, rel=1e-3)
    assert wider.interval > 30


@pytest.mark.parametrize("known_covariance", [False, True])
def test_t2_on_two_variables(known_covariance):
    values = np.random.default_rng(7).standard_normal((4000, 30, 2))
    centre = values.mean(axis=1)
    scatter = (values - centre[:, None]).transpose(0, 2, 1) @ (values - centre[:, None])
    inverse = np.linalg.inv(np.eye(2) + 0 * scatter if known_covariance else scatter / 29)
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    rays = np.stack([np.cos(angles), np.sin(angles)])

    def arl(limit):
        # Along each ray from the true mean, find where the ellipse is crossed.
        pull = (inverse @ centre[:, :, None])[:, :, 0]
        a, b = (rays * (inverse @ rays)).sum(axis=1), pull @ rays
        c = (pull * centre).sum(axis=1, keepdims=True) - limit
        return 1 / np.exp(-(((b + np.sqrt(b**2 - a * c)) / a) ** 2) / 2).mean(axis=1)

    scheme = rl.T2Scheme(variables=2, arl0=200)
    precision = {"center_se": 30**-0.5, "df": np.inf if known_covariance else 29}
    assert_share(arl(rl.guaranteed(scheme, 0.9, **precision).limit) >= 200, 0.9)
    assert_share(arl(scheme.limit) <= rl.arl0_quantile(scheme, 0.3, **precision), 0.3)


def test_t2_false_alarms_average_to_the_f_distribution():
    variables, m = 6, 50
    scheme, q = rl.T2Scheme(variables=variables, limit=18), (np.arange(500) + 0.5) / 500
    rates = 1 / rl.arl0_quantile(scheme, q, center_se=m**-0.5, df=m - 1)
    f = 18 * m * (m - variables) / (variables * (m + 1) * (m - 1))
    assert rates.mean() == pytest.approx(stats.f.sf(f, variables, m - variables), rel=0.01)


def test_t2_whose_usual_limit_would_signal_at_once():
    scheme, precision = rl.T2Scheme(variables=8, limit=2), {"center_se": 1 / 3, "df": 8}
    assert rl.arl0_quantile(scheme, 0.1, **precision) < 1.01
    wider = rl.guaranteed(scheme, arl0=370, **precision)
    assert rl.arl0_quantile(wider, 0.1, **precision) == pytest.approx(370, rel=1e-3)


def test_t2_on_one_variable_is_the_shewhart_chart():
    limit = rl.guaranteed(rl.T2Scheme(variables=1, limit=9), bias=1.05, **PRECISION).limit
    k = rl.guaranteed(rl.ShewhartScheme(), bias=1.05, **PRECISION).k
    assert np.sqrt(limit) == pytest.approx(k, rel=1e-3)


@pytest.mark.parametrize("variables", [1, 4, 60])
@pytest.mark.parametrize("tail", [0.1, 1e-3, 1e-20])
def test_quadratic_form_with_equal_weights(variables, tail):
    limit = 3 * stats.ncx2.isf(tail, variables, 0.25 * variables)
    found = log_tail(limit, np.full((1, variables), 3.0), np.full((1, variables), 0.5))
    assert found[0] == pytest.approx(np.log(tail), abs=2e-5)


def test_quadratic_form_with_unequal_weights():
    def rest_exceeds(z):
        return stats.norm.pdf(z) * stats.ncx2.sf((30 - 0.2 * (z + 2) ** 2) / 3, 1, 0.16)

    found = log_tail(30, np.array([[0.2, 3]]), np.array([[2, 0.4]]))
    assert np.exp(found[0]) == pytest.approx(integrate.quad(rest_exceeds, -9, 9)[0], rel=1e-5)


def test_changing_a_result_does_not_change_the_next():
    scheme = rl.ShewhartScheme()
    first = rl.guaranteed(scheme, df=40)
    k, first.k, scheme.k = first.k, 9.0, 2.0
    assert rl.guaranteed(rl.ShewhartScheme(), df=40).k == k
    assert rl.guaranteed(scheme, df=40).k == pytest.approx(k * 2 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        (rl.EwmaScheme(), {"guarantee": 90}, "For 90%, pass 0.9"),
        (rl.EwmaScheme(), {"guarantee": 0.99999}, "from 0.001 to 0.999"),
        (rl.EwmaScheme(), {"arl0": 0.5}, "must be above 1"),
        (rl.EwmaScheme(), {"df": 0}, "df must be above zero"),
        (rl.EwmaScheme(), {"center_se": -1}, "center_se must be zero or more"),
        (rl.T2Scheme(variables=5), {"df": 4}, "at least as many degrees of freedom"),
        (rl.MewmaScheme(variables=2, limit=9), {}, "not available for the MEWMA chart"),
        (rl.PoissonScheme(rate=4), {}, "must be a Shewhart, EWMA, CUSUM or T2"),
        (rl.ShewhartScheme(rules="same_side_8"), {"center_se": 0.3}, "on 90% of baselines is out"),
    ],
)
def test_refusals(scheme, options, message):
    with pytest.raises(ValueError, match=message):
        rl.guaranteed(scheme, **options)
