"""Design of experiments: generators of run sheets, and the analyses of their results."""

from pdqc.doe.blends import Mixture as Mixture
from pdqc.doe.composite import box_behnken, central_composite
from pdqc.doe.design_summary import DesignSummary as DesignSummary
from pdqc.doe.effects import Factorial as Factorial
from pdqc.doe.factorials import factorial, fractional_factorial
from pdqc.doe.folding import fold_over
from pdqc.doe.layouts import latin_square, nested, randomized, randomized_block
from pdqc.doe.optimal_design import optimal
from pdqc.doe.robust import SignalToNoise as SignalToNoise
from pdqc.doe.screening import definitive_screening, plackett_burman
from pdqc.doe.simplex import mixture
from pdqc.doe.surface import ResponseSurface as ResponseSurface
from pdqc.doe.taguchi import crossed_array, orthogonal_array

# The analyses are top-level names, such as pdqc.Factorial, so only the generators are listed.
__all__ = [
    "box_behnken",
    "central_composite",
    "crossed_array",
    "definitive_screening",
    "factorial",
    "fold_over",
    "fractional_factorial",
    "latin_square",
    "mixture",
    "nested",
    "optimal",
    "orthogonal_array",
    "plackett_burman",
    "randomized",
    "randomized_block",
]
