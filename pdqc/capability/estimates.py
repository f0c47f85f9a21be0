"""What a capability study estimates, and its estimate for a normal process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from pdqc.capability import checks, indices
from pdqc.capability.measurements import Measurements
from pdqc.capability.specification import Specification
from pdqc.core.blocks import Blocks
from pdqc.core.sigma import METHODS, Sigma, choose_method, estimate_sigma
from pdqc.core.subgroups import Subgroups
from pdqc.core.text import quote
from pdqc.core.types import Array


class Diagnosis:
    """The checks of some values that are independent and normal if the model is right.

    Attributes
    ----------
    sample : Subgroups
        The values checked for stability.
    label : str or None
        What they are, unless they are the measurements themselves.
    within : Sigma
        Their short-term spread.
    scores : ndarray or None
        The values checked for normality, if any are.
    stability, normality : ndarray
        Each group's p-values; NaN where there is no test.
    """

    def __init__(
        self,
        sample: Subgroups,
        groups: Blocks,
        within: Sigma | None = None,
        label: str | None = None,
    ) -> None:
        if within is None:
            method = choose_method(None, sample.starts is not None)
            within = estimate_sigma(sample, groups, sample.n > 0, method)
        self.sample, self.label, self.within = sample, label, within
        self.stability = checks.stability_pvalue(sample, groups, within)
        self.scores: Array | None = None
        self.normality = np.full(groups.count, np.nan)

    def check_shape(self, scores: Array, blocks: Blocks | None = None) -> Diagnosis:
        """Test these values for normality, and return the diagnosis."""
        blocks = blocks or Blocks(np.array([0, len(scores)]))
        self.scores, self.normality = scores, checks.normality_pvalue(scores, blocks)
        return self


class Estimate(ABC):
    """A model of the process, and what it implies. Arrays have a row for each group.

    Attributes
    ----------
    name : str
        The distribution, as the summary names it.
    indices : ndarray
        The indices, in the order of `indices.NAMES`.
    expected : dict of str to ndarray
        The fractions below and above the limits, by the spread that they come from.
    sigma_within : ndarray
        The within sigma; NaN where the model has none in the measurement's units.
    parameters : dict
        The fitted distribution's parameters, for a single group.
    diagnosis : Diagnosis
        The checks of the model.
    doubts : list of str
        What else the user must be warned of.
    """

    name = "normal"
    #: Whether the indices of short-term and overall spread are separate estimates.
    has_within = True
    indices: Array
    expected: dict[str, Array]
    diagnosis: Diagnosis

    def __init__(self, data: Measurements) -> None:
        self.data = data
        self.sigma_within = np.full(len(data.n), np.nan)
        self.parameters: dict[str, float] = {}
        self.doubts: list[str] = []

    @abstractmethod
    def intervals(self, alpha: float) -> Array:
        """Return the lower and upper confidence limits of `indices`, stacked."""

    def textbook_intervals(self, alpha: float) -> Array:
        """Return the limits that take n independent values to give n - 1 degrees of freedom."""
        raise ValueError("df='n-1' applies to the normal and Box-Cox indices only.")

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """Return what the summary of a single group says of the method."""

    @abstractmethod
    def densities(self, x: Array) -> dict[str, Array]:
        """Return a single group's fitted densities, by their labels in a plot."""


class NormalEstimate(Estimate):
    """Indices from the mean and two sigmas.

    Parameters
    ----------
    data : Measurements
        The data.
    method : str
        The estimator of the within sigma.
    known : float, optional
        The within sigma, where it is not to be estimated.
    span : int
        The length of a moving range.
    """

    def __init__(self, data: Measurements, method: str, known: float | None, span: int) -> None:
        super().__init__(data)
        self._method, self._known, self._span = method, known, span
        self._measure(data.sample, data.spec)
        self._derive()
        self.diagnosis = self._diagnose()

    def _measure(self, sample: Subgroups, spec: Specification) -> None:
        data = self.data
        self._sample, self._spec = sample, spec
        same = sample is data.sample
        moments = (data.n, data.mean, data.std)
        n, self._mean, std = moments if same else checks.mean_and_std(sample.values, data.blocks)
        self._estimated = estimate_sigma(
            sample, data.groups, sample.n > 0, self._method, self._span
        )
        ones = np.ones(len(n))
        self._within = self._estimated
        if self._known is not None:
            self._within = Sigma(self._known * ones, indices.KNOWN * ones, ones)
        for group in np.flatnonzero(~(self._within.value > 0)):
            data.faults.setdefault(int(group), self._no_sigma(self._within.value[group] == 0))
        # Groups that cannot be analysed go through the arithmetic as NaN.
        usable = np.where((self._within.value > 0) & (std > 0), 1, np.nan)
        self._within = Sigma(*(part * usable for part in self._within))
        self._overall, self._effective_n = Sigma(std * usable, (n - 1) * usable, ones), n * usable

    def _no_sigma(self, constant: bool) -> str:
        column, subgrouped = f"Column {quote(self.data.name)}", self._sample.starts is not None
        if constant:
            where = "within subgroups" if subgrouped else "between neighbours"
            remedy = "leave subgroup= out" if subgrouped else "change sigma_method="
            return (
                f"{column} has no variation {where} by the {METHODS[self._method]}. Measure with "
                f"a finer gauge, or {remedy}."
            )
        if subgrouped:
            return f"{column} has no subgroup of at least 2 values. Leave subgroup= out."
        return f"{column} has no {self._span} values in a row. Pass sigma_method='overall'."

    def _derive(self) -> None:
        spec, mean = self._spec, self._mean
        sigmas = {"within": self._within.value, "overall": self._overall.value}
        self.sigma_within = sigmas["within"]
        self.indices = indices.with_overall(
            *(indices.normal_indices(spec, mean, sigma) for sigma in sigmas.values())
        )
        self.expected = {
            f"expected_{name}": indices.normal_tails(spec, mean, sigma)
            for name, sigma in sigmas.items()
        }

    def _diagnose(self) -> Diagnosis:
        diagnosis = Diagnosis(self._sample, self.data.groups, self._estimated)
        return diagnosis.check_shape(self._sample.values, self.data.blocks)

    def intervals(self, alpha: float) -> Array:
        """Return limits with the degrees of freedom that each sigma really has."""
        spec, mean, n = self._spec, self._mean, self._effective_n
        return indices.with_overall(
            indices.normal_intervals(spec, mean, n, self._within, alpha),
            indices.normal_intervals(spec, mean, n, self._overall, alpha),
        )

    def textbook_intervals(self, alpha: float) -> Array:
        """Return the limits that take n independent values to give n - 1 degrees of freedom."""
        n = np.where(self.data.n > 1, self.data.n, np.nan)
        sigmas = (Sigma(one.value, n - 1, np.ones(1)) for one in (self._within, self._overall))
        return indices.with_overall(
            *(indices.normal_intervals(self._spec, self._mean, n, s, alpha, True) for s in sigmas)
        )

    def facts(self) -> dict[str, Any]:
        """Return the sigmas and how they were estimated."""
        facts: dict[str, Any] = {
            "Sigma within": self._within.value[0],
            "Sigma overall": self._overall.value[0],
            "Within estimator": self.estimator(),
        }
        if self._known is None:
            facts["Within df"] = f"{self._within.df[0]:.1f}"
        return facts

    def estimator(self) -> str:
        """Return the name of the within sigma's estimator."""
        return METHODS[self._method] if self._known is None else "known"

    def densities(self, x: Array) -> dict[str, Array]:
        """Return the normal densities with each sigma."""
        sigmas = {"overall": self._overall.value[0], "within": self._within.value[0]}
        return {name: normal_density(x, self._mean[0], sigma) for name, sigma in sigmas.items()}


def normal_density(x: Array, mean: float, sigma: float) -> Array:
    """Return the normal density."""
    return np.exp(-(((x - mean) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))


def normal_scores(values: Array) -> Array:
    """Return Blom's normal scores of the values' ranks, with NaN where they are missing."""
    from scipy.stats import rankdata

    ranks = rankdata(values, nan_policy="omit")
    return special.ndtri((ranks - 0.375) / (np.count_nonzero(~np.isnan(values)) + 0.25))
