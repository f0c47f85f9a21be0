"""Methods for several measurements at once."""

from pdqc.multivariate.cluster import Cluster
from pdqc.multivariate.correlations import fisher_z
from pdqc.multivariate.discriminant import Discriminant
from pdqc.multivariate.factors import FactorAnalysis
from pdqc.multivariate.independence import independence_test
from pdqc.multivariate.pca import Pca

__all__ = ["Cluster", "Discriminant", "FactorAnalysis", "Pca", "fisher_z", "independence_test"]
