"""Plans that measure each item."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.options import check_choice, check_integer, check_number, check_positive
from pdqc.core.table import Table, require_variation
from pdqc.core.text import count, format_number
from pdqc.core.types import Array
from pdqc.sampling import curves
from pdqc.sampling.plan import Decision, Plan

# Far beyond this, the series for the noncentral t stops converging.
MOST_MEASURED = 10_000


class VariablesPlan(Plan):
    """A sampling plan by variables, for normal measurements and one specification limit.

    The lot is accepted if the sample mean lies at least `k` standard deviations inside the limit.
    With the sample's own standard deviation, the chance of that is a noncentral t probability.

    Parameters
    ----------
    n : int
        The size of the sample.
    k : float
        The acceptance constant.
    sigma_known : bool
        Whether the lot's standard deviation is known, or is estimated from the sample.
    lot_size : int, optional
        The number of items in a lot, for the outgoing quality and total inspection.

    Examples
    --------
    >>> plan = pdqc.sampling.VariablesPlan(n=5, k=1.4)
    >>> plan.decide([197, 188, 184, 205, 201], usl=209)
    <Accept the lot: the mean of 195 is 1.5903 standard deviations inside the upper limit,
    and 1.4 are needed.>
    """

    def __init__(
        self, n: int, k: float, *, sigma_known: bool = False, lot_size: int | None = None
    ) -> None:
        self.sigma_known = bool(check_choice("sigma_known", sigma_known, (True, False)))
        self.n = check_integer("n", n, 1 if sigma_known else 2, MOST_MEASURED)
        self.k = check_number("k", k)
        super().__init__((self.n,), lot_size)

    def _stages(self, p: Array) -> tuple[Array, Array]:
        accepted = curves.variables_acceptance(self.n, self.k, p, self.sigma_known)
        return np.ones((1, len(p))), accepted[None]

    def decide(
        self,
        sample: ArrayLike | pd.Series,
        *,
        lsl: float | None = None,
        usl: float | None = None,
        sigma: float | None = None,
    ) -> Decision:
        """Sentence a lot.

        Parameters
        ----------
        sample : sequence of float
            The `n` measurements.
        lsl, usl : float, optional
            The specification limits. With both, the plan is applied to each separately, and its
            risks hold for each side's own fraction defective.
        sigma : float, optional
            The known standard deviation, for a plan with ``sigma_known=True``.

        Returns
        -------
        Decision
        """
        table = Table(sample if isinstance(sample, pd.DataFrame) else pd.Series(sample), "raise")
        values = table.numbers(None)
        if len(values) != self.n:
            raise DataError(
                f"The sample has {count(len(values), 'value')}, but the plan's risks hold for "
                f"exactly {self.n:,}."
            )
        if self.sigma_known != (sigma is not None):
            raise ValueError("Pass sigma= if, and only if, the plan has sigma_known=True.")
        if sigma is None:
            require_variation(values, table.resolve(None), "a plan with unknown sigma")
        spread = values.std(ddof=1) if sigma is None else check_positive("sigma", sigma)
        mean = values.mean()
        margin, side = _nearer_limit(mean, lsl, usl)
        distance = float(margin / spread)
        facts = (
            f"the mean of {format_number(mean, spread)} is "
            f"{format_number(abs(distance), distance - self.k)} standard deviations "
            f"{'inside' if distance >= 0 else 'outside'} the {side} limit, and "
            f"{format_number(self.k, distance - self.k)} are needed."
        )
        if distance >= self.k:
            return Decision("accept", distance, f"Accept the lot: {facts}")
        return Decision("reject", distance, f"Reject the lot: {facts}")

    def _rule(self) -> Description:
        facts = {
            "Sample size": self.n,
            "Acceptance constant": self.k,
            "Sigma": "known" if self.sigma_known else "estimated",
            "Distribution": "normal" if self.sigma_known else "noncentral t",
        }
        rule = (
            f"Measure {count(self.n, 'item')}, and accept the lot if their mean lies at least "
            f"{format_number(self.k)} {'known' if self.sigma_known else 'sample'} standard "
            "deviations inside the specification limit."
        )
        return Description("Single sampling plan by variables", facts, {}, rule)


def _nearer_limit(mean: float, lsl: float | None, usl: float | None) -> tuple[float, str]:
    margins = []
    if lsl is not None:
        margins.append((mean - check_number("lsl", lsl), "lower"))
    if usl is not None:
        margins.append((check_number("usl", usl) - mean, "upper"))
    if not margins:
        raise ValueError("Give a specification limit: lsl=, usl= or both.")
    if lsl is not None and usl is not None and lsl >= usl:
        raise ValueError(f"lsl ({lsl!r}) must be below usl ({usl!r}). Are they swapped?")
    return min(margins)
