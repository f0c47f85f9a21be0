import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import spatial

from pdqc import doe
from tests.doe.matrices import block_overlap, linear, products, quadratic, rows


@pytest.mark.parametrize("k", [*range(3, 31), 39])
def test_definitive_screening(k):
    design = doe.definitive_screening(k)
    x, second = design.to_numpy(), quadratic(design)[:, k + 1 :]
    assert np.array_equal(x.T @ x, (len(x) - 3) * np.eye(k))
    assert not (x.T @ second).any()
    assert np.linalg.matrix_rank(np.column_stack([linear(x), x**2])) == 2 * k + 1
    assert len(x) == 2 * {21: 24, 22: 24}.get(k, k + k % 2) + 1


def test_definitive_screening_with_categories_blocks_and_more_runs():
    factors = {"a": (0, 2), "b": (0, 2), "c": (0, 2), "d": (0, 2), "e": ["u", "v"], "f": ["u", "v"]}
    design = doe.definitive_screening(factors)
    x = design.map(lambda value: {"u": 0, "v": 2}.get(value, value)).to_numpy() - 1
    assert len(x) == 14 and set(x[:, 4:].ravel()) == {-1, 1}
    assert not (x.T @ np.column_stack([np.ones(14), products(x), x**2])).any()
    blocked = doe.definitive_screening(6, runs=17, blocks=2)
    assert len(blocked) == 18
    assert block_overlap(linear(blocked.drop(columns="block")), blocked["block"]) == 0


def variance_at(design, points):
    x, new = quadratic(design), quadratic(points)
    return np.einsum("ij,ji->i", new, np.linalg.solve(x.T @ x, new.T))


@given(st.integers(2, 8), st.booleans(), st.integers(1, 2))
def test_rotatable(k, fraction, replicates):
    design = doe.central_composite(k, fraction=fraction, replicates=replicates)
    points = np.random.default_rng(k).normal(size=(20, k))
    variance = variance_at(design, points / np.linalg.norm(points, axis=1)[:, None])
    assert np.ptp(variance) < 1e-12


@pytest.mark.parametrize(("k", "centres"), [(2, 5), (3, 6), (4, 7), (5, 10), (6, 15)])
def test_uniform_precision(k, centres):
    design = doe.central_composite(k)
    assert (design == 0).all(axis=1).sum() == centres
    standardised = design / design.std(ddof=0)
    at_centre, at_one = variance_at(standardised, np.vstack([np.zeros(k), np.eye(k)[0]]))
    assert at_centre == pytest.approx(at_one, rel=0.1)


def largest_correlation(design):
    correlations = np.corrcoef(quadratic(design)[:, 1:].T)
    return np.abs(correlations - np.eye(len(correlations))).max()


@given(st.integers(2, 6), st.integers(1, 6), st.integers(1, 3), st.booleans())
def test_orthogonal(k, centres, replicates, fraction):
    options = {"center_points": centres, "replicates": replicates, "fraction": fraction}
    assert largest_correlation(doe.central_composite(k, alpha="orthogonal", **options)) < 1e-12


@pytest.mark.parametrize(("k", "centres", "slack"), [(2, 8, 1e-12), (3, 9, 0.01), (4, 12, 1e-12)])
def test_rotatable_and_orthogonal(k, centres, slack):
    design = doe.central_composite(k, center_points="orthogonal")
    assert (design == 0).all(axis=1).sum() == centres
    assert design.max().max() == pytest.approx(2 ** (k / 4))
    assert largest_correlation(design) < slack


@pytest.mark.parametrize(
    ("k", "options"),
    [(2, {}), (3, {"blocks": 3, "center_points": (2, 1)}), (5, {"blocks": 5, "center_points": 2}),
     (5, {"fraction": True}), (2, {"replicates": 2, "blocks": 3})],
)  # fmt: skip
def test_orthogonal_blocks(k, options):
    design = doe.central_composite(k, alpha="orthogonal_blocks", **options)
    block = design.pop("block")
    assert block.nunique() == options.get("blocks", 2)
    assert block_overlap(quadratic(design), block) < 1e-12


def test_axial_distances_in_real_units():
    factors = {"a": (10, 20), "b": (1, 3)}
    assert set(doe.central_composite(factors, alpha="face")["a"]) == {10, 15, 20}
    assert set(doe.central_composite(factors, alpha=2)["a"]) == {5, 10, 15, 20, 25}
    inscribed = doe.central_composite(factors, alpha=2, inscribed=True)
    assert set(inscribed["a"]) == {10, 12.5, 15, 17.5, 20}


@pytest.mark.parametrize("k", range(3, 10))
def test_box_behnken(k):
    design = doe.box_behnken(k)
    assert set((design != 0).sum(axis=1)) == {0, 3 if k in (6, 7) else 2}
    x = quadratic(design)
    assert np.linalg.matrix_rank(x) == x.shape[1]
    odd = x[:, 1:-k]
    assert np.count_nonzero(odd.T @ x) == odd.shape[1]


@pytest.mark.parametrize(("k", "blocks"), [(4, 3), (5, 2), (6, 2), (7, 2)])
def test_box_behnken_blocks_are_orthogonal(k, blocks):
    design = doe.box_behnken(k, blocks=blocks)
    assert block_overlap(quadratic(design.drop(columns="block")), design["block"]) < 1e-12


@given(st.integers(2, 5), st.integers(1, 5))
def test_simplex_lattice(q, degree):
    design = doe.mixture(q, degree=degree, total=degree)
    every = itertools.product(range(degree + 1), repeat=q)
    assert rows(design) == [blend for blend in every if sum(blend) == degree]


@pytest.mark.parametrize("q", range(2, 7))
def test_simplex_centroid(q):
    design = doe.mixture(q, kind="simplex_centroid").to_numpy()
    present = design > 0
    assert len(np.unique(present, axis=0)) == len(design) == 2**q - 1
    assert np.allclose(design, present / present.sum(axis=1)[:, None])


def test_lower_bounds_axial_blends_and_centres():
    bounds = {"a": (20, 100), "b": (10, 100), "c": (10, 100)}
    design = doe.mixture(bounds, total=100, degree=1, axial=True, center_points=1)
    vertices = [(80, 10, 10), (20, 70, 10), (20, 10, 70)]
    axial = [(60, 20, 20), (30, 50, 20), (30, 20, 50)]
    assert rows(design) == sorted([*vertices, *axial, (40, 30, 30)])


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 12)), min_size=3, max_size=5))
def test_extreme_vertices_are_those_of_the_polytope(spec):
    lower, upper = np.array([(low, low + width) for low, width in spec]).T / 20
    assume(lower.sum() < 0.99 and upper.sum() > 1.01)
    q = len(spec)
    # The same region in the first q - 1 components, as half-spaces for Qhull.
    normals = np.vstack([np.eye(q - 1), -np.ones(q - 1)])
    shift = np.append(np.zeros(q - 1), 1)
    spaces = np.vstack([np.c_[normals, shift - upper], np.c_[-normals, lower - shift]])
    inside = lower + (upper - lower) * (1 - lower.sum()) / (upper - lower).sum()
    corners = spatial.HalfspaceIntersection(spaces, inside[:-1]).intersections
    bounds = {f"x{j}": (lower[j], upper[j]) for j in range(q)}
    design = doe.mixture(bounds, kind="extreme_vertices")
    assert np.allclose(design.sum(axis=1), 1, rtol=0, atol=1e-14)
    assert rows(design.iloc[:, :-1].round(9)) == sorted(set(rows(corners.round(9))))
    # Euler's relation ties together the numbers of faces of every dimension.
    sizes = [len(doe.mixture(bounds, kind="extreme_vertices", degree=d)) for d in range(1, q + 1)]
    assert np.diff(sizes, prepend=0) @ (-1) ** np.arange(q) == 1


def test_the_flare_region_of_mclean_and_anderson():
    bounds = {"a": (0.4, 0.6), "b": (0.1, 0.5), "c": (0.1, 0.5), "d": (0.03, 0.08)}
    assert [len(doe.mixture(bounds, degree=degree)) for degree in (1, 2, 3, 4)] == [8, 20, 26, 27]
    assert (0.5, 0.2225, 0.2225, 0.055) in rows(doe.mixture(bounds, center_points=1))


def assert_strength_two(design):
    codes = [pd.factorize(design[name])[0] for name in design]
    for a, b in itertools.combinations(codes, 2):
        cells = (a.max() + 1) * (b.max() + 1)
        assert np.bincount(a * (b.max() + 1) + b).tolist() == [len(a) / cells] * cells


@pytest.mark.parametrize(
    ("name", "levels"),
    [("L4", [2] * 3), ("L8", [2] * 7), ("L9", [3] * 4), ("L12", [2] * 11), ("L16", [2] * 15),
     ("L18", [2] + [3] * 7), ("L25", [5] * 6), ("L27", [3] * 13), ("L32", [2] * 31),
     ("L8", [4] + [2] * 4), *(("L16", [4] * n + [2] * (15 - 3 * n)) for n in range(1, 6))],
)  # fmt: skip
def test_orthogonal_arrays(name, levels):
    design = doe.orthogonal_array({f"x{j}": size for j, size in enumerate(levels)})
    assert len(design) == int(name[1:]) and design.nunique().tolist() == levels
    assert_strength_two(design)
    if 4 not in levels:
        whole = doe.orthogonal_array(name)
        assert whole.nunique().tolist() == levels
        assert_strength_two(whole)


def test_taguchis_l9_and_the_choice_of_columns():
    printed = ["1111", "1222", "1333", "2123", "2231", "2312", "3132", "3213", "3321"]
    assert (doe.orthogonal_array("L9", randomize=False) + 2).astype(str).sum(
        axis=1
    ).tolist() == printed
    assert doe.orthogonal_array(4, array="L8").qc.design_summary().resolution == 4
    assert doe.orthogonal_array(4, array="L27").qc.design_summary().resolution == 4
    chosen = doe.orthogonal_array(3, array="L8", columns=[1, 2, 3])
    assert (chosen["C"] == -chosen["A"] * chosen["B"]).all()
    assert doe.orthogonal_array("L16", levels=4).shape == (16, 5)


def test_crossed_array():
    inner, outer = doe.orthogonal_array("L9"), doe.factorial({"wet": ["no", "yes"], "wear": (1, 5)})
    crossed = doe.crossed_array(inner, outer, replicates=2)
    expected = [a + b for a in rows(inner) for b in rows(outer)]
    assert rows(crossed) == sorted(expected * 2)
    assert list(doe.crossed_array(2, 1)) == ["A", "B", "noise1"]
    blocked = doe.crossed_array(doe.factorial(3, blocks=2), ["n"])
    assert blocked.eval("A * B * C").groupby(blocked["block"]).sum().tolist() == [-8, 8]


def test_single_factor_designs():
    design = doe.randomized({"glue": ["c", "a", "b"]}, replicates=[3, 1, 2], rng=1)
    assert design["glue"].value_counts().to_dict() == {"c": 3, "a": 1, "b": 2}
    blocks = doe.randomized_block(5, blocks=6, replicates=2)
    assert (pd.crosstab(blocks["block"], blocks["treatment"]) == 2).all(axis=None)
    assert blocks.groupby("block")["treatment"].agg(tuple).nunique() == 6


@given(st.integers(2, 8), st.integers(0, 99))
def test_latin_square(size, seed):
    for _, square in doe.latin_square(size, replicates=2, rng=seed).groupby("block"):
        assert len(square) == size**2
        assert_strength_two(square.drop(columns="block"))


def test_latin_squares_are_drawn_fairly():
    squares = doe.latin_square(3, replicates=2400).groupby("block")["treatment"].agg(tuple)
    counts = squares.value_counts()
    assert len(counts) == 12 and np.abs(counts - 200).max() < 4 * math.sqrt(200)


def test_nested():
    design = doe.nested({"lot": ["b", "a"], "box": 3, "item": 2}, replicates=2, randomize=False)
    expected = itertools.product("ba", [1, 2, 3], [1, 2], range(2))
    assert list(design.itertuples(index=False, name=None)) == [row[:3] for row in expected]
    staggered = doe.nested({"lot": 5, "box": 2, "item": 2, "test": 2}, staggered=True)
    units = [len(staggered.iloc[:, :depth].drop_duplicates()) for depth in range(1, 5)]
    assert units == [5, 10, 15, 20]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: doe.definitive_screening(6, runs=12), "runs=13"),
        (lambda: doe.definitive_screening(6, runs=14), "runs=17"),
        (lambda: doe.definitive_screening({"a": ["x", "y", "z"], "b": (0, 1)}), "3 levels"),
        (lambda: doe.definitive_screening(500), "limit is 200"),
        (lambda: doe.central_composite(2, center_points=0), "center_points=1"),
        (lambda: doe.central_composite(2, alpha="rotateable"), "Did you mean 'rotatable'"),
        (lambda: doe.central_composite(2, blocks=3), "blocks=2 always works"),
        (lambda: doe.central_composite(4, blocks=5), "blocks=2 always works"),
        (lambda: doe.central_composite(20), "fraction=True"),
        (lambda: doe.central_composite({"a": ["x", "y"], "b": (0, 1)}), "range"),
        (lambda: doe.box_behnken(2), "at least 3"),
        (lambda: doe.box_behnken(3, center_points=0), "at least 1"),
        (lambda: doe.mixture({"a": (0.6, 1), "b": (0.5, 1)}), "no room"),
        (lambda: doe.mixture({"a": (10, 60), "b": (20, 90)}), "same units"),
        (lambda: doe.mixture({"a": (0, 0.5), "b": (0, 1)}, kind="simplex_lattice"), "vertices"),
        (lambda: doe.mixture(30, degree=30), "limit"),
        (lambda: doe.mixture(40, kind="simplex_centroid"), "limit"),
        (lambda: doe.orthogonal_array(5, array="L9"), "smallest array that can is L18"),
        (lambda: doe.orthogonal_array({"a": 7}), "optimal"),
        (lambda: doe.orthogonal_array(2, array="L18", columns=[1, 2]), "has 2 levels"),
        (lambda: doe.crossed_array(["a", "b"], ["b"]), "names of their own"),
        (lambda: doe.randomized({"a": 2, "b": 2}), "one factor"),
        (lambda: doe.latin_square(2000), "limit"),
        (lambda: doe.nested({"a": 3, "b": 3}, staggered=True), "two levels"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_arrays_are_crossed_by_name():
    runs = doe.crossed_array("L9", "L4")
    assert list(runs) == [*"ABCD", "noise1", "noise2", "noise3"]
    assert len(runs.drop_duplicates()) == 36
    with pytest.raises(ValueError, match="add_prefix"):
        doe.crossed_array(doe.orthogonal_array("L9"), doe.orthogonal_array("L4"))
