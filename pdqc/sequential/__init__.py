"""Limited-length sequential permutation tests, after Walsh (1970)."""

from pdqc.sequential.monitor import sequential_test
from pdqc.sequential.plan import SequentialPlan, sequential_plan
from pdqc.sequential.results import SequentialResults

__all__ = ["SequentialPlan", "SequentialResults", "sequential_plan", "sequential_test"]
