"""Linear, logistic, nonlinear and ridge regression, calibration and best subsets.

Beside the models, it lists the parts that the subjects built on regression use.
"""

from pdqc.regression.anova import anova_table, lack_of_fit_table
from pdqc.regression.calibration import Calibration
from pdqc.regression.hypotheses import term_sums
from pdqc.regression.inference import CoefficientResults, StudentInference, t_critical
from pdqc.regression.linear import Regression
from pdqc.regression.logistic import Logistic
from pdqc.regression.nonlinear import Nonlinear
from pdqc.regression.plots import shorten
from pdqc.regression.power_profile import STRONGEST_POWER, PowerProfile
from pdqc.regression.results import RegressionResults, format_share, predict_estimable
from pdqc.regression.ridge import Ridge
from pdqc.regression.sample import Sample
from pdqc.regression.subsets import BestSubsets
from pdqc.regression.terms import Terms

__all__ = [
    "STRONGEST_POWER",
    "BestSubsets",
    "Calibration",
    "CoefficientResults",
    "Logistic",
    "Nonlinear",
    "PowerProfile",
    "Regression",
    "RegressionResults",
    "Ridge",
    "Sample",
    "StudentInference",
    "Terms",
    "anova_table",
    "format_share",
    "lack_of_fit_table",
    "predict_estimable",
    "shorten",
    "t_critical",
    "term_sums",
]
