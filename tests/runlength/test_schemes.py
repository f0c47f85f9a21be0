"""What all schemes share: shapes, distributions, views and refusals."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pdqc import runlength as rl

SCHEMES = [
    rl.ShewhartScheme(),
    rl.ShewhartScheme(k=(2.5, 3), rules="western_electric"),
    rl.EwmaScheme(limits="varying"),
    rl.CusumScheme(head_start=2.5),
    rl.T2Scheme(variables=3),
    rl.MewmaScheme(variables=2, smoothing=0.6, limit=10),
    rl.BinomialScheme(p=0.1, size=200),
    rl.PoissonScheme(rate=2, size=8),
]
every_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=repr)


@every_scheme
def test_shapes(scheme):
    one = scheme.arl(1)
    assert type(one) is type(scheme.arl(np.int32(1))) is type(scheme.quantile(0.5)) is float
    assert_array_equal(scheme.arl([[1, 0], [2, 1]])[[0, 1], [0, 1]], [one, one])
    assert_array_equal(scheme.arl(pd.Series([1], dtype="Int64")), [one])
    assert scheme.arl([]).shape == (0,)
    assert scheme.quantile([[0.1], [0.9]], [0, 1, 2]).shape == (2, 3)


@every_scheme
@pytest.mark.parametrize("shift", [0, 1.5])
def test_moments_and_quantiles_follow_from_the_survival_function(scheme, shift):
    points = np.arange(30_000)
    survival = scheme.oc(shift, points=points)
    mean = survival.sum()
    assert scheme.arl(shift) == pytest.approx(mean, rel=1e-6)
    assert scheme.std(shift) ** 2 == pytest.approx((2 * points + 1) @ survival - mean**2)
    q = np.array([1e-6, 0.1, 0.5, 0.999])
    assert_array_equal(scheme.quantile(q, shift), (1 - survival >= q[:, None]).argmax(axis=1))


def test_settings_may_be_any_kind_of_number():
    assert rl.CusumScheme(reference=np.float32(0.5), arl0=Decimal(370)) == rl.CusumScheme(arl0=370)


def test_a_shewhart_run_length_is_geometric():
    law, scheme = stats.geom(stats.norm.sf(2) + stats.norm.sf(4)), rl.ShewhartScheme()
    assert_allclose(scheme.to_frame(1).iloc[0], [law.mean(), law.std(), *law.ppf([0.1, 0.5, 0.9])])
    assert scheme.oc(1) == pytest.approx(law.sf(1))


@pytest.mark.parametrize("scheme", SCHEMES[:6], ids=repr)
@pytest.mark.parametrize("shift", [60, 1e300])
def test_a_vast_shift_signals_at_once(scheme, shift):
    assert (scheme.arl(shift), scheme.std(shift), scheme.quantile(0.99, shift)) == (1, 0, 1)
    assert scheme.to_frame(shift)["arl"].iloc[0] == 1


def test_run_lengths_beyond_floating_point_are_infinite():
    assert rl.shewhart_arl(k=50) == rl.ewma_arl(k=50) == rl.t2_arl(variables=2, limit=5e3) == np.inf
    assert rl.cusum_arl(reference=5, interval=100) == np.inf


@every_scheme
def test_views(scheme):
    assert pickle.loads(pickle.dumps(scheme)) == scheme
    assert len({*SCHEMES, pickle.loads(pickle.dumps(scheme))}) == len(SCHEMES)
    summary = scheme.summary()
    assert f"after {scheme.arl(0):.4g} points" in summary.conclusion
    assert "median" in summary.as_text() and "<table" in summary.as_html()
    shifts = [0, 1, 2]
    assert_allclose(scheme.plot(shift=shifts).lines[0].get_ydata(), scheme.arl(shifts), rtol=1e-6)
    curves = scheme.plot_oc(shift=shifts, points=[1, 7]).lines
    assert_allclose(curves[1].get_ydata(), scheme.oc(shifts, points=7))


def test_schemes_on_one_axes_differ_in_colour_and_lopsided_ones_show_both_ways():
    ax = rl.CusumScheme().plot()
    assert rl.PoissonScheme(rate=12).plot(ax) is ax
    cusum, counts = ax.lines
    assert cusum.get_color() != counts.get_color()
    assert cusum.get_xdata().min() == 0 and -np.sqrt(12) <= counts.get_xdata().min() < -3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rl.EwmaScheme(arl0=0.005), "must be above 1.*pass 200"),
        (lambda: rl.CusumScheme(arl0=1), "must be above 1"),
        (lambda: rl.ShewhartScheme(arl0=-3), "must be above 1"),
        (lambda: rl.T2Scheme(variables=2, arl0=np.inf), "arl0 must be a finite"),
        (lambda: rl.MewmaScheme(variables=2, arl0=1e200), "the limit is 1e"),
        (lambda: rl.PoissonScheme(rate=2, arl0=0.5), "must be above 1"),
        (lambda: rl.best_ewma(0), "shift must not be zero"),
        (lambda: rl.best_cusum(0), "shift must not be zero"),
        (lambda: rl.best_cusum(1, arl0=0.5), "must be above 1"),
        (lambda: rl.EwmaScheme(k=3, arl0=370), "k and arl0 each set the limits"),
        (lambda: rl.T2Scheme(variables=2, limit=9, alpha=0.01), "limit and alpha each"),
        (lambda: rl.MewmaScheme(variables=2), "pass limit=, or arl0="),
        (lambda: rl.CusumScheme(reference=3.2, arl0=370), "narrowest limits give 727.7"),
        (lambda: rl.cusum_arl(head_start=5), "head_start must be below the interval"),
        (lambda: rl.cusum_arl(reference=-1), "reference must be zero or more"),
        (lambda: rl.ewma_arl(smoothing=0), "smoothing must be from 0.001 to 1"),
        (lambda: rl.ewma_arl(limits="varied"), "limits must be one of 'fixed', 'varying'"),
        (lambda: rl.ewma_arl(k=(1, 2, 3)), "a number or a .lower, upper. pair"),
        (lambda: rl.ewma_arl(k=-3), "k must be above zero"),
        (lambda: rl.ewma_arl(float("nan")), "shift must be a finite number"),
        (lambda: rl.ewma_arl([0, np.inf]), "shift must be a finite number"),
        (lambda: rl.ewma_arl("1"), "shift must be a finite number"),
        (lambda: rl.ewma_arl([1, None]), "shift must be a finite number"),
        (lambda: rl.t2_arl(-1, variables=2), "Mahalanobis distance"),
        (lambda: rl.t2_arl(variables=2.5), "variables must be a whole number"),
        (lambda: rl.ShewhartScheme().quantile(50), "q must be a fraction"),
        (lambda: rl.ShewhartScheme().oc(points=1.5), "points must be whole"),
        (lambda: rl.p_arl(-4, p=0.01, size=100), "average count -2.98, which is impossible"),
        (lambda: rl.p_arl(p=5, size=100), "pass 0.05"),
        (lambda: rl.c_arl(rate=4, rules="nelson"), "Counts often tie"),
        (lambda: rl.PoissonScheme(rate=4, arl0=99, rules="zone"), "leave out the rules"),
        (lambda: rl.PoissonScheme(rate=4, counts=(9, 1)), "lower limit first"),
        (lambda: rl.cusum_arl(interval=1e6), "quadrature nodes, but the limit is 5,000"),
        (lambda: rl.mewma_arl(1, variables=500, smoothing=0.01, limit=600), "the limit is 5,000"),
        (lambda: rl.ewma_arl(smoothing=0.001, k=6, limits="varying"), "beyond the limit"),
        (lambda: rl.shewhart_arl(rules="20_of_60_beyond_1"), "more than 50,000 states"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
