"""Read a fitted straight line backwards, with Wald's or Fieller's interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pdqc.core.errors import AssumptionWarning, DataError, warn
from pdqc.core.formula import Design
from pdqc.core.options import check_choice
from pdqc.core.types import Array

Inversion = Literal["fieller", "wald"]


@dataclass(frozen=True)
class Line:
    """A fitted line, about the point at which its height and its slope are uncorrelated."""

    centre: float
    height: float
    slope: float
    height_variance: float
    slope_variance: float

    @classmethod
    def from_fit(cls, coef: Array, cov_root: Array) -> Line:
        """Build it from an intercept and a slope, or a slope alone, and a triangular root."""
        slope_variance = cov_root[-1, -1] ** 2
        if len(coef) == 1:
            return cls(0.0, 0.0, coef[0], 0.0, slope_variance)
        centre = -cov_root[0, 1] / cov_root[1, 1]
        height = coef[0] + coef[1] * centre
        return cls(centre, height, coef[1], cov_root[0, 0] ** 2, slope_variance)

    def invert(
        self, y: Array, variance: Array | float, scale: float, critical: float, method: Inversion
    ) -> dict[str, Array]:
        """Return the x that gives each y, whose own variance is `variance`, with its limits.

        All variances are in units of `scale`. Fieller's (1954) limits are where the band of
        `critical` standard errors around the line crosses y.
        """
        check_choice("method", method, ("fieller", "wald"))
        if not self.slope:
            raise DataError("The fitted line is flat, so it cannot be read backwards.")
        offset = (y - self.height) / self.slope
        base = scale * (variance + self.height_variance) / self.slope**2
        tilt = scale * self.slope_variance / self.slope**2
        se = np.sqrt(base + tilt * offset**2)
        middle, margin = offset, critical * se
        clearness = 1 - critical**2 * tilt
        if clearness <= 0:
            warn(
                "The slope does not differ significantly from zero, so no bounded interval is "
                "valid. Use more rows, over a wider range.",
                AssumptionWarning,
            )
        if method == "fieller" and clearness <= 0:
            margin = np.full(len(offset), np.inf)
        elif method == "fieller":
            middle = offset / clearness
            margin = critical * np.sqrt(clearness * base + tilt * offset**2) / clearness
        lower, upper = self.centre + middle - margin, self.centre + middle + margin
        return {"estimate": self.centre + offset, "se": se, "lower": lower, "upper": upper}


def is_straight_line(design: Design) -> bool:
    """Tell whether the right side is one numeric column as it stands, with or without intercept."""
    slopes = [name for name in design.names if name != "Intercept"]
    if len(slopes) != 1 or design.variables.shape[1] != 1 or design.levels:
        return False
    return np.array_equal(design.x[:, -1], design.variables.iloc[:, 0])
