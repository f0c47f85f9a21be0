"""Generalised least squares: regression whose errors follow an ARMA process."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core.errors import ConvergenceWarning, DataError, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.options import check_probability
from pdqc.core.text import join, pvalue_phrase, quote
from pdqc.core.types import Array
from pdqc.process import ARMA, ArimaFit, Autocorrelation, Posterior, check_orders, fit_arima, whiten
from pdqc.process.mixture import Ellipsoids, Marginals, StudentMixture
from pdqc.regression import diagnostics
from pdqc.regression.hypotheses import TermSum, term_sums
from pdqc.regression.inference import Combinations, StudentInference
from pdqc.regression.results import RegressionResults


def check_order(order: Any) -> Any:
    """Return an order of ARMA errors that is None, "auto" or without differencing."""
    if order is None or (isinstance(order, str) and order == "auto"):
        return order
    check_orders(order, None)
    if order[1]:
        raise ValueError(
            f"order must be (p, 0, q), not {order!r}: a regression's errors must be stationary. "
            "Difference the response and the inputs first, with DataFrame.diff()."
        )
    return tuple(order)


class IntegratedInference(StudentInference):
    """Intervals and tests that average over the uncertain ARMA coefficients."""

    def __init__(self, noise: ArimaFit, kept: Array) -> None:
        super().__init__(noise.df_resid)
        self._noise, self._kept = noise, kept

    def limits(self, of: Combinations, alpha: float) -> tuple[Array, Array]:
        """Return the lower and upper limits of equal-tailed intervals."""
        check_probability("alpha", alpha)
        limits, varying = np.tile(of.estimate, (2, 1)), of.se > 0
        if varying.any():
            limits[:, varying] = self._marginals(of.rows[varying]).interval(alpha).T
        return limits[0], limits[1]

    def statistics(self, of: Combinations) -> Array:
        """Return the t statistics that have the same tail probabilities."""
        statistics, varying = np.full(len(of.rows), np.nan), of.se > 0
        marginals = self._marginals(of.rows[varying])
        sizes = -special.stdtrit(self.df, np.maximum(marginals.pvalues(), 1e-100) / 2)
        statistics[varying] = np.copysign(sizes, marginals.weights @ marginals.centers)
        return statistics

    def joint_pvalue(self, rows: Array) -> float:
        """Test that all these independent combinations of the coefficients are zero."""
        if len(rows) < 2:
            return float(self._marginals(rows).pvalues()[0]) if len(rows) else np.nan
        whole, rows = self._posterior, rows[:, self._kept]
        part = StudentMixture(whole.weights, whole.centers @ rows.T, rows @ whole.roots, whole.df)
        regions = Ellipsoids(part, np.arange(len(rows)))
        return regions.outside(regions.distance(np.zeros(len(rows))))

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._noise)

    def _marginals(self, rows: Array) -> Marginals:
        return self._posterior.marginals(rows[:, self._kept])


class GlsResults(RegressionResults):
    """The results of `Regression` with ``process=`` or ``order=``.

    Sums of squares, R-squared, influence and the Durbin-Watson statistic are those of the whitened
    data; `resid` is on the response's own scale, and `sigma` is the errors' whole spread.

    Attributes
    ----------
    process : ARMA or Autocorrelation
        The errors' process, as given or as estimated.
    """

    def __init__(self, model: Any, ordinary: RegressionResults, method: str) -> None:
        self._ordinary, self._sample = ordinary, ordinary._sample
        self._periods = self._sample.timeline.periods()[self._sample.design.rows]
        self._noise = None if model.order is None else self._estimate_noise(model.order, method)
        self.process: ARMA | Autocorrelation = model.process or self._stationary_process()
        super().__init__(model, self._sample, warn_aliased=False)
        if self._noise and model.inference == "integrated":
            self._inference = IntegratedInference(self._noise, ordinary._solution.kept)
        if self._noise and not self._noise.converged:
            warn("The ARMA coefficients did not converge. Try a lower order.", ConvergenceWarning)

    @property
    def f_pvalue(self) -> float:
        """The p-value of the whole model."""
        if not isinstance(self._inference, IntegratedInference):
            return super().f_pvalue
        fit = self._solution
        rows = np.zeros((fit.rank, len(fit.kept)))
        rows[:, fit.kept] = fit.triangle
        if self._has_constant:
            constant = LeastSquares(fit.x, self._whiten(np.ones(self.nobs))).effects
            rows = np.linalg.qr(constant[:, None], mode="complete")[0][:, 1:].T @ rows
        return self._inference.joint_pvalue(rows)

    def anova(self, type: int = 3) -> pd.DataFrame:  # noqa: D102 (the inherited one covers it)
        table = super().anova(type)
        if isinstance(self._inference, IntegratedInference):
            # With the columns as responses, a term's effects are the rows of its hypothesis.
            hypotheses = self._term_sums(LeastSquares(self._solution.x, self._solution.x), type)
            pvalues = [
                self._inference.joint_pvalue(hypotheses[t].effects) for t in table.index[:-1]
            ]
            table["pvalue"] = [*pvalues, np.nan]
        return table

    def influence(self) -> pd.DataFrame:  # noqa: D102 (the inherited one covers it)
        return super().influence().assign(mahalanobis=self._ordinary.influence()["mahalanobis"])

    def lack_of_fit(self) -> pd.DataFrame:
        """Refuse: replicates measure pure error only if the errors are independent."""
        raise ValueError(
            "The test for lack of fit needs independent errors. Add a term to the formula, and "
            "test it with anova()."
        )

    def _estimate_noise(self, order: Any, method: str) -> ArimaFit:
        design, kept = self._sample.design, self._ordinary._solution.kept
        y, x = self._weigh(design.response()), self._weigh(design.x[:, kept])
        names = [name for name, used in zip(design.names, kept, strict=True) if used]
        try:
            return fit_arima(y, x, order, method=method, periods=self._periods, names=names)
        except DataError as error:
            raise DataError(f"Column {quote(self._sample.response_name)}: {error}") from None

    def _stationary_process(self) -> ARMA:
        process = self._noise.process if self._noise else None
        if process is None:
            raise DataError(
                f"The errors of {quote(self._sample.response_name)} wander without a fixed level. "
                "Difference the response and the inputs, or fit with method='ml'."
            )
        return process

    def _weigh(self, values: Array) -> Array:
        weights = self._sample.weights
        return values if weights is None else (values.T * np.sqrt(weights)).T

    def _whiten(self, values: Array) -> Array:
        """Make the errors independent, keeping their variance."""
        white = whiten(self.process, self._weigh(values), self._periods)[0]
        return white * np.sqrt(self.process.variance)

    def _solve(self) -> LeastSquares:
        design = self._sample.design
        white = self._whiten(np.column_stack([design.x, design.response()]))
        return LeastSquares(white[:, :-1], white[:, -1])

    def _term_sums(self, fit: LeastSquares, type: int) -> dict[str, TermSum]:
        return term_sums(self._sample.design, fit, type, whiten=self._whiten)

    @property
    def _has_constant(self) -> bool:
        return self._ordinary._has_constant

    @cached_property
    def _total(self) -> float:
        if not self._has_constant:
            return self._solution.uncentered_tss
        return LeastSquares(self._whiten(np.ones((self.nobs, 1))), self._solution.y).ssr

    @property
    def _errors(self) -> Array:
        return self._solution.resid

    def _log_determinant(self) -> float:
        serial = whiten(self.process, np.zeros(self.nobs), self._periods)[1]
        return super()._log_determinant() + serial - self.nobs * np.log(self.process.variance)

    def _parameter_count(self) -> int:
        return self._solution.rank + self._noise_count()

    def _noise_count(self) -> int:
        return self._noise.noise.size if self._noise else 0

    def _estimator(self) -> str:
        if self._noise is None:
            return f"generalised {super()._estimator()}, given {self.process!r}"
        method = self._noise.method.upper()
        return f"generalised {super()._estimator()}, with {self._noise.noise} errors by {method}"

    def _facts(self) -> dict[str, Any]:
        if self._noise is None:
            return super()._facts()
        integrated = isinstance(self._inference, IntegratedInference)
        how = "integrated over the errors' model" if integrated else "Wald, given the errors' model"
        return super()._facts() | {"Intervals and p-values": how}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        if self._noise is None:
            return {}
        columns = {"estimate": self._noise.params, "se": self._noise.bse}
        table = pd.DataFrame(columns, index=self._noise.names)
        return {"The errors' model": table.iloc[len(self._noise.beta) :]}

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._noise and self._noise.boundary:
            notes.append(
                f"The estimate of {join(self._noise.boundary)} lies on the edge of what is "
                "allowed. A lower order may do as well."
            )
        return notes

    def _form_note(self) -> None:
        return None

    def _serial_note(self) -> str | None:
        fit, estimated = self._solution, self._noise_count()
        pvalue = diagnostics.serial_correlation(self._errors, self._periods, fit, estimated)[1]
        if not pvalue < diagnostics.SERIAL_LEVEL:
            return None
        return (
            f"The errors' model leaves serial correlation ({pvalue_phrase(pvalue)}). Pass a higher "
            "order=, or order='auto'."
        )
