"""An exact MANOVA when the responses follow a known vector process.

If the responses have different dynamics, whitening mixes them, and the model is no longer one
design for every response. The whitened data are independent standard normals all the same, so any
orthonormal coordinates of a hypothesis and of the residuals, laid out in p columns, give H and E
their usual Wishart distributions. The coordinates chosen here lie closest to those of an ordinary
MANOVA. So they depend on neither the coding nor the responses' order and units, and they are the
ordinary ones when the responses share their dynamics.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pdqc.core.types import Array
from pdqc.process import ARMA, VARMA
from pdqc.process.moments import state_form


def shared_dynamics(process: VARMA) -> ARMA | None:
    """Return the one ARMA that every variable follows, if each matrix is a multiple of I."""
    identity = np.eye(process.variables)
    if all(np.array_equal(m, m[0, 0] * identity) for m in (*process.ar, *process.ma)):
        return ARMA(process.ar[:, 0, 0], process.ma[:, 0, 0])
    return None


def sphere(process: VARMA) -> tuple[VARMA, Array]:
    """Return the process of ``inv(C) y``, whose covariance is I, and the triangular root C."""
    root = np.linalg.cholesky(process.autocovariance(1)[0])
    inverse = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    ar, ma = (inverse @ matrices @ root for matrices in (process.ar, process.ma))
    return VARMA(ar, ma, inverse @ process.cov @ inverse.T), root


def whiten_vectors(process: VARMA, values: Array, periods: Array) -> Array:
    """Return the standardised one-step errors of rows by variables by columns (Kalman's filter).

    The symmetric root of each error's covariance favours no variable.
    """
    p = process.variables
    transition, stationary = state_form(process.ar, process.ma, process.cov)
    state, cov = np.zeros((len(transition), values.shape[2])), stationary
    white = np.empty(values.shape)
    for row, gap in enumerate(np.diff(periods, prepend=periods[0])):
        step = np.linalg.matrix_power(transition, gap)
        state, cov = step @ state, stationary + step @ (cov - stationary) @ step.T
        variances, axes = np.linalg.eigh(cov[:p, :p])
        inverse_root = (axes / np.sqrt(variances)) @ axes.T
        white[row] = inverse_root @ (values[row] - state[:p])
        gain = cov[:, :p] @ inverse_root
        state, cov = state + gain @ white[row], cov - gain @ gain.T
    return white


def expand(x: Array, p: int) -> Array:
    """Return the design of p responses at once, as rows by responses by (columns x responses)."""
    return np.kron(x, np.eye(p)).reshape(len(x), p, -1)


class VectorGls:
    """Generalised least squares on a whitened `expand` of a design of full rank.

    Whitened data are rows by responses, flattened; leading axes are a batch.
    """

    def __init__(self, white_design: Array) -> None:
        n, self._p, _ = white_design.shape
        self._basis, self._triangle = np.linalg.qr(white_design.reshape(n * self._p, -1))
        # The average over the responses is the nearest design that they would all share.
        shared = np.trace(white_design.reshape(n, self._p, -1, self._p), axis1=1, axis2=3)
        self.shared_basis, self._shared_triangle = np.linalg.qr(shared)
        self._ordinary = np.kron(self.shared_basis, np.eye(self._p))
        self._overlap = self._basis.T @ self._ordinary

    def coefficients(self, white: Array) -> Array:
        """Return one sample's estimates, as columns by responses."""
        return linalg.solve_triangular(self._triangle, white @ self._basis).reshape(-1, self._p)

    def effects(self, white: Array, hypothesis: Array) -> Array:
        """Return the coordinates, degrees of freedom by responses, of ``hypothesis @ B = 0``."""
        identity = np.eye(self._p)
        own = directions(self._triangle, np.kron(hypothesis, identity))
        ordinary = np.kron(directions(self._shared_triangle, hypothesis), identity)
        nearest = own @ _rotation(own.T @ self._overlap @ ordinary)
        return (white @ self._basis @ nearest).reshape(*white.shape[:-1], -1, self._p)

    def residuals(self, white: Array) -> Array:
        """Return the residuals, rows by responses, turned as little as makes them ordinary ones."""
        residuals = white - white @ self._basis @ self._basis.T
        turn = _rotation(self._overlap)
        cosines = turn.T @ self._overlap
        # The direct rotation of one subspace onto another (Davis and Kahan, 1970).
        shares = residuals @ self._ordinary @ np.linalg.inv(np.eye(len(turn)) + cosines)
        turned = residuals - shares @ (self._basis @ turn + self._ordinary).T
        return turned.reshape(*white.shape[:-1], -1, self._p)


def directions(triangle: Array, hypothesis: Array) -> Array:
    """For a design QR, return the orthonormal D for which ``(Q @ D)' y`` tests a hypothesis."""
    return np.linalg.qr(linalg.solve_triangular(triangle, hypothesis.T, trans="T"))[0]


def _rotation(matrix: Array) -> Array:
    """Return the orthogonal matrix that is nearest to a square one."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
