"""How often MANOVA and the tests of independence reject a true null at a nominal 5%.

Run with ``python -m benchmarks.studies.manova_size``. The series are drawn from each process and
analysed in batches by the kernels behind ``qc.manova``; the first of each batch is also put through
``qc.manova`` itself, which must give the same p-values.
"""

import numpy as np
import pandas as pd
import patsy

import pdqc
from benchmarks.speed.power import CORR, EFFECTS
from pdqc.core.errors import hold_warnings
from pdqc.multivariate import (
    CRITERIA,
    VectorGls,
    approximate,
    expand,
    fisher_z,
    independent_sets,
    multiple_correlations,
    relative_roots,
)
from pdqc.multivariate.vector_gls import sphere, whiten_vectors

BATCHES, BATCH, N = 10, 10_000, 4
RUNS = pd.DataFrame({"A": np.repeat(list("pq"), 3 * N), "B": np.repeat(list("rstrst"), N)})
X = np.asarray(patsy.dmatrix("C(A, Sum) * C(B, Sum)", RUNS))
HYPOTHESES = {"A": np.eye(6)[[1]], "B": np.eye(6)[[2, 3]]}
OWN = np.diag([0.8, 0.5, 0.2, -0.3])
CROSSED = OWN + 0.2 * np.eye(4, k=1) - 0.2 * np.eye(4, k=-2)
WHITE = pdqc.VARMA(cov=CORR)


def shared(ar):
    return pdqc.VARMA(ar=[ar * np.eye(4)], cov=CORR)


# The true process, and the one that the analysis is given if that differs.
ERRORS = {
    "independent": (WHITE, None),
    "AR(1) 0.3": (shared(0.3), None),
    "AR(1) 0.8": (shared(0.8), None),
    "AR(1) -0.5": (shared(-0.5), None),
    "VARMA(1, 1), cross terms": (pdqc.VARMA([CROSSED], [0.4 * np.eye(4)], CORR), None),
    "own AR(1)s, `cov` left out": (pdqc.VARMA([OWN], cov=CORR), pdqc.VARMA([OWN])),
    "cross terms, `cov` left out": (pdqc.VARMA([CROSSED], cov=CORR), pdqc.VARMA([CROSSED])),
    "AR(1) 0.3, taken as 0.2": (shared(0.3), shared(0.2)),
    "AR(1) 0.3, taken as 0.4": (shared(0.3), shared(0.4)),
}


def pvalues(y, process):
    """Return samples by terms by criteria, for samples by runs by responses."""
    sphered, root = sphere(process)

    def whiten(values):
        cells = np.split(values, 6)
        return np.concatenate([whiten_vectors(sphered, cell, np.arange(N)) for cell in cells])

    model = VectorGls(whiten(expand(X, 4)))
    white = whiten(np.moveaxis(y @ np.linalg.inv(root).T, 0, -1)).reshape(-1, len(y)).T
    residuals = model.residuals(white)
    error_root = np.linalg.cholesky(residuals.transpose(0, 2, 1) @ residuals)
    found = np.empty((len(y), len(HYPOTHESES), len(CRITERIA)))
    for i, hypothesis in enumerate(HYPOTHESES.values()):
        roots = relative_roots(model.effects(white, hypothesis), error_root)
        for j, test in enumerate(CRITERIA):
            found[:, i, j] = approximate(test, roots, 4, len(hypothesis), len(X) - 6).pvalue()
    first = RUNS.join(pd.DataFrame(y[0], columns=list("wxyz")))
    direct = first.qc.manova("w + x + y + z ~ A * B", process=process).to_frame()
    np.testing.assert_allclose(found[0].ravel(), direct["pvalue"][:8], rtol=1e-8)
    return found


def manova_sizes(rng):
    gls = "GLS, A | GLS, B: Wilks | Pillai | Hotelling-Lawley | Roy"
    print(f"| errors | ordinary, A | `power.manova` size, A | {gls} |")
    print("|---|" + "--:|" * 7)
    for name, (true, given) in ERRORS.items():
        ordinary, exact = [], []
        for _ in range(BATCHES):
            y = true.simulate(N, size=6 * BATCH, rng=rng).reshape(BATCH, -1, 4)
            ordinary.append(np.mean(pvalues(y, WHITE) < 0.05, axis=0))
            exact.append(np.mean(pvalues(y, given or true) < 0.05, axis=0))
        with hold_warnings():
            options = {"process": true, "reps": BATCHES * BATCH, "rng": rng}
            planned = pdqc.power.manova((2, 3), n=N, departure=0, **options).size
        a, b = np.mean(exact, axis=0)
        rates = [np.mean(ordinary, axis=0)[0, 0], planned, a[0], *b]
        print(f"| {name} | " + " | ".join(f"{rate:.1%}" for rate in rates) + " |")


def eyrichs_example(rng):
    print("| errors | analysis | size | power | adjusted power | exact power |")
    print("|---|---|" + "--:|" * 4)
    for name, analysis, options in (
        ("independent", "ols", {}),
        ("smoothing recursion, 0.3", "ols", {"autocorrelation": 0.3, "recursion": "smoothing"}),
        ("smoothing recursion, 0.3", "gls", {"autocorrelation": 0.3, "recursion": "smoothing"}),
        ("stationary AR(1), 0.3", "ols", {"autocorrelation": 0.3}),
        ("stationary AR(1), 0.3", "gls", {"autocorrelation": 0.3}),
    ):
        options |= {"corr": CORR, "effects": EFFECTS, "analysis": analysis, "reps": 10**6}
        with hold_warnings():
            found = pdqc.power.manova((2, 3), n=N, rng=rng, **options)
        rates = " | ".join(f"{r:.1%}" for r in (found.size, found.power, found.adjusted_power))
        exact = "" if np.isnan(found.exact_power) else f"{found.exact_power:.5f}"
        print(f"| {name} | {analysis} | {rates} | {exact} |")


def independence_sizes(rng, reps=20_000):
    print("| rows | Fisher's z | multiple correlation | Bartlett, 4 variables | sets of 2 and 4 |")
    print("|--:|" + "--:|" * 4)
    for n in (12, 20, 42):
        found = []
        for sample in rng.normal(size=(reps, 6, n)):
            corr = np.corrcoef(sample)
            found.append(
                [
                    fisher_z(corr[0, 1], n).pvalue,
                    multiple_correlations(corr, n)[2][0],
                    independent_sets(corr, [[0], [1], [2], [3]], n).pvalue,
                    independent_sets(corr, [[0, 1], [2, 3, 4, 5]], n).pvalue,
                ]
            )
        rates = np.mean(np.array(found) < 0.05, axis=0)
        print(f"| {n} | " + " | ".join(f"{rate:.1%}" for rate in rates) + " |")


def serial_notes(rng, reps=400):
    print("| runs a cell | independent | AR(1) 0.3 | AR(1) 0.6 |\n|--:|--:|--:|--:|")
    for n in (4, 20):
        runs = RUNS.loc[RUNS.index[::N].repeat(n)].reset_index(drop=True)
        rates = []
        for ar in (0, 0.3, 0.6):
            noted = 0
            for y in shared(ar).simulate(n, size=6 * reps, rng=rng).reshape(reps, -1, 4):
                data = runs.join(pd.DataFrame(y, columns=list("wxyz")))
                noted += bool(data.qc.manova("w + x + y + z ~ A * B").summary().notes)
            rates.append(noted / reps)
        print(f"| {n} | " + " | ".join(f"{rate:.1%}" for rate in rates) + " |")


if __name__ == "__main__":
    for seed, study in enumerate((manova_sizes, independence_sizes, serial_notes, eyrichs_example)):
        study(np.random.default_rng(seed))
        print()
