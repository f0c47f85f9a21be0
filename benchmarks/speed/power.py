"""Simulated MANOVA power, beside a loop over statsmodels' MANOVA."""

import numpy as np
import patsy

import pdqc
from benchmarks.harness import Case

CORR = [
    [1, 0.68, -0.49, 0.56],
    [0.68, 1, -0.21, 0.72],
    [-0.49, -0.21, 1, -0.26],
    [0.56, 0.72, -0.26, 1],
]
EFFECTS = np.array([[0.25, 0, 0, 0], [-0.25, 0, 0, 0]])
REPS, PEER_REPS = 100_000, 100


def simulation(analysis):
    """The loop is given its data and model matrix ready made, and tests one term, once."""

    def prepare(scale):
        from statsmodels.multivariate.manova import MANOVA

        runs = {"a": np.repeat([0, 1], 12), "b": np.tile(np.repeat([0, 1, 2], 4), 2)}
        x = np.asarray(patsy.dmatrix("C(a, Sum) * C(b, Sum)", runs))
        process = pdqc.VARMA(ar=[0.3 * np.eye(4)], cov=0.91 * np.array(CORR))
        samples = process.simulate(4, size=6 * PEER_REPS * scale).reshape(-1, 24, 4)
        samples += EFFECTS[runs["a"]]
        if analysis == "gls":
            root = np.linalg.cholesky(pdqc.ARMA(ar=[0.3]).covariance(4))
            whitening = np.kron(np.eye(6), np.linalg.inv(root))
            x, samples = whitening @ x, whitening @ samples
        hypothesis = [("a", np.eye(6)[[1]])]

        def ours():
            options = {"autocorrelation": 0.3, "analysis": analysis, "reps": REPS * scale}
            return pdqc.power.manova((2, 3), n=4, corr=CORR, effects=EFFECTS, **options).power

        def theirs():
            tests = (MANOVA(y, x).mv_test(hypothesis).results["a"]["stat"] for y in samples)
            return np.mean([table.iloc[0, -1] < 0.05 for table in tests])

        return ours, theirs

    return prepare


CASES = [
    Case(
        f"MANOVA power ({analysis}), 100,000 experiments of 24 runs and 4 responses",
        "loop over statsmodels MANOVA",
        simulation(analysis),
        target=200,
        peer_share=PEER_REPS / REPS,
    )
    for analysis in ("ols", "gls")
]
