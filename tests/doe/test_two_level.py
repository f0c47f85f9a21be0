import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdqc
from pdqc import doe
from tests import reference
from tests.doe.matrices import block_overlap, defining_words, linear, products, rows


@given(st.lists(st.integers(2, 4), min_size=1, max_size=4), st.integers(1, 3), st.integers(0, 99))
def test_factorial_holds_every_combination_equally_often(sizes, replicates, seed):
    levels = {f"f{j}": list(range(0, 10 * size, 10)) for j, size in enumerate(sizes)}
    design = doe.factorial(levels, replicates=replicates, rng=seed)
    assert rows(design) == sorted(list(itertools.product(*levels.values())) * replicates)


def test_standard_order_and_kinds_of_factor():
    design = doe.factorial({"x": (0.1, 0.2), "n": 2, "c": ["z", "a"]}, levels=3, randomize=False)
    assert design["x"].tolist() == [0.1, 0.15, 0.2] * 4
    assert design["n"].tolist() == ([-1] * 3 + [1] * 3) * 2
    assert design["c"].tolist() == ["z"] * 6 + ["a"] * 6
    assert list(doe.plackett_burman(9)) == list("ABCDEFGHJ")


def test_the_order_repeats_with_a_seed():
    pd.testing.assert_frame_equal(doe.factorial(4), doe.factorial(4))
    assert not doe.factorial(4, rng=1).equals(doe.factorial(4, rng=2))
    assert not doe.factorial(4).equals(doe.factorial(4, randomize=False))


def test_a_run_sheet_survives_a_spreadsheet():
    pytest.importorskip("openpyxl")
    for design in (
        doe.factorial(
            {"t": (0.1, 0.7), "c": ["old", "new"]}, center_points=1, replicates=2, blocks=2
        ),
        doe.central_composite({"t": (150, 200), "p": (1e-9, 3e-9)}),
        doe.mixture(3, degree=3),
    ):
        design.to_excel(file := io.BytesIO(), index=False)
        pd.testing.assert_frame_equal(pd.read_excel(file), design, check_exact=True)


def test_centre_points_are_in_each_block_at_each_category():
    factors = {"x": (0, 10), "z": (2, 4), "c": ["a", "b"]}
    design = doe.factorial(factors, center_points=2, replicates=3, blocks=3)
    centres = design[design["x"] == 5]
    assert (centres["z"] == 3).all()
    assert centres.groupby(["block", "c"]).size().tolist() == [2] * 6
    assert design["block"].is_monotonic_increasing
    assert not design[design["x"] != 5].duplicated().any()


@reference.cases("models", "min_aberration")
def test_minimum_aberration_reference(case):
    k, expected = case["settings"]["factors"], case["expected"]
    design = doe.fractional_factorial(k, runs=case["settings"]["runs"])
    assert defining_words(design) == expected["wlp"]
    summary = design.qc.design_summary(f"~ ({' + '.join(design)})**2")
    assert summary.word_lengths.tolist() == expected["wlp"]
    assert summary.resolution == expected["resolution"]
    pairs = [chain for term, chain in summary.aliases.items() if term.count(":") == 1]
    assert sum(all(a.count(":") > 1 for a in chain) for chain in pairs) == expected["clear_2fis"]
    given = doe.fractional_factorial(k, generators=expected["example_generators"])
    assert defining_words(given) == expected["wlp"]


@pytest.mark.parametrize(("basic", "k"), [(3, 5), (4, 6), (4, 8), (4, 10), (4, 12), (5, 7)])
def test_no_fraction_has_less_aberration(basic, k):
    base = np.array(list(itertools.product([-1, 1], repeat=basic)))
    subsets = (s for n in range(2, basic + 1) for s in itertools.combinations(range(basic), n))
    others = [base[:, list(subset)].prod(axis=1) for subset in subsets]
    every = (np.column_stack([base, *more]) for more in itertools.combinations(others, k - basic))
    best = min(map(defining_words, every))
    assert defining_words(doe.fractional_factorial(k, runs=2**basic)) == best


@pytest.mark.parametrize(
    ("k", "resolution", "runs"),
    [(7, 3, 8), (8, 3, 16), (8, 4, 16), (9, "IV", 32), (5, 5, 16), (8, 5, 64), (9, 5, 128),
     (11, 5, 128), (17, 5, 256), (12, 6, 256), (4, 9, 16), (1, 3, 2), (32, 4, 64)],
)  # fmt: skip
def test_a_resolution_gets_the_smallest_design(k, resolution, runs):
    assert len(doe.fractional_factorial(k, resolution=resolution)) == runs


@pytest.mark.parametrize("k", [3, 17, 20, 21, 32, 33, 50])
def test_fractions_are_orthogonal_and_clear_as_far_as_they_can_be(k):
    design = doe.fractional_factorial(k, runs=min(64, 2**k))
    x = linear(design)
    assert np.array_equal(x.T @ x, len(x) * np.eye(k + 1))
    assert (x.T @ products(design)).any() == (k > 32)


@pytest.mark.parametrize(
    "generators",
    [["D = AB", "E = -AC"], "D=AB E=-AC", "D = A*B, E = -A:C", {"D": "AB", "E": "-AC"},
     ["AB", "-AC"], ["speed = temp*time", "load = -temp*rate"]],
)  # fmt: skip
def test_generators(generators):
    d = doe.fractional_factorial(["temp", "time", "rate", "speed", "load"], generators=generators)
    assert len(d.drop_duplicates()) == 8
    assert (d["speed"] == d["temp"] * d["time"]).all()
    assert (d["load"] == -d["temp"] * d["rate"]).all()


@pytest.mark.parametrize(
    ("k", "blocks", "lost"),
    [(3, 2, [0, 0, 1]), (4, 4, [0, 1, 2, 0]), (5, 4, [0, 0, 2, 1, 0]), (6, 8, [0, 0, 4, 3, 0, 0]),
     (7, 16, [0, 0, 7, 7, 0, 0, 1])],
)  # fmt: skip
def test_blocks_take_the_highest_interactions(k, blocks, lost):
    design = doe.factorial(k, blocks=blocks)
    assert design.groupby("block").size().tolist() == [2**k // blocks] * blocks
    for _, block in design.groupby("block"):
        assert defining_words(block.drop(columns="block")) == lost


@pytest.mark.parametrize(("k", "runs", "blocks"), [(5, 16, 2), (6, 32, 4), (8, 16, 8), (15, 64, 4)])
def test_blocks_of_a_fraction_spare_the_main_effects(k, runs, blocks):
    design = doe.fractional_factorial(k, runs=runs, blocks=blocks)
    block = design.pop("block")
    assert block.nunique() == blocks
    assert block_overlap(linear(design), block) == 0
    assert defining_words(design) == defining_words(doe.fractional_factorial(k, runs=runs))


def test_replicates_are_split_only_as_far_as_needed():
    design = doe.factorial(3, replicates=2, blocks=4)
    assert design.eval("A * B * C").groupby(design["block"]).sum().tolist() == [-4, 4, -4, 4]


def test_blocks_of_a_three_level_factorial_are_orthogonal():
    design = doe.factorial(3, levels=3, blocks=3)
    for name in "ABC":
        assert (pd.crosstab(design[name], design["block"]) == 3).all(axis=None)


@pytest.mark.parametrize("on", [None, "D", ["A", "B"]])
def test_fold_over(on):
    first = doe.fractional_factorial(7, runs=8, randomize=False)
    mirror = first.copy()
    mirror[on or list(first)] *= -1
    folded = doe.fractional_factorial(7, runs=8, fold=on or True, randomize=False)
    pd.testing.assert_frame_equal(folded, pd.concat([first, mirror], ignore_index=True))
    both = doe.fold_over(first.assign(y=np.arange(8.0)), on=on)
    assert both["y"].tolist()[:8] == list(range(8)) and both["y"][8:].isna().all()
    assert rows(both.query("block == 2")[list(first)]) == rows(mirror)


def test_fold_over_in_real_units_with_blocks():
    factors = {"a": (0.1, 0.3), "b": ["x", "y"], "c": (5, 7)}
    first = doe.fractional_factorial(factors, runs=4, center_points=1, replicates=2, blocks=2)
    both = doe.fold_over(first)
    assert both["block"].tolist() == np.repeat([1, 2, 3, 4], 6).tolist()
    corners = both[both["a"] != 0.2].drop(columns="block")
    assert rows(corners) == rows(doe.factorial(factors, replicates=2))


def test_a_pass_or_fail_response_is_not_folded():
    made = doe.fractional_factorial(5, runs=8).assign(passed=[1, 0, 0, 1, 1, 1, 0, 1])
    with pytest.raises(pdqc.DataError, match=r"'passed'.*may be a response"):
        doe.fold_over(made)
    assert doe.fold_over(made, factors=list("ABCDE"))["passed"][8:].isna().all()


def test_a_fold_that_adds_nothing_warns():
    with pytest.warns(pdqc.DataWarning, match="only repeats"):
        doe.fractional_factorial(4, runs=8, fold=True)
    with pytest.warns(pdqc.DataWarning, match="only repeats"):
        doe.fold_over(doe.fractional_factorial(4, runs=8))


@pytest.mark.parametrize("runs", [*range(4, 92, 4), 96, 100])
def test_plackett_burman_is_a_hadamard_matrix(runs):
    x = linear(doe.plackett_burman(runs - 1))
    assert set(x.ravel()) == {-1, 1}
    assert np.array_equal(x.T @ x, runs * np.eye(runs))


def test_plackett_burman_folded_and_blocked():
    folded = doe.plackett_burman(11, fold=True)
    assert len(folded) == 24 and not (linear(folded).T @ products(folded)).any()
    blocked = doe.plackett_burman(9, runs=12, blocks=2)
    assert block_overlap(linear(blocked.drop(columns="block")), blocked["block"]) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: doe.factorial(40), "1,099,511,627,776 runs, but the limit is 1,048,576"),
        (lambda: doe.factorial(3, replicates=10**6), "limit"),
        (lambda: doe.factorial(1000), "about 10\\^301"),
        (lambda: doe.factorial(0), "at least 1"),
        (lambda: doe.factorial("abc"), "a count, a list of names"),
        (lambda: doe.factorial(["a", "a"]), "listed twice"),
        (lambda: doe.factorial({"a": (2, 1)}), "low end first"),
        (lambda: doe.factorial({"a": (1, 1)}), "must differ"),
        (lambda: doe.factorial({"a": [1, np.nan]}), "missing"),
        (lambda: doe.factorial({"a": (1, np.inf)}), "finite"),
        (lambda: doe.factorial({"a": ["x"]}), "at least 2"),
        (lambda: doe.factorial({"a": ["x", "y"]}, center_points=1), "no centre"),
        (lambda: doe.factorial(["block", "b"], blocks=2), "another name"),
        (lambda: doe.factorial(3, blocks=3), "2, 4, 8"),
        (lambda: doe.factorial(3, blocks=8), "most blocks a replicate can have is 4"),
        (lambda: doe.fractional_factorial(7, runs=8, blocks=2), "can have is 1"),
        (lambda: doe.fractional_factorial(5), "runs=, resolution= or generators="),
        (lambda: doe.fractional_factorial(8, runs=8), "smallest fraction has runs=16"),
        (lambda: doe.fractional_factorial(5, runs=12), "power of 2, such as 16"),
        (lambda: doe.fractional_factorial(3, runs=16), "only 8 runs"),
        (lambda: doe.fractional_factorial(7, runs=16, resolution=5), "resolution 4.*runs=64"),
        (lambda: doe.fractional_factorial(100, resolution=7), "limit of 4,096"),
        (lambda: doe.fractional_factorial({"a": 3, "b": 2}, runs=4), "3 levels"),
        (lambda: doe.fractional_factorial(4, generators=["D=AX"]), "'X', which is no factor"),
        (lambda: doe.fractional_factorial(4, generators=["D=A"]), "two or more"),
        (lambda: doe.fractional_factorial(5, generators=["D=AB", "E=BA"]), "repeats"),
        (lambda: doe.fractional_factorial(4, generators=["D=AB"], resolution=4), "needs 8 runs"),
        (lambda: doe.fractional_factorial(4, generators=["D=AB"], runs=16), "give 8 runs"),
        (lambda: doe.fractional_factorial(5, runs=8, fold="a"), "Did you mean 'A'"),
        (lambda: doe.plackett_burman(12, runs=12), "runs=16"),
        (lambda: doe.plackett_burman(5, runs=92), "runs=96"),
        (lambda: doe.fold_over(doe.factorial({"a": 4})), "does not have two levels"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_no_submodule_hides_a_generator():
    import pkgutil

    assert not {module.name for module in pkgutil.iter_modules(doe.__path__)} & set(doe.__all__)
