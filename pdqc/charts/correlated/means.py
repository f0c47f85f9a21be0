"""The efficient and the plain mean of a correlated subgroup, and their covariances."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from scipy import linalg

from pdqc.core.errors import ColumnError
from pdqc.core.types import Array
from pdqc.process.structures import Process

#: A process, or the covariance matrix of a subgroup stacked in time order.
Structure: TypeAlias = Process | Array


def stacked_covariance(structure: Structure, cells: Array, variables: int) -> Array:
    """Return the covariance of these cells of a stacked subgroup."""
    periods = int(cells[-1]) // variables + 1
    if isinstance(structure, Process):
        structure = structure.covariance(periods)
    if len(structure) < periods * variables:
        raise ColumnError(
            f"process= is a covariance matrix for subgroups of {len(structure) // variables}, "
            f"but one spans {periods}. Give a larger matrix, or a pdqc.ARMA or pdqc.VARMA."
        )
    return structure[np.ix_(cells, cells)]


def mean_weights(cov: Array, cells: Array, variables: int, efficient: bool) -> tuple[Array, Array]:
    """Return the weights of the mean vector, cells by variables, and that mean's covariance."""
    design = np.eye(variables)[cells % variables]
    weighted = linalg.cho_solve(linalg.cho_factor(cov), design) if efficient else design
    weights = weighted @ np.linalg.inv(design.T @ weighted)
    return weights, weights.T @ cov @ weights
