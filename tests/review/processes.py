"""Simulated processes, each with the chart and the verdicts that are right for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import pdqc

UNSTABLE = ("shift", "drift", "wandering", "spread", "signals")


class Process(NamedTuple):
    simulate: Callable
    chart: str | None
    verdicts: tuple = ("stable",)
    options: dict | None = None
    transformed: bool = False

    def frame(self, seed, n=100):
        return pd.DataFrame({"x": self.simulate(np.random.default_rng(seed), n)})

    def review(self, seed, n=100):
        return self.frame(seed, n).qc.review("x", **self.options or {})

    def chose_rightly(self, review):
        chart = type(review.chart.model).__name__
        return self.chart in (None, chart) and (review.boxcox is not None) == self.transformed


def after(n, share=0.5):
    return np.arange(n) >= share * n


def normal(rng, n):
    return rng.normal(10, 1, n)


def ar(coefficient):
    """AR(1) with a standard deviation of 1."""
    process = pdqc.ARMA(ar=[coefficient], sigma=(1 - coefficient**2) ** 0.5)
    return lambda rng, n: 10 + process.simulate(n, rng=rng)


def spikes(rng, n):
    values = normal(rng, n)
    values[rng.choice(n, 2, replace=False)] += 6
    return values


def lots(between=0.0, shift=0.0):
    """Half as many subgroups of five as there are points elsewhere."""

    def simulate(rng, n):
        levels = between * rng.normal(size=n // 2) + shift * after(n // 2)
        return normal(rng, n // 2 * 5) + np.repeat(levels, 5)

    return simulate


def correlated_lots(rng, n):
    return np.concatenate([ar(0.6)(rng, 5) for _ in range(n // 2)])


SINGLE, FIVES = "IndividualsChart", {"subgroup": 5}
PROCESSES = {
    "normal": Process(normal, SINGLE),
    "shift of 1 sigma": Process(lambda r, n: normal(r, n) + after(n), SINGLE, UNSTABLE),
    "shift of 2 sigma": Process(lambda r, n: normal(r, n) + 2 * after(n), SINGLE, ("shift",)),
    "shift of 3 sigma in the last tenth": Process(
        lambda r, n: normal(r, n) + 3 * after(n, 0.9), SINGLE, ("shift",)
    ),
    "shift of 2 sigma and back": Process(
        lambda r, n: normal(r, n) + 2 * (after(n, 0.35) & ~after(n, 0.65)), SINGLE, ("shift",)
    ),
    "drift of 3 sigma": Process(
        lambda r, n: normal(r, n) + np.linspace(0, 3, n), SINGLE, ("drift",)
    ),
    "drift of 4 sigma from halfway": Process(
        lambda r, n: normal(r, n) + np.linspace(-4, 4, n).clip(0), None, UNSTABLE
    ),
    "two spikes of 6 sigma": Process(spikes, SINGLE, ("signals",)),
    "sigma doubled": Process(lambda r, n: r.normal(10, 1 + after(n)), SINGLE, UNSTABLE),
    "sigma tripled": Process(lambda r, n: r.normal(10, 1 + 2 * after(n)), SINGLE, ("spread",)),
    "t with 5 df": Process(lambda r, n: r.standard_t(5, n), SINGLE),
    "AR(1) 0.5": Process(ar(0.5), "ArimaChart"),
    "AR(1) 0.8": Process(ar(0.8), "ArimaChart"),
    "AR(1) -0.5": Process(ar(-0.5), "ArimaChart"),
    "AR(1) 0.5, shift of 3 sigma": Process(
        lambda r, n: ar(0.5)(r, n) + 3 * after(n), "ArimaChart", UNSTABLE
    ),
    "AR(1) 0.5, drift of 4 sigma": Process(
        lambda r, n: ar(0.5)(r, n) + np.linspace(0, 4, n), "ArimaChart", UNSTABLE
    ),
    "random walk": Process(lambda r, n: r.normal(size=n).cumsum(), "ArimaChart", UNSTABLE),
    "lognormal": Process(lambda r, n: r.lognormal(0, 0.7, n), SINGLE, transformed=True),
    "exponential": Process(lambda r, n: r.exponential(1, n), SINGLE, transformed=True),
    "exponential, mirrored": Process(
        lambda r, n: 100 - r.exponential(1, n), SINGLE, transformed=True
    ),
    "lognormal, tripled": Process(
        lambda r, n: r.lognormal(0, 0.7, n) * 3 ** after(n), SINGLE, UNSTABLE, transformed=True
    ),
    "whole numbers, 20 ± 2": Process(lambda r, n: r.normal(20, 2, n).round(), SINGLE),
    "whole numbers, 100 ± 10": Process(lambda r, n: r.normal(100, 10, n).round(), SINGLE),
    "whole numbers, 8 ± 1": Process(lambda r, n: r.normal(8, 1, n).round(), SINGLE),
    "whole numbers, a spike of 6 sigma": Process(
        lambda r, n: r.normal(20 + 12 * (np.arange(n) == n // 3), 2).round(), SINGLE, ("signals",)
    ),
    "Poisson 0.7": Process(lambda r, n: r.poisson(0.7, n), "CChart"),
    "Poisson 6": Process(lambda r, n: r.poisson(6, n), "CChart"),
    "Poisson 4, then 8": Process(lambda r, n: r.poisson(4 + 4 * after(n)), "CChart", UNSTABLE),
    "defectives in 50": Process(
        lambda r, n: r.binomial(50, 0.1, n), "PChart", options={"size": 50}
    ),
    "0/1 at 10%": Process(lambda r, n: r.random(10 * n) < 0.1, "PChart"),
    "0/1 at 5%, then 20%": Process(
        lambda r, n: r.random(10 * n) < 0.05 + 0.15 * after(10 * n), "PChart", UNSTABLE
    ),
    "subgroups": Process(lots(), "XbarChart", options=FIVES),
    "subgroups, shift of 1 sigma": Process(lots(shift=1), "XbarChart", ("shift",), FIVES),
    "subgroups, sigma doubled": Process(
        lambda r, n: r.normal(10, 1 + after(n // 2 * 5)), "XbarChart", ("spread",), FIVES
    ),
    "subgroups of whole numbers, 8 ± 1": Process(
        lambda r, n: r.normal(8, 1, n // 2 * 5).round(), "XbarChart", options=FIVES
    ),
    "subgroups that differ": Process(lots(between=1), SINGLE, options=FIVES),
    "subgroups, AR(1) 0.6 within": Process(correlated_lots, "CorrelatedMeanChart", options=FIVES),
    "subgroups, lognormal": Process(
        lambda r, n: r.lognormal(0, 0.7, n // 2 * 5), "XbarChart", options=FIVES, transformed=True
    ),
}
