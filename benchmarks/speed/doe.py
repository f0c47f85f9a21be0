"""Optimal designs beside pyoptex."""

import contextlib
import importlib.util
import io

from benchmarks.harness import Case
from pdqc import doe

HAS_PYOPTEX = importlib.util.find_spec("pyoptex") is not None


def quadratic_formula(factors):
    names = [f"x{j}" for j in range(factors)]
    return f"~ ({' + '.join(names)})**2 + " + " + ".join(f"I({name}**2)" for name in names)


def ours(factors, runs, seed=0, **options):
    """A D-optimal design for the full quadratic model in three-level factors."""
    levels = {f"x{j}": [-1, 0, 1] for j in range(factors)}
    return doe.optimal(quadratic_formula(factors), levels, runs=runs, rng=seed, **options)


def pyoptex(factors, runs, seed=0, starts=10):
    """The same from pyoptex, whose continuous factors take three levels."""
    from pyoptex._seed import set_seed
    from pyoptex.doe import fixed_structure
    from pyoptex.doe.fixed_structure.metric import Dopt
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    set_seed(seed)
    found = [fixed_structure.Factor(f"x{j}", type="continuous") for j in range(factors)]
    model = partial_rsm_names({factor.name: "quad" for factor in found})
    functions = fixed_structure.default_fn(found, Dopt(), model2Y2X(model, found))
    parameters = fixed_structure.create_parameters(found, functions, runs)
    with contextlib.redirect_stderr(io.StringIO()):  # its progress bar
        return fixed_structure.create_fixed_structure_design(parameters, n_tries=starts)[0]


def six_factors(scale):
    return lambda: ours(6, 40), (lambda: pyoptex(6, 40)) if HAS_PYOPTEX else None


def twenty_factors(scale):
    return lambda: ours(20, 250), None


def fraction(scale):
    def search():
        doe.aberration.best_fractions.cache_clear()
        return doe.fractional_factorial(15, runs=64)

    return search, None


CASES = [
    Case(
        "D-optimal quadratic, 6 factors, 40 runs",
        "pyoptex, 10 starts",
        six_factors,
        1,
        scales=False,
    ),
    Case("D-optimal quadratic, 20 factors, 250 runs", "", twenty_factors, scales=False),
    Case("Minimum aberration, 15 factors, 64 runs", "", fraction, scales=False),
]
