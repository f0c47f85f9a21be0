"""Linear, logistic, nonlinear and ridge regression, calibration and best subsets."""

from pdqc.regression.hypotheses import TermSum, term_sums
from pdqc.regression.terms import Terms

__all__ = ["TermSum", "Terms", "term_sums"]
