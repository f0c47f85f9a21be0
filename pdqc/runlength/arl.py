"""The average run length of each chart in one call."""

from __future__ import annotations

from numpy.typing import ArrayLike

from pdqc.core.rules import Rules
from pdqc.runlength.attributes import BinomialScheme, PoissonScheme
from pdqc.runlength.inputs import Limits, Values, Width
from pdqc.runlength.multivariate import MewmaScheme, T2Scheme
from pdqc.runlength.univariate import CusumScheme, EwmaScheme, ShewhartScheme


def shewhart_arl(shift: ArrayLike = 0, *, k: Width = 3, rules: Rules = "limits") -> Values:
    """Return the average run length of an X-bar or individuals chart.

    Parameters
    ----------
    shift : float or array
        The shift of the mean, in standard errors of the plotted statistic.
    k, rules
        As for `ShewhartScheme`, which also gives quantiles and finds limits.

    Examples
    --------
    >>> print(pdqc.runlength.shewhart_arl([0, 1], rules="western_electric").round(2))
    [91.75  9.22]
    """
    return ShewhartScheme(k=k, rules=rules).arl(shift)


def ewma_arl(
    shift: ArrayLike = 0, *, smoothing: float = 0.2, k: Width = 3, limits: Limits = "fixed"
) -> Values:
    """Return the average run length of an EWMA chart.

    Parameters
    ----------
    shift : float or array
        The shift of the mean, in standard errors of one point before smoothing.
    smoothing, k, limits
        As for `EwmaScheme`, which also gives quantiles and finds limits.

    Examples
    --------
    >>> print(pdqc.runlength.ewma_arl([0, 1], smoothing=0.1, k=2.814).round(1))
    [499.6  10.3]
    """
    return EwmaScheme(smoothing=smoothing, k=k, limits=limits).arl(shift)


def cusum_arl(
    shift: ArrayLike = 0, *, reference: float = 0.5, interval: float = 5, head_start: float = 0
) -> Values:
    """Return the average run length of a two-sided CUSUM chart.

    Parameters
    ----------
    shift : float or array
        The shift of the mean, in standard errors of one point.
    reference, interval, head_start
        As for `CusumScheme`, which also gives quantiles and finds intervals.

    Examples
    --------
    >>> print(pdqc.runlength.cusum_arl([0, 1], reference=0.5, interval=5).round(1))
    [465.4  10.4]
    """
    return CusumScheme(reference=reference, interval=interval, head_start=head_start).arl(shift)


def mewma_arl(
    shift: ArrayLike = 0,
    *,
    variables: int,
    smoothing: float = 0.2,
    limit: float,
    limits: Limits = "fixed",
) -> Values:
    """Return the average run length of a multivariate EWMA chart.

    Parameters
    ----------
    shift : float or array
        The Mahalanobis distance of the shift, under the covariance of one point.
    variables, smoothing, limit, limits
        As for `MewmaScheme`, which also gives quantiles and finds limits.

    Examples
    --------
    >>> print(pdqc.runlength.mewma_arl([0, 1], variables=2, smoothing=0.1, limit=8.64).round(1))
    [200.5  10.1]
    """
    scheme = MewmaScheme(variables=variables, smoothing=smoothing, limit=limit, limits=limits)
    return scheme.arl(shift)


def t2_arl(
    shift: ArrayLike = 0, *, variables: int, limit: float | None = None, alpha: float | None = None
) -> Values:
    """Return the average run length of a T2 chart with a known mean and covariance.

    Parameters
    ----------
    shift : float or array
        The Mahalanobis distance of the shift, under the covariance of one point.
    variables, limit, alpha
        As for `T2Scheme`, which also gives quantiles.

    Examples
    --------
    >>> print(pdqc.runlength.t2_arl([0, 1], variables=2, alpha=0.005).round(1))
    [200.   41.9]
    """
    return T2Scheme(variables=variables, limit=limit, alpha=alpha).arl(shift)


def p_arl(
    shift: ArrayLike = 0,
    *,
    p: float,
    size: int,
    k: Width | None = None,
    alpha: float | None = None,
    rules: Rules = "limits",
) -> Values:
    """Return the average run length of a p or np chart.

    Parameters
    ----------
    shift : float or array
        The shift of the fraction defective, in in-control standard errors.
    p, size, k, alpha, rules
        As for `BinomialScheme`, whose `shift_to` turns a fraction into a shift.

    Examples
    --------
    >>> round(pdqc.runlength.p_arl(0, p=0.01, size=100))
    54
    """
    return BinomialScheme(p=p, size=size, k=k, alpha=alpha, rules=rules).arl(shift)


def c_arl(
    shift: ArrayLike = 0,
    *,
    rate: float,
    size: float = 1,
    k: Width | None = None,
    alpha: float | None = None,
    rules: Rules = "limits",
) -> Values:
    """Return the average run length of a c chart or, with `size`, a u chart.

    Parameters
    ----------
    shift : float or array
        The shift of the rate of defects, in in-control standard errors.
    rate, size, k, alpha, rules
        As for `PoissonScheme`, whose `shift_to` turns a rate into a shift.

    Examples
    --------
    >>> print(pdqc.runlength.c_arl([0, 2], rate=4).round(1))
    [352.1   5.4]
    """
    return PoissonScheme(rate=rate, size=size, k=k, alpha=alpha, rules=rules).arl(shift)
