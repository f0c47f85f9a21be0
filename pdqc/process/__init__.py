"""Stationary processes: their covariance, likelihood and simulation."""

from pdqc.process.arima import fit_arima
from pdqc.process.estimation import ArimaFit
from pdqc.process.noise import check_orders
from pdqc.process.posterior import Posterior
from pdqc.process.prediction import predict_next
from pdqc.process.structures import ARMA, VARMA, Autocorrelation
from pdqc.process.whitening import whiten

__all__ = [
    "ARMA",
    "VARMA",
    "ArimaFit",
    "Autocorrelation",
    "Posterior",
    "check_orders",
    "fit_arima",
    "predict_next",
    "whiten",
]
