"""Methods for several measurements at once."""

from pdqc.multivariate.cluster import Cluster
from pdqc.multivariate.correlations import fisher_z, independent_sets, multiple_correlations
from pdqc.multivariate.criteria import CRITERIA, Criterion, approximate, relative_roots
from pdqc.multivariate.discriminant import Discriminant
from pdqc.multivariate.factors import FactorAnalysis
from pdqc.multivariate.independence import independence_test
from pdqc.multivariate.manova import Manova
from pdqc.multivariate.measurements import read_correlations
from pdqc.multivariate.partition import hypothesis_matrices
from pdqc.multivariate.pca import Pca
from pdqc.multivariate.series import check_series, named_series, natural_series
from pdqc.multivariate.vector_gls import VectorGls, directions, expand, shared_dynamics

__all__ = [
    "CRITERIA",
    "Cluster",
    "Criterion",
    "Discriminant",
    "FactorAnalysis",
    "Manova",
    "Pca",
    "VectorGls",
    "approximate",
    "check_series",
    "directions",
    "expand",
    "fisher_z",
    "hypothesis_matrices",
    "independence_test",
    "independent_sets",
    "multiple_correlations",
    "named_series",
    "natural_series",
    "read_correlations",
    "relative_roots",
    "shared_dynamics",
]
