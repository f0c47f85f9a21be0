"""Process capability, tolerance intervals, measurement systems and Pareto analysis."""

from pdqc.capability.gage_bias import GageBias
from pdqc.capability.gage_linearity import GageLinearity
from pdqc.capability.gage_rr import GageRr
from pdqc.capability.pareto import Pareto
from pdqc.capability.study import Capability
from pdqc.capability.tolerance import ToleranceInterval

__all__ = ["Capability", "GageBias", "GageLinearity", "GageRr", "Pareto", "ToleranceInterval"]
