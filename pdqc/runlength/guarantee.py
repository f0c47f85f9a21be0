"""What estimating the limits does to the false-alarm rate, and limits that allow for it.

Limits from a baseline have an in-control average run length of their own, which differs from one
baseline to the next (Gandy and Kvaloy, 2013).
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pdqc.core.options import check_positive, check_probability
from pdqc.runlength.inputs import Values, check_arl0, check_not_negative, fractions, plain
from pdqc.runlength.scheme import AdjustableScheme

S = TypeVar("S", bound=AdjustableScheme)

# Rarer baselines than this are beyond the accuracy of the quadrature.
_RAREST = 0.001


class _Estimates(NamedTuple):
    center_se: float
    df: float
    bias: float


def _check(scheme: Any, center_se: float, df: float, bias: float) -> _Estimates:
    if not isinstance(scheme, AdjustableScheme):
        raise ValueError(f"scheme must be a Shewhart, EWMA, CUSUM or T2 scheme, not {scheme!r}.")
    return _Estimates(
        check_not_negative("center_se", center_se),
        math.inf if df == math.inf else check_positive("df", df),
        check_positive("bias", bias),
    )


def arl0_quantile(
    scheme: AdjustableScheme,
    q: ArrayLike,
    *,
    center_se: float = 0,
    df: float = math.inf,
    bias: float = 1,
) -> Values:
    """Return quantiles, over baselines, of the in-control average run length.

    Parameters
    ----------
    scheme : ShewhartScheme, EwmaScheme, CusumScheme or T2Scheme
        The chart, whose centre and sigma (or covariance) are replaced by estimates.
    q : float or array
        0.1 gives the run length that 90% of baselines exceed.
    center_se : float
        The standard error of the centre, in standard errors of one point: ``1 / sqrt(m)`` for m
        baseline points, and 0 if the centre is known.
    df, bias : float
        The estimate of sigma is distributed as ``bias * sigma * sqrt(chi2(df) / df)``, and that of
        a covariance as ``bias**2`` times a Wishart matrix over `df`. If known, `df` is infinite.

    Returns
    -------
    float or ndarray
        Shaped like `q`. By quadrature, except for T2 with an estimated covariance, which takes
        2,048 quasi-random baselines, the same on every call.

    Examples
    --------
    An X-bar chart from 25 subgroups of 5, with the pooled standard deviation:

    >>> scheme = pdqc.runlength.ShewhartScheme(k=3)
    >>> print(pdqc.runlength.arl0_quantile(scheme, [0.1, 0.9], center_se=0.2, df=100).round())
    [129. 785.]
    """
    estimates, levels = _check(scheme, center_se, df, bias), fractions("q", q, _RAREST)
    found = _quantiles(scheme._with_width(scheme._width), tuple(levels.flat), estimates)
    return plain(np.reshape(found, levels.shape))


@functools.lru_cache(maxsize=4096)
def _quantiles(
    scheme: AdjustableScheme, q: tuple[float, ...], estimates: _Estimates
) -> tuple[float, ...]:
    return tuple(scheme._baseline_quantiles(np.array(q), *estimates))


def guaranteed(
    scheme: S,
    guarantee: float = 0.9,
    *,
    arl0: float | None = None,
    center_se: float = 0,
    df: float = math.inf,
    bias: float = 1,
) -> S:
    """Widen a scheme until a share of all baselines gives at least the run length `arl0`.

    Parameters
    ----------
    scheme : ShewhartScheme, EwmaScheme, CusumScheme or T2Scheme
        The chart. Its `k` (with the zones of any runs rules), `interval` or `limit` is changed.
    guarantee : float
        The share of baselines.
    arl0 : float, optional
        The in-control average run length; by default, the scheme's own with known parameters.
    center_se, df, bias : float
        How the centre and sigma were estimated, as for `arl0_quantile`.

    Returns
    -------
    Scheme
        A scheme of the same kind.

    Examples
    --------
    >>> scheme = pdqc.runlength.ShewhartScheme(arl0=370)
    >>> round(pdqc.runlength.guaranteed(scheme, 0.9, center_se=0.2, df=100).k, 3)
    3.377
    """
    estimates = _check(scheme, center_se, df, bias)
    share = float(fractions("guarantee", check_probability("guarantee", guarantee), _RAREST))
    wanted = check_arl0(scheme.arl(0) if arl0 is None else arl0)
    # The cache keeps a copy, which the caller cannot change under it.
    return scheme._with_width(_width(scheme._with_width(scheme._width), share, wanted, estimates))


@functools.lru_cache(maxsize=4096)
def _width(scheme: AdjustableScheme, share: float, arl0: float, estimates: _Estimates) -> float:
    def reached(width: float) -> float:
        level = np.array([1 - share])
        return float(scheme._with_width(width)._baseline_quantiles(level, *estimates)[0])

    guess = scheme._guess_width(share, arl0, *estimates)
    return scheme._search(reached, arl0, guess, tolerance=1e-5, share=share)
