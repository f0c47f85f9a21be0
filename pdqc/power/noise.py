"""The errors of a planned experiment: how they correlate across responses and over time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.options import check_choice, check_number
from pdqc.core.types import Array
from pdqc.multivariate import classification, read_correlations, shared_dynamics
from pdqc.process import ARMA, VARMA, Autocorrelation
from pdqc.process.matrices import finite_array
from pdqc.process.moments import block_toeplitz

#: The most values in one series (times the responses, if their dynamics differ): a 128 MB root.
MAX_SERIES = 4_000


@dataclass(frozen=True)
class Noise:
    """Errors, described for sphered responses: those that `sphering` has made uncorrelated.

    Attributes
    ----------
    corr : DataFrame
        The responses' correlations at one time.
    description : str
        The serial structure in words.
    covariance : callable or None
        The covariance of a series of a given length; None if the errors are independent.
    mixed : bool
        Whether that is of all the responses together, in time order, and not of each alone.
    """

    corr: pd.DataFrame
    description: str = "independent"
    covariance: Callable[[int], Array] | None = None
    mixed: bool = False

    @property
    def sphering(self) -> Array:
        """The matrix S for which ``y @ S`` has uncorrelated columns of variance 1."""
        return classification.sphering(self.corr.to_numpy())

    @property
    def longest(self) -> float:
        """The most runs that one series may have."""
        if self.covariance is None:
            return np.inf
        return MAX_SERIES // (len(self.corr) if self.mixed else 1)

    def root(self, length: int) -> Array:
        """Return the matrix that turns independent normals into one series, in time order."""
        assert self.covariance is not None
        if length > self.longest:
            raise DataError(f"A series has {length:,} runs, but the limit is {self.longest:,}.")
        try:
            root = np.linalg.cholesky(self.covariance(length))
        except np.linalg.LinAlgError:
            raise DataError(
                f"No series of {length:,} runs has these correlations ({self.description}): its "
                "covariance is not positive definite. Correlations beyond those given are taken "
                "as zero, so give more lags or smaller values."
            ) from None
        return _symmetric_blocks(root, len(self.corr)) if self.mixed else root


def read_noise(corr: Any, autocorrelation: Any, recursion: str, process: Any, lagged: Any) -> Noise:
    """Check the options that describe the errors."""
    weight = check_number("autocorrelation", autocorrelation)
    check_choice("recursion", recursion, ("stationary", "smoothing"))
    if (weight != 0) + (process is not None) + (lagged is not None) > 1:
        raise ValueError("Give only one of autocorrelation, process and lagged.")
    if recursion == "smoothing" and (process is not None or lagged is not None):
        raise ValueError("recursion='smoothing' goes with autocorrelation, not process or lagged.")
    if not isinstance(process, ARMA | Autocorrelation | VARMA | None):
        raise ValueError(f"process must be a pdqc.ARMA, Autocorrelation or VARMA, not {process!r}.")
    if isinstance(process, VARMA):
        return _vector_noise(corr, process)
    if corr is None:
        raise ValueError(
            "Give corr, the responses' correlation matrix; np.eye(p) if there is none."
        )
    matrix = read_correlations(corr)
    if process is not None:
        return Noise(matrix, repr(process), partial(_correlation, process))
    if lagged is not None:
        return _lagged_noise(matrix, lagged)
    lowest = 0 if recursion == "smoothing" else -1
    if weight and not lowest < weight < 1:
        raise ValueError(f"autocorrelation must lie between {lowest} and 1, not {weight:g}.")
    if not weight:
        return Noise(matrix)
    if recursion == "smoothing":
        return Noise(matrix, f"smoothing recursion of {weight:g}", partial(_smoothed, weight))
    return Noise(matrix, f"AR(1) of {weight:g}", partial(_correlation, ARMA(ar=[weight])))


def _vector_noise(corr: Any, process: VARMA) -> Noise:
    own = read_correlations(process.autocovariance(1)[0], "process")
    if corr is not None:
        given = read_correlations(corr)
        if given.shape != own.shape:
            raise ValueError(f"corr has {len(given)} responses, but process has {len(own)}.")
        shocks = read_correlations(process.cov).to_numpy()
        if not any(np.allclose(given.to_numpy(), m, atol=0.01) for m in (own.to_numpy(), shocks)):
            warn(
                "corr differs from the correlations of the VARMA, which are used in its place. "
                "Leave corr out, or give the VARMA a matching cov=.",
                DataWarning,
            )
        own = pd.DataFrame(own.to_numpy(), given.index, given.columns)
    if shared := shared_dynamics(process):
        return Noise(own, repr(process), partial(_correlation, shared))
    return Noise(own, repr(process), partial(_vector_covariance, process), mixed=True)


def _lagged_noise(corr: pd.DataFrame, lagged: Any) -> Noise:
    p = len(corr)
    parts = lagged if isinstance(lagged, list | tuple) else [lagged]
    if parts and all(isinstance(part, pd.DataFrame) for part in parts):
        lagged = [_aligned(part, corr.columns) for part in parts]
    matrices = finite_array("lagged", lagged)
    if matrices.ndim > 3 or matrices.shape[-2:] != (p, p):
        raise DataError(
            f"lagged must be a list of {p} by {p} matrices, not of shape {matrices.shape}."
        )
    lags = np.concatenate([corr.to_numpy()[None], matrices.reshape(-1, p, p)])
    return Noise(corr, f"given up to lag {len(lags) - 1}", partial(_from_lags, lags), mixed=True)


def _aligned(matrix: pd.DataFrame, names: pd.Index) -> Array:
    labelled = set(matrix.index) == set(matrix.columns) == set(names)
    return (matrix.loc[names, names] if labelled else matrix).to_numpy()


def _correlation(process: ARMA | Autocorrelation, length: int) -> Array:
    return process.covariance(length) / process.variance


def _smoothed(weight: float, length: int) -> Array:
    """Eyrich's ``z'[t] = weight z'[t-1] + (1 - weight) z[t]``, from ``z'[0] = z[0]``."""
    root = np.tril(linalg.toeplitz(weight ** np.arange(length)))
    root[:, 1:] *= 1 - weight
    return root @ root.T


def _vector_covariance(process: VARMA, length: int) -> Array:
    return _from_lags(process.autocovariance(length), length)


def _from_lags(lags: Array, length: int) -> Array:
    sphering = classification.sphering(lags[0])
    padded = np.zeros((length, *lags.shape[1:]))
    padded[: len(lags)] = sphering.T @ lags[:length] @ sphering
    return block_toeplitz(padded)


def _symmetric_blocks(root: Array, p: int) -> Array:
    """Turn each run's shocks so that none is favoured, as `Manova` does when it whitens."""
    for start in range(0, len(root), p):
        run = slice(start, start + p)
        left, _, right = np.linalg.svd(root[run, run])
        root[:, run] = root[:, run] @ (left @ right).T
    return root
