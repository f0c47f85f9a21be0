"""What the T2 charts share: their limits, power, and the variables behind a signal."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc import runlength
from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.layout import cross_labels
from pdqc.charts.engine.phases import BASELINE
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import TunedChart
from pdqc.charts.engine.width import Width
from pdqc.charts.multivariate import hotelling
from pdqc.charts.multivariate.base import MultivariateResults
from pdqc.charts.multivariate.standards import read_vector
from pdqc.core.blocks import Blocks
from pdqc.core.description import Description
from pdqc.core.options import check_integer, check_probability
from pdqc.core.text import format_label, join
from pdqc.core.types import Array


class T2Results(MultivariateResults):
    """A fitted T2 chart."""

    model: QuadraticChart

    def contributions(self, *, all_points: bool = False) -> pd.DataFrame:
        """Say which variables caused each signal, by Sidak's simultaneous intervals.

        Parameters
        ----------
        all_points : bool
            Give every point, not only those that signal.

        Returns
        -------
        DataFrame
            A row for each point and variable: the point's ``mean``, the chart's ``center``, their
            difference ``z`` in standard errors, the ``lower`` and ``upper`` limits for the
            variable's true mean, and ``signal`` where these exclude the centre. A signal with no
            such variable lies in a combination that goes against their correlation.
        """
        layout, columns = self._layout, pd.Index(self.model.column, name="variable")
        points = np.flatnonzero(~np.isnan(self._trace.statistic) if all_points else self._broken)
        monitored = self._state.phase != BASELINE
        mean, se = self.model._point_means(layout.sample, self._params, layout.runs, monitored)
        segment = layout.runs.codes[points]
        mean, se, center = mean[points], se[points], self._params["mean"][segment]
        critical = self._params["critical"][segment, monitored[points].astype(int)][:, None]
        z = (mean - center) / se
        table = {"mean": mean, "center": center, "z": z}
        table |= {"lower": mean - critical * se, "upper": mean + critical * se}
        table["signal"] = np.abs(z) > critical
        index = cross_labels(layout.index(points), columns)
        return pd.DataFrame({name: values.ravel() for name, values in table.items()}, index)

    def power(self, shift: ArrayLike, *, n: int | None = None) -> Any:
        """Return the chance that one new point signals, taking the estimates as true.

        Parameters
        ----------
        shift : sequence, Series or dict
            The change in each variable's mean, in the data's units; or a list of such changes.
        n : int, optional
            The subgroup's size; the baseline's usual one by default.

        Returns
        -------
        float, ndarray, Series or DataFrame
            One value for each change, with a row for each group and stage if there are any.
        """
        from scipy import stats

        shifts = read_vector("shift", shift, self.model.column, several=True)

        def chance(params: dict[str, Any]) -> Array:
            size = round(params["size"]) if n is None else check_integer("n", n)
            weighted = np.linalg.solve(self.model._mean_covariance(params, size), shifts.T).T
            limit = self.model._fitted_scheme(params).limit
            return stats.ncx2.sf(limit, shifts.shape[-1], (shifts * weighted).sum(axis=-1))

        return self._per_segment(chance, "power")

    def _describe(self) -> Description:
        description = super()._describe()
        beyond = np.flatnonzero(self._broken & 1)
        if self.groups is None and len(beyond):
            signals = np.flatnonzero(self._broken)
            moved = self.contributions()["signal"].to_numpy().reshape(len(signals), -1)
            names = pd.Index(self.model.column)[moved[np.searchsorted(signals, beyond[0])]]
            cause = f"lies in {join(names)}" if len(names) else "is in how the variables combine"
            at = format_label(self._layout.points.labels[beyond[0]])
            description.conclusion += f" At {at} the change {cause}; see contributions()."
        return description


class QuadraticChart(TunedChart[T2Results]):
    """A chart of a mean vector's squared distance from the centre.

    Parameters
    ----------
    alpha : float
        The false-alarm rate of each point, all in the upper tail; 0.0027 by default.
    """

    _statistic = "T2"

    def _set_rate(self, alpha: float | None, arl0: float | None, guarantee: float | None) -> None:
        rate = None if alpha is None else check_probability("alpha", alpha)
        self._width = Width(
            None, 0.0027 if (alpha, arl0) == (None, None) else rate, arl0, guarantee
        )
        self.alpha, self.arl0, self.guarantee = alpha, arl0, guarantee
        self._rate = float(self._width.tails.sum())

    @abstractmethod
    def _point_means(
        self, sample: Any, params: Params, runs: Blocks, monitored: Array
    ) -> tuple[Array, Array]:
        """Return each point's means, and the standard errors of their distance from the centre."""

    @abstractmethod
    def _mean_covariance(self, params: dict[str, Any], size: int) -> Array:
        """Return the covariance of the mean vector of a whole subgroup."""

    @property
    def _shares_covariance(self) -> bool:
        """Whether a baseline point is itself among those behind the covariance."""
        return False

    def _scheme(self, **width: Any) -> Any:
        return runlength.T2Scheme(variables=len(self.column), **width)

    def _widths(self) -> dict[str, Any]:
        return {"limit": self._scheme(alpha=self._rate).limit}

    def _design(self, params: Params) -> Params:
        """Return quantiles by segment and phase, before the scaling for an estimated mean."""
        variables, df = len(self.column), params["df"]

        def by_phase(tail: float, size: int) -> Array:
            phases = (self._shares_covariance, False)
            return np.column_stack(
                [hotelling.upper_quantile(tail, size, df, one) for one in phases]
            )

        each_variable = -np.expm1(np.log1p(-self._rate) / variables)
        design = {"quantile": by_phase(self._rate, variables), "median": by_phase(0.5, variables)}
        design["critical"] = np.sqrt(by_phase(each_variable, 1))
        self._refine(design, params)
        if self.guarantee and self._estimates_anything:
            widest = super()._design(params)["limit"] / (1 + params["center_se"] ** 2)
            design["quantile"][:, 1] = widest
        return design

    def _refine(self, design: Params, params: Params) -> None:
        """Correct the quantiles where the covariance is not a Wishart matrix."""

    def _fitted_scheme(self, params: dict[str, Any]) -> Any:
        return self._scheme(limit=params["quantile"][1] * (1 + params["center_se"] ** 2))

    def _nominal_arl(self, params: dict[str, Any]) -> float:
        return 1 / self._rate

    def _limited(
        self, t2: Array, scale: Array, params: Params, runs: Blocks, phase: Array
    ) -> Trace:
        """Set the limits; `scale` allows for the estimated mean and `phase` marks phase II."""

        def line(name: str) -> Array:
            both = runs.spread(params[name])
            return scale * np.where(phase, both[:, 1], both[:, 0])

        def scores() -> Array:
            inside = ~phase & self._shares_covariance
            df = runs.spread(params["df"])
            return hotelling.normal_scores(t2 / scale, len(self.column), df, inside)

        return Trace(t2, line("median"), 0.0, line("quantile"), 1.0, scores=scores)

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        law = "chi-square" if np.isinf(results._params["df"]).all() else self._law
        limits = self._design_words(f"{law}, alpha {self._rate:.3g}")
        return super()._facts(results) | {"Limits": limits}

    @property
    def _law(self) -> str:
        return "beta in phase I and F in phase II" if self._shares_covariance else "F"
