"""The information in a design, and what each change of one run would do to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pdqc.core.types import Array

# A change that shrinks the determinant this much has made the design singular.
_COLLAPSE = 1e-7


@dataclass(frozen=True)
class Goal:
    """What makes a design good.

    Attributes
    ----------
    weights : ndarray, optional
        W in the information matrix M = X'WX, for correlated errors or blocks.
    spread : ndarray, optional
        Minimise ``trace(spread @ inv(M))``; without it, maximise ``det(M)``.
    ridge : float
        Added to the diagonal of M, so that a singular design can be improved.
    """

    weights: Array | None = None
    spread: Array | None = None
    ridge: float = 0.0


class Information:
    """A model matrix with the inverse of its information matrix.

    Replacing a run or swapping two changes M by aa' - bb' for some vectors a and b, so the
    matrix determinant lemma and Woodbury's identity price every such move. A move's gain is the
    factor by which it improves the goal.
    """

    def __init__(self, rows: Array, goal: Goal) -> None:
        self.rows, self._goal = rows, goal
        self.refresh()

    def refresh(self) -> None:
        """Work everything out afresh from the rows. `value` is the logarithm of the goal."""
        weights = self._goal.weights
        self._pulled = self.rows if weights is None else weights @ self.rows
        matrix = self.rows.T @ self._pulled
        matrix.flat[:: len(matrix) + 1] += self._goal.ridge
        root, singular = lapack.dpotrf(matrix)
        if singular:
            self.value = -np.inf
            return
        inverse_root = lapack.dtrtri(root)[0]
        self._set_inverse(inverse_root @ inverse_root.T)
        if self._goal.spread is None:
            self.value = 2 * float(np.log(root.diagonal()).sum())
        else:
            self.value = -float(np.log(self._trace))

    def _set_inverse(self, inverse: Array) -> None:
        self._metrics = [inverse]
        if self._goal.spread is not None:
            self._metrics.append(inverse @ self._goal.spread @ inverse)
            self._trace = np.vdot(inverse, self._goal.spread)

    def _removal(self, runs: Array) -> tuple[Array, Array | None]:
        """Return b for these runs, and s such that a new row f has a = b + s (f - old row)."""
        if self._goal.weights is None:
            return self.rows[runs], None
        scale = np.sqrt(self._goal.weights.diagonal()[runs])[:, None]
        return self._pulled[runs] / scale, scale

    def exchange_gains(self, runs: Array, proposals: Array) -> Array:
        """Return runs by proposals; `proposals` are model rows, shared or a set for each run."""
        b, scale = self._removal(runs)
        forms = []
        for metric in self._metrics:
            mapped = (proposals.reshape(-1, len(metric)) @ metric).reshape(proposals.shape)
            aa = np.einsum("...j,...j->...", mapped, proposals)
            ab, mapped_b = _dots(mapped, b), b @ metric
            if scale is not None:
                rest = b - scale * self.rows[runs]
                aa = scale**2 * aa + 2 * scale * _dots(mapped, rest) + _rowwise(rest @ metric, rest)
                ab = scale * ab + _rowwise(mapped_b, rest)
            forms.append((aa, ab, _rowwise(mapped_b, b)))
        return self._gains(forms)

    def swap_gains(self) -> Array:
        """Return runs by runs: the gain from letting two runs trade places."""
        weights = self._goal.weights
        assert weights is not None
        weight = _between(weights) + np.eye(len(weights))
        forms = []
        for metric in self._metrics:
            mapped = self._pulled @ metric
            bb = _between(mapped @ self._pulled.T) / weight
            ab = bb - _between(mapped @ self.rows.T)
            forms.append(
                (2 * ab - bb + weight * _between(self.rows @ metric @ self.rows.T), ab, bb)
            )
        return self._gains(forms)

    def _gains(self, forms: list[tuple[Array, Array, Array]]) -> Array:
        aa, ab, bb = forms[0]
        ratio = (1 + aa) * (1 - bb)
        ratio += np.square(ab)
        if len(forms) == 1:
            return ratio
        spread_aa, spread_ab, spread_bb = forms[1]
        saved = (1 - bb) * spread_aa + 2 * ab * spread_ab - (1 + aa) * spread_bb
        remaining = ratio - saved / self._trace
        sound = (ratio > _COLLAPSE) & (remaining > 0)
        return np.divide(ratio, remaining, out=np.zeros_like(ratio), where=sound)

    def replace(self, run: int, row: Array) -> None:
        """Put a new row in, updating the inverse but not `value`."""
        (b,), scale = self._removal(np.array([run]))
        change = row - self.rows[run]
        pair = np.column_stack([b + change * (1 if scale is None else scale.item()), b])
        mapped = self._metrics[0] @ pair
        core = np.diag([1.0, -1.0]) + pair.T @ mapped
        self._set_inverse(self._metrics[0] - mapped @ np.linalg.solve(core, mapped.T))
        self.rows[run] = row
        if self._goal.weights is not None:
            self._pulled += np.outer(self._goal.weights[run], change)


def _dots(proposals: Array, vectors: Array) -> Array:
    """Multiply each run's vector with each of its proposals."""
    if proposals.ndim == 2:
        return vectors @ proposals.T
    return (proposals @ vectors[:, :, None])[:, :, 0]


def _rowwise(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)[:, None]


def _between(products: Array) -> Array:
    """From the products u[i]'v[j], return (u[i] - u[j])'(v[i] - v[j])."""
    return np.add.outer(products.diagonal(), products.diagonal()) - products - products.T
