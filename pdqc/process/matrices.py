"""Checks of coefficients and covariance matrices that users supply."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdqc.core.errors import DataError
from pdqc.core.types import Array

# The smallest eigenvalue of a correlation matrix that is not put down to rounding.
SINGULAR = 1e-11


def finite_array(name: str, values: Any) -> Array:
    """Return a read-only float copy of `values`, all finite."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be numbers in a regular shape, not {values!r}.") from None
    if not np.isfinite(array).all():
        raise DataError(f"{name} must hold only finite numbers.")
    array.flags.writeable = False
    return array


def check_covariance(name: str, values: Any) -> Array:
    """Return `values` as a symmetric, positive definite matrix, or give the reason it is not."""
    matrix = finite_array(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise DataError(f"{name} must be a square matrix, not of shape {matrix.shape}.")
    if (np.diag(matrix) <= 0).any():
        raise DataError(f"{name} is not positive definite: each variance must be above zero.")
    scale = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise DataError(f"{name} is not symmetric, so it cannot be a covariance matrix.")
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < SINGULAR:
        raise DataError(
            f"{name} is not positive definite: some combination of the variables would have a "
            f"variance of {smallest:.3g} in standard units. Check its correlations."
        )
    return finite_array(name, (matrix + matrix.T) / 2)
