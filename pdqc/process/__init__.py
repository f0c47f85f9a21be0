"""Stationary processes: their covariance, likelihood and simulation."""

from pdqc.process.structures import ARMA, VARMA, Autocorrelation

__all__ = ["ARMA", "VARMA", "Autocorrelation"]
