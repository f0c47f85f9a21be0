"""A guided first look at a process, for someone who does not know which chart to use."""

from pdqc.review.model import Review
from pdqc.review.results import ReviewResults

__all__ = ["Review", "ReviewResults"]
