"""Power and sample size for ANOVA and MANOVA, with or without serial correlation."""

from pdqc.power.choice import choose_analysis
from pdqc.power.simulated import manova
from pdqc.power.univariate import anova

__all__ = ["anova", "choose_analysis", "manova"]
