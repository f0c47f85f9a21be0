"""Capability of a process that is not normal."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from pdqc.capability import families, indices
from pdqc.capability.estimates import Diagnosis, Estimate, NormalEstimate, normal_scores
from pdqc.capability.measurements import Measurements
from pdqc.capability.pearson import Pearson, sample_shape
from pdqc.capability.specification import Specification
from pdqc.core.errors import DataError
from pdqc.core.options import generator
from pdqc.core.subgroups import Subgroups
from pdqc.core.table import require_rows
from pdqc.core.text import format_number, join, quote
from pdqc.core.types import Array, Seed
from pdqc.regression import STRONGEST_POWER, PowerProfile

_RESAMPLES = 400
_LARGEST_RESAMPLE = 2_000


class QuantileEstimate(Estimate):
    """Indices with the median for the mean, and the 0.135% and 99.865% points for 3 sigmas.

    This is the method of Clements (1989), and of ISO 22514-2.
    """

    has_within = False

    def __init__(self, data: Measurements) -> None:
        super().__init__(data)
        self._values = data.values[~np.isnan(data.values)]
        require_rows(len(self._values), 5, data.name, "the shape of a distribution")
        self.expected = {}
        scores = Subgroups(normal_scores(data.values), data.sample.starts)
        self.diagnosis = Diagnosis(scores, data.groups, label="normal score")

    def _set_quantiles(self, quantiles: Array) -> None:
        if not (np.diff(quantiles) > 0).all():
            raise DataError(
                f"Column {quote(self.data.name)} has no variation on one side of its median, so "
                "it has no percentile indices. Measure with a finer gauge, or fit a distribution."
            )
        self._quantiles, self.indices = quantiles, self._indices(quantiles[None])

    def _indices(self, quantiles: Array) -> Array:
        low, median, high = quantiles.T
        both = indices.spread_indices(self.data.spec, median, median - low, high - median)
        return indices.with_overall(both, both)

    def _use_curve(self, curve: Any, location: float, scale: float) -> None:
        """Take the expected fractions, the density and the check of fit from a distribution."""
        self._curve, self._location, self._scale = curve, location, scale
        lsl, usl, values = ((x - location) / scale for x in (*self.data.spec[:2], self._values))
        self.expected = {"expected_overall": np.stack([curve.cdf(lsl), curve.sf(usl)], axis=-1)}
        # The normality of these scores tests the fit, as in Chen and Balakrishnan (1995).
        self.diagnosis.check_shape(special.ndtri(np.clip(curve.cdf(values), 1e-12, 1 - 1e-12)))

    def densities(self, x: Array) -> dict[str, Array]:
        """Return the fitted density."""
        return {self.name: self._curve.pdf((x - self._location) / self._scale) / self._scale}

    def facts(self) -> dict[str, Any]:
        """Return the parameters and the three quantiles."""
        std = self.data.std[0]
        facts: dict[str, Any] = {name.capitalize(): x for name, x in self.parameters.items()}
        names = ("0.135% point", "Median", "99.865% point")
        points = zip(names, self._quantiles, strict=True)
        return facts | {name: format_number(x, std) for name, x in points}


class FittedEstimate(QuantileEstimate):
    """Percentile indices of a family fitted by maximum likelihood, or of the best by AIC."""

    def __init__(self, data: Measurements, family: str, threshold: float) -> None:
        super().__init__(data)
        excess, self._threshold = self._values - threshold, threshold
        names = families.FAMILIES if family == "auto" else [family]
        fits = [families.fit_family(n, excess) for n in names if not families.unsuitable(n, excess)]
        if not fits:
            raise DataError(
                f"Column {quote(data.name)} varies so little about its mean that a gamma "
                "distribution is a normal one. Use that, or give a threshold= nearer the data."
            )
        self._fits, self._fit = fits, min(fits, key=lambda fit: fit.aic)
        self.name, self.parameters = self._fit.name.replace("_", " "), self._fit.parameters()
        if threshold:
            self.parameters["threshold"] = threshold
        self._set_quantiles(self._points(self._fit, self._fit.theta))
        self._use_curve(self._fit, threshold, 1.0)

    def _points(self, fit: families.Fit, theta: Array) -> Array:
        return self._threshold + fit.quantiles(indices.NATURAL, theta)

    def _plausible(self, alpha: float) -> list[tuple[families.Fit, float]]:
        """Return the families that the data allow, each with the radius of its Wald ellipse.

        The best has the radius of a single parameter's interval. A rival has spent part of that
        allowance of deviance on fitting worse, and keeps the rest.
        """
        allowed = self._fit.aic + special.stdtrit(len(self._values) - 1, alpha / 2) ** 2
        return [(fit, np.sqrt(allowed - fit.aic)) for fit in self._fits if fit.aic <= allowed]

    def intervals(self, alpha: float) -> Array:
        """Return the range of each index over the Wald ellipses of the plausible families.

        For one family this is the delta method, without its assumption that an index is linear in
        the parameters.
        """
        angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        circle = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        points = []
        for fit, radius in self._plausible(alpha):
            root = np.linalg.cholesky(fit.covariance())
            rim = fit.theta + radius * circle[:, : len(fit.theta)] @ root.T
            points += [self._points(fit, theta) for theta in (fit.theta, *rim)]
        around = self._indices(np.array(points))
        return np.stack([around.min(axis=0), around.max(axis=0)])[:, None]

    def facts(self) -> dict[str, Any]:
        """Return the estimator, the parameters and the three quantiles."""
        facts = {"Estimator": "maximum likelihood"}
        if len(self._fits) > 1:
            facts["Estimator"] += f", lowest AIC of {len(self._fits)} families"
            names = [fit.name.replace("_", " ") for fit, _ in self._plausible(0.05)]
            facts["Families that the intervals allow for"] = join(names, len(names))
        return facts | super().facts()


class PearsonEstimate(QuantileEstimate):
    """Percentile indices of the Pearson curve with the sample's first four moments."""

    def __init__(self, data: Measurements, rng: Seed) -> None:
        super().__init__(data)
        skewness, kurtosis = map(float, sample_shape(self._values))
        if kurtosis <= skewness**2 - 2 + 1e-6:
            raise DataError(
                f"No curve has the skewness ({skewness:.3g}) and kurtosis ({kurtosis:.3g}) of "
                f"column {quote(data.name)}, which is close to two-valued. Supply more data, or "
                "measure with a finer gauge."
            )
        curve, self._seed = Pearson(skewness, kurtosis), generator(rng).integers(2**63)
        self.name = f"Pearson type {curve.kind}"
        self.parameters = {"skewness": skewness, "excess kurtosis": kurtosis}
        self._set_quantiles(data.mean[0] + data.std[0] * curve.ppf(indices.NATURAL))
        self._use_curve(curve, data.mean[0], data.std[0])
        # A curve matched by moments may end short of a value that it fits well otherwise.
        z = (self._values - data.mean[0]) / data.std[0]
        inside = np.clip(curve.cdf(z), 0.25 / len(z), 1 - 0.25 / len(z))
        self.diagnosis.check_shape(special.ndtri(inside))

    @cached_property
    def _resampled(self) -> Array:
        """Quantiles that the process may have, by reflecting those refitted to simulated data."""
        n = len(self._values)
        size = min(n, _LARGEST_RESAMPLE)
        z = np.linspace(-5.5, 5.5, 221)
        draws = np.random.default_rng(self._seed).standard_normal((_RESAMPLES, size))
        samples = np.interp(draws, z, self._curve.ppf(special.ndtr(z)))
        skewness, kurtosis = sample_shape(samples)
        kurtosis = np.maximum(kurtosis, skewness**2 - 1.9)
        shapes = zip(skewness, kurtosis, strict=True)
        points = np.array([Pearson(*shape).ppf(indices.NATURAL) for shape in shapes])
        points = samples.mean(axis=1)[:, None] + samples.std(axis=1, ddof=1)[:, None] * points
        fitted, shrink = self._curve.ppf(indices.NATURAL), np.sqrt(size / n)
        median = fitted[1] - shrink * (points[:, 1] - fitted[1])
        reach = np.diff(fitted) * (np.diff(fitted) / np.maximum(np.diff(points), 1e-9)) ** shrink
        standard = np.stack([median - reach[:, 0], median, median + reach[:, 1]], axis=-1)
        return self._location + self._scale * standard

    def intervals(self, alpha: float) -> Array:
        """Return parametric bootstrap limits."""
        draws = self._indices(self._resampled)[:, : len(indices.WITHIN)]
        limits = indices.drawn_intervals(draws, alpha)
        return indices.with_overall(limits, limits)

    def facts(self) -> dict[str, Any]:
        """Return the estimator, the shape and the three quantiles."""
        caveat = "parametric bootstrap, which tends to be too narrow"
        return {"Estimator": "moments", "Intervals": caveat} | super().facts()


class EmpiricalEstimate(QuantileEstimate):
    """Percentile indices of the sample itself."""

    name = "none assumed"

    def __init__(self, data: Measurements) -> None:
        super().__init__(data)
        self._set_quantiles(np.quantile(self._values, indices.NATURAL, method="weibull"))
        needed = int(1 / indices.NATURAL[0])
        if len(self._values) < needed:
            self.doubts.append(
                f"The extremes of {len(self._values):,} values fall short of the 0.135% points, "
                f"which takes {needed}, so the indices are too high. Fit a distribution instead."
            )

    def intervals(self, alpha: float) -> Array:
        """Return conservative limits, from order statistics that bracket the three quantiles."""
        from scipy.stats import binom

        n, tail = len(self._values), alpha / 6
        # A quantile that the sample cannot bracket may lie arbitrarily far out.
        far = 1e100 * self.data.std[0]
        ordered = np.concatenate([[-far], np.sort(self._values), [far]])
        ranks = binom.ppf([[tail], [1 - tail]], n, indices.NATURAL).astype(int) + np.array(
            [[0], [1]]
        )
        corners = np.stack(np.meshgrid(*ordered[ranks].T), axis=-1).reshape(-1, 3)
        corners[:, 0] = np.minimum(corners[:, 0], corners[:, 1] - 1 / far)
        corners[:, 2] = np.maximum(corners[:, 2], corners[:, 1] + 1 / far)
        around = self._indices(np.vstack([corners, self._quantiles]))
        limits = np.stack([np.fmin.reduce(around), np.fmax.reduce(around)])[:, None]
        limits[np.abs(limits) < 1e-50] = 0
        return np.where(np.abs(limits) > 1e50, np.copysign(np.inf, limits), limits)

    def facts(self) -> dict[str, Any]:
        """Return the estimator and the three quantiles."""
        return {"Estimator": "sample percentiles"} | super().facts()

    def densities(self, x: Array) -> dict[str, Array]:
        """Return nothing, since no density is fitted."""
        return {}


class BoxCoxEstimate(NormalEstimate):
    """Normal indices of the values and limits after a power transformation (Box and Cox 1964)."""

    name = "Box-Cox normal"

    def __init__(
        self, data: Measurements, method: str, span: int, power: float | None, threshold: float
    ) -> None:
        for name, limit in data.spec._asdict().items():
            if limit[0] <= threshold:
                raise DataError(
                    f"{name} ({limit[0]:g}) is not above the threshold ({threshold:g}), so it has "
                    "no Box-Cox transform. Leave out a natural bound, or lower threshold=."
                )
        require_rows(int(data.n[0]), 5, data.name, "the shape of a distribution")
        self._threshold, self._unit = threshold, float(np.nanmedian(data.values)) - threshold
        profile = PowerProfile(data.values[~np.isnan(data.values)] - threshold)
        self._power = profile.best() if power is None else power
        self._power_se = profile.standard_error(self._power) if power is None else 0.0
        super().__init__(data, method, None, span)
        self.parameters, self.sigma_within = {"power": self._power}, np.full(1, np.nan)
        self.diagnosis.label = "transformed value"

    def _transform(self, x: Array) -> Array:
        return special.boxcox((x - self._threshold) / self._unit, self._power)

    def _measure(self, sample: Subgroups, spec: Specification) -> None:
        transformed = Subgroups(self._transform(sample.values), sample.starts)
        super()._measure(transformed, Specification(*map(self._transform, spec.centred())))

    def _indices_at(self, power: float) -> Array:
        other = copy.copy(self)
        other._power = float(np.clip(power, -STRONGEST_POWER, STRONGEST_POWER))
        other._measure(self.data.sample, self.data.spec)
        other._derive()
        return other.indices

    def intervals(self, alpha: float) -> Array:
        """Return the normal limits, widened in quadrature by the uncertainty of the power."""
        limits = super().intervals(alpha)
        if not self._power_se:
            return limits
        margin = -special.ndtri(alpha / 2) * self._power_se
        others = [self._indices_at(self._power + step) for step in (-margin, 0, margin)]
        shifts = np.stack([np.min(others, axis=0), np.max(others, axis=0)]) - self.indices
        margins = np.hypot(limits - self.indices, shifts)
        limits = self.indices + np.array([-1, 1])[:, None, None] * margins
        signed = np.isin(indices.NAMES, ["Cpk", "Cpl", "Cpu", "K", "Ppk", "Ppl", "Ppu"])
        return np.where(signed, limits, np.maximum(limits, 0))

    def facts(self) -> dict[str, Any]:
        """Return the power and the estimator."""
        source = "maximum likelihood" if self._power_se else "given"
        return {"Power": f"{self._power:.4g} ({source})", "Within estimator": self.estimator()}

    def densities(self, x: Array) -> dict[str, Array]:
        """Return the densities that the transformed normals imply for the measurements."""
        x = np.where(x > self._threshold, x, np.nan)
        slope = ((x - self._threshold) / self._unit) ** (self._power - 1) / self._unit
        return {name: y * slope for name, y in super().densities(self._transform(x)).items()}
