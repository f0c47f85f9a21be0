"""Restricted maximum likelihood for independent random terms about a common mean.

The likelihood is profiled through the sparse, penalised least-squares problem of Bates, Mächler,
Bolker and Walker (2015), *Fitting Linear Mixed-Effects Models Using lme4*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdqc.core.types import Array
from pdqc.variance.anova import RandomAnova, cell_codes

# With a residual below this share of the variance, the likelihood is lost in rounding error.
_NEGLIGIBLE = 1e-11


class RemlFit(NamedTuple):
    """The variances (the residual's last), the restricted log-likelihood, and the mean."""

    variances: Array
    llf: float
    mean: float
    se_mean: float
    converged: bool = True


class _Profile:
    """The likelihood as a function of each variance's ratio to the residual's."""

    def __init__(self, y: Array, terms: list[Array]) -> None:
        from scipy import sparse

        self._center, self._unit, self._df = y.mean(), y.std(), len(y) - 1
        cells, z = cell_codes(*terms), (y - self._center) / self._unit
        self._counts = np.bincount(cells)
        self._means = np.bincount(cells, z) / self._counts
        self._within = ((z - self._means[cells]) ** 2).sum()
        # Eliminating the finest terms first, and the mean last, keeps the factor sparse.
        self._order = np.argsort([-term.max() for term in terms], kind="stable")
        first = np.unique(cells, return_index=True)[1]
        levels = [*(terms[place][first] for place in self._order), np.zeros(len(first), int)]
        ones, rows = np.ones(len(first)), np.arange(len(first))
        self._z = sparse.hstack([sparse.csr_array((ones, (rows, c))) for c in levels]).tocsr()
        self._sizes = [codes.max() + 1 for codes in levels]
        self._gram = (self._z.T @ self._z.multiply(self._counts[:, None])).tocsc()
        self._columns = np.repeat(np.arange(sum(self._sizes)), np.diff(self._gram.indptr))
        self._random = (self._gram.indices == self._columns) & (self._columns < self._columns[-1])
        self._totals = self._z.T @ (self._counts * self._means)

    def fit(self, ratios: Array) -> RemlFit:
        """Return the best fit with these ratios."""
        from scipy.sparse.linalg import splu

        scale = np.repeat(np.append(np.sqrt(ratios[self._order]), 1), self._sizes)
        system = self._gram.copy()
        system.data = system.data * scale[system.indices] * scale[self._columns] + self._random
        factor = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0)
        effects = factor.solve(scale * self._totals)
        misfit = self._means - self._z @ (scale * effects)
        squares = self._within + self._counts @ misfit**2 + effects[:-1] @ effects[:-1]
        residual = squares / self._df * self._unit**2
        pivots = np.abs(factor.U.diagonal())
        deviance = np.log(pivots).sum() + self._df * (1 + np.log(2 * np.pi * residual))
        mean = self._center + self._unit * effects[-1]
        se_mean = np.sqrt(residual / pivots[factor.perm_c[-1]])
        return RemlFit(np.append(ratios, 1) * residual, -deviance / 2, mean, se_mean)


def fit_reml(anova: RandomAnova, variances: Array | None = None) -> RemlFit | None:
    """Maximise the restricted likelihood over variances of zero or more.

    Given `variances`, it only evaluates the fit at their ratios. It returns None if there is no
    residual variation, since the likelihood then has no maximum.
    """
    from scipy.optimize import minimize

    start = np.maximum(anova.estimates if variances is None else variances, 0)
    if start[-1] <= _NEGLIGIBLE * start.sum():
        return None
    profile, ratios = _Profile(anova.y, anova.terms), start[:-1] / start[-1]
    if variances is not None or (anova.balanced and (anova.estimates >= 0).all()):
        return profile.fit(ratios)
    # The search is linear in a ratio near zero, and logarithmic beyond that ratio's noise.
    below = np.abs(np.triu(anova.weights, 1))[:-1]
    noise = below @ np.maximum(anova.squares.values / start[-1], 1)
    level = profile.fit(ratios).llf

    def loss(x: Array) -> float:
        return level - profile.fit(noise * np.expm1(x - 1)).llf

    options = {"finite_diff_rel_step": 1e-4, "ftol": 1e-14, "gtol": 1e-7}
    bounds = [(1, 1 + np.log1p(1e3 * (1 + ratios.sum()) / one)) for one in noise]
    # An unbalanced likelihood can have a second maximum, usually on the boundary.
    starts = [1 + np.log1p(ratios / noise), 2 + np.log1p(ratios / noise)]
    best = min(
        (minimize(loss, x, jac="3-point", bounds=bounds, options=options) for x in starts),
        key=lambda found: found.fun,
    )
    slope = np.where(best.x > 1, best.jac, np.minimum(best.jac, 0))
    fit = profile.fit(noise * np.expm1(best.x - 1))
    return fit._replace(converged=bool(np.abs(slope).max() < 0.01 * np.sqrt(len(anova.y))))
