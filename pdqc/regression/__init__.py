"""Linear, logistic, nonlinear and ridge regression, calibration and best subsets."""

from pdqc.regression.hypotheses import TermSum, term_sums
from pdqc.regression.linear import Regression
from pdqc.regression.results import RegressionResults
from pdqc.regression.sample import Sample
from pdqc.regression.terms import Terms

__all__ = ["Regression", "RegressionResults", "Sample", "TermSum", "Terms", "term_sums"]
