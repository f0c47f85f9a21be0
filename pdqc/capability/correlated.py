"""Capability of a normal process whose values are serially correlated.

The indices refer to the standard deviation of the process itself. Neighbouring values that are
alike understate it, and carry less information about it than independent ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pdqc.capability import indices
from pdqc.capability.estimates import Diagnosis, NormalEstimate
from pdqc.capability.measurements import Measurements
from pdqc.capability.specification import Specification
from pdqc.core.constants import c4
from pdqc.core.errors import DataError
from pdqc.core.options import generator
from pdqc.core.sigma import Sigma
from pdqc.core.subgroups import Subgroups
from pdqc.core.text import quote
from pdqc.core.types import Array, Seed
from pdqc.process import ARMA, ArimaFit, Autocorrelation, Posterior, fit_arima, whiten
from pdqc.process.moments import arma_autocovariance

_DRAWS = 20_000
# A long series' posterior comes as a few points, which hold its moments but not its quantiles.
_FEW_COMPONENTS = 16


def row_sums(places: Array, lagged: Array) -> Array:
    """Return the row sums of the matrix whose entries are ``lagged[abs(place - other)]``."""
    from scipy.signal import fftconvolve

    grid = np.zeros(places[-1] + 1)
    grid[places] = 1
    both_ways = np.concatenate([lagged[:0:-1], lagged])
    return fftconvolve(grid, both_ways)[places + len(lagged) - 1]


def squares_moments(places: Array, rho: Array, block: Array) -> tuple[float, float]:
    """Return the mean and Satterthwaite's degrees of freedom of a sum of squares.

    The squares are about each `block`'s mean, of unit-variance values at `places` with
    autocorrelations `rho`. Different blocks must be uncorrelated.
    """
    sums, size = row_sums(places, rho), np.maximum(np.bincount(block), 1)
    totals = np.bincount(block, sums) / size
    mean = len(places) - totals.sum()
    half_variance = row_sums(places, rho**2).sum() - 2 * (sums**2 / size[block]).sum()
    return mean, mean**2 / (half_variance + (totals**2).sum())


def moving_range_df(places: Array, rho: Array) -> float:
    """Return the degrees of freedom of the average of the moving ranges that end at `places`."""
    before = np.concatenate([rho[1:2], rho[:-2]])
    r = np.clip((2 * rho[:-1] - before - rho[1:]) / (2 - 2 * rho[1]), -1, 1)
    relative_covariance = np.sqrt(1 - r**2) + r * np.arcsin(r) - 1
    return len(places) ** 2 / (2 * row_sums(places, relative_covariance).sum()) + 0.2


class CorrelatedEstimate(NormalEstimate):
    """Normal indices when the autocorrelations are known.

    Individual values form one series at `periods`. Subgroups are independent of each other, and
    the process runs within each.
    """

    def __init__(
        self,
        data: Measurements,
        method: str,
        known: float | None,
        process: ARMA | Autocorrelation,
        periods: Array | None,
    ) -> None:
        self._process, self._periods = process, periods
        super().__init__(data, method, known, 2)

    def _measure(self, sample: Subgroups, spec: Specification) -> None:
        if self._periods is not None:
            # A gap of any length breaks a moving range.
            broken = np.append(False, np.diff(self._periods) > 1)
            self._neighbours = ~broken & ~np.isnan(np.diff(sample.values, prepend=np.nan))
        super()._measure(sample, spec)
        if not self.data.faults:
            self._allow_for_correlation(sample)

    def _allow_for_correlation(self, sample: Subgroups) -> None:
        present = ~np.isnan(sample.values)
        if self._periods is not None:
            places, lags = self._periods, self._periods[-1] + 2
            subgroup = np.zeros(len(places), dtype=int)
        else:
            # Subgroups are set far enough apart to be uncorrelated.
            lags = sample.lengths.max()
            subgroup = np.repeat(np.arange(len(sample.n)), sample.lengths)
            places = np.arange(len(present)) + lags * subgroup
        covariances = self._process.autocovariance(int(lags))
        rho, n = covariances / covariances[0], int(present.sum())
        self._effective_n = np.array([n**2 / row_sums(places[present], rho).sum()])
        mean, df = squares_moments(places[present], rho, np.zeros(n, dtype=int))
        self._overall = Sigma(self._overall.value, np.array([df]), np.sqrt([mean / (n - 1)]))
        if self._known is not None:
            return
        if self._method == "moving_range":
            steps = np.abs(np.diff(sample.values, prepend=np.nan)[self._neighbours])
            df = moving_range_df(places[self._neighbours], rho)
            value = steps.mean() * np.sqrt(np.pi / (1 - rho[1])) / 2
        else:
            mean, df = squares_moments(places[present], rho, subgroup[present])
            squares = (n - 1) * self._overall.value[0] ** 2
            if self._periods is None:
                squares = np.nansum((sample.n - 1) * sample.std**2)
            value = np.sqrt(squares / mean) / c4(df + 1)
        self._within = Sigma(np.array([value]), np.array([df]), 1 / c4([df + 1]))

    def _diagnose(self) -> Diagnosis:
        sample, groups = self._sample, self.data.groups
        if self._periods is not None:
            shocks = whiten(self._process, sample.values - self._mean[0], self._periods)[0]
            return Diagnosis(Subgroups(shocks, None), groups, label="residual").check_shape(shocks)
        assert sample.starts is not None
        means = Diagnosis(Subgroups(sample.mean, None), groups, label="subgroup mean")
        return means.check_shape(sample.values[sample.starts[:-1]])

    def estimator(self) -> str:
        """Return the name of the within sigma's estimator."""
        return super().estimator() + ", corrected for correlation" * (self._known is None)

    def facts(self) -> dict[str, Any]:
        """Return the sigmas, and the process."""
        effective = f"{self._effective_n[0]:.1f}"
        return super().facts() | {
            "Process": repr(self._process),
            "Effective sample size": effective,
        }


class ModelledEstimate(NormalEstimate):
    """Normal indices when the autocorrelations are estimated from the same values.

    The mean and the standard deviation are drawn from their distribution with the ARMA
    coefficients integrated out. The within sigma is the median of those draws.
    """

    def __init__(self, data: Measurements, order: Any, periods: Array | None, rng: Seed) -> None:
        try:
            self._fit = fit_arima(data.values, order=order, method="reml", periods=periods)
        except DataError as error:
            raise DataError(f"Column {quote(data.name)} cannot be modelled. {error}") from None
        self._means, self._sigmas = _draw_moments(self._fit, generator(rng))
        super().__init__(data, "overall", float(np.median(self._sigmas)), 2)
        names = self._fit.names[1:]
        self.parameters = dict(zip(names, self._fit.params[1:].tolist(), strict=True))
        if any(name.startswith("ar") for name in self._fit.boundary):
            self.doubts.append(
                "The fitted autoregression has a unit root: the process wanders, and has no "
                "lasting capability. Supply a longer series, or bring it under control."
            )

    def _diagnose(self) -> Diagnosis:
        mean, variance = self._fit.one_step()
        shocks = (self.data.values - mean) / np.sqrt(variance)
        diagnosis = Diagnosis(Subgroups(shocks, None), self.data.groups, label="residual")
        return diagnosis.check_shape(shocks)

    def intervals(self, alpha: float) -> Array:
        """Return equal-tailed limits; Pp and Cp estimate the same thing here, and share them."""
        draws = indices.normal_indices(self._spec, self._means, self._sigmas)
        limits = indices.drawn_intervals(draws, alpha)
        return indices.with_overall(limits, limits)

    def estimator(self) -> str:
        """Return the name of the within sigma's estimator."""
        return f"standard deviation of the fitted {self._fit.noise} process"

    def facts(self) -> dict[str, Any]:
        """Return the sigmas, and the fitted coefficients."""
        return super().facts() | {n: x for n, x in self.parameters.items() if n != "sigma2"}


def _draw_moments(fit: ArimaFit, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return draws of the mean and the standard deviation of the process."""
    posterior = Posterior(fit)
    weights = posterior.weights / posterior.weights.sum()
    chosen, component = np.unique(rng.choice(len(weights), _DRAWS, p=weights), return_inverse=True)
    filters = fit.noise.filters(fit.noise.coefficients(posterior.angles[chosen]))
    polynomials = zip(filters.ar[:, 0, 1:], filters.ma[:, 0, 1:], strict=True)
    gains = np.array([_variance_gain(-ar, ma) for ar, ma in polynomials])
    logs = np.log(posterior.variances[chosen] * gains)[component]
    if len(weights) < _FEW_COMPONENTS:
        logs = rng.normal(logs.mean(), logs.std(), _DRAWS)
    stretch = np.sqrt(posterior.df / rng.chisquare(posterior.df, _DRAWS))
    level = posterior.marginals()
    center, scale = (part[chosen[component], 0] for part in (level.centers, level.scales))
    return center + scale * stretch * rng.standard_normal(_DRAWS), np.exp(logs / 2) * stretch


def _variance_gain(ar: Array, ma: Array) -> float:
    """Return the variance of the process over that of its shocks; vast at a unit root."""
    try:
        gain = arma_autocovariance(ar, ma, 1)[0]
    except np.linalg.LinAlgError:
        gain = np.nan
    return gain if gain > 0.5 else 1e16
