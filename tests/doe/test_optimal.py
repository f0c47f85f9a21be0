import itertools

import numpy as np
import pandas as pd
import pytest

import pdqc
from pdqc import doe
from pdqc.doe.information import Goal, Information
from tests.doe.matrices import (
    block_overlap,
    d_efficiency,
    linear,
    quadratic,
    quadratic_formula,
    rows,
)

SQUARE = np.array(list(itertools.product([-1, 0, 1], repeat=2)))


def test_six_factors_in_forty_runs():
    formula, factors = quadratic_formula("abcdef"), dict.fromkeys("abcdef", (-1, 0, 1))
    assert d_efficiency(quadratic(doe.optimal(formula, factors, runs=40))) >= 50.2
    assert d_efficiency(quadratic(doe.optimal(formula, factors, runs=40, starts=10, rng=1))) >= 51


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("by_trace", [False, True])
def test_moves_are_priced_as_a_fresh_determinant_or_trace_would(weighted, by_trace):
    rng = np.random.default_rng(0)
    x, new, root = rng.normal(size=(7, 3)), rng.normal(size=(4, 3)), rng.normal(size=(3, 3))
    weights = np.linalg.inv(pdqc.ARMA(ar=[0.6]).covariance(7)) if weighted else np.eye(7)

    def worth(design):
        matrix = design.T @ weights @ design
        return (
            1 / np.trace(root.T @ root @ np.linalg.inv(matrix))
            if by_trace
            else np.linalg.det(matrix)
        )

    def replaced(run, row):
        return np.vstack([x[:run], row, x[run + 1 :]])

    state = Information(
        x.copy(), Goal(weights if weighted else None, root.T @ root if by_trace else None)
    )
    expected = [[worth(replaced(run, row)) / worth(x) for row in new] for run in range(7)]
    assert np.allclose(state.exchange_gains(np.arange(7), new), expected)
    assert np.allclose(state.exchange_gains(np.arange(7), np.tile(new, (7, 1, 1))), expected)
    if weighted:
        assert state.swap_gains()[1, 4] == pytest.approx(worth(x[[0, 4, 2, 3, 1, 5, 6]]) / worth(x))
    state.replace(2, new[0])
    back = state.exchange_gains(np.array([2]), x[[2]])
    assert back.item() == pytest.approx(1 / expected[2][0])


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
@pytest.mark.parametrize("runs", [6, 8])
def test_each_criterion_matches_brute_force(criterion, runs):
    nodes, weights = np.polynomial.legendre.leggauss(3)
    mesh = quadratic(list(itertools.product(nodes, repeat=2)))
    moments = mesh.T @ (mesh * np.outer(weights, weights).reshape(-1, 1) / 4)

    def loss(x):
        matrix = np.swapaxes(x, -1, -2) @ x + 1e-11 * np.eye(6)
        if criterion == "D":
            return -np.linalg.slogdet(matrix)[1]
        spread = np.eye(6) if criterion == "A" else moments
        return np.abs(np.einsum("...ij,ji", np.linalg.inv(matrix), spread))

    every = np.array(list(itertools.combinations_with_replacement(range(9), runs)))
    factors = {"a": (100, 300), "b": (1e-9, 3e-9)}
    design = doe.optimal(quadratic_formula("ab"), factors, runs=runs, criterion=criterion)
    coded = design / [100, 1e-9] - 2
    assert loss(quadratic(coded)) == pytest.approx(loss(quadratic(SQUARE)[every]).min())


def test_known_optima():
    cubic = doe.optimal("y ~ x + I(x**2) + I(x**3)", ["x"], runs=4, levels=201, randomize=False)
    assert cubic["x"].tolist() == [-1, -0.45, 0.45, 1]  # the roots are at 1 / sqrt(5)
    logs = doe.optimal("~ np.log(x) + I(np.log(x)**2)", {"x": (1, 100)}, runs=3, levels=100)
    assert sorted(logs["x"]) == [1, 10, 100]
    names = list("abcdefghijk")
    assert d_efficiency(linear(doe.optimal("+".join(names), names, runs=12))) == pytest.approx(100)


def test_mixed_factors_and_odd_names():
    factors = {"Depth (mm)": (5, 9), "yield": ["1", "2", "3"], "C": [True, False], 0: [1, 2, 7]}
    design = doe.optimal("~ `Depth (mm)` + `yield` + C + C(`0`)", factors, runs=18)
    assert design.nunique().tolist() == [2, 3, 2, 3]
    assert (pd.crosstab(design["yield"], design[0]) == 2).all(axis=None)


def test_twenty_factors_without_a_list_of_candidates():
    names = [f"x{j}" for j in range(20)]
    formula = "~ " + " + ".join(f"{name} + I({name}**2)" for name in names)
    x = doe.optimal(formula, names, runs=60, starts=1).to_numpy()
    # An orthogonal three-level array would be best, with this efficiency.
    bound = 100 * (4 / 27) ** (20 / 41)
    assert 0.93 * bound < d_efficiency(np.column_stack([linear(x), x**2])) <= bound


def test_a_large_grid_with_categories_and_a_constraint():
    factors = dict.fromkeys("abcdefghij", (0, 1)) | {"m": ["p", "q", "r"]}
    formula = "~ a * m + b + c + d + e + f + g + h + i + j"
    design = doe.optimal(formula, factors, runs=18, constraints=lambda d: d.a + d.b <= 1, starts=1)
    assert (design["a"] + design["b"] <= 1).all()
    assert set(rows(design[["a", "b"]])) == {(0, 0), (0, 1), (1, 0)}
    assert design.groupby("m")["a"].nunique().tolist() == [2, 2, 2]


def test_constraints_make_a_triangle_whose_optimum_is_the_lattice():
    factors = {"a": (0, 10), "b": (0, 10)}
    design = doe.optimal(quadratic_formula("ab"), factors, runs=6, constraints="a + b <= 10")
    assert rows(design) == [(0, 0), (0, 5), (0, 10), (5, 0), (5, 5), (10, 0)]


def test_candidates_for_a_mixture():
    candidates = doe.mixture(3, degree=6).assign(note="kept")
    design = doe.optimal("~ 0 + (A + B + C)**2", runs=6, candidates=candidates)
    assert rows(design[["A", "B", "C"]]) == rows(doe.mixture(3, degree=2))
    assert (design["note"] == "kept").all()


def test_augmenting_a_half_fraction_gives_the_other_half():
    first = doe.fractional_factorial(3, runs=4).assign(y=[1.0, 2, 3, 4])
    design = doe.optimal("~ (A + B + C)**2", 3, runs=8, augment=first)
    pd.testing.assert_frame_equal(design[:4], first)
    assert rows(design[["A", "B", "C"]]) == rows(doe.factorial(3))
    blocked = doe.optimal("~ (A + B + C)**2", 3, runs=8, augment=first.assign(block="monday"))
    assert blocked["block"].tolist() == ["monday"] * 4 + ["added 1"] * 4


def test_blocks_centres_and_replicates():
    design = doe.optimal("~ (A + B + C)**2", 3, runs=10, blocks=2, center_points=1, replicates=2)
    centre = design["A"] == 0
    assert design[centre]["block"].tolist() == [1, 1, 2, 2]
    corners = design[~centre]
    assert rows(corners[["A", "B", "C"]]) == rows(doe.factorial(3, replicates=2))
    assert block_overlap(quadratic(corners[["A", "B", "C"]]), corners["block"]) == 0


@pytest.mark.parametrize(
    "process", [pdqc.ARMA(ar=[0.7]), pdqc.ARMA(ar=[-0.5], ma=[0.2, 0.4], sigma=3)]
)
@pytest.mark.parametrize("criterion", ["D", "A"])
def test_runs_and_order_for_correlated_errors_match_brute_force(process, criterion):
    weights = np.linalg.inv(process.covariance(7))

    def worth(x):
        values = np.linalg.eigvalsh(np.swapaxes(x, -1, -2) @ weights @ x).clip(1e-12)
        return values.prod(axis=-1) if criterion == "D" else 1 / (1 / values).sum(axis=-1)

    corners = linear(list(itertools.product([-1, 1], repeat=2)))
    every = corners[np.array(list(itertools.product(range(4), repeat=7)))]
    design = doe.optimal("~ A + B", 2, runs=7, process=process, criterion=criterion)
    assert worth(linear(design)) == pytest.approx(worth(every).max())


def test_positive_correlation_calls_for_changing_the_level_at_every_run():
    made = pd.DataFrame({"A": [1, 1]})
    design = doe.optimal("~ A", 1, runs=8, process=pdqc.ARMA(ar=[0.8]), augment=made)
    assert design["A"].tolist() == [1, 1, -1, 1, -1, 1, -1, 1]


def test_a_seed_repeats_the_design():
    first, second = (doe.optimal("~ A * B", 2, runs=7, rng=5, starts=1) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)


def test_a_factor_outside_the_model_warns():
    with pytest.warns(pdqc.DataWarning, match="leaves out 'B'"):
        doe.optimal("~ A", 2, runs=4, starts=1)


@pytest.mark.parametrize(
    ("options", "needed"),
    [({}, 6), ({"blocks": 3}, 8), ({"center_points": 3}, 8),
     ({"augment": doe.factorial(["a", "b"], replicates=2)}, 10)],
)  # fmt: skip
def test_too_few_runs_names_the_smallest_that_works(options, needed):
    formula = quadratic_formula("ab")
    with pytest.raises(ValueError, match=f"smallest that works is runs={needed}"):
        doe.optimal(formula, ["a", "b"], runs=needed - 1, **options)
    design = doe.optimal(formula, ["a", "b"], runs=needed, starts=1, **options)
    block = "block" if "block" in design else None
    assert design.qc.design_summary(formula, block=block).d_efficiency > 0


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ a + I(a**2) + b", {"levels": 2}, "I\\(a \\*\\* 2\\).*more levels"),
        ("~ a + bb", {}, "Did you mean 'b'"),
        ("~ a + b + a**2", {}, "Write I\\(a\\*\\*2\\)"),
        ("~ a + b", {"constraints": "a > 5"}, "No setting"),
        ("~ a + b", {"constraints": "a + c > 0"}, "cannot be evaluated"),
        ("~ a + b", {"constraints": "a + b"}, "True or False"),
        ("~ a + b", {"constraints": "a > 0.5", "center_points": 1}, "centre does not meet"),
        ("~ a + b", {"criterion": "G"}, "criterion must be one of"),
        ("~ a + b", {"blocks": 10**6}, "limit is 500"),
        ("~ a + b", {"process": 0.5}, "pdqc.ARMA"),
        ("~ a + b", {"augment": pd.DataFrame({"a": [1, None], "b": [1, 1]})}, "missing value"),
        ("~ a + b", {"augment": pd.DataFrame({"a": [1]})}, "no column 'b'"),
        ("~ a + b", {"candidates": pd.DataFrame({"a": [], "b": []})}, "at least 1"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        doe.optimal(formula, ["a", "b"], runs=8, **options)
