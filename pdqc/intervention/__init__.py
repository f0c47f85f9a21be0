"""Intervention analysis: what a known event did to a series with correlated noise."""

from pdqc.intervention.model import Intervention
from pdqc.intervention.results import InterventionResults

__all__ = ["Intervention", "InterventionResults"]
