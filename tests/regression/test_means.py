import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols

import pdqc
from pdqc.regression import multiplicity
from pdqc.regression.means import grouping_letters
from tests.regression.samples import unbalanced

DATA = unbalanced()
ONE_WAY = DATA.assign(a=DATA.a + DATA.b).qc.regression("y ~ a")
GROUPS = [group.to_numpy() for _, group in DATA.groupby(["a", "b"])["y"]]


@pytest.mark.parametrize("right", ["a * b + a:np.log(x)", "C(a, Treatment):b + x * z", "0 + b + a"])
def test_means_average_predictions_over_the_other_levels(right):
    fit = ols(f"y ~ {right}", DATA).fit()
    grid = pd.DataFrame(itertools.product("ABC", "uv"), columns=["a", "b"])
    grid = grid.assign(x=DATA.x.mean(), z=DATA.z.mean())
    rows = fit.get_prediction(grid)
    res = DATA.qc.regression(f"y ~ {right}")
    assert_allclose(res.means(["a", "b"]).iloc[:, :4], rows.summary_frame().iloc[:, :4])
    assert_allclose(res.means("a")["estimate"], rows.predicted_mean.reshape(3, 2).mean(axis=1))


def test_tukey_matches_scipy():
    groups = GROUPS[:3]
    data = pd.DataFrame(
        {"y": np.concatenate(groups), "a": np.repeat(list("pqr"), list(map(len, groups)))}
    )
    found, expected = data.qc.regression("y ~ a").compare("a"), stats.tukey_hsd(*groups)
    pairs = np.triu_indices(3, 1)
    assert list(found.columns) == ["estimate", "se", "lower", "upper", "pvalue"]
    assert_allclose(found["pvalue"], expected.pvalue[pairs], rtol=1e-7)
    assert_allclose(found["lower"], expected.confidence_interval().low[pairs], rtol=1e-7)


@pytest.mark.parametrize(("means", "df"), [(2, 1), (3, 2), (10, 7), (100, 30), (6, 5000)])
def test_studentized_range_matches_scipy(means, df):
    values = np.array([0.3, 2.5, 4.5])
    expected = stats.studentized_range.sf(np.sqrt(2) * values, means, df)
    assert_allclose(multiplicity.tukey_tail(means, df)(values), expected, rtol=2e-6)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_dunnett_matches_scipy(alternative):
    found = ONE_WAY.compare("a", control="Au", alternative=alternative)
    expected = stats.dunnett(
        *GROUPS[1:], control=GROUPS[0], alternative=alternative, random_state=0
    )
    assert_allclose(found["pvalue"], expected.pvalue, atol=1e-3)
    assert np.isinf(found[["lower", "upper"]]).sum().sum() == 5 * (alternative != "two-sided")
    assert ((found["lower"] > 0) | (found["upper"] < 0)).equals(found["pvalue"] < 0.05)


def test_the_multivariate_t_of_balanced_pairs_is_tukeys():
    res = DATA.assign(a=np.resize(list("pqrst"), 60)).qc.regression("y ~ a")
    assert_allclose(res.compare("a", method="mvt"), res.compare("a", method="tukey"), atol=1e-3)


@pytest.mark.parametrize("sides", [1, 2])
def test_the_multivariate_t_keeps_its_level_for_any_correlations(sides):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 4)) + 0.5
    tail = multiplicity.multivariate_tail(root, 7, sides, rng)
    draws = (root / np.linalg.norm(root, axis=1)[:, None]) @ rng.normal(size=(4, 200_000))
    draws /= np.sqrt(rng.chisquare(7, 200_000) / 7)
    largest = (np.abs(draws) if sides == 2 else draws).max(axis=0)
    values = np.array([multiplicity.critical_value(tail, 0.05), 0.5, -0.5 if sides == 1 else 0.1])
    expected = (largest > values[:, None]).mean(axis=1)
    assert_allclose(tail(values), expected, atol=0.003)
    assert expected[0] == pytest.approx(0.05, abs=0.0015)


def test_own_contrasts():
    res, fit = DATA.qc.regression("y ~ a + x"), ols("y ~ 0 + a + x", DATA).fit()
    contrasts = {"A - rest": [1, -0.5, -0.5], "B - C": {"B": 1, "C": -1}}
    test = fit.t_test([[1, -0.5, -0.5, 0], [0, 1, -1, 0]])
    lsd = res.compare("a", contrasts=contrasts, method="lsd")
    assert_allclose(lsd, np.column_stack([test.effect, test.sd, test.conf_int(), test.pvalue]))
    expected = {
        "bonferroni": np.minimum(2 * test.pvalue, 1),
        "sidak": -np.expm1(2 * np.log1p(-test.pvalue)),
        "scheffe": stats.f.sf(test.tvalue**2 / 2, 2, fit.df_resid),
    }
    for method, pvalues in expected.items():
        assert_allclose(res.compare("a", contrasts=contrasts, method=method)["pvalue"], pvalues)
    frame = pd.DataFrame({"A": [1, None], "B": [-0.5, 1], "C": [-0.5, -1]}, index=list(contrasts))
    joint = res.compare("a", contrasts=frame)
    assert joint.attrs["method"] == "mvt"
    assert joint["pvalue"].between(lsd["pvalue"], expected["sidak"]).all()


def test_letters_follow_the_comparisons():
    pairs, letters = ONE_WAY.compare("a"), ONE_WAY.means("a")["letters"]
    assert pairs.attrs["letters"] == letters.to_dict()
    shared = [bool(set(p) & set(q)) for p, q in itertools.combinations(letters, 2)]
    assert shared == list(pairs["pvalue"] > 0.05)
    assert 0 < sum(shared) < len(shared)


@given(st.lists(st.booleans(), min_size=21, max_size=21))
def test_items_share_a_letter_exactly_when_they_do_not_differ(flags):
    differ = np.zeros((7, 7), dtype=bool)
    differ[np.triu_indices(7, 1)] = flags
    letters = grouping_letters(differ | differ.T)
    assert all(letters)
    assert [not set(p) & set(q) for p, q in itertools.combinations(letters, 2)] == flags


def test_a_mean_that_needs_an_empty_cell_is_unknown():
    data = DATA[DATA.a + DATA.b != "Au"]
    with pytest.warns(pdqc.DataWarning, match="empty cell"):
        res = data.qc.regression("y ~ a * b")
    with pytest.warns(pdqc.DataWarning, match="'A' cannot be estimated"):
        means = res.means("a")
    cells = data.groupby(["a", "b"])["y"].mean().unstack()
    assert_allclose(means["estimate"], cells.mean(axis=1, skipna=False))
    with pytest.warns(pdqc.DataWarning, match="'A - B' and 'A - C' cannot"):
        assert res.compare("a")["pvalue"].isna().tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("factor", "options", "message"),
    [
        ("x", {}, r"Write C\(x\)"),
        ("aa", {}, "no category 'aa'"),
        ("a", {"method": "tuckey"}, "Did you mean 'tukey'"),
        ("a", {"method": "dunnett"}, "needs control="),
        ("a", {"control": "Z"}, "not a level"),
        ("a", {"method": "tukey", "contrasts": {"c": [1, -1, 0]}}, "for pairs"),
        ("a", {"contrasts": {"c": [1, -1]}}, "each of A, B and C"),
        ("a", {"contrasts": {"c": [0, 0, 0]}}, "no weight"),
        ("a", {"method": "scheffe", "alternative": "less"}, "two-sided"),
        ("a", {"alpha": 5}, "pass 0.05"),
    ],
)
def test_bad_options(factor, options, message):
    with pytest.raises(ValueError, match=message):
        DATA.qc.regression("y ~ a + x").compare(factor, **options)


def test_an_exact_fit_groups_nothing():
    res = DATA.assign(y=DATA.a == "A").qc.regression("y ~ a")
    assert res.means("a")["letters"].tolist() == [""] * 3
