"""Box and Cox's power transformation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ConvergenceWarning, DataWarning, warn
from pdqc.core.numbers import refuse, to_numbers
from pdqc.core.options import check_choice, check_number, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import format_number, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.regression import STRONGEST_POWER, PowerProfile
from pdqc.timeseries.readings import Readings, SeriesModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAMILIAR = {
    0: "logarithm",
    0.5: "square root",
    2: "square",
    -1: "reciprocal",
    -0.5: "reciprocal square root",
    -2: "reciprocal square",
}


class Boxcox(SeriesModel):
    """Find the power that makes a skewed measurement most nearly normal, and apply it.

    With ``z = value + shift`` and g the geometric mean of z, the transformation is
    ``(z ** power - 1) / (power * g ** (power - 1))``, or ``g * log(z)`` for power 0 (Box and Cox
    1964). The best power gives it the least variance, and the interval comes from the profile
    likelihood.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    power : float, optional
        The power to apply, from -5 to 5; by default the best.
    shift : float
        Added first, to make every value positive.
    scale : bool
        Whether to scale by the geometric mean, which keeps the measurement's own units. Without
        it, the transformation is SciPy's ``(z ** power - 1) / power``.
    time : hashable, optional
        The column that orders and labels the rows; without it, the index.
    by : hashable or list, optional
        Transform each group with its own power.
    missing : {"drop", "raise"}
        What to do about missing values.

    Examples
    --------
    >>> simulated = pd.Series(np.random.default_rng(1).lognormal(size=200))
    >>> res = simulated.qc.boxcox()
    >>> res.conf_int().round(1).to_numpy().tolist()
    [[-0.1, 0.1]]
    >>> bool(np.allclose(res.inverse(res.transformed), simulated))
    True
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        power: float | None = None,
        shift: float = 0.0,
        scale: bool = True,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.power = None if power is None else check_number("power", power)
        if self.power is not None and abs(self.power) > STRONGEST_POWER:
            raise ValueError(f"power must be within ±{STRONGEST_POWER:g}, not {power!r}.")
        self.shift = check_number("shift", shift)
        self.scale = check_choice("scale", scale, (False, True))

    def fit(self) -> BoxcoxResults:
        """Estimate the power and transform the values.

        Returns
        -------
        BoxcoxResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> BoxcoxResults:
        return BoxcoxResults(self, self._read(table))


class BoxcoxResults(Results):
    """A fitted power transformation.

    Attributes
    ----------
    power : float
        The power applied: the one given, or else `best_power`.
    best_power : float
        The maximum-likelihood power.
    geometric_mean : float
        The geometric mean of the shifted values.
    llf : float
        The normal log-likelihood at `power`, with the transformation's Jacobian.
    nobs : int
        The number of values.
    """

    def __init__(self, model: Boxcox, readings: Readings) -> None:
        purpose = "a Box-Cox transformation"
        readings.require(3, purpose)
        needed = format_number(0 - np.nanmin(readings.values), digits=15)
        readings.require_positive(purpose, f"Pass a shift= above {needed}.", model.shift)
        self.model, self._readings, self.nobs = model, readings, readings.nobs
        self._profile = PowerProfile(readings.values[readings.present] + model.shift)
        self.geometric_mean, self.best_power = self._profile.geometric_mean, self._profile.best()
        self.power = self.best_power if model.power is None else model.power
        self.llf = self._profile(self.power)
        self._factor = self.geometric_mean ** (1 - self.power) if model.scale else 1.0
        self._transformed = self._forward(readings.values)
        self._notes: list[str] = []
        self._check_power()

    def _check_power(self) -> None:
        name = quote(self._readings.column)
        advice = "Pass a shift= that brings the lowest value nearer to zero, or a milder power=."
        before, after = map(_relative_spread, [self._readings.values, self._transformed])
        if after < min(1e-10, before / 100):
            self._notes.append(f"Power {self.power:.3g} rounds away the detail of {name}. {advice}")
            warn(self._notes[-1], DataWarning)
        elif self.model.power is None and abs(self.power) == STRONGEST_POWER:
            self._notes.append(f"The best power for {name} is {self.power:g} or beyond. {advice}")
            warn(self._notes[-1], ConvergenceWarning)

    def _forward(self, values: Array) -> Array:
        return self._factor * special.boxcox(values + self.model.shift, self.power)

    @property
    def params(self) -> pd.Series:
        """The power applied."""
        return pd.Series({"power": self.power})

    @property
    def transformed(self) -> pd.Series:
        """The transformed values."""
        return self._readings.series(self._transformed, self._readings.column)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the likelihood interval of `best_power`; an end beyond -5 or 5 is infinite."""
        from scipy import optimize

        drop = special.chdtri(1, check_probability("alpha", alpha)) / 2
        floor = self._profile(self.best_power) - drop
        ends = [
            edge * np.inf
            if self._profile(edge) >= floor
            else optimize.brentq(lambda power: self._profile(power) - floor, self.best_power, edge)
            for edge in (-STRONGEST_POWER, STRONGEST_POWER)
        ]
        return pd.DataFrame([ends], index=["power"])

    def transform(self, values: Any) -> Any:
        """Apply the same transformation to other values, such as specification limits.

        Parameters
        ----------
        values : number, list or Series
            On the original scale.

        Returns
        -------
        float or Series
        """
        series = _as_series(values)
        numbers = to_numbers(series)
        bad = numbers + self.model.shift <= 0
        refuse(series, bad, "which is too low to transform", "Fit again with a larger shift=.")
        return _like(values, series, self._forward(numbers))

    def inverse(self, values: Any) -> Any:
        """Take transformed values, such as forecasts or control limits, back to the original scale.

        Parameters
        ----------
        values : number, list or Series
            On the transformed scale. One that no measurement could give comes back as the end of
            the range that it lies beyond: minus `shift`, or infinity.

        Returns
        -------
        float or Series
        """
        series = _as_series(values)
        unscaled = to_numbers(series) / self._factor
        positive = special.inv_boxcox(unscaled, self.power)
        positive[self.power * unscaled <= -1] = 0 if self.power > 0 else np.inf
        return _like(values, series, positive - self.model.shift)

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ``value`` and its ``transformed`` value."""
        return self._readings.frame(transformed=self._transformed)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the likelihood of each power, and histograms before and after."""
        panels = plotting.panels(ax, 1, 3, width=10, height=3.4)
        lower, upper = np.clip(self.conf_int().iloc[0], -STRONGEST_POWER, STRONGEST_POWER)
        marks = [2 * lower - upper, 2 * upper - lower, self.power, 1]
        start, stop = np.clip([min(marks), max(marks)], -STRONGEST_POWER, STRONGEST_POWER)
        powers = np.linspace(start, stop, 61)
        panels[0].plot(powers, [self._profile(power) for power in powers], color=plotting.BLUE)
        panels[0].axvspan(lower, upper, **plotting.BAND, label="95% interval")
        panels[0].plot([self.power], [self.llf], **plotting.SIGNAL, label=f"Power {self.power:.2f}")
        plotting.label(panels[0], title=self._title(), x="Power", y="Log-likelihood")
        plotting.legend(panels[0], loc="lower left")
        shown = {"As measured": self._readings.values, "Transformed": self._transformed}
        for panel, (name, values) in zip(panels[1:], shown.items(), strict=False):
            known = values[self._readings.present]
            spread = _relative_spread(known) > 1e-13
            panel.hist(
                known if spread else known - known[0], "sturges", rwidth=0.95, color=plotting.BLUE
            )
            panel.locator_params(axis="x", nbins=4)
            plotting.label(panel, title=name, x=self._readings.column)
        return panels

    def _title(self) -> str:
        return f"Box-Cox power for {self._readings.name}"

    def _describe(self) -> Description:
        lower, upper = self.conf_int().iloc[0]
        name = self._readings.name
        familiar = [power for power in _FAMILIAR if lower <= power <= upper]
        if lower <= 1 <= upper:
            conclusion = f"No power makes {name} clearly more normal, so use it as it is."
        elif familiar:
            nearest = min(familiar, key=lambda power: abs(power - self.best_power))
            conclusion = (
                f"{name} is closer to normal when transformed. Its {_FAMILIAR[nearest]} "
                f"(power={nearest:g}) does about as well as the best power, so chart that."
            )
        else:
            conclusion = f"{name} is closest to normal at power {self.best_power:.2f}; chart that."
        facts = self._readings.facts() | {"Power applied": self.power, "Shift": self.model.shift}
        facts["Scaling"] = "geometric mean" if self.model.scale else "none"
        facts["Geometric mean"] = self.geometric_mean
        table = pd.DataFrame([{"best power": self.best_power, "lower": lower, "upper": upper}])
        tables = {"Maximum likelihood, with its 95% interval": table}
        notes = list(self._notes)
        if self._readings.lag_one(self._transformed[self._readings.present], fitted=1):
            notes.append(
                "The values follow their own earlier rows, so the interval is rougher than it "
                "looks. Chart the transformed values with arima_chart."
            )
        return Description(self._title(), facts, tables, conclusion, notes)


def _relative_spread(values: Array) -> float:
    return float((np.nanmax(values) - np.nanmin(values)) / np.nanmax(np.abs(values)))


def _as_series(values: Any) -> pd.Series:
    if np.ndim(values) > 1:
        raise ValueError("values must be a number, a list or a Series. Pass one column at a time.")
    return (
        values if isinstance(values, pd.Series) else pd.Series(np.atleast_1d(values), name="values")
    )


def _like(given: Any, series: pd.Series, result: Array) -> Any:
    return pd.Series(result, series.index, name=series.name) if np.ndim(given) else float(result[0])
