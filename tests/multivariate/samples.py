"""Simulated data, and Eyrich's correlation matrix."""

import numpy as np
import pandas as pd

MEASURES = range(1, 8)
# Eyrich (1975), chapter VI; the sample size is 42.
EYRICH = pd.DataFrame(
    [
        [1.00, 0.00, -0.06, -0.12, 0.00, -0.17, 0.16],
        [0.00, 1.00, 0.01, -0.11, 0.01, -0.04, 0.76],
        [-0.06, 0.01, 1.00, 0.68, -0.49, 0.56, 0.07],
        [-0.12, -0.11, 0.68, 1.00, -0.21, 0.72, -0.04],
        [0.00, 0.01, -0.49, -0.21, 1.00, -0.26, -0.11],
        [-0.17, -0.04, 0.56, 0.72, -0.26, 1.00, -0.08],
        [0.16, 0.76, 0.07, -0.04, -0.11, -0.08, 1.00],
    ],
    MEASURES,
    MEASURES,
)


def two_factors(n=150, seed=0):
    """Six measurements that share two factors."""
    rng = np.random.default_rng(seed)
    loadings = np.array([[0.8, 0.7, 0.75, 0.1, 0.2, 0.0], [0.1, 0.2, 0.0, 0.7, 0.6, 0.75]])
    values = rng.normal(size=(n, 2)) @ loadings + 0.6 * rng.normal(size=(n, 6))
    return pd.DataFrame(values * [1, 2, 3, 1, 5, 2] + 10, columns=list("uvwxyz"))


def experiment(n=6, seed=0):
    """A 2 by 3 experiment, cell after cell, in which a moves the first of three responses."""
    rng = np.random.default_rng(seed)
    runs = pd.DataFrame({"a": np.repeat(list("pq"), 3 * n), "b": np.repeat(list("rstrst"), n)})
    mixing = np.array([[1, 0.5, 0.2], [0, 1, -0.4], [0, 0, 1]])
    runs[["y1", "y2", "y3"]] = rng.normal(size=(6 * n, 3)) @ mixing
    runs["y1"] += 1.5 * (runs["a"] == "q")
    return runs
