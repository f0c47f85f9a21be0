"""Schemes for the mean of several normal variables."""

from __future__ import annotations

from typing import Any, Self

from scipy import special

from pdqc.core.options import check_integer, check_positive, check_probability
from pdqc.core.types import Array
from pdqc.runlength.inputs import (
    MAX_VARIABLES,
    Limits,
    check_arl0,
    check_limits,
    check_smoothing,
    only_one,
)
from pdqc.runlength.kernels import baselines, ewma, mewma
from pdqc.runlength.kernels.chains import Chain, Distribution, geometric
from pdqc.runlength.kernels.quadratic_form import chi2_sf
from pdqc.runlength.scheme import AdjustableScheme

#: The most variables for which baselines with an estimated covariance are drawn.
MAX_ESTIMATED = 200


class _QuadraticScheme(AdjustableScheme):
    """A chart of a squared distance, with one upper limit."""

    _unit = "Mahalanobis distance"
    limit: float

    @property
    def _width(self) -> float:
        return self.limit

    def _with_width(self, width: float) -> Self:
        return type(self)(**self._settings() | {"limit": width})

    @staticmethod
    def _distance(shift: float) -> float:
        if shift < 0:
            raise ValueError(f"shift is a Mahalanobis distance, so it cannot be {shift:g}.")
        return shift


class T2Scheme(_QuadraticScheme):
    """Hotelling's T2 chart with a known mean and covariance, also called the chi-square chart.

    At a Mahalanobis distance d, each point is noncentral chi-square with noncentrality ``d**2``.

    Parameters
    ----------
    variables : int
        The number of variables.
    limit, alpha, arl0 : float, optional
        One of the upper limit, the false-alarm rate (0.0027 by default) and its reciprocal.

    Examples
    --------
    >>> scheme = pdqc.runlength.T2Scheme(variables=2, arl0=200)
    >>> round(scheme.limit, 2), round(scheme.arl(1), 1)
    (10.6, 41.9)
    """

    _title = "T2 chart"

    def __init__(
        self,
        *,
        variables: int,
        limit: float | None = None,
        alpha: float | None = None,
        arl0: float | None = None,
    ) -> None:
        only_one(limit=limit, alpha=alpha, arl0=arl0)
        self.variables = check_integer("variables", variables, maximum=MAX_VARIABLES)
        rate = 0.0027 if alpha is None else check_probability("alpha", alpha)
        if arl0 is not None:
            rate = 1 / check_arl0(arl0)
        if limit is None:
            limit = special.chdtri(self.variables, rate)
        self.limit = check_positive("limit", limit)

    def _settings(self) -> dict[str, Any]:
        return {"variables": self.variables, "limit": self.limit}

    def _distribution(self, shift: float) -> Distribution:
        noncentrality = self._distance(shift) ** 2
        return geometric(float(chi2_sf(self.limit, self.variables, noncentrality)))

    def _baseline_quantiles(self, q: Array, center_se: float, df: float, bias: float) -> Array:
        if df < self.variables:
            raise ValueError(
                f"The covariance of {self.variables} variables needs at least as many degrees of "
                f"freedom, not {df:g}. Use a longer baseline."
            )
        if df < float("inf"):
            check_integer("variables", self.variables, maximum=MAX_ESTIMATED)
        return baselines.t2_quantiles(self.limit * bias**2, self.variables, q, center_se, df)


class MewmaScheme(_QuadraticScheme):
    """The multivariate EWMA of Lowry, Woodall, Champ and Rigdon (1992).

    Run lengths come from Rigdon's (1995) integral equations, by Gauss-Legendre quadrature.

    Parameters
    ----------
    variables : int
        The number of variables.
    smoothing : float
        The weight of the newest point.
    limit, arl0 : float
        Either the upper limit of the squared distance, or the in-control average run length.
    limits : {"fixed", "varying"}
        Whether the distance uses the average's long-run covariance, or its exact one at each point.

    Examples
    --------
    >>> scheme = pdqc.runlength.MewmaScheme(variables=2, smoothing=0.1, arl0=200)
    >>> round(scheme.limit, 2), round(scheme.arl(1), 1)
    (8.63, 10.1)
    """

    _title = "MEWMA chart"

    def __init__(
        self,
        *,
        variables: int,
        smoothing: float = 0.2,
        limit: float | None = None,
        limits: Limits = "fixed",
        arl0: float | None = None,
    ) -> None:
        only_one(limit=limit, arl0=arl0)
        self.variables = check_integer("variables", variables, maximum=MAX_VARIABLES)
        self.smoothing, self.limits = check_smoothing(smoothing), check_limits(limits)
        if arl0 is not None:
            guess = 0.95 * float(special.chdtri(self.variables, 1 / check_arl0(arl0)))
            limit = self._search(lambda width: self._chain(0, width).mean(), arl0, guess)
        if limit is None:
            raise ValueError("A MEWMA has no usual limit: pass limit=, or arl0= to find one.")
        self.limit = check_positive("limit", limit)

    def _settings(self) -> dict[str, Any]:
        return {
            "variables": self.variables,
            "smoothing": self.smoothing,
            "limit": self.limit,
            "limits": self.limits,
        }

    def _chain(self, shift: float, limit: float) -> Chain:
        widths = ewma.widening(self.smoothing, self.limits == "varying")
        distance = self._distance(shift)
        return mewma.mewma_chain(distance, self.variables, self.smoothing, limit, widths)

    def _mean(self, shift: float) -> float:
        return self._chain(shift, self.limit).mean()

    def _distribution(self, shift: float) -> Distribution:
        return self._chain(shift, self.limit).distribution()
