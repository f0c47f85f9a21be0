"""Seasonal ARIMA models, on the likelihood that the intervention model uses."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ConvergenceWarning, DataError, warn
from pdqc.core.options import check_choice, check_integer, check_probability
from pdqc.core.serial import ljung_box
from pdqc.core.table import Table
from pdqc.core.text import join, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.process import ARMA, ArimaFit, Posterior, check_orders, fit_arima
from pdqc.process.whitening import spread
from pdqc.timeseries.forecasts import Forecaster, Path
from pdqc.timeseries.readings import Readings, SeriesModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATORS = {
    "ml": "exact maximum likelihood",
    "reml": "restricted maximum likelihood",
    "cls": "conditional least squares",
    "uls": "unconditional least squares",
}


class Arima(SeriesModel):
    """Model how a series depends on its own past, and forecast it.

    After d plain and D seasonal differences, the series follows
    ``ar(B) AR(B ** s) (y - mean) = ma(B) MA(B ** s) a`` (Box and Jenkins 1976), with statsmodels'
    signs and names. The likelihood is exact, gaps included.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    order : tuple of int or "auto"
        ``(p, d, q)``; or "auto", for the p and q with the lowest AICc among ``p + q <= 3``.
    seasonal_order : tuple of int, optional
        ``(P, D, Q, s)``.
    differences : int
        The d of an automatic order.
    drift : bool
        Add a steady change per period. A series that is not differenced always has a mean, named
        ``Intercept``; with `drift`, that is its level at the first row.
    time : hashable, optional
        The column that orders the rows; without it, the index.
    by : hashable or list, optional
        Fit each group.
    missing : {"drop", "raise"}
        What to do about missing values. A dropped value keeps its place in time.

    Examples
    --------
    >>> res = pdqc.datasets.nile().qc.arima("flow", order=(1, 0, 1))
    >>> res.process
    ARMA(ar=[0.861...], ma=[-0.517...], sigma=141.0...)
    >>> res.forecast(2).round().to_dict()
    {1971: 800.0, 1972: 817.0}
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        order: tuple[int, int, int] | Literal["auto"] = "auto",
        seasonal_order: tuple[int, int, int, int] | None = None,
        differences: int = 0,
        drift: bool = False,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.differences = check_integer("differences", differences, minimum=0)
        automatic = isinstance(order, str) and order == "auto"
        if differences and not automatic:
            raise ValueError("differences is for order='auto'. Put d in order=(p, d, q) instead.")
        plain, seasonal = check_orders((0, differences, 0) if automatic else order, seasonal_order)
        self.order, self.seasonal_order = "auto" if automatic else plain, seasonal_order
        self.drift = check_choice("drift", drift, (False, True))
        differenced = plain[1] + seasonal[1]
        if drift and differenced > 1:
            raise ValueError("drift=True means nothing after two differences, which remove it.")
        self._terms = ["Intercept"] * (not differenced) + ["drift"] * bool(drift)

    def fit(self, method: Literal["ml", "reml", "cls", "uls"] = "ml") -> ArimaResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"ml", "reml", "cls", "uls"}
            Exact or restricted likelihood, or conditional or unconditional least squares.

        Returns
        -------
        ArimaResults
        """
        check_choice("method", method, _ESTIMATORS)
        return self._fit_each(lambda table: self._fit(table, method))

    def _regressors(self, periods: Array) -> Array:
        columns = {"Intercept": np.ones(len(periods)), "drift": periods}
        return np.array([columns[name] for name in self._terms]).reshape(-1, len(periods)).T

    def _fit(self, table: Table, method: str) -> ArimaResults:
        readings = self._read(table)
        readings.require(3, "an ARIMA model")
        periods = readings.periods - readings.periods[0]
        try:
            fit = fit_arima(
                readings.values,
                self._regressors(periods),
                self.order,
                self.seasonal_order,
                method=method,
                periods=periods,
                names=self._terms,
                differences=self.differences,
            )
        except DataError as error:
            raise DataError(f"Column {quote(self.column)}: {error}") from None
        return ArimaResults(self, readings, periods, fit)


class ArimaResults(Forecaster):
    """A fitted ARIMA model.

    Attributes
    ----------
    params : Series
        Any ``Intercept`` and ``drift``, the coefficients (``ar.L1``, ``ma.S.L12``, ...), and the
        variance of the shocks, ``sigma2``.
    order, seasonal_order : tuple of int
        The orders fitted.
    llf, aic, aicc, bic : float
        The exact log-likelihood and its criteria.
    nobs, df_resid : int
        The values, less those that differencing uses up; and that less the mean and drift.
    """

    def __init__(self, model: Arima, readings: Readings, periods: Array, fit: ArimaFit) -> None:
        self.model, self._readings, self._periods, self._fit = model, readings, periods, fit
        self.params = pd.Series(fit.params, fit.names, copy=True)
        self.order, self.seasonal_order = fit.order, fit.seasonal_order
        self.llf, self.aic, self.aicc, self.bic = fit.llf, fit.aic, fit.aicc, fit.bic
        self.nobs, self.df_resid, self._df = fit.nobs, fit.df_resid, np.inf
        self._fitted, self._variances = fit.one_step()
        self._title = f"{fit.noise} model of {readings.name}"
        for doubt in self._doubts():
            warn(doubt, ConvergenceWarning)

    def _doubts(self) -> list[str]:
        name, doubts = self._readings.name, []
        if self._fit.boundary:
            doubts.append(
                f"In the model of {name}, {join(self._fit.boundary)} lies on the edge of what is "
                "allowed and has no standard error. For an autoregressive term, difference once "
                "more; for a moving-average term, once less, or lower the order."
            )
        if not self._fit.converged:
            doubts.append(f"The search for the model of {name} did not settle. Lower the order.")
        return doubts

    @property
    def process(self) -> ARMA:
        """The fitted stationary process about the mean, for ``process=`` on the charts."""
        if self._fit.process is None:
            raise DataError(
                f"The {self._title} is not stationary, so it has no process. Fit one without "
                "differences, or chart the series with arima_chart."
            )
        return self._fit.process

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`, from the observed information."""
        return pd.DataFrame(self._fit.cov, self._fit.names, self._fit.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(self._fit.bse, self._fit.names)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates divided by their standard errors."""
        return self.params / self.bse

    @cached_property
    def _marginals(self) -> Any:
        """The distributions of the mean and the drift, with the coefficients integrated out."""
        return Posterior(self._fit).marginals()

    @property
    def _t_errors(self) -> pd.Series:
        """The standard errors, with the shocks' variance on `df_resid` degrees of freedom."""
        return self.bse * np.sqrt(self._fit.ssr / self.df_resid / self._fit.sigma2)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, on the same basis as `conf_int`; none for ``sigma2``."""
        pvalues = 2 * special.stdtr(self.df_resid, -(self.params / self._t_errors).abs())
        if self.model._terms:
            pvalues[self.model._terms] = self._marginals.pvalues()
        pvalues["sigma2"] = np.nan
        return pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the intervals of `params`, as columns 0 and 1.

        They are t intervals, except that the mean's and the drift's allow for the uncertain
        coefficients, and that of ``sigma2`` is from chi-square.
        """
        alpha = check_probability("alpha", alpha)
        half = -special.stdtrit(self.df_resid, alpha / 2) * self._t_errors
        bounds = pd.DataFrame({0: self.params - half, 1: self.params + half})
        if self.model._terms:
            bounds.loc[self.model._terms] = self._marginals.interval(alpha)
        df = max(self.nobs - len(self.params) + 1, 1)
        bounds.loc["sigma2"] = self._fit.ssr / special.chdtri(df, [alpha / 2, 1 - alpha / 2])
        return bounds

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ``value``, one-step forecast ``fitted``, its ``se`` and ``resid``."""
        resid = self._readings.values - self._fitted
        return self._readings.frame(fitted=self._fitted, se=np.sqrt(self._variances), resid=resid)

    def _path(self, steps: Array) -> Path:
        future = self.model._regressors(self._periods[-1] + np.arange(1, int(steps.max()) + 1))
        mean, variance = self._fit.forecast(len(future), future)
        if self.model.drift:
            variance = variance + self._drift_variance(future)
        chosen = steps.astype(int) - 1
        return Path(mean[chosen], variance[chosen], variance[chosen], np.inf)

    def _drift_variance(self, future: Array) -> Array:
        """Return what the error in the drift adds, which soon outgrows all the rest."""
        seen, terms = self._periods[self._readings.present], future.shape[1]
        past = spread(self.model._regressors(seen), seen, self._periods[-1] + 1 + len(future))
        effects = future - self._fit.predict_noise(past).mean[-len(future) :]
        return np.einsum("ij,jk,ik->i", effects, self._fit.cov[:terms, :terms], effects)

    def _draw_fit(self, ax: Axes, x: Array) -> None:
        style = plotting.FIT | {"linewidth": 1.2, "label": "One-step forecast"}
        self._readings.draw_line(ax, x, self._fitted, **style)

    def _residual_check(self) -> tuple[int, float]:
        """Return the lags and p-value of the Ljung-Box test of the standardised residuals."""
        fitted = len(self.params) - len(self.model._terms) - 1
        usual = max(10, 2 * self.seasonal_order[3], fitted + 3)
        lags = min(usual, self.nobs // 2)
        shocks = spread(self.resid.to_numpy() / np.sqrt(self._variances), self._periods)
        return lags, float(ljung_box(shocks, lags, fitted)[1][-1]) if lags > fitted else np.nan

    def _describe(self) -> Description:
        facts = self._readings.facts() | {"Log-likelihood": self.llf, "AIC": self.aic}
        facts["Order"] = "lowest AICc" if self._fit.candidates else "given"
        facts["Estimator"] = _ESTIMATORS[self._fit.method]
        lower, upper = self.conf_int().to_numpy().T
        table = pd.DataFrame({"estimate": self.params, "se": self.bse, "pvalue": self.pvalues})
        lags, pvalue = self._residual_check()
        notes, verdict = self._doubts(), ""
        if pvalue <= 0.05:
            notes.append(
                f"The model's errors still depend on each other (Ljung-Box to lag {lags}, "
                f"{pvalue_phrase(pvalue)}), so its intervals cannot be trusted. Look at "
                "resid.qc.correlogram(), and raise order= or seasonal_order= to match."
            )
        elif pvalue > 0.05:
            verdict = (
                f"The model leaves no clear pattern in {self._readings.name} unexplained "
                f"(Ljung-Box {pvalue_phrase(pvalue)}). "
            )
        tables = {"": table.assign(lower=lower, upper=upper)}
        return Description(self._title, facts, tables, verdict + self._next_value(), notes)
