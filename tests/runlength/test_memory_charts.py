"""The EWMA, CUSUM and MEWMA, and the search for their limits and their best designs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from pdqc import runlength as rl
from pdqc.runlength.kernels import chains, mewma
from tests.runlength import direct


@pytest.mark.parametrize("limits", ["fixed", "varying"])
@pytest.mark.parametrize(("shift", "k"), [(0, 2), (0.8, 2.7), (-0.5, (1.8, 3))])
def test_ewma_against_simulation(shift, k, limits):
    scheme = rl.EwmaScheme(smoothing=0.15, k=k, limits=limits)
    direct.assert_agrees(scheme, shift, direct.ewma(shift, 0.15, k, limits == "varying"))


@pytest.mark.parametrize(
    ("shift", "reference", "interval", "head_start"),
    [(0, 0.5, 3, 0), (1, 0.5, 5, 2.5), (0, 0.25, 5, 4.5), (-0.4, 0.2, 6, 5), (0.1, 0, 6, 3.5)],
)
def test_cusum_against_simulation(shift, reference, interval, head_start):
    scheme = rl.CusumScheme(reference=reference, interval=interval, head_start=head_start)
    direct.assert_agrees(scheme, shift, direct.cusum(shift, reference, interval, head_start))


@pytest.mark.parametrize("limits", ["fixed", "varying"])
@pytest.mark.parametrize(("shift", "variables", "limit"), [(0, 3, 8), (1, 2, 9), (1.5, 7, 18)])
def test_mewma_against_simulation(shift, variables, limit, limits):
    scheme = rl.MewmaScheme(variables=variables, smoothing=0.3, limit=limit, limits=limits)
    lengths = direct.mewma(shift, variables, 0.3, limit, limits == "varying", runs=10_000)
    direct.assert_agrees(scheme, shift, lengths)


def test_a_textbook_ewma():
    found = rl.ewma_arl([0, 0.5, 1, 2], smoothing=0.1, k=2.814)
    assert_allclose(found, [500, 31.3, 10.3, 4.36], rtol=0.004)


@pytest.mark.parametrize("k", [0.5, 3, 6, 12, 30])
def test_no_smoothing_is_a_shewhart_chart_however_long_the_run(k):
    shifts = np.array([0, 1, -4])
    expected = 1 / (stats.norm.sf(k - shifts) + stats.norm.cdf(-k - shifts))
    assert_allclose(rl.ewma_arl(shifts, smoothing=1, k=k, limits="varying"), expected, rtol=1e-8)
    assert_allclose(rl.cusum_arl(shifts, reference=k, interval=1e-12), expected, rtol=1e-8)


@pytest.mark.parametrize(("variables", "limit"), [(1, 9), (2, 10), (5, 60), (40, 70)])
def test_mewma_without_smoothing_is_t2(variables, limit):
    expected = 1 / np.array([stats.chi2.sf(limit, variables), stats.ncx2.sf(limit, variables, 4)])
    settings = {"variables": variables, "limit": limit}
    assert_allclose(rl.mewma_arl([0, 2], smoothing=1, **settings), expected, rtol=1e-6)
    assert_allclose(rl.t2_arl([0, 2], **settings), expected, rtol=1e-10)


@pytest.mark.parametrize("variables", [2, 10])
def test_mewma_in_one_and_two_dimensions_meet_at_no_shift(variables):
    scheme = rl.MewmaScheme(variables=variables, smoothing=0.1, arl0=370)
    assert scheme.arl(1e-8) == pytest.approx(370, rel=1e-5)


@pytest.mark.parametrize("dimensions", [1, 2, 7, 600])
def test_length_density_is_scipys(dimensions):
    lengths, offsets = np.sqrt(dimensions) + np.array([-0.9, 0, 2]), np.array([0.01, 1, 4])
    expected = 2 * lengths * stats.ncx2.pdf(lengths**2, dimensions, offsets[:, None] ** 2)
    assert_allclose(mewma.length_density(lengths, offsets, dimensions), expected, rtol=1e-8)


@pytest.mark.parametrize(
    "scheme",
    [
        rl.EwmaScheme(smoothing=0.004, k=2),
        rl.EwmaScheme(smoothing=0.6, k=(2, 5)),
        rl.CusumScheme(reference=0.05, interval=25),
        rl.CusumScheme(reference=1.5, interval=4, head_start=3.9),
    ],
    ids=repr,
)
def test_more_nodes_change_nothing(scheme, monkeypatch):
    shifts = [0, 0.3, 3]
    usual = scheme.arl(shifts)
    for module in ("ewma", "cusum"):
        name = f"pdqc.runlength.kernels.{module}.nodes_for"
        monkeypatch.setattr(name, lambda length: 2 * chains.nodes_for(length))
    finer = scheme.arl(shifts)
    assert (finer != usual).any()
    assert_allclose(usual, finer, rtol=1e-7)


@given(st.floats(0.03, 1), st.floats(2, 1e6), st.sampled_from(["fixed", "varying"]))
def test_ewma_limit_gives_its_run_length(smoothing, arl0, limits):
    scheme = rl.EwmaScheme(smoothing=smoothing, arl0=arl0, limits=limits)
    assert scheme.to_frame(0)["arl"].iloc[0] == pytest.approx(arl0, rel=1e-6)


@given(st.floats(0.1, 1.2), st.floats(100, 1e6), st.floats(0, 1.5))
def test_cusum_interval_gives_its_run_length(reference, arl0, head_start):
    scheme = rl.CusumScheme(reference=reference, head_start=head_start / 2, arl0=arl0)
    assert scheme.to_frame(0)["arl"].iloc[0] == pytest.approx(arl0, rel=1e-6)


@given(st.floats(0.01, 5))
def test_direction_does_not_matter(shift):
    for arl in (rl.shewhart_arl, rl.ewma_arl, rl.cusum_arl):
        assert arl(shift) == pytest.approx(arl(-shift), rel=1e-9)
        assert 1 <= arl(shift) < arl(0)


@pytest.mark.parametrize("shift", [0.3, -1, 3])
def test_best_designs_beat_a_grid(shift):
    ewmas = [rl.EwmaScheme(smoothing=value, arl0=500) for value in np.geomspace(0.005, 1, 40)]
    cusums = [rl.CusumScheme(reference=value, arl0=500) for value in np.linspace(0, 3, 40)]
    for best, rivals in (rl.best_ewma, ewmas), (rl.best_cusum, cusums):
        scheme = best(shift, arl0=500)
        assert scheme.arl(0) == pytest.approx(500)
        assert scheme.arl(shift) <= min(rival.arl(shift) for rival in rivals)


def test_best_designs_at_the_extremes():
    assert rl.best_ewma(50).smoothing == 1
    assert rl.best_cusum(50).reference == pytest.approx(stats.norm.isf(0.5 / 370), rel=1e-4)
    with pytest.warns(pdqc.ConvergenceWarning, match="least allowed"):
        rl.best_ewma(0.01, arl0=1e4)
