"""Charts of one long, serially correlated series, by an ARIMA model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from pdqc.charts import clock
from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart, known, plus_or_minus
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions, Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import NormalChart
from pdqc.core.errors import ColumnError, ConvergenceWarning, DataError, DataWarning, warn
from pdqc.core.options import check_choice, check_number
from pdqc.core.points import Points
from pdqc.core.serial import ljung_box
from pdqc.core.sigma import Sigma, sigma_interval
from pdqc.core.subgroups import read_subgroups
from pdqc.core.table import Table, require_variation
from pdqc.core.text import quote
from pdqc.core.timeline import DATED, as_times
from pdqc.core.types import Array, Columns, Data
from pdqc.process import ARMA, check_orders, fit_arima, predict_next
from pdqc.process.whitening import spread

Form = Literal["one_step", "long_term", "residuals", "standardized"]
_FORMS = ("one_step", "long_term", "residuals", "standardized")
_LONGEST_ABSENCE = 100_000


@dataclass
class _Series:
    mean: Array
    n: Array
    missing: int
    #: Each point's time, or None where points are just consecutive.
    times: pd.Index | None


class ArimaChart(NormalChart[ChartResults]):
    """Chart a serially correlated series by an ARIMA model (Alwan and Roberts, 1988).

    The model is fitted to the baseline by exact maximum likelihood. Missing values and absent
    periods are gaps, after which the one-step limits are wider. With `subgroup`, the series is of
    the means.

    Parameters
    ----------
    order : tuple of int or "auto"
        (p, d, q), as in statsmodels; "auto" chooses a stationary model by BIC.
    seasonal_order : tuple of int, optional
        (P, D, Q, s).
    form : {"one_step", "long_term", "residuals", "standardized"}
        The values with limits around each one's prediction; the values with limits from the
        process's whole variance; the prediction errors; or those errors in standard errors.
    process : ARMA, optional
        The known process, in place of `order`. It needs `mean`.

    Examples
    --------
    >>> simulated = pd.Series(pdqc.ARMA(ar=[0.9]).simulate(200, rng=4))
    >>> len(simulated.qc.individuals_chart().signals) > 20, simulated.qc.arima_chart().in_control
    (True, True)
    """

    _title = "ARIMA chart"
    _sloped = True
    _fitted_scheme = Chart._fitted_scheme

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        order: tuple[int, int, int] | Literal["auto"] = "auto",
        seasonal_order: tuple[int, int, int, int] | None = None,
        form: Form = "one_step",
        subgroup: Any = None,
        mean: float | None = None,
        process: ARMA | None = None,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.column, self.subgroup = self._measurement(column, subgroup)
        self.order, self.seasonal_order, self.process = order, seasonal_order, process
        self.form = check_choice("form", form, _FORMS)
        self.mean = None if mean is None else check_number("mean", mean)
        self._set_width(k, alpha, arl0, None)
        self.standardize = form == "standardized"
        orders = check_orders((0, 0, 0) if order == "auto" else order, seasonal_order)
        self._differenced = bool(orders[0][1] or orders[1][1])
        if process is not None and not (
            isinstance(process, ARMA) and mean is not None and order == "auto"
        ):
            raise ValueError("process= is a pdqc.ARMA, given with mean= and in place of order=.")
        if self._differenced and (form == "long_term" or mean is not None):
            raise ValueError(
                "A differenced series has no mean or long-term limits. Use form='one_step'."
            )
        if form == "long_term" and (len(self.rules) > 1 or arl0):
            raise ValueError(
                "Points within long-term limits are correlated: leave rules= and arl0= out."
            )

    @property
    def _estimates_anything(self) -> bool:
        return self.process is None

    @property
    def _clock(self) -> Hashable | None:
        return self.time

    def _read(self, table: Table, points: Points) -> _Series:
        sample, labels = read_subgroups(table, self.column, points), points.labels
        times = as_times(labels)
        numbered = self.subgroup is not None or (self.time is None and labels.name is None)
        if times is not None and not times.hasnans and (isinstance(times, DATED) or not numbered):
            steps = np.diff(clock.ticks(times))[np.diff(points.groups.codes) == 0]
            if (steps == 0).any():
                repeated = pd.MultiIndex.from_arrays([points.groups.codes, times]).duplicated()
                raise ColumnError(
                    f"{'The index' if labels.name is None else f'Column {quote(labels.name)}'} has "
                    f"the duplicate time {quote(labels[repeated][0])}, but a model of serial "
                    "correlation needs one row a period. Pass it as subgroup=, or use by=."
                )
            return _Series(
                sample.mean, sample.n, sample.missing, times if (steps > 0).all() else None
            )
        return _Series(sample.mean, sample.n, sample.missing, None)

    def _estimate(self, baseline: Baseline) -> Params:
        sample = baseline.sample
        whole = baseline.runs.members(np.ones(len(sample.n), dtype=bool))

        def estimate(points: Array) -> dict[str, Any]:
            own = whole[baseline.runs.codes[points[0]]]
            scale, period = self._find_period(sample, own)
            periods = points
            if np.isfinite(period):
                steps = np.rint(np.diff(clock.ticks(sample.times[points], scale)) / period)
                periods = np.append(
                    0, np.maximum(steps, np.diff(np.searchsorted(own, points))).cumsum()
                )
            model = self._fit_model(sample.mean[points], periods.astype(np.int64))
            return {"model": model, "scale": scale, "period": period}

        precision = {"center_se": 0.0, "df": np.inf, "bias": 1.0}
        return baseline.each(estimate) | {k: baseline.constant(v) for k, v in precision.items()}

    def _find_period(self, sample: _Series, points: Array) -> tuple[str, float]:
        if sample.times is None:
            return "days", np.nan
        scale, period = clock.find_period(sample.times[points])
        if np.isnan(period) and len(points) > 1:
            warn(
                "The times are not evenly spaced, so the points are taken as consecutive.",
                DataWarning,
            )
        return scale, period

    def _fit_model(self, values: Array, periods: Array) -> dict[str, Any]:
        """Return the model as plain data: its polynomials, and its coefficients with errors."""
        if self.process is not None:
            ar, ma, sigma = self.process.ar, self.process.ma, self.process.sigma
            given = {"ar": ar, "ma": ma, "difference": np.ones(1), "sigma": sigma, "df": np.inf}
            return given | {"mean": self.mean, "name": f"known, {self.process}", "terms": {}}
        require_variation(values, self.column, "an ARIMA chart")
        level = self.mean or 0.0
        x = None if self.mean is None else np.empty((len(values), 0))
        try:
            fit = fit_arima(
                values - level, x, self.order, self.seasonal_order, periods=periods, criterion="bic"
            )
        except DataError as error:
            raise DataError(f"Column {quote(self.column)}: {error}") from None
        if not fit.converged:
            warn(
                f"The fit of {fit.noise} to {quote(self.column)} did not converge.",
                ConvergenceWarning,
            )
        terms = dict(zip(fit.names[:-1], np.c_[fit.params, fit.bse][:-1].tolist(), strict=True))
        if "Intercept" in terms:
            terms = {"mean": terms.pop("Intercept")} | terms
        model: dict[str, Any] = dict(zip(("ar", "ma", "difference"), fit.polynomials, strict=True))
        model |= {
            "mean": terms.get("mean", [level])[0],
            "sigma": fit.sigma2**0.5,
            "df": fit.df_resid,
        }
        return model | {"name": f"{fit.noise}, by maximum likelihood", "terms": terms}

    def _predict(self, sample: _Series, params: Params, flow: Flow) -> tuple[Array, Array]:
        """Return each point's one-step prediction and its standard error."""
        mean, se = np.empty((2, len(sample.n)))

        def advance(points: slice, segment: int, before: dict[str, Any] | None) -> dict[str, Any]:
            model, period = params["model"][segment], params["period"][segment]
            steps, last = np.ones(points.stop - points.start), np.nan
            if sample.times is not None and np.isfinite(period):
                ticks = clock.ticks(sample.times[points], str(params["scale"][segment]))
                gaps = np.diff(ticks, prepend=np.nan if before is None else before["time"])
                steps, last = (
                    np.fmax(np.rint(gaps / period), 1).clip(max=_LONGEST_ABSENCE),
                    ticks[-1],
                )
            periods = steps.astype(np.int64).cumsum() - 1
            values = spread(sample.mean[points] - model["mean"], periods)
            polynomials = (model["ar"], model["ma"], model["difference"])
            level, variance, state = predict_next(values, *polynomials, (before or {}).get("state"))
            mean[points] = level[periods] + model["mean"]
            se[points] = model["sigma"] * np.sqrt(variance[periods])
            return {"state": state, "time": last}

        flow.each_run("filter", advance)
        return mean, se

    def _trace(self, sample: _Series, params: Params, flow: Flow) -> Trace:
        if self.form == "long_term":
            moments = np.array([[one["mean"], _deviation(one)] for one in params["model"]])
            center, se = flow.runs.spread(moments).T
            return self._around(sample.mean, center, se, params, flow)
        center, se = self._predict(sample, params, flow)
        # Differencing leaves the first points with nothing to be predicted from.
        values = np.where(np.isnan(center), np.nan, sample.mean)
        if self.form == "one_step":
            trace = self._around(values, center, se, params, flow)
        else:
            trace = self._around(values - center, 0.0, se, params, flow)
        trace.detrended = True
        return trace

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        models = params["model"]
        mean, sigma, df = (
            np.array([one[key] for one in models], float) for key in ("mean", "sigma", "df")
        )
        table = {} if self.mean is None else {"mean": known(mean)}
        for name in dict.fromkeys(name for one in models for name in one["terms"]):
            value, se = np.array([one["terms"].get(name, [0, 0]) for one in models], float).T
            table[name] = plus_or_minus(value, se, df, alpha)
        if self.process is not None:
            return table | {"sigma": known(sigma)}
        return table | {"sigma": (sigma, *sigma_interval(Sigma(sigma, df, np.ones(1)), alpha))}

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        models = " or ".join(dict.fromkeys(one["name"] for one in results._params["model"]))
        limits = f"{self._limit_words(results)}, {self.form.replace('_', '-')}"
        return {"Model": models, "Sigma": "of the shocks", "Limits": limits}

    def _notes(self, results: ChartResults) -> list[str]:
        trace = results._trace
        z = checks.in_baseline(results, (trace.statistic - trace.center) / trace.se)
        notes = checks.skewness(
            results, z, f"transform the values with df.qc.boxcox({self.column!r})"
        )
        lags = min(10, int(np.count_nonzero(~np.isnan(z))) // 5)
        if self.form != "long_term" and lags > 4 and len(results._params["model"]) == 1:
            fitted = len(results._params["model"][0]["terms"].keys() - {"mean"})
            if ljung_box(z, lags, fitted)[1][-1] < 0.01:
                notes.append("The prediction errors are still correlated: try another order=.")
        return notes


def _deviation(model: dict[str, Any]) -> float:
    return float(np.sqrt(ARMA(model["ar"], model["ma"], model["sigma"]).variance))
