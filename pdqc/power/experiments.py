"""Draw a MANOVA's hypothesis effects and error matrix for many experiments at once."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdqc.core.types import Array
from pdqc.multivariate import VectorGls, directions, expand
from pdqc.power.layout import Layout
from pdqc.power.noise import Noise


class ExactExperiment:
    """An analysis that suits the errors: generalised least squares, or independent errors.

    The term's effects are then independent normals and E is Wishart, so neither needs the runs
    themselves, and a replicate costs the same at any n.
    """

    def __init__(self, layout: Layout, noise: Noise, n: int) -> None:
        x, lengths = layout.runs(n)
        self._p, self._df, self._df_resid = (
            len(noise.corr),
            len(layout.hypothesis),
            layout.df_resid(n),
        )
        self._sphering = noise.sphering
        self.values = (self._p + max(self._df, len(layout.levels))) * self._p
        if noise.mixed:
            white = _whiten(expand(x, self._p), noise, lengths)
            unit_effects = np.kron(layout.coefficients, np.eye(self._p))
            means = (white.reshape(len(x) * self._p, -1) @ unit_effects).T
            self._map = VectorGls(white).effects(means, layout.hypothesis)
        else:
            white = x if noise.covariance is None else _whiten(x, noise, lengths)
            self._map = _effect_map(np.linalg.qr(white)[1], layout)

    def shift(self, effects: Array) -> Array:
        """Return what true effects, replicates by levels by responses, add to the drawn ones."""
        sphered = effects @ self._sphering
        if self._map.ndim == 2:
            return self._map @ sphered
        return np.tensordot(sphered.reshape(len(sphered), -1), self._map, axes=1)

    def draw(self, reps: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the effects under the null, and the triangular root of E (Bartlett, 1933)."""
        p, diagonal = self._p, np.arange(self._p)
        effects = rng.standard_normal((reps, self._df, p))
        root = np.tril(rng.standard_normal((reps, p, p)))
        root[:, diagonal, diagonal] = np.sqrt(rng.chisquare(self._df_resid - diagonal, (reps, p)))
        return effects, root


class SerialExperiment:
    """Ordinary least squares on serially correlated errors, for which every run is drawn."""

    def __init__(self, layout: Layout, noise: Noise, n: int) -> None:
        x, lengths = layout.runs(n)
        self._p, self._mixed, self._sphering = len(noise.corr), noise.mixed, noise.sphering
        self._roots = [(noise.root(length), number) for length, number in lengths.items()]
        self._basis, triangle = np.linalg.qr(x)
        self._directions = directions(triangle, layout.hypothesis)
        self._map = _effect_map(triangle, layout)
        self.values = len(x) * self._p

    def shift(self, effects: Array) -> Array:
        """Return what true effects, replicates by levels by responses, add to the drawn ones."""
        return self._map @ (effects @ self._sphering)

    def draw(self, reps: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the effects under the null, and the triangular root of E."""
        return self.analyze(self.errors(reps, rng))

    def errors(self, reps: int, rng: np.random.Generator) -> Array:
        """Return sphered errors, as replicates by responses by runs."""
        parts = []
        for root, number in self._roots:
            if self._mixed:
                series = rng.standard_normal((reps * number, len(root))) @ root.T
                parts.append(series.reshape(reps, -1, self._p).transpose(0, 2, 1))
            else:
                series = rng.standard_normal((reps * self._p * number, len(root))) @ root.T
                parts.append(series.reshape(reps, self._p, -1))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def analyze(self, errors: Array) -> tuple[Array, Array]:
        """Fit all the replicates by two matrix products."""
        reps, p, runs = errors.shape
        flat = errors.reshape(-1, runs)
        fitted = flat @ self._basis
        residuals = (flat - fitted @ self._basis.T).reshape(reps, p, runs)
        effects = (fitted @ self._directions).reshape(reps, p, -1).transpose(0, 2, 1)
        if runs - self._basis.shape[1] < p + 2:
            # E is then often nearly singular, and squaring the residuals would finish it.
            return effects, np.linalg.qr(residuals.transpose(0, 2, 1))[1].transpose(0, 2, 1)
        return effects, np.linalg.cholesky(residuals @ residuals.transpose(0, 2, 1))


def _effect_map(triangle: Array, layout: Layout) -> Array:
    """Return degrees of freedom by levels: the term's effects when one level's mean is 1."""
    return directions(triangle, layout.hypothesis).T @ triangle @ layout.coefficients


def _whiten(columns: Array, noise: Noise, lengths: dict[int, int]) -> Array:
    def blocks() -> Iterator[Array]:
        start = 0
        for length, number in lengths.items():
            root = noise.root(length)
            series = columns[start : start + length * number].reshape(number, len(root), -1)
            side_by_side = np.linalg.solve(root, np.hstack(list(series)))
            yield from np.hsplit(side_by_side, number)
            start += length * number

    return np.vstack(list(blocks())).reshape(columns.shape)
