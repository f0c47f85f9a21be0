"""Fit a regression with seasonal ARIMA errors to arrays, choosing the order if asked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdqc.core.errors import DataError
from pdqc.core.options import check_choice
from pdqc.process.estimation import ArimaFit
from pdqc.process.likelihood import METHODS, Likelihood
from pdqc.process.noise import NoiseModel
from pdqc.process.whitening import check_periods

CRITERIA = ("aic", "aicc", "bic")
#: The (p, q) that an automatic order compares, simplest first.
CANDIDATES = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (3, 0), (0, 3), (2, 1), (1, 2))


def fit_arima(
    y: ArrayLike,
    x: ArrayLike | None = None,
    order: Any = (0, 0, 0),
    seasonal_order: Any = None,
    *,
    method: str = "ml",
    periods: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    differences: int = 0,
    criterion: str = "aicc",
) -> ArimaFit:
    """Fit ``y = x @ beta + noise`` by the exact likelihood, in time linear in its length.

    Parameters
    ----------
    y : array_like
        The series, with NaN where it is missing.
    x : array_like, optional
        Rows by regressors, used as given and differenced with `y`. The default is an
        ``Intercept``, or nothing if the series is differenced.
    order : tuple of int or "auto"
        ``(p, d, q)``, or "auto" to choose p and q.
    seasonal_order : tuple of int, optional
        ``(P, D, Q, s)``.
    method : {"ml", "reml", "cls", "uls"}
        Exact or restricted likelihood, or conditional or unconditional least squares.
    periods : array_like of int, optional
        Each row's period, rising; consecutive by default.
    names : sequence of str, optional
        The names of the regressors.
    differences : int
        The d of an automatic order.
    criterion : {"aicc", "aic", "bic"}
        What an automatic order minimises.
    """
    check_choice("method", method, METHODS)
    automatic = isinstance(order, str) and order == "auto"
    noise = NoiseModel((0, differences, 0) if automatic else order, seasonal_order)
    values = np.asarray(y, dtype=float)
    if x is None:
        names = [] if noise.lost else ["Intercept"]
        x = np.ones((len(values), len(names)))
    regressors = np.asarray(x, dtype=float)
    if regressors.ndim == 1:
        regressors = regressors[:, None]
    labels = [f"x{j + 1}" for j in range(regressors.shape[1])] if names is None else names
    times = check_periods(periods, len(values))
    used = ~(np.isnan(values) | np.isnan(regressors).any(axis=1))
    rows = values[used], regressors[used], times[used] - times[used][:1]

    def build(order: tuple[int, ...]) -> Likelihood:
        return Likelihood(*rows, NoiseModel(order, seasonal_order), labels)

    if automatic:
        fit = choose_order(build, differences, method, criterion)
    else:
        fit = ArimaFit(build(noise.order), method)
    fit.rows = values, regressors, times
    return fit


def choose_order(
    build: Callable[[tuple[int, ...]], Likelihood],
    differences: int,
    method: str,
    criterion: str,
    orders: Sequence[tuple[int, int]] = CANDIDATES,
) -> ArimaFit:
    """Compare orders by maximum likelihood, and return the best one fitted by `method`."""
    check_choice("criterion", criterion, CRITERIA)
    fits: list[ArimaFit] = []
    for p, q in orders:
        try:
            fit = ArimaFit(build((p, differences, q)), "ml")
        except DataError:
            if not fits:
                raise
            continue
        # A mixed model on the boundary has roots that all but cancel, and fits by accident.
        if not (fits and p and q and fit.boundary):
            fits.append(fit)
    fits.sort(key=lambda fit: getattr(fit, criterion))
    best = fits[0] if method == "ml" else ArimaFit(fits[0].likelihood, method)
    best.candidates = fits
    return best
