"""The variance estimates behind a gage R&R study."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pdqc.core.blocks import Blocks
from pdqc.core.constants import d2, d3
from pdqc.core.errors import ConvergenceWarning, DataError, warn
from pdqc.core.sigma import estimate_sigma
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Array
from pdqc.variance import MeanSquares, RandomAnova, cell_codes, fit_reml


@dataclass
class Readings:
    """Complete readings, with each one's part and operator numbered from 0."""

    values: Array
    part: Array
    operator: Array
    parts: pd.Index
    operators: pd.Index
    nested: bool

    def __post_init__(self) -> None:
        self.cell = cell_codes(self.operator, self.part)
        self.trials = np.bincount(self.cell)

    @property
    def balanced(self) -> bool:
        """Whether every operator measured as many parts, all of them if crossed, equally often."""
        if np.ptp(self.trials) or np.ptp(np.bincount(self.operator)):
            return False
        return self.nested or len(self.trials) == len(self.parts) * len(self.operators)


@dataclass
class GageFit:
    """The estimated variances of the sources in a model, and how they come from mean squares."""

    estimator: str
    names: list[str]
    variances: Array
    squares: MeanSquares
    weights: Array
    anova: RandomAnova | None = None
    interaction_pvalue: float = np.nan
    pooled: bool = False
    notes: list[str] = field(default_factory=list)


def fit_anova(readings: Readings, reml: bool, pool: float | bool) -> GageFit:
    """Fit the random-effects model that the layout allows, by REML if it is unbalanced."""
    values, part, operator, cell = readings.values, readings.part, readings.operator, readings.cell
    pvalue, pooled, notes = np.nan, False, []
    terms = {"part": part, "operator": operator}
    if len(readings.operators) == 1:
        terms = {"part": part}
    elif readings.nested:
        terms = {"operator": operator, "part": cell}
    anova = RandomAnova(values, terms, "repeatability")
    if list(terms) == ["part", "operator"]:
        within_df = len(values) - len(readings.trials)
        if 0 < within_df < anova.squares.df[-1]:
            full = RandomAnova(values, terms | {"interaction": cell}, "repeatability")
            pvalue = float(full.table().loc["interaction", "pvalue"])
            pooled = pool if isinstance(pool, bool) else pvalue > pool
            anova = anova if pooled else full
        elif pool is False:
            raise DataError(
                "The interaction cannot be told from repeatability unless at least 2 operators "
                "measure the same 2 parts, some of them twice. Leave pool= out."
            )
        else:
            notes.append(
                "The layout cannot separate the interaction, so it is part of the repeatability. "
                "Have each operator measure each part at least twice."
            )
    estimator, variances = "ANOVA", np.maximum(anova.estimates, 0)
    if (reml or not readings.balanced) and (fit := fit_reml(anova)):
        estimator, variances = "REML", fit.variances
        if not fit.converged:
            notes.append("REML did not converge, so the estimates may be inexact.")
            warn(notes[-1], ConvergenceWarning)
    elif negative := [n for n, x in zip(anova.names, anova.estimates, strict=True) if x < 0]:
        notes.append(f"The estimate for {' and '.join(negative)} was negative, and is set to zero.")
    basis = anova
    if pooled and pool is not True:
        # The test may have missed an interaction, so the intervals do not assume that it is absent.
        basis, variances = full, np.insert(variances, full.names.index("interaction"), 0)
    return GageFit(
        estimator,
        basis.names,
        variances,
        basis.squares,
        basis.weights,
        anova,
        pvalue,
        pooled,
        notes,
    )


def fit_ranges(readings: Readings) -> GageFit:
    """Apply the average-and-range method of AIAG (2010), *Measurement Systems Analysis*."""
    if readings.nested or not readings.balanced or readings.trials[0] < 2:
        raise DataError(
            "The range method needs every operator to measure every part equally often, and at "
            "least twice. Pass method='anova'."
        )
    values = readings.values - readings.values[0]
    ordered = values[np.argsort(readings.cell, kind="stable")]
    spreads = {"repeatability": _average_range(ordered, int(readings.trials[0]))}
    for name, codes in {"operator": readings.operator, "part": readings.part}.items():
        means = np.bincount(codes, values) / np.bincount(codes)
        if len(means) > 1:
            # For a single range the constant is its root mean square, d2*.
            sigma = float(np.ptp(means) / np.hypot(d2(len(means)), d3(len(means))))
            spreads[name] = sigma, _average_range(means, len(means))[1]
    sigmas, df = np.array(list(spreads.values())).T
    weights = np.eye(len(spreads))
    if "operator" in spreads:
        weights[1, 0] = -len(readings.operators) / len(values)
    variances = np.maximum(weights @ sigmas**2, 0)
    squares = MeanSquares(sigmas**2, df)
    return GageFit("average and range", list(spreads), variances, squares, weights)


def _average_range(values: Array, size: int) -> tuple[float, float]:
    """Return the sigma from the ranges of consecutive sets of values, and its freedom."""
    sample = Subgroups(values, np.arange(0, len(values) + 1, size))
    sigma = estimate_sigma(sample, Blocks(np.array([0, len(sample.n)])), sample.n > 0, "range")
    return float(sigma.value[0]), float(sigma.df[0])
