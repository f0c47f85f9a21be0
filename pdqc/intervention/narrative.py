"""The sentences of an intervention model's summary."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pdqc.core.text import format_number, join, pvalue_phrase
from pdqc.core.types import Array
from pdqc.intervention.effects import Effect
from pdqc.process.estimation import ArimaFit

ESTIMATORS = {
    "ml": "exact maximum likelihood",
    "reml": "restricted likelihood",
    "cls": "conditional least squares",
    "uls": "unconditional least squares",
}
INFERENCES = {
    "integrated": "integrated over the noise coefficients",
    "wald": "Wald (normal, from the standard errors)",
    "t": "pseudo-t (noise coefficients taken as known)",
}
SHORT_SERIES = (
    "On so short a series these intervals cover the truth less often than they claim. Use "
    "inference='integrated'."
)
_WANDERING = (
    "The interval of the Intercept is wide because the data cannot rule out noise that wanders "
    "with no fixed level. The effects are differences, and suffer far less."
)
_LOGARITHM = re.compile(r"(?:np\.|numpy\.)?log\(([^()]+)\)")
# For each kind of effect: what is looked for, and what is said when it is found.
_WORDS = {
    "step": ("a lasting shift in {y} from {at}", "From {at}, {y} is {higher} by {size}"),
    "pulse": ("a one-off change in {y} at {at}", "At {at} alone, {y} is {higher} by {size}"),
    "ramp": (
        "a change in the slope of {y} from {at}",
        "From {at}, the slope of {y} is {higher} by {size} a period",
    ),
    "gradual": (
        "a gradual shift in {y} from {at}",
        "From {at}, {y} moves gradually {higher}, by {size} in the first period",
    ),
    "decay": ("a fading change in {y} from {at}", "At {at}, {y} is {higher} by {size}"),
}


def doubts(fit: ArimaFit, inference: str) -> list[str]:
    """Return what is doubtful about the optimum itself."""
    found = []
    if not fit.converged:
        found.append(
            f"The search for the optimum of {fit.noise} noise did not settle. Try a lower order."
        )
    by_kind = {
        kind: [name for name in fit.boundary if re.match(pattern, name)]
        for kind, pattern in (
            ("ma", r"ma\."),
            ("ar", r"ar\."),
            ("variance", "sigma2"),
            ("rate", r".*\.rate$"),
        )
    }
    if by_kind["ma"]:
        cause = "is common on a short series"
        if fit.noise.lost:
            cause = "suggests that the series is differenced once too often"
        found.append(invertibility_note(join(by_kind["ma"]), cause, inference))
    if by_kind["ar"]:
        found.append(
            f"The optimum lies on the stationarity boundary ({join(by_kind['ar'])}). Try "
            "differences in order=, or a lower order."
        )
    if by_kind["variance"]:
        found.append(
            "The variance on one side of the intervention is estimated as zero, on the boundary. "
            "Check the data there, or take 'variance' out of changes=."
        )
    if by_kind["rate"]:
        found.append(
            f"The optimum lies on the boundary of {join(by_kind['rate'])}, where the effect is a "
            "plain pulse, step or ramp. Try that in effect=."
        )
    return found


def wandering(fit: ArimaFit, widths: Array) -> list[str]:
    """Explain a level whose interval, among these `widths`, dwarfs its standard error."""
    if "Intercept" not in fit.names or not fit.order[0] or fit.boundary:
        return []
    level = fit.names.index("Intercept")
    return [_WANDERING] if widths[level] > 10 * fit.bse[level] else []


def invertibility_note(names: str, cause: str, inference: str) -> str:
    """Say that a moving average has a unit root, and what follows for the intervals."""
    remedy = "but the intervals allow for that"
    if inference != "integrated":
        remedy = "and the intervals too narrow: use inference='integrated'"
    return (
        f"The optimum lies on the invertibility boundary ({names}), which {cause}. The standard "
        f"errors can then be far too small, {remedy}."
    )


def span(bounds: Sequence[float], alpha: float, unit: str = "") -> str:
    """Return an interval in words, with enough digits to tell its ends apart."""
    lower, upper = (format_number(bound, bounds[1] - bounds[0], 3) + unit for bound in bounds)
    return f"{100 * (1 - alpha):g}% interval {lower} to {upper}"


def verdict(
    effect: Effect, y: str, at: str, values: Sequence[float], rate: float, alpha: float
) -> str:
    """Say what one effect is, from its estimate, lower limit, upper limit and p-value."""
    *amounts, pvalue = values
    logged, unit = _LOGARITHM.fullmatch(y), ""
    if logged and effect.kind != "gradual" and max(amounts) < 20:
        y, unit, amounts = logged[1], "%", list(100 * np.expm1(amounts))
    estimate, lower, upper = amounts
    sought, found = _WORDS[effect.kind]
    if pvalue > alpha:
        size = format_number(estimate, upper - lower, 3) + unit
        return (
            f"There is no clear evidence of {sought.format(y=y, at=at)}: the estimate is {size} "
            f"({span([lower, upper], alpha, unit)}; {pvalue_phrase(pvalue)})."
        )
    size = format_number(abs(estimate), upper - lower, 3) + unit
    bounds = [lower, upper] if estimate > 0 else [-upper, -lower]
    sentence = found.format(y=y, at=at, size=size, higher="higher" if estimate > 0 else "lower")
    sentence += f" ({span(bounds, alpha, unit)}; {pvalue_phrase(pvalue)})"
    if effect.kind == "gradual" and rate < 0.999:
        sentence += (
            f" and by about {format_number(abs(estimate) / (1 - rate), digits=3)} in the end"
        )
    if effect.kind == "decay":
        sentence += f", and {100 * (1 - rate):.2g}% of what is left fades each period"
    return sentence + "."
