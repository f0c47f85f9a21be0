"""Design a chart before running it: run lengths, limits, guarantees and economic design."""

from pdqc.runlength.arl import c_arl, cusum_arl, ewma_arl, mewma_arl, p_arl, shewhart_arl, t2_arl
from pdqc.runlength.attributes import BinomialScheme, PoissonScheme
from pdqc.runlength.best import best_cusum, best_ewma
from pdqc.runlength.economic import economic_design, economic_table
from pdqc.runlength.guarantee import arl0_quantile, guaranteed
from pdqc.runlength.multivariate import MewmaScheme, T2Scheme
from pdqc.runlength.simulation import simulate
from pdqc.runlength.univariate import CusumScheme, EwmaScheme, ShewhartScheme

__all__ = [
    "BinomialScheme",
    "CusumScheme",
    "EwmaScheme",
    "MewmaScheme",
    "PoissonScheme",
    "ShewhartScheme",
    "T2Scheme",
    "arl0_quantile",
    "best_cusum",
    "best_ewma",
    "c_arl",
    "cusum_arl",
    "economic_design",
    "economic_table",
    "ewma_arl",
    "guaranteed",
    "mewma_arl",
    "p_arl",
    "shewhart_arl",
    "simulate",
    "t2_arl",
]
