"""Multivariate methods, beside statsmodels and SciPy."""

import numpy as np
import pandas as pd

import pdqc  # noqa: F401  (registers .qc)
from benchmarks.harness import Case


def measurements(rows, columns):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, columns))
    return pd.DataFrame(values + rng.normal(size=values.shape)).add_prefix("y")


def manova(scale):
    from statsmodels.multivariate.manova import MANOVA

    data, rng = measurements(100_000 * scale, 4), np.random.default_rng(1)
    for factor, levels in (("a", "pq"), ("b", "rst")):
        data[factor] = pd.Categorical(rng.choice(list(levels), len(data)))
    formula = "y0 + y1 + y2 + y3 ~ C(a, Sum) * C(b, Sum)"
    return (
        lambda: data.qc.manova(formula).to_frame(),
        lambda: MANOVA.from_formula(formula, data).mv_test(),
    )


def pca(scale):
    from statsmodels.multivariate.pca import PCA

    data = measurements(100_000 * scale, 20)
    return lambda: data.qc.pca().scores, lambda: PCA(data, method="eig").scores


def flexible(scale):
    from scipy.cluster.hierarchy import linkage

    data = measurements(3_000, 5)
    options = {"method": "flexible", "beta": 0, "standardize": False}
    return lambda: data.qc.cluster(**options), lambda: linkage(data, "weighted")


CASES = [
    Case("MANOVA, 100,000 rows and 4 responses", "statsmodels MANOVA", manova),
    Case("Principal components, 100,000 rows by 20", "statsmodels PCA", pca),
    Case("Flexible clustering (beta 0), 3,000 rows", "SciPy linkage", flexible, scales=False),
]
