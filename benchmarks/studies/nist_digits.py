"""Correct digits on NIST's Statistical Reference Datasets, beside statsmodels and SciPy.

PDQC_REFERENCE names the folder of data. Where that has no certified values, linear problems are
solved here in exact rational arithmetic, and nonlinear ones use the values that NIST publishes.
"""

import json
import os
import warnings
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

import pdqc

# Name: (degree, intercept).
MORE_LINEAR = {
    "pontius": (2, True),
    "wampler2": (5, True),
    "wampler4": (5, True),
    "wampler5": (5, True),
    "noint2": (1, False),
}
MORE_ANOVA = ("atmwtag", "smls02", "smls05", "smls08")
# Name: (curve, far start, near start, certified values).
MORE_NONLINEAR = {
    "chwirut2": (
        "exp(-b1*x) / (b2 + b3*x)",
        [0.1, 0.01, 0.02],
        [0.15, 0.008, 0.01],
        "1.6657666537e-1 5.1653291286e-3 1.2150007096e-2",
    ),
    "gauss1": (
        "b1*exp(-b2*x) + b3*exp(-(x - b4)**2 / b5**2) + b6*exp(-(x - b7)**2 / b8**2)",
        [97, 0.009, 100, 65, 20, 70, 178, 16.5],
        [94, 0.0105, 99, 63, 25, 71, 180, 20],
        "98.778210871 1.0497276517e-2 100.48990633 67.481111276 23.129773360 71.994503004 "
        "178.99805021 18.389389025",
    ),
    "mgh17": (
        "b1 + b2*exp(-x*b4) + b3*exp(-x*b5)",
        [50, 150, -100, 1, 2],
        [0.5, 1.5, -1, 0.01, 0.02],
        "0.37541005211 1.9358469127 -1.4646871366 1.2867534640e-2 2.2122699662e-2",
    ),
    "hahn1": (
        "(b1 + b2*x + b3*x**2 + b4*x**3) / (1 + b5*x + b6*x**2 + b7*x**3)",
        [10, -1, 0.05, -1e-5, -0.05, 1e-3, -1e-6],
        [1, -0.1, 0.005, -1e-6, -0.005, 1e-4, -1e-7],
        "1.0776351733 -0.12269296921 4.0863750610e-3 -1.4262662514e-6 -5.7609940901e-3 "
        "2.4053735503e-4 -1.2314450199e-7",
    ),
    "rat43": (
        "b1 / (1 + exp(b2 - b3*x))**(1/b4)",
        [100, 10, 1, 1],
        [700, 5, 0.75, 1.3],
        "699.64151270 5.2771253025 0.75962938329 1.2792483859",
    ),
    "eckerle4": (
        "b1/b2 * exp(-0.5*((x - b3)/b2)**2)",
        [1, 10, 500],
        [1.5, 5, 450],
        "1.5543827178 4.0888321754 451.54121844",
    ),
    "mgh10": (
        "b1*exp(b2/(x + b3))",
        [2, 400000, 25000],
        [0.02, 4000, 250],
        "5.6096364710e-3 6181.3463463 345.22363462",
    ),
}


@dataclass
class Problem:
    name: str
    data: pd.DataFrame
    formula: str
    answer: list
    starts: dict = field(default_factory=dict)


def digits(found, answer, most=15):
    """The correct significant digits of the worst value."""
    error = np.max(np.abs(np.asarray(found, dtype=float) / np.asarray(answer, dtype=float) - 1))
    return float(np.clip(-np.log10(max(error, 10.0**-most)), 0, most)) if error == error else 0.0


def polynomial(predictors, degree, intercept):
    powers = [f"I({predictors[0]}**{k})" for k in range(2, degree + 1)]
    return "y ~ " + " + ".join([*([] if intercept else ["0"]), *predictors, *powers])


def from_case(case, data):
    """The problem of one reference case."""
    name, settings, expected = case["id"].removeprefix("nist_"), case["settings"], case["expected"]
    if case["kind"] == "nist_anova":
        return Problem(name, data, "y ~ C(group)", [expected["F"]])
    answer = list(expected["coef"].values())
    if case["kind"] == "nist_linear":
        shape = (settings[key] for key in ("predictors", "polynomial_degree", "intercept"))
        return Problem(name, data, polynomial(*shape), answer)
    starts = {"far": settings["start1"], "near": settings["start2"]}
    return Problem(name, data, f"y ~ {settings['formula']}", answer, starts)


def further(folder, name):
    """One of the problems that come without answers."""
    path = Path(folder, "more-data", f"nist_{name}.csv")
    data, exact = pd.read_csv(path), pd.read_csv(path, dtype=str).map(Fraction)
    if name in MORE_ANOVA:
        return Problem(name, data, "y ~ C(group)", [_exact_f(exact)])
    if name in MORE_LINEAR:
        degree, intercept = MORE_LINEAR[name]
        answer = _exact_polynomial(exact, range(0 if intercept else 1, degree + 1))
        return Problem(name, data, polynomial(["x"], degree, intercept), answer)
    curve, far, near, answer = MORE_NONLINEAR[name]
    names = [f"b{k + 1}" for k in range(len(far))]
    starts = {
        "far": dict(zip(names, far, strict=True)),
        "near": dict(zip(names, near, strict=True)),
    }
    return Problem(name, data, f"y ~ {curve}", [float(value) for value in answer.split()], starts)


def _exact_f(exact):
    def squares(values):
        return sum(value**2 for value in values) - sum(values) ** 2 / len(values)

    groups = [list(values) for _, values in exact["y"].groupby(exact["group"].map(int))]
    within = sum(map(squares, groups))
    between = squares(list(exact["y"])) - within
    return float(between / (len(groups) - 1) / (within / (len(exact) - len(groups))))


def _exact_polynomial(exact, powers):
    x = np.array([[value**k for k in powers] for value in exact["x"]])
    system = x.T @ np.column_stack([x, exact["y"]])
    for k in range(len(system)):
        pivot = system[k] / system[k, k]
        system = system - np.outer(system[:, k], pivot)
        system[k] = pivot
    return system[:, -1].astype(float).tolist()


def _problems(folder, kind, more):
    cases = json.loads(Path(folder, "models", "expected.json").read_text(encoding="utf-8"))
    given = [case for case in cases if case["kind"] == kind]
    found = [from_case(case, pd.read_csv(Path(folder, "models", case["data"]))) for case in given]
    return found + [further(folder, name) for name in more]


def _curve_fit(problem, start):
    from scipy.optimize import curve_fit

    def curve(x, *values):
        names = {"x": x, "exp": np.exp} | dict(zip(start, values, strict=True))
        return eval(problem.formula.partition("~")[2].strip(), names)

    try:
        found = curve_fit(curve, problem.data["x"], problem.data["y"], list(start.values()))[0]
    except RuntimeError:
        return "failed"
    return f"{digits(found, problem.answer, 11):.1f}"


def _nonlinear(problem, start):
    fit = pdqc.Nonlinear(problem.data, problem.formula, start=start).fit()
    return f"{digits(fit.params, problem.answer, 11):.1f}" if fit.converged else "failed"


def main(folder):
    from statsmodels.formula.api import ols

    warnings.simplefilter("ignore")  # after the import, which sets filters of its own
    print("| coefficients | pdqc | statsmodels |\n|---|--:|--:|")
    for one in _problems(folder, "nist_linear", MORE_LINEAR):
        fits = pdqc.Regression(one.data, one.formula).fit(), ols(one.formula, one.data).fit()
        print(f"| {one.name} |", *(f"{digits(fit.params, one.answer):.1f} |" for fit in fits))
    print("\n| F statistic | pdqc | statsmodels |\n|---|--:|--:|")
    for one in _problems(folder, "nist_anova", MORE_ANOVA):
        fits = pdqc.Regression(one.data, one.formula).fit(), ols(one.formula, one.data).fit()
        print(f"| {one.name} |", *(f"{digits(fit.fvalue, one.answer):.1f} |" for fit in fits))
    print("\n| parameters | pdqc, near | pdqc, far | SciPy, near | SciPy, far |")
    print("|---|--:|--:|--:|--:|")
    for one in _problems(folder, "nist_nonlinear", MORE_NONLINEAR):
        cells = [f(one, one.starts[s]) for f in (_nonlinear, _curve_fit) for s in ("near", "far")]
        print(f"| {one.name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(os.environ["PDQC_REFERENCE"])
