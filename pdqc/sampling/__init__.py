"""Acceptance sampling: design a plan, judge one, and sentence a lot."""

from pdqc.sampling.attributes import AttributePlan
from pdqc.sampling.design import attribute_plan, variables_plan
from pdqc.sampling.variables import VariablesPlan

__all__ = ["AttributePlan", "VariablesPlan", "attribute_plan", "variables_plan"]
