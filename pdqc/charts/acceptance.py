"""The acceptance control chart."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from scipy import special

from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import NormalChart
from pdqc.charts.measurement import MeasurementChart, MeasurementOptions, MeasurementResults
from pdqc.core.options import check_number, check_probability
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Array, Columns, Data
from pdqc.runlength.inputs import only_one


class AcceptanceChart(MeasurementChart[MeasurementResults], NormalChart[MeasurementResults]):
    """Chart means against limits set from the specification, for a process with room to drift.

    The mean may wander until `fraction` of the items fall beyond a specification limit, which is
    at ``usl - z(fraction) * sigma``. The control limit lies `k` standard errors outside that
    level or, with `beta`, ``z(beta)`` standard errors inside it (Freund, 1957).

    Parameters
    ----------
    lsl, usl : float, optional
        The specification limits; at least one.
    fraction : float
        The fraction nonconforming that is just acceptable or, with `beta`, just rejectable.
    beta : float, optional
        In place of `k`, the risk that a point stays within the limits at that fraction.

    Examples
    --------
    >>> chart = pd.Series([3.0, -1.0, 9.5]).qc.acceptance_chart(usl=8, fraction=0.01, sigma=1)
    >>> chart.signals["ucl"].round(3).to_dict()
    {2: 8.674}
    """

    _title = "Acceptance chart"
    _takes_runs_rules = False
    _fitted_scheme = Chart._fitted_scheme

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        lsl: float | None = None,
        usl: float | None = None,
        fraction: float = 0.001,
        k: Sides = None,
        alpha: Sides = None,
        beta: float | None = None,
        **options: Unpack[MeasurementOptions],
    ) -> None:
        super().__init__(data, column, **options)
        only_one(k=k, alpha=alpha, beta=beta)
        self._set_width(k, alpha, None, None)
        self.lsl, self.usl, self.fraction = lsl, usl, check_probability("fraction", fraction)
        self.beta = None if beta is None else check_probability("beta", beta)
        self._lowest = -np.inf if lsl is None else check_number("lsl", lsl)
        self._highest = np.inf if usl is None else check_number("usl", usl)
        if (lsl, usl) == (None, None) or self._lowest >= self._highest:
            raise ValueError(f"Give lsl=, usl= or both, with lsl below usl; not {lsl} and {usl}.")

    def _limits(self, sigma: Array, se: Array) -> tuple[Array, Array]:
        k = self._width.k if self.beta is None else np.full(2, special.ndtri(self.beta))
        margin = -special.ndtri(self.fraction) * sigma
        return self._lowest + margin - k[0] * se, self._highest - margin + k[1] * se

    def _estimate(self, baseline: Baseline) -> Params:
        params = super()._estimate(baseline)
        size = params["values"] / np.maximum(baseline.runs.total(baseline.use), 1)
        lcl, ucl = self._limits(params["sigma"], params["sigma"] / np.sqrt(np.maximum(size, 1)))
        room = self._highest - self._lowest + 2 * special.ndtri(self.fraction) * params["sigma"]
        baseline.fail(
            (room <= 0) | (lcl >= ucl),
            f"Column {self.column!r} varies too much for its specification: no level of the mean "
            f"keeps the fraction nonconforming under {self.fraction:g}. Use xbar_chart.",
        )
        return params

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        se = self._standard_errors(sample, params, flow.runs)
        limits = self._limits(self._sigma_at(sample, params, flow.runs), se)
        return Trace(sample.mean, flow.runs.spread(params["mean"]), *limits, se)

    def _outliers(self, results: ChartResults) -> Array:
        return results._trace.beyond()

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        limits = f"{self._width} outside" if self.beta is None else f"beta {self.beta:g} inside"
        specification = {"LSL": self.lsl, "USL": self.usl}
        facts = {name: value for name, value in specification.items() if value is not None}
        level = f"{limits} the level with {self.fraction:g} nonconforming"
        return super()._facts(results) | facts | {"Limits": level}

    def _notes(self, results: ChartResults) -> list[str]:
        return []  # the mean is allowed to wander, so its variation contradicts nothing
