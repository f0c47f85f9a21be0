"""Example data."""

from pdqc.datasets.loaders import correlated_subgroups, nile, stack_loss

__all__ = ["correlated_subgroups", "nile", "stack_loss"]
