"""Linear, logistic, nonlinear and ridge regression, calibration and best subsets."""

from pdqc.regression.calibration import Calibration, CalibrationResults
from pdqc.regression.gls import GlsResults
from pdqc.regression.hypotheses import TermSum, term_sums
from pdqc.regression.linear import Regression
from pdqc.regression.logistic import Logistic
from pdqc.regression.logistic_results import LogisticResults
from pdqc.regression.nonlinear import Nonlinear, NonlinearResults
from pdqc.regression.results import RegressionResults
from pdqc.regression.ridge import Ridge, RidgeResults
from pdqc.regression.sample import Sample
from pdqc.regression.subsets import BestSubsets, BestSubsetsResults
from pdqc.regression.terms import Terms

__all__ = [
    "BestSubsets",
    "BestSubsetsResults",
    "Calibration",
    "CalibrationResults",
    "GlsResults",
    "Logistic",
    "LogisticResults",
    "Nonlinear",
    "NonlinearResults",
    "Regression",
    "RegressionResults",
    "Ridge",
    "RidgeResults",
    "Sample",
    "TermSum",
    "Terms",
    "term_sums",
]
