"""Variance components of nested and crossed random factors."""

from pdqc.variance.anova import RandomAnova, cell_codes
from pdqc.variance.components import VarianceComponents
from pdqc.variance.intervals import MeanSquares
from pdqc.variance.reml import fit_reml

__all__ = ["MeanSquares", "RandomAnova", "VarianceComponents", "cell_codes", "fit_reml"]
