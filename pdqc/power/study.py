"""One planned MANOVA, whose power can be simulated at any sample size."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pdqc.core.errors import DataError
from pdqc.core.progress import progress
from pdqc.core.types import Array
from pdqc.multivariate import Criterion, approximate, relative_roots
from pdqc.power.departures import Effects, GivenEffects
from pdqc.power.experiments import ExactExperiment, SerialExperiment
from pdqc.power.layout import Layout
from pdqc.power.noise import Noise
from pdqc.power.search import least_enough
from pdqc.power.tally import Rates, Tally
from pdqc.power.univariate import critical_f, f_power

# A batch of about this many values stays near the processor's cache.
_BATCH_VALUES = 200_000
_PILOT_REPS = 1_000
# A pilot that falls this far short at the largest n settles the matter.
_PILOT_MARGIN = 0.1


@dataclass(frozen=True)
class Study:
    """The runs, errors, effects and test, and how to simulate them."""

    layout: Layout
    noise: Noise
    effects: Effects
    test: str
    analysis: str
    alpha: float
    reps: int
    seed: int

    @property
    def exact(self) -> bool:
        """Whether the analysis suits the errors."""
        return self.analysis == "gls" or self.noise.covariance is None

    @property
    def fewest(self) -> int:
        """The least n at which the test can be run."""
        n = self.layout.fewest(len(self.noise.corr))
        while np.isnan(self.criterion(np.zeros(1), n).df_den):
            n += 1
        return n

    @property
    def most(self) -> int:
        """The greatest n within the limits of memory."""
        return self.layout.most(self.noise.longest)

    def criterion(self, roots: Array, n: int) -> Criterion:
        """Return the test's statistic and F."""
        df, df_resid = len(self.layout.hypothesis), self.layout.df_resid(n)
        return approximate(self.test, roots, len(self.noise.corr), df, df_resid)

    def experiment(self, n: int) -> ExactExperiment | SerialExperiment:
        """Return the source of simulated fits."""
        if n < self.fewest:
            raise DataError(
                f"n is {n}, but this test of {len(self.noise.corr)} responses needs at least "
                f"{self.fewest}, to leave enough residual degrees of freedom. Raise n, or give a "
                "formula with fewer terms."
            )
        if n > self.most:
            raise DataError(f"n is {n:,}, but the limit for this design is {self.most:,}.")
        return (ExactExperiment if self.exact else SerialExperiment)(self.layout, self.noise, n)

    def simulate(self, n: int) -> Rates:
        """Test every replicate twice, without the effects and with them."""
        experiment, form = self.experiment(n), self.criterion(np.zeros(1), n)
        tally = Tally(critical_f(form.df_num, form.df_den, self.alpha))
        # Separate streams keep the errors the same whatever the effects are.
        for_errors, for_effects = np.random.default_rng(self.seed).spawn(2)
        batch = math.ceil(_BATCH_VALUES / experiment.values)
        for start in progress(range(0, self.reps, batch), "batches"):
            reps = min(batch, self.reps - start)
            null, error_root = experiment.draw(reps, for_errors)
            shifted = null + experiment.shift(self.effects.draw(reps, for_effects))
            tally.add(
                *(self.criterion(relative_roots(e, error_root), n).F for e in (null, shifted))
            )
        return tally.rates(self.alpha)

    def closed_form(self, n: int) -> float:
        """Return the power from the noncentral F where that is exact, and otherwise NaN."""
        one_root = min(len(self.noise.corr), len(self.layout.hypothesis)) == 1
        if not (self.exact and one_root and isinstance(self.effects, GivenEffects)):
            return np.nan
        noncentrality = np.sum(self.experiment(n).shift(self.effects.values[None]) ** 2)
        form = self.criterion(np.zeros(1), n)
        return f_power(form.df_num, form.df_den, noncentrality, self.alpha)

    def sample_size(self, power: float, max_n: int) -> tuple[int, Rates] | None:
        """Return the least n up to `max_n` at which raw and adjusted power both reach `power`."""
        low, high = self.fewest, min(max_n, self.most)
        pilot = cache(replace(self, reps=min(self.reps, _PILOT_REPS)).simulate)
        full = cache(self.simulate)
        guess = least_enough(lambda n: assured(pilot(n)) >= power, low, high, low)
        if guess is None and (low > high or assured(pilot(high)) < power - _PILOT_MARGIN):
            return None
        n = least_enough(lambda n: assured(full(n)) >= power, low, high, guess or high)
        return None if n is None else (n, full(n))


def assured(rates: Rates) -> float:
    """Return the power that owes nothing to an excess of false alarms, nor to a correction."""
    return min(rates.power, rates.adjusted_power)
