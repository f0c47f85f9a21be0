"""How often the intervention models' tests reject a true null hypothesis, at a nominal 5%.

Usage: python -m benchmarks.studies.intervention_tests {change,joint,vector_change} [REPLICATES]

A bootstrap test's level hardly depends on how many series it draws, so these draw few.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import pdqc

COV = [[1, 0.5], [0.5, 1]]
VECTOR_NOISES = {
    "[[0.5, 0.2], [0.1, 0.3]]": [[0.5, 0.2], [0.1, 0.3]],
    "[[-0.5, 0], [0, -0.5]]": [[-0.5, 0], [0, -0.5]],
    "[[-0.354, 0.354], [0.354, 0.354]]": np.sqrt(2) / 4 * np.array([[-1, 1], [1, 1]]),
}


def row(name, n, pvalues):
    rates = (np.array(pvalues) <= 0.05).mean(axis=0)
    print(f"| {name} | {n} | {' | '.join(f'{rate:.3f}' for rate in rates)} |", flush=True)


def change(reps=1000, n=40):
    print("| noise | n | bootstrap | chi-square |\n|---|--:|--:|--:|")
    noises = [("ma", value) for value in (-0.8, -0.5, 0, 0.5, 0.8)] + [("ar", 0.5)]
    for seed, (kind, value) in enumerate(noises):
        rng, order = np.random.default_rng(seed), (int(kind == "ar"), 0, int(kind == "ma"))
        pvalues = []
        for y in pdqc.ARMA(**{kind: [value]}).simulate(n, size=reps, rng=rng):
            result = pd.Series(y).qc.intervention(at=n // 2, order=order)
            test = result.change_test(reps=19, rng=rng)
            pvalues.append([test.pvalue, stats.chi2.sf(test.statistic, test.df)])
        row(f"{kind.upper()}(1) {value}", n, pvalues)


def joint(reps=1000):
    print("| ma.L1 | n | integrated | Wald |\n|---|--:|--:|--:|")
    for seed, (name, matrix) in enumerate(VECTOR_NOISES.items()):
        for n in (60, 200):
            pvalues = []
            for y in pdqc.VARMA(ma=[matrix], cov=COV).simulate(n, size=reps, rng=[seed, n]):
                result = pd.DataFrame(y).qc.multivariate_intervention(at=n // 2)
                step, cov = result.step.to_numpy(), result.cov_params().to_numpy()[2:4, 2:4]
                wald = stats.chi2.sf(step @ np.linalg.solve(cov, step), 2)
                pvalues.append([result.effect_test().pvalue, wald])
            row(name, n, pvalues)


def vector_change(reps=400, n=60):
    print("| ma.L1 | n | bootstrap | chi-square |\n|---|--:|--:|--:|")
    name, matrix = next(iter(VECTOR_NOISES.items()))
    rng, pvalues = np.random.default_rng(0), []
    for y in pdqc.VARMA(ma=[matrix], cov=COV).simulate(n, size=reps, rng=rng):
        result = pd.DataFrame(y).qc.multivariate_intervention(at=n // 2)
        test = result.change_test(reps=19, rng=rng)
        pvalues.append([test.pvalue, stats.chi2.sf(test.statistic, test.df)])
    row(name, n, pvalues)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdqc.ConvergenceWarning)
    study = {"change": change, "joint": joint, "vector_change": vector_change}[sys.argv[1]]
    study(*map(int, sys.argv[2:]))
