"""Intervention analysis: what a known event did to series with correlated noise."""

from pdqc.intervention.model import Intervention
from pdqc.intervention.multivariate import MultivariateIntervention
from pdqc.intervention.multivariate_results import MultivariateInterventionResults
from pdqc.intervention.results import InterventionResults

__all__ = [
    "Intervention",
    "InterventionResults",
    "MultivariateIntervention",
    "MultivariateInterventionResults",
]
