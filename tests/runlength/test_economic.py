"""Economic design, against brute force and the tables of Alt (1977, chapter IV)."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from pdqc.runlength import economic_design, economic_table

LAG_ONE = pdqc.Autocorrelation([-0.4])
VARMA = pdqc.VARMA(
    ar=[[[0.5, 20], [-0.002, 0.3]]], ma=[[[0.2, 0], [0.003, -0.4]]], cov=[[1e4, 30], [30, 1]]
)


@pytest.mark.parametrize(
    ("items", "settings", "expected"),
    [
        (10_000, {}, (186, 5.539, 287.99)),
        (5000, {"shift": (0.2, 0), "corr": -0.8}, (88, 8.080, 130.25)),
        (10_000, {"shift": [0.2] * 3, "corr": -0.4}, (29, 14.004, 38.50)),
        (5000, {"process": LAG_ONE, "statistic": "mean"}, (51, 6.600, 73.52)),
        (5000, {"process": LAG_ONE}, (49, 6.671, 71.48)),
    ],
)
def test_exact_optima(items, settings, expected):
    design = economic_design(in_control_items=items, **settings)
    assert (design.n, round(design.limit, 3), round(design.items_to_detect, 2)) == expected
    assert (design.k**2, design.in_control_items) == pytest.approx((design.limit, items))


# Two values in which the scan of Table 6 has an 8 read as another digit.
MISREAD = {"4.52": "4.82", "103.15": "108.15"}
# Whole numbers that are rounded up from just under a half.
ROUNDED_UP = {(4, "9"): 8.5, (4, "37"): 36.5, (5, "39"): 38.5, (5, "6"): 5.5}


@pytest.mark.parametrize(("table", "rows"), [(3, 63), (4, 120), (5, 52), (6, 180)])
def test_alts_tables(table, rows):
    printed = pd.read_csv(Path(__file__).with_name("alt_tables.csv"), dtype=str).fillna("")
    printed = printed[printed["table"] == str(table)]
    assert len(printed) == rows
    for row in printed.itertuples():
        shift = np.array(row.shift.split(), dtype=float)
        upper = np.zeros((len(shift),) * 2)
        upper[np.triu_indices(len(shift), 1)] = np.array(row.corr.split(), dtype=float)
        design = economic_design(
            int(row.in_control_items),
            shift,
            corr=np.eye(len(shift)) + upper + upper.T,
            process=pdqc.Autocorrelation([float(row.serial)]) if row.serial else None,
            statistic="mean",
        )
        text = MISREAD.get(row.items_to_detect, row.items_to_detect)
        rounding = 0.5 * 10.0 ** -len(text.partition(".")[2])
        agrees = design.items_to_detect == pytest.approx(float(text), rel=0.01, abs=rounding)
        assert agrees or round(design.items_to_detect, 1) == ROUNDED_UP[table, text], row
        assert abs(design.n - int(row.n)) <= 3, row


def dense_noncentrality(n, shift, covariance, statistic):
    ones = np.kron(np.ones((n, 1)), np.eye(len(shift)))
    shift = shift * np.sqrt(np.diag(covariance)[: len(shift)])
    if statistic == "gls":
        return shift @ ones.T @ np.linalg.solve(covariance, ones) @ shift
    return shift @ np.linalg.solve(ones.T @ covariance @ ones / n**2, shift)


CORR = np.array([[1, 0.6], [0.6, 1]])
SEASONAL = pdqc.ARMA(ma=[0] * 39 + [0.8], sigma=1e-9)


@pytest.mark.parametrize("statistic", ["gls", "mean"])
@pytest.mark.parametrize(
    ("shift", "settings", "covariance"),
    [
        ([0.6], {"process": pdqc.ARMA([0.7], [0.3], sigma=5)}, pdqc.ARMA([0.7], [0.3]).covariance),
        ([0.2], {"process": pdqc.ARMA(ma=[-0.3])}, pdqc.ARMA(ma=[-0.3]).covariance),
        ([0.3], {"process": SEASONAL}, SEASONAL.covariance),
        ([0.5, -0.2], {"process": VARMA}, VARMA.covariance),
        (
            [0.3, 0],
            {"process": LAG_ONE, "corr": CORR},
            lambda n: np.kron(LAG_ONE.covariance(n), CORR),
        ),
    ],
)
def test_both_schemes_against_dense_algebra(shift, settings, covariance, statistic):
    n, shift = np.arange(1, 150), np.array(shift)
    offsets = [dense_noncentrality(size, shift, covariance(size), statistic) for size in n]
    to_detect = n / stats.ncx2.sf(stats.chi2.isf(n / 1000, len(shift)), len(shift), offsets)
    design = economic_design(1000, shift, statistic=statistic, **settings)
    assert to_detect.min() < 150 and design.n == n[to_detect.argmin()]
    tried = design.to_frame()["items_to_detect"].to_numpy()[:149]
    assert_allclose(tried, to_detect[: len(tried)], rtol=1e-8)

    other = economic_design(
        shift=shift, items_to_detect=design.items_to_detect, statistic=statistic, **settings
    )
    assert (other.n, other.in_control_items) == (design.n, pytest.approx(1000))


def test_items_to_a_signal_by_simulation():
    process = pdqc.ARMA(ar=[0.5])
    design = economic_design(300, 0.8, process=process, statistic="mean")
    means = process.simulate(design.n, size=100_000, rng=1).mean(axis=1)
    for shift, items in (0, 300), (0.8 * np.sqrt(process.variance), design.items_to_detect):
        signals = np.abs(means + shift) > design.k * means.std()
        assert design.n / signals.mean() == pytest.approx(items, rel=0.04)


def test_extremes():
    assert economic_design(shift=1e6).n == economic_design(1.5, 0.2).n == 1
    assert economic_design(500, 1e-9).items_to_detect == pytest.approx(500)
    large = economic_design(1e6, 0.05, process=pdqc.ARMA(ar=[0.6]))
    plain = economic_design(1e6, 0.05, process=pdqc.ARMA(ar=[0.6]), statistic="mean")
    assert large.n > 10_000 and 0.9999 < large.items_to_detect / plain.items_to_detect < 1


def test_labelled_shifts_follow_the_matrix():
    corr = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], list("abc"), list("abc"))
    labelled = economic_design(shift=pd.Series({"c": 0.3, "a": 0, "b": 0}), corr=corr)
    assert labelled.n == economic_design(shift=[0, 0, 0.3], corr=corr).n
    assert economic_design(corr=corr).n == economic_design(shift=[0.2] * 3, corr=corr).n


def test_tables():
    table = economic_table([5000, 10_000], [(0.2, 0), (0.2, 0.6)], corr=[-0.8, CORR])
    assert table.index.names == ["in_control_items", "corr", "shift"] and len(table) == 8
    assert table["n"].to_dict()[5000, -0.8, "(0.2, 0)"] == 88
    assert len(economic_table(shift=(0.2, 0.6), corr=CORR.tolist())) == 1
    table = economic_table(items_to_detect=70, process=[None, LAG_ONE], statistic=["gls", "mean"])
    design = economic_design(items_to_detect=70, process=LAG_ONE)
    assert table["in_control_items"].to_dict()[repr(LAG_ONE), "gls"] == design.in_control_items


@pytest.mark.parametrize(
    "settings", [{}, {"items_to_detect": 12, "shift": (1, 0), "process": VARMA}]
)
def test_views(settings):
    design = pickle.loads(pickle.dumps(economic_design(**settings)))
    assert f"subgroups of {design.n} " in design.summary().conclusion
    curve, best = design.plot().lines
    column = "in_control_items" if settings else "items_to_detect"
    assert_allclose(curve.get_ydata(), design.to_frame()[column])
    assert (best.get_xdata()[0], best.get_ydata()[0]) == (design.n, getattr(design, column))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shift": 0}, "shift must not be zero"),
        ({"shift": [0, 0], "corr": 0.5}, "shift must not be zero"),
        ({"shift": [0.2] * 3, "corr": -0.6}, "corr is not positive definite"),
        ({"corr": [[1, 1], [1, 1]]}, "corr is not positive definite"),
        ({"corr": [[4, 1], [1, 1]]}, "ones on its diagonal"),
        ({"corr": 0.4}, "For serial correlation, pass process="),
        ({"shift": [1, 1, 1], "corr": CORR}, "3 values, but there are 2 variables"),
        ({"process": VARMA, "corr": CORR}, "drop corr"),
        ({"process": np.eye(3)}, "process must be a pdqc.ARMA"),
        ({"statistic": "means"}, "Did you mean 'mean'"),
        ({"in_control_items": 0.5}, "in_control_items must be above 1"),
        ({"in_control_items": 99, "items_to_detect": 9}, "pass only one"),
        ({"in_control_items": 1e12, "shift": 1e-4}, "beyond 1,000,000 items, which is the limit"),
        ({"items_to_detect": 5000, "shift": 2}, "Ask for fewer items_to_detect"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        economic_design(**settings)
