import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import wls

import pdqc
from pdqc.regression import subset_search
from tests.regression.samples import unbalanced

DATA = unbalanced()


def wide(terms, rows=80):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms)) + rng.normal(size=(rows, 1))).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    return data.assign(y=3 * data.x1 - 3 * data.x6 + rng.normal(size=rows)), formula


def test_every_hierarchical_subset_matches_statsmodels():
    res = DATA.qc.best_subsets("y ~ a * b + x", weights="w")
    frame, full = res.to_frame(), wls("y ~ a * b + x", DATA, weights=DATA.w).fit()
    assert len(frame) == 10
    assert frame["cp"].is_monotonic_increasing
    for _, row in frame.iterrows():
        fit = wls(" + ".join(["y ~ 1", *row["terms"]]), DATA, weights=DATA.w).fit()
        cp = fit.ssr / full.scale - 60 + 2 * len(fit.params)
        found = row[["ssr", "rsquared_adj", "cp", "aic", "bic"]].astype(float)
        assert_allclose(found, [fit.ssr, fit.rsquared_adj, cp, fit.aic, fit.bic], atol=1e-12)
    assert len(DATA.qc.best_subsets("y ~ a * b + x", hierarchy=False).to_frame()) == 16


@pytest.mark.parametrize("cells", [50, 10**6])
def test_the_best_of_each_size_match_brute_force(cells, monkeypatch):
    monkeypatch.setattr(subset_search, "_MOST_CELLS", cells)
    data, formula = wide(8)
    frame = data.qc.best_subsets(formula, keep=3).to_frame()
    x = (data - data.mean()).to_numpy()
    for size in range(1, 9):
        subsets = itertools.combinations(range(8), size)
        ssr = sorted(np.linalg.lstsq(x[:, s], x[:, -1], rcond=None)[1][0] for s in subsets)
        assert_allclose(frame.loc[frame["size"] == size, "ssr"], ssr[:3])


def test_twenty_terms():
    data, formula = wide(20, rows=400)
    res = data.qc.best_subsets(formula, criterion="bic", keep=1)
    assert res.selected == ["x1", "x6"]
    assert sorted(res.to_frame()["size"]) == list(range(21))


def test_forced_terms_bring_those_they_contain():
    frame = DATA.qc.best_subsets("y ~ x + z * b + w", force="z:b").to_frame()
    assert len(frame) == 4
    assert all({"z", "b", "z:b"} <= set(terms) for terms in frame["terms"])


def test_the_refit_uses_the_same_rows_and_names():
    data = DATA.assign(z=DATA.z.mask(DATA.x > 8)).rename(columns={"x": "x (mm)"})
    res = data.qc.best_subsets("y ~ a + `x (mm)` + z", criterion="bic", weights="w")
    fit = res.refit()
    assert list(fit.anova().index) == ["a", "x (mm)", "Residual"]
    assert fit.nobs == res.nobs < 60
    assert_allclose([fit.ssr, fit.press], [res.to_frame()["ssr"].iloc[0], res.press.iloc[0]])


def test_subsets_with_a_redundant_term_are_not_listed():
    with pytest.warns(pdqc.DataWarning, match="total"):
        frame = DATA.assign(total=DATA.x + DATA.z).qc.best_subsets("y ~ x + z + total").to_frame()
    assert frame["size"].value_counts().to_dict() == {0: 1, 1: 3, 2: 3}
    assert_allclose(frame.loc[frame["size"] == 2, "cp"], 3)


def test_without_an_intercept():
    frame = DATA.qc.best_subsets("y ~ 0 + x + z").to_frame()
    assert frame.loc["x", "rsquared_adj"] == pytest.approx(
        DATA.qc.regression("y ~ 0 + x").rsquared_adj
    )


def test_refusals():
    data, formula = wide(60)
    with pytest.raises(pdqc.DataError, match="60 terms to choose from, but the limit is 26"):
        data.qc.best_subsets(formula)
    with pytest.raises(pdqc.DataError, match="exactly"):
        DATA.assign(y=2 * DATA.x).qc.best_subsets("y ~ x + z")
    with pytest.raises(ValueError, match="no term"):
        DATA.qc.best_subsets("y ~ x + z", force=["q"])
