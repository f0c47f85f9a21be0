import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pdqc
from pdqc import doe
from tests.doe.matrices import d_efficiency, linear, products, quadratic, quadratic_formula


@settings(max_examples=5)
@given(st.integers(0, 999))
def test_efficiencies_and_vifs_follow_the_textbook_in_any_units(seed):
    coded = np.random.default_rng(seed).uniform(-1, 1, (15, 3))
    coded[:2] = [[-1] * 3, [1] * 3]
    real = pd.DataFrame(coded * [1e-9, 3, 50] + [0, 1e4, 7], columns=list("abc"))
    res = real.qc.design_summary(quadratic_formula("abc"))
    x = quadratic(coded)
    inverse = np.linalg.inv(x.T @ x)
    assert res.d_efficiency == pytest.approx(d_efficiency(x))
    assert res.a_efficiency == pytest.approx(100 * 10 / np.trace(15 * inverse))
    assert res.g_efficiency == pytest.approx(100 * np.sqrt(10 / 15 / (x @ inverse @ x.T).max()))
    assert np.allclose(res.vif, np.linalg.inv(np.corrcoef(x[:, 1:].T)).diagonal())
    assert res.df_resid == 5 and np.isnan(res.resolution)


def test_a_balanced_design_of_categories_is_wholly_efficient():
    design = doe.factorial({"a": list("xyz"), "b": [1, 2, 5, 9], "c": (0, 1)}, replicates=2)
    res = design.qc.design_summary("y ~ a * C(b) * c")
    assert (res.d_efficiency, res.a_efficiency, res.g_efficiency) == pytest.approx((100,) * 3)
    assert res.resolution == np.inf and not any(res.aliases.values())


def test_a_composite_design_is_coded_by_its_cube_even_with_runs_lost():
    coded = doe.central_composite(["a", "b", "c"], randomize=False).drop(index=[0, 8])
    res = (coded * 5 + 20).qc.design_summary(quadratic_formula("abc"))
    assert res.coding.to_numpy().tolist() == [[15, 25]] * 3
    assert res.d_efficiency == pytest.approx(d_efficiency(quadratic(coded)))
    wide = coded.qc.design_summary("~ a + b + c", factors=dict.fromkeys("abc", (-2, 2)))
    assert wide.d_efficiency == pytest.approx(d_efficiency(linear(coded / 2)))


@settings(max_examples=5)
@given(st.integers(0, 999))
def test_word_lengths_are_sums_of_squared_product_means(seed):
    x = np.random.default_rng(seed).choice([-1, 1], (14, 5))
    x[:2] = [[-1] * 5, [1] * 5]
    expected = [
        sum(
            x[:, list(word)].prod(axis=1).mean() ** 2
            for word in itertools.combinations(range(5), n)
        )
        for n in range(1, 6)
    ]
    assert np.allclose(
        pd.DataFrame(x).qc.design_summary("~ `0` + `1` + `2` + `3` + `4`").word_lengths, expected
    )


def test_word_lengths_of_known_designs():
    assert doe.plackett_burman(11).qc.design_summary().word_lengths[3] == pytest.approx(165 / 9)
    assert doe.orthogonal_array("L9").qc.design_summary().word_lengths.tolist() == [0, 0, 8, 0]
    l18 = doe.orthogonal_array("L18").qc.design_summary().word_lengths
    assert l18[:3].tolist() == [0, 0, 28] and l18.sum() == 2 * 3**7 / 18 - 1
    centred = doe.fractional_factorial(5, runs=16, center_points=3).qc.design_summary()
    assert centred.word_lengths.tolist() == [0, 0, 0, 0, 1]
    assert doe.central_composite(5, fraction=True).qc.design_summary().resolution == 5
    assert sum(doe.fractional_factorial(40, runs=64).qc.design_summary().word_lengths) == 2**34 - 1


def test_aliases_have_signs_and_the_alias_matrix_has_the_partial_ones():
    res = doe.fractional_factorial(5, generators=["D=AB", "E=-AC"]).qc.design_summary()
    assert res.aliases["A"] == ["B:D", "-C:E", "-A:B:C:D:E"]
    assert res.aliases["Intercept"] == ["A:B:D", "-A:C:E", "-B:C:D:E"]
    design = doe.plackett_burman(5, runs=12)
    res = design.qc.design_summary()
    assert np.allclose(res.alias_matrix, np.linalg.pinv(linear(design)) @ products(design))
    assert res.aliases["A"] == []


def test_a_model_that_the_design_confounds():
    res = doe.fractional_factorial(4, runs=8, replicates=2).qc.design_summary(
        "~ (A + B + C + D)**2"
    )
    assert res.d_efficiency == 0 and res.df_resid == 8
    assert res.vif["A:B"] == np.inf and res.vif["A"] == pytest.approx(1)
    assert np.isnan(res.power["A:B"]) and res.power["A"] > 0.9
    assert "cannot estimate" in res.summary().conclusion
    flat = doe.factorial(2, replicates=2).qc.design_summary("~ A + B + I(A**2)")
    assert flat.aliases["I(A ** 2)"] == ["Intercept"]


def test_blocks():
    design = doe.factorial(3, blocks=2)
    res = design.qc.design_summary("~ (A + B + C)**2", block="block")
    assert res.d_efficiency == pytest.approx(100) and res.df_resid == 0
    assert res.aliases["block"] in (["A:B:C"], ["-A:B:C"])
    assert design.qc.design_summary().df_resid == 3
    assert design.qc.design_summary("~ A * B * C", block="block").d_efficiency == 0


def test_power_is_the_share_of_simulated_experiments_that_find_the_effect():
    design = doe.factorial({"a": (0, 10), "m": list("xyz")}, replicates=2).drop(index=3)
    res = design.qc.design_summary("~ a + m", effect_size=3, sigma=2, alpha=0.1)
    x = np.column_stack([linear(design["a"]), pd.get_dummies(design["m"], drop_first=True)])
    noise = 2 * np.random.default_rng(0).normal(size=(11, 40_000))

    def found(mean, dropped):
        y = np.asarray(mean, dtype=float)[:, None] + noise
        full, less = (np.linalg.lstsq(m, y, rcond=None)[1] for m in (x, np.delete(x, dropped, 1)))
        return np.mean(
            (less - full) / len(dropped) / (full / 7) > stats.f.isf(0.1, len(dropped), 7)
        )

    assert res.power["a"] == pytest.approx(found(0.3 * design["a"], [1]), abs=0.008)
    # The hardest case: the thinnest level at one extreme, another at the other, the third between.
    thin, middle, far = design["m"].value_counts().index[::-1]
    means = design["m"].map({thin: 0, far: 3, middle: 3 * 4 / 7})
    assert res.power["m"] == pytest.approx(found(means, [2, 3]), abs=0.008)


def test_correlated_errors_follow_the_run_order_and_its_gaps():
    process = pdqc.ARMA(ar=[0.6], sigma=5)
    design = doe.factorial(3, replicates=2).assign(run=np.arange(16)).drop(index=5)
    res = design.sample(frac=1, random_state=0).qc.design_summary(process=process, time="run")
    x = linear(design[["A", "B", "C"]])
    correlation = 0.6 ** np.abs(np.subtract.outer(*[design["run"].to_numpy()] * 2))
    expected = 100 * np.linalg.det(x.T @ np.linalg.solve(correlation, x)) ** (1 / 4) / 15
    assert res.d_efficiency == pytest.approx(expected)


def test_too_few_runs():
    with pytest.raises(pdqc.DataError, match="needs at least 16"):
        doe.plackett_burman(5, runs=12).qc.design_summary("~ (A + B + C + D + E)**2")
