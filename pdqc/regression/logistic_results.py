"""The results of a logistic regression."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import linalg, special

from pdqc.core import plotting
from pdqc.core.blocks import divide
from pdqc.core.description import Description
from pdqc.core.errors import ConvergenceWarning, DataError, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.options import check_choice, check_probability
from pdqc.core.text import count, format_number, join, pvalue_phrase, quote
from pdqc.core.types import Array
from pdqc.regression import diagnostics, plots
from pdqc.regression.aliasing import Aliasing
from pdqc.regression.binomial import Binomial, Estimate, to_link, to_probability
from pdqc.regression.hypotheses import active_terms, term_sums
from pdqc.regression.inference import CoefficientResults, Combinations, t_critical
from pdqc.regression.inversion import Inversion, Line, is_straight_line
from pdqc.regression.results import format_share, predict_estimable, significant_terms
from pdqc.regression.sample import NewData, Sample, new_table
from pdqc.regression.terms import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATORS = {
    "ml": "maximum likelihood",
    "wls": "weighted least squares",
    "firth": "Firth's penalised likelihood",
}


class LogisticResults(CoefficientResults):
    """The results of `Logistic`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients and their Wald tests; NaN for any that is aliased or not finite.
    nobs, df_model, df_resid : int
        The rows used, and the degrees of freedom of the model and the residuals.
    deviance, null_deviance : float
        Twice the log-likelihood lost against a perfect fit, by the model and by a constant.
    converged : bool
        Whether finite estimates were found.
    separated : bool
        Whether the terms predict some rows perfectly, so that the likelihood has no maximum.
    aliases, empty_cells : dict
        As for a linear regression.
    """

    def __init__(self, model: Any, sample: Sample, counts: Binomial, method: str) -> None:
        design = sample.design
        self._sample, self._counts, self._method = sample, counts, method
        # Fitting on orthonormal columns makes the search blind to offsets and units.
        self._columns = LeastSquares(design.x, counts.events)
        self._basis = design.x @ self._columns.cov_root
        self._terms = Terms(design)
        self._aliasing = Aliasing(self._terms, self._columns)
        self._aliasing.warn()
        estimate = self._estimate()
        self._eta = self._basis @ estimate.coef
        self._coef = self._columns.cov_root @ estimate.coef
        self._root = self._columns.cov_root @ estimate.cov_root
        self._informative = self._informative_rows() if method == "ml" else None
        self.separated = self._informative is not None
        self.converged = estimate.converged and not self.separated
        known = self._columns.kept & self._is_finite(np.eye(len(design.names)))
        super().__init__(model, design.names, self._coef, self._root @ self._root.T, known, np.inf)
        self.aliases, self.empty_cells = self._aliasing.aliases, self._aliasing.empty_cells
        self.nobs, self.df_resid = self._columns.nobs, self._columns.df_resid
        constant = self._columns.has_constant
        self.df_model = self._columns.rank - constant
        self.deviance = estimate.deviance
        overall = to_link(counts.link, counts.events.sum() / counts.trials.sum()) if constant else 0
        self.null_deviance = float(counts.deviances(np.full(self.nobs, overall, float)).sum())
        if not self.converged:
            warn(self._failure(), ConvergenceWarning)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probability of each row used."""
        return self.to_frame()["fitted"]

    @property
    def resid(self) -> pd.Series:
        """The observed proportions minus the fitted probabilities."""
        return self.to_frame()["resid"]

    @property
    def llf(self) -> float:
        """The log-likelihood, with the binomial coefficients."""
        return self._counts.log_likelihood(self._eta)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return -2 * self.llf + 2 * self._columns.rank

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting rows."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._columns.rank

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        return float(np.sum(self._counts.pearson_residuals(self._eta) ** 2))

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic of the whole model."""
        return max(self.null_deviance - self._likeliest.deviance, 0.0)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`."""
        return float(special.chdtrc(self.df_model or np.nan, self.llr))

    @property
    def pct_deviance(self) -> float:
        """The percentage of the null deviance that the model explains."""
        return 100 * float(divide(self.null_deviance - self.deviance, self.null_deviance))

    @property
    def pct_deviance_adj(self) -> float:
        """That percentage, after taking off 2 for each coefficient."""
        return self.pct_deviance - 200 * float(divide(self._columns.rank, self.null_deviance))

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the factor by which a unit of each column multiplies the odds, with limits."""
        if self._counts.link != "logit":
            raise ValueError("Odds ratios need link='logit'.")
        limits = self.conf_int(alpha)
        logs = pd.DataFrame({"odds_ratio": self.params, "lower": limits[0], "upper": limits[1]})
        with np.errstate(over="ignore"):
            return np.exp(logs.iloc[int("Intercept" in self._sample.design.terms) :])

    def anova(self, type: int = 3) -> pd.DataFrame:
        """Test each term by the likelihood ratio, whichever way the coefficients were estimated.

        Parameters
        ----------
        type : {1, 2, 3}
            What each term is adjusted for, as in a linear regression.

        Returns
        -------
        DataFrame
            A row for each term, with the columns ``df, chi2, pvalue``.
        """
        design = self._sample.design
        # With the basis as responses, a term's effects are the directions of its hypothesis.
        hypotheses = term_sums(design, LeastSquares(design.x, self._basis), type)
        terms = [term for term in design.terms if design.factors[term]]
        df = np.array([hypotheses[term].df for term in terms], dtype=int)
        chi2 = np.array([self._likelihood_ratio(t, type, hypotheses[t].effects) for t in terms])
        return pd.DataFrame({"df": df, "chi2": chi2, "pvalue": special.chdtrc(df, chi2)}, terms)

    def predict(
        self,
        new: NewData | None = None,
        *,
        interval: Literal["mean"] | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """Predict the probability of an event.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The inputs; by default, the rows of the fit.
        interval : {"mean"}, optional
            Add confidence limits, which are found on the link's scale and so lie within 0 and 1.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Series or DataFrame
            The probabilities; with `interval`, the columns ``predicted, lower, upper``.
        """
        check_choice("interval", interval, (None, "mean"))
        table = None if new is None else new_table(new)
        index = self._sample.labels if table is None else table.index
        rows = self._sample.design.x if table is None else self._sample.design.transform(table)
        eta = predict_estimable(self._columns, rows, self._coef, index)
        if interval is None:
            return pd.Series(to_probability(self._counts.link, eta), index, name="predicted")
        se = np.where(self._is_finite(rows), np.linalg.norm(rows @ self._root, axis=1), np.nan)
        lower, upper = self._inference.limits(Combinations(rows, eta, se), alpha)
        probabilities = to_probability(self._counts.link, np.column_stack([eta, lower, upper]))
        return pd.DataFrame(probabilities, index, ["predicted", "lower", "upper"])

    def inverse(
        self, probability: float = 0.5, *, method: Inversion = "fieller", alpha: float = 0.05
    ) -> pd.Series:
        """Estimate the value of the one input at which an event has this probability.

        Parameters
        ----------
        probability : float
            0.5 gives the median effective dose.
        method : {"fieller", "wald"}
            The kind of interval.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Series
            The ``estimate``, its ``se`` and the ``lower`` and ``upper`` limits.
        """
        if not is_straight_line(self._sample.design):
            raise ValueError("inverse() needs a model of one numeric column, as in 'y ~ dose'.")
        if self.params.isna().any():
            raise DataError("The line has no finite estimate, so it cannot be read backwards.")
        eta = to_link(self._counts.link, np.array([check_probability("probability", probability)]))
        line = Line.from_fit(self._coef, self._root)
        found = line.invert(eta, 0.0, 1.0, t_critical(np.inf, alpha), method)
        return pd.Series({name: column[0] for name, column in found.items()})

    def to_frame(self) -> pd.DataFrame:
        """Return each row's counts, its observed and fitted proportion, and three residuals."""
        counts = self._counts
        observed, fitted = counts.events / counts.trials, to_probability(counts.link, self._eta)
        columns = {
            "events": counts.events,
            "trials": counts.trials,
            "observed": observed,
            "fitted": fitted,
            "resid": observed - fitted,
            "resid_pearson": counts.pearson_residuals(self._eta),
            "resid_deviance": np.copysign(np.sqrt(counts.deviances(self._eta)), observed - fitted),
        }
        return pd.DataFrame(columns, index=self._sample.labels, copy=True)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the fitted curve for one numeric input, or else observed against fitted values."""
        ax, inputs = plotting.axes(ax, width=7, height=4.5), self._sample.design.variables
        if plots.sole_input(inputs) is None:
            plots.draw_agreement(ax, self.to_frame())
        else:
            grid = plots.sweep(inputs)
            plots.draw_points(ax, inputs.iloc[:, 0], self.to_frame()["observed"])
            plots.draw_curve(ax, grid, self.predict(grid, interval="mean"))
        plotting.label(ax, title=plots.shorten(self._sample.design.formula), y="Share of events")
        return ax

    @cached_property
    def _likeliest(self) -> Estimate:
        return self._counts.maximum_likelihood(self._basis)

    def _estimate(self) -> Estimate:
        if self._method == "wls":
            return self._counts.weighted_least_squares(self._basis)
        if self._method == "firth":
            return self._counts.maximum_likelihood(self._basis, firth=True)
        return self._likeliest

    def _informative_rows(self) -> LeastSquares | None:
        """Return the columns of the rows still in doubt, if they leave a coefficient unbounded."""
        doubtful = ~self._counts.certain(self._eta)
        if doubtful.all():
            return None
        x = self._sample.design.x[:, self._columns.kept]
        x = x[doubtful] if doubtful.any() else np.zeros_like(x[:1])
        remaining = LeastSquares(x, np.zeros(len(x)))
        return None if remaining.kept.all() else remaining

    def _is_finite(self, rows: Array) -> Array:
        """Tell which combinations of the coefficients separation leaves with an estimate."""
        if self._informative is None:
            return np.ones(len(rows), dtype=bool)
        return self._informative.estimable(rows[:, self._columns.kept])

    def _likelihood_ratio(self, term: str, type: int, hypothesis: Array) -> float:
        if not len(hypothesis):
            return np.nan
        larger = self._model_with(term, type)
        rest = np.linalg.qr((hypothesis @ larger).T, mode="complete")[0][:, len(hypothesis) :]
        fit = self._counts.maximum_likelihood
        whole = larger.shape[1] == self._columns.rank
        with_term = self._likeliest if whole else fit(self._basis @ larger)
        return max(fit(self._basis @ (larger @ rest)).deviance - with_term.deviance, 0.0)

    def _model_with(self, term: str, type: int) -> Array:
        """Return orthonormal directions in the basis that span the model a term is dropped from."""
        every, terms = np.eye(self._columns.rank), self._terms
        if type == 3:
            return every
        if type == 1:
            return every[:, : self._columns.kept[: terms.design.terms[term].stop].sum()]
        kept = [t for t in active_terms(terms, self._columns) if not terms.contains(t, term)]
        columns = LeastSquares(np.hstack([terms.indicators(t) for t in kept]), self._basis)
        return linalg.orth(columns.effects.T)

    def _failure(self) -> str:
        if not self.separated:
            return "The estimates did not converge, and cannot be trusted. Simplify the model."
        certain = self._sample.labels[self._counts.certain(self._eta)]
        unbounded = self.params.index[self.params.isna() & self._columns.kept]
        return (
            f"The outcomes show separation: the model predicts {count(len(certain), 'row')} "
            f"perfectly, from row {quote(certain[0])}, so there is no finite estimate of "
            f"{join(unbounded)}. The likelihood-ratio tests still apply, and method='firth' gives "
            "finite estimates."
        )

    def _describe(self) -> Description:
        counts, tests = self._counts, self.anova()
        facts = {
            "Estimator": f"{ESTIMATORS[self._method]}, {counts.link} link",
            "Rows used": self.nobs,
            "Rows left out": self._sample.omitted,
            "Events": int(counts.events.sum()),
            "Trials": int(counts.trials.sum()),
            "Deviance": round(self.deviance, 10),
            "Residual df": self.df_resid,
            "Deviance explained (%)": self.pct_deviance,
            "Adjusted (%)": self.pct_deviance_adj,
        }
        tables = {"Coefficients, with 95% intervals": self._coefficient_table()}
        if counts.link == "logit":
            tables["Odds ratios, with 95% intervals"] = self.odds_ratios().dropna()
        tables["Likelihood-ratio tests (type 3)"] = tests
        title = f"Logistic regression: {self._sample.design.formula}"
        return Description(title, facts, tables, self._conclusion(tests), self._notes())

    def _conclusion(self, tests: pd.DataFrame) -> str:
        if not self.converged:
            return self._failure()
        if not self.df_model or not self.null_deviance:
            return "The model gives every row the same probability."
        return (
            f"The model explains {format_share(self.pct_deviance / 100)} of the deviance "
            f"({pvalue_phrase(self.llr_pvalue)}). {significant_terms(tests['pvalue'])}"
        )

    def _notes(self) -> list[str]:
        notes = self._aliasing.notes()
        if not self.converged or not self.df_resid:
            return notes
        grouped = np.median(self._counts.trials) >= 5
        pvalue = special.chdtrc(self.df_resid, self.pearson_chi2)
        if grouped and pvalue < diagnostics.CHECK_LEVEL:
            excess = format_number(self.pearson_chi2 / self.df_resid, digits=2)
            notes.append(
                f"The counts vary {excess} times as much as the binomial allows "
                f"({pvalue_phrase(pvalue)}), so the intervals are too narrow. Add the missing "
                "terms, or try another link=."
            )
        resid = self._counts.pearson_residuals(self._eta)
        pvalue = diagnostics.serial_correlation(resid, self._sample.design.rows, self._columns)[1]
        if grouped and pvalue < diagnostics.SERIAL_LEVEL:
            notes.append(
                f"The residuals are serially correlated ({pvalue_phrase(pvalue)}), so the "
                "intervals cannot be trusted. Add a term for time or for the batch."
            )
        return notes
