"""Split the responses' cross-products among the terms of a formula and the residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.types import Array
from pdqc.multivariate import vector_gls
from pdqc.multivariate.series import Schedule
from pdqc.process import ARMA, VARMA, Autocorrelation, whiten
from pdqc.regression import term_sums

#: The most entries in the design of all responses at once: 400 MB, of which a few are held.
MAX_EXPANDED = 50_000_000


@dataclass
class Partition:
    """A fit of several responses.

    Attributes
    ----------
    effects : dict of str to ndarray
        For each term, degrees of freedom by responses; H is their cross-product.
    sscp : ndarray
        The residuals' cross-products, E.
    coef : ndarray
        The model's columns by responses.
    innovations, columns : ndarray
        The residuals after any whitening, and model columns of full rank that they are clear of.
    """

    effects: dict[str, Array]
    sscp: Array
    coef: Array
    innovations: Array
    columns: Array


def hypothesis_matrices(design: Design, type: int = 3) -> tuple[dict[str, Array], Array]:
    """Return each term's L in ``L @ B = 0``, and the design's columns (not aliased) that B has."""
    # A term's effects are linear in the response, so those of X itself are their coefficients.
    fit = LeastSquares(design.x, design.x)
    sums = term_sums(design, fit, type)
    return {term: one.effects[:, fit.kept] for term, one in sums.items()}, fit.kept


def ordinary(
    design: Design, fit: LeastSquares, type: int, whitening: Callable[[Array], Array] | None = None
) -> Partition:
    """Partition a least-squares fit, which may have been made on whitened rows."""
    sums = term_sums(design, fit, type, whiten=whitening)
    effects = {term: one.effects for term, one in sums.items()}
    columns = fit.x if fit.kept.all() else fit.x[:, fit.kept]
    return Partition(effects, fit.sscp, fit.coef, fit.resid, columns)


def generalized(
    design: Design, y: Array, type: int, process: ARMA | Autocorrelation, schedule: Schedule
) -> Partition:
    """Partition under one process that all the responses share."""
    whitening = partial(schedule.map, lambda values, periods: whiten(process, values, periods)[0])
    return ordinary(design, LeastSquares(whitening(design.x), whitening(y)), type, whitening)


def vector(design: Design, y: Array, type: int, process: VARMA, schedule: Schedule) -> Partition:
    """Partition under a vector process; H and E come back in the responses' units."""
    p = y.shape[1]
    if design.x.size * p**2 > MAX_EXPANDED:
        raise DataError(
            f"With this VARMA the design has {design.x.size * p**2:,} entries, but the limit is "
            f"{MAX_EXPANDED:,}. Use fewer terms, or one pdqc.ARMA for all the responses."
        )
    hypotheses, kept = hypothesis_matrices(design, type)
    sphered, root = vector_gls.sphere(process)
    columns = [vector_gls.expand(design.x[:, kept], p), np.linalg.solve(root, y.T).T[..., None]]
    white = schedule.map(
        partial(vector_gls.whiten_vectors, sphered), np.concatenate(columns, axis=2)
    )
    gls, response = vector_gls.VectorGls(white[..., :-1]), white[..., -1].ravel()
    effects = {
        term: gls.effects(response, matrix) @ root.T if len(matrix) else np.empty((0, p))
        for term, matrix in hypotheses.items()
    }
    coef = np.zeros((len(kept), p))
    coef[kept] = gls.coefficients(response) @ root.T
    residuals = gls.residuals(response) @ root.T
    return Partition(effects, residuals.T @ residuals, coef, residuals, gls.shared_basis)
