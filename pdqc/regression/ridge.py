"""Ridge regression, on the correlation scale."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_number
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, format_number, join
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.regression.results import format_share
from pdqc.regression.sample import NewData, Sample, new_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Shown = Literal["standardized", "params", "vif"]
_TRACED = np.logspace(-4, 1, 51)
_SEARCHED = np.logspace(-8, 4, 1201)
_STYLES = ("-", "--", "-.", ":")


class Ridge(FormulaModel):
    """Regression whose coefficients are shrunk, to steady them against collinearity.

    With R the predictors' correlations and r their correlations with the response, the
    standardized coefficients are ``inv(R + penalty I) r``. See Hoerl and Kennard (1970), "Ridge
    regression: biased estimation for nonorthogonal problems".

    Parameters
    ----------
    data : DataFrame
        The data.
    formula : str
        A patsy formula with an intercept, which is not shrunk.
    penalty : float or "gcv"
        What is added to the diagonal of the correlations; 0 is least squares. "gcv" chooses it by
        generalised cross-validation (Golub, Heath and Wahba, 1979).
    weights : hashable, optional
        A column of weights, inversely proportional to the rows' variances.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Fit each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pdqc.datasets.stack_loss()
    >>> res = df.qc.ridge("stack_loss ~ air_flow + water_temp", penalty=0.1)
    >>> print(res.standardized.round(3).to_dict())
    {'air_flow': 0.546, 'water_temp': 0.408}
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        penalty: float | Literal["gcv"] = "gcv",
        weights: Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.weights, self.time = formula, weights, time
        chosen = isinstance(penalty, str)
        self.penalty = check_choice("penalty", penalty, ["gcv"]) if chosen else _check(penalty)

    def fit(self) -> RidgeResults:
        """Fit the model and return its results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> RidgeResults:
        sample = Sample(self.formula, table, weights=self.weights, time=self.time)
        design = sample.design
        y = design.response()
        if "Intercept" not in design.terms or len(design.terms) < 2:
            raise ValueError(f"Ridge needs an intercept and another term, not {self.formula!r}.")
        require_rows(len(y), 3, sample.response_name, "a ridge regression", "row")
        require_variation(y, sample.response_name, "a regression")
        for factor, levels in design.levels.items():
            require_rows(len(levels), 2, factor, "a regression", "level")
        for name, column in zip(design.names[1:], design.x.T[1:], strict=True):
            require_variation(column, name, "standardizing")
        if len(y) <= len(design.names):
            warn(
                f"There are only {count(len(y), 'row')} for {len(design.names)} coefficients, so "
                "the penalty decides much of the answer. Supply more data if you can.",
                DataWarning,
            )
        return RidgeResults(self, sample)


class RidgeResults(Results):
    """The results of `Ridge`. Shrinking biases the coefficients, so they have no tests.

    Attributes
    ----------
    penalty : float
        The penalty used.
    params : Series
        The coefficients in their natural units, with the intercept.
    standardized : Series
        The coefficients with the response and every column scaled to unit variance.
    vif : Series
        Their variances, relative to those of uncorrelated columns without a penalty.
    nobs : int
        The rows used.
    df_model, df_resid : float
        The effective degrees of freedom of the slopes, and of the residuals.
    ssr, rsquared : float
        The residual sum of squares, and the share of the variation that is explained.
    """

    def __init__(self, model: Ridge, sample: Sample) -> None:
        self.model, self._sample = model, sample
        design = sample.design
        self._path = path = _Path(LeastSquares(design.x, design.response(), sample.weights))
        self.nobs = len(sample.rows)
        self.penalty = path.best_penalty() if model.penalty == "gcv" else float(model.penalty)
        self.params, self.standardized, self.vif = (
            self.trace([self.penalty], of=name).iloc[0].rename(None)
            for name in ("params", "standardized", "vif")
        )
        self.df_model = float(path.df(np.array([self.penalty]))[0])
        self.df_resid = self.nobs - 1 - self.df_model
        self.rsquared = 1 - float(path.unexplained(np.array([self.penalty]))[0])
        self.ssr = (1 - self.rsquared) * path.fit.centered_tss

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row used."""
        return self.predict().rename("fitted")

    @property
    def resid(self) -> pd.Series:
        """The observed minus the fitted values."""
        return (self._sample.design.response() - self.predict()).rename("resid")

    def predict(self, new: NewData | None = None) -> pd.Series:
        """Predict the response for new inputs, or for the rows of the fit."""
        design, table = self._sample.design, None if new is None else new_table(new)
        rows = design.x if table is None else design.transform(table)
        index = self._sample.labels if table is None else table.index
        return pd.Series(rows @ self.params.to_numpy(), index=index, name="predicted")

    def trace(self, penalties: ArrayLike | None = None, of: Shown = "standardized") -> pd.DataFrame:
        """Return the ridge trace: a row for each penalty, and a column for each coefficient.

        Parameters
        ----------
        penalties : list of float, optional
            By default, from 0.0001 to 10 and the penalty used.
        of : {"standardized", "params", "vif"}
            What to trace.
        """
        check_choice("of", of, ("standardized", "params", "vif"))
        if penalties is None:
            penalties = np.union1d(_TRACED, [self.penalty])
        values = np.array([_check(penalty) for penalty in np.atleast_1d(penalties)])
        names, kept = self._sample.design.names, self._path.fit.kept
        if not kept.all() and not values.all():
            raise DataError(
                f"Without a penalty, {join(np.array(names)[~kept].tolist())} cannot be told from "
                "the other columns. Use a penalty above zero."
            )
        found = getattr(self._path, of)(values)
        index = pd.Index(values, name="penalty")
        return pd.DataFrame(found, index=index, columns=names if of == "params" else names[1:])

    def to_frame(self) -> pd.DataFrame:
        """Return each coefficient's ``estimate``, ``standardized`` value and ``vif``."""
        columns = {"estimate": self.params, "standardized": self.standardized, "vif": self.vif}
        return pd.DataFrame(columns, index=self.params.index)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the traces of the standardized coefficients and of their VIFs."""
        panels = plotting.panels(ax, 1, 2, width=10, height=4)
        titles: dict[Shown, str] = {"standardized": "Standardized coefficient", "vif": "VIF"}
        for panel, (name, title) in zip(panels, titles.items(), strict=False):
            trace = self.trace(of=name).drop(index=0.0, errors="ignore")
            for place, column in enumerate(trace):
                turn, colour = divmod(place, len(plotting.PALETTE))
                style = {"color": plotting.PALETTE[colour], "linestyle": _STYLES[turn % 4]}
                panel.plot(trace[column], label=plotting.plain(column), **style)
            if self.penalty:
                panel.axvline(self.penalty, **plotting.GUIDE)
            panel.set(xscale="log", yscale="log" if name == "vif" else "linear")
            panel.minorticks_off()
            for axis in (panel.xaxis, panel.yaxis) if name == "vif" else (panel.xaxis,):
                axis.set_major_formatter("{x:g}")
            plotting.label(panel, x=f"Penalty ({self.penalty:.3g} is used)", y=title)
        panels[0].axhline(0, color=plotting.GREY, linewidth=0.6)
        plotting.label(panels[0], title="Ridge trace")
        if len(self.vif) <= len(plotting.PALETTE) * len(_STYLES):
            plotting.legend(panels[0], ncols=1 + len(self.vif) // 9)
        return panels

    def _describe(self) -> Description:
        chosen = ", with the penalty by generalised cross-validation" * (
            self.model.penalty == "gcv"
        )
        facts = {
            "Estimator": f"ridge, on the correlation scale{chosen}",
            "Rows used": self.nobs,
            "Rows left out": self._sample.omitted,
            "Penalty": self.penalty,
            "Effective slopes": self.df_model,
            "R-squared": self.rsquared,
            "R-squared without penalty": 1 - self._path.floor,
        }
        conclusion = (
            f"With a penalty of {format_number(self.penalty, digits=3)}, the model explains "
            f"{format_share(self.rsquared)} of the variation in {self._sample.response_name}, and "
            f"its largest VIF is {format_number(self.vif.max(), digits=3)}."
        )
        notes = []
        if self.vif.max() > 10:
            notes.append("The coefficients are still unsteady. See plot(), and raise penalty=.")
        title = f"Ridge regression: {self._sample.design.formula}"
        return Description(title, facts, {"Coefficients": self.to_frame()}, conclusion, notes)


class _Path:
    """The ridge fits for any penalties, from one singular value decomposition."""

    def __init__(self, fit: LeastSquares) -> None:
        self.fit = fit
        top, deviations = fit.compressed[0], fit.compressed[1:, 1:]
        self._means, self._spreads = top[1:] / top[0], np.linalg.norm(deviations, axis=0)
        scaled = deviations / self._spreads
        left, lengths, right = np.linalg.svd(scaled[:, :-1], full_matrices=False)
        rank = fit.rank - 1
        self._lengths, self._directions = lengths[:rank], right[:rank]
        self._effects = left[:, :rank].T @ scaled[:, -1]
        self.floor = fit.ssr / fit.centered_tss

    def standardized(self, penalties: Array) -> Array:
        return (self._gains(penalties) * self._effects) @ self._directions

    def params(self, penalties: Array) -> Array:
        slopes = self.standardized(penalties) * self._spreads[-1] / self._spreads[:-1]
        return np.column_stack([self._means[-1] - slopes @ self._means[:-1], slopes])

    def vif(self, penalties: Array) -> Array:
        return self._gains(penalties) ** 2 @ self._directions**2

    def df(self, penalties: Array) -> Array:
        return self._gains(penalties) @ self._lengths

    def unexplained(self, penalties: Array) -> Array:
        return self.floor + (1 - self._gains(penalties) * self._lengths) ** 2 @ self._effects**2

    def best_penalty(self) -> float:
        # A fit that leaves under one degree of freedom would judge itself on nothing.
        spare = self.fit.nobs - 1 - self.df(_SEARCHED)
        scores = np.where(spare >= 1, self.unexplained(_SEARCHED), np.inf) / spare.clip(1) ** 2
        return float(_SEARCHED[scores.argmin()])

    def _gains(self, penalties: Array) -> Array:
        return self._lengths / (self._lengths**2 + penalties[:, None])


def _check(penalty: Any) -> float:
    if check_number("penalty", penalty) < 0:
        raise ValueError(f"penalty must be zero or more, not {penalty!r}.")
    return float(penalty)
