"""Charts whose limits can be designed for a run length, with or without a guarantee."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from pdqc import runlength
from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.chart import Chart, R
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import Sides
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.width import Width
from pdqc.core.text import format_number
from pdqc.core.types import Array

if TYPE_CHECKING:
    from pdqc.charts.engine.results import ChartResults

#: The estimates' precision, as `pdqc.runlength.guaranteed` takes it.
PRECISION = ("center_se", "df", "bias")
# A limit this far out stands in for one that was dropped.
_NO_LIMIT = 12


class TunedChart(Chart[R]):
    """A chart with a run-length scheme. Its estimates include the entries of `PRECISION`."""

    arl0: float | None = None
    guarantee: float | None = None

    @abstractmethod
    def _scheme(self, **width: Any) -> Any:
        """Return the scheme with these settings of its width, or with ``arl0=``."""

    @abstractmethod
    def _widths(self) -> dict[str, Any]:
        """Return the settings of the scheme's width, as the keywords give them."""

    def _design(self, params: Params) -> Params:
        precision = np.column_stack([params[name] for name in PRECISION])
        asked = self._widths()
        widths, which = [asked], np.zeros(len(precision), dtype=int)
        if self.arl0 or self.guarantee:
            schemes = [self._scheme(arl0=self.arl0) if self.arl0 else self._scheme(**asked)]
            if self.guarantee and self._estimates_anything:
                distinct, which = np.unique(precision, axis=0, return_inverse=True)
                schemes = [
                    runlength.guaranteed(schemes[0], self.guarantee, **_named(row))
                    for row in distinct
                ]
            widths = [{name: getattr(scheme, name) for name in asked} for scheme in schemes]
        return {
            name: np.array([np.broadcast_to(one[name], np.shape(value)) for one in widths], float)[
                which.ravel()
            ]
            for name, value in asked.items()
        }

    def _fitted_scheme(self, params: dict[str, Any]) -> Any:
        return self._scheme(**{name: params[name] for name in self._widths()})

    def _limit_scheme(self, params: dict[str, Any]) -> Any:
        """Return the scheme whose false alarms the summary describes."""
        return self._fitted_scheme(params)

    def _nominal_arl(self, params: dict[str, Any]) -> float:
        return float(self._limit_scheme(params).arl(0))

    def _notes(self, results: ChartResults) -> list[str]:
        if not self._estimates_anything:
            return []
        params = results._segment(int(np.argmin(results._params["points"])))
        precision = _named([params[name] for name in PRECISION])
        try:
            quantiles = runlength.arl0_quantile(self._limit_scheme(params), [0.1, 0.9], **precision)
        except ValueError:  # the scheme is beyond what run lengths can be computed for
            return []
        low, high = map(_rounded, np.asarray(quantiles))
        which = "this one" if len(results._params["df"]) == 1 else "the shortest here"
        spread = (
            f"The limits are estimates. For 8 in 10 baselines like {which}, they give a false "
            f"alarm every {low} to {high} points"
        )
        if self.guarantee:
            return [f"{spread}."]
        nominal = _rounded(self._nominal_arl(params))
        return [f"{spread}, against a nominal {nominal}; guarantee=0.9 allows for that."]

    def _design_words(self, asked: str) -> str:
        if self.guarantee and self._estimates_anything:
            return f"{asked}, guaranteed for {self.guarantee * 100:g}% of baselines"
        return asked


class NormalChart(TunedChart[R]):
    """A chart with limits at a multiple of a normal statistic's standard error."""

    def _set_width(
        self, k: Sides, alpha: Sides, arl0: float | None, guarantee: float | None
    ) -> None:
        self._width = Width(k, alpha, arl0, guarantee)
        self.k, self.alpha, self.arl0, self.guarantee = k, alpha, arl0, guarantee

    def _scheme(self, **width: Any) -> Any:
        return runlength.ShewhartScheme(rules=self.rules, **finite_k(width))

    def _limit_scheme(self, params: dict[str, Any]) -> Any:
        if len(self.rules) == 1:
            return self._fitted_scheme(params)
        # With runs rules the chain takes a second to solve, too long for a summary.
        return runlength.ShewhartScheme(**finite_k({"k": params["k"]}))

    def _widths(self) -> dict[str, Any]:
        return {"k": self._width.k, "zone_scale": 1.0}

    def _around(self, statistic: Array, center: Any, se: Any, params: Params, flow: Flow) -> Trace:
        trace = Trace.around(statistic, center, se, flow.runs.spread(params["k"]))
        if len(self.rules) > 1:
            trace.zone_scale = flow.runs.spread(params["zone_scale"])
        return trace

    def _limit_words(self, results: ChartResults) -> str:
        words = str(self._width)
        k = np.unique(results._params["k"])
        if (self.arl0 or self.guarantee) and len(k) == 1:
            words = f"{k[0]:.3f} sigma" + (f", {words}" if self.arl0 else "")
        return self._design_words(words)


def finite_k(width: dict[str, Any]) -> dict[str, Any]:
    """Give a scheme's `k` as a plain pair of finite numbers."""
    if "k" not in width:
        return width
    return width | {"k": tuple(np.minimum(width["k"], _NO_LIMIT).tolist())}


def _named(precision: Any) -> dict[str, Any]:
    return dict(zip(PRECISION, map(float, precision), strict=True))


def _rounded(points: float) -> str:
    return (
        f"{float(f'{points:.3g}'):,.0f}" if 10 <= points < 1e9 else format_number(points, digits=2)
    )
