"""Simulated series that the tests share."""

import warnings

import numpy as np
import pandas as pd

import pdqc


def _series(text):
    return pd.Series(np.array(text.split(), dtype=float), name="y")


# In both, the last 20 values follow the intervention.
WORKED = _series("""
    15.6 15.7 17.8 14.2 17.7 17.0 20.4 21.3 22.2 21.1 19.2 20.7 22.4 18.3 20.0 19.2 21.9 17.9 18.1
    19.6 6.0 2.0 3.8 5.2 4.4 4.4 5.3 1.6 5.9 5.1 -0.5 2.1 7.8 5.7 7.5 10.0 5.1 -1.0 -0.4 5.9
""")
TWO_PEAKS = _series("""
    18.0 24.1 16.8 19.7 19.0 18.2 21.0 15.8 16.3 18.4 22.4 19.9 20.8 15.6 15.8 20.4 18.1 18.6 20.4
    14.9 0.0 3.4 1.8 1.7 4.1 3.6 3.7 4.8 7.7 9.8 6.1 2.9 5.8 7.1 6.1 3.5 5.2 7.5 2.5 4.9
""")


def step_design(n, at=None):
    return np.c_[np.ones(n), np.arange(n) >= (n // 2 if at is None else at)]


def shifted(n=60, ar=(), ma=(0.4,), rng=2):
    """A level of 10 that rises by 3 in the middle."""
    return pd.Series(step_design(n) @ [10, 3] + pdqc.ARMA(ar, ma).simulate(n, rng=rng), name="y")


def quietly(analysis, *args, **options):
    """Run an analysis whose optimum may lie on the boundary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdqc.ConvergenceWarning)
        return analysis(*args, **options)
