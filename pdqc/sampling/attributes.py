"""Plans that count defectives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.options import check_choice, check_integer
from pdqc.core.table import Table
from pdqc.core.text import count, join
from pdqc.core.types import Array
from pdqc.sampling import curves
from pdqc.sampling.plan import MOST_ITEMS, Decision, Plan, check_lot_size

Distribution = Literal["binomial", "hypergeometric", "poisson"]
MOST_DEFECTIVES = 2_000


def count_distribution(distribution: str | None, lot_size: int | None) -> curves.Counts:
    """Return the distribution asked for, or the one that the lot size implies."""
    if distribution is None:
        distribution = "binomial" if lot_size is None else "hypergeometric"
    check_choice("distribution", distribution, ("binomial", "hypergeometric", "poisson"))
    if distribution == "hypergeometric" and lot_size is None:
        raise ValueError("The hypergeometric distribution needs lot_size=.")
    return curves.Counts(distribution, check_lot_size(lot_size))


class AttributePlan(Plan):
    """A single, double or multiple sampling plan by attributes.

    After each sample the lot is accepted if the defectives found so far number at most `c`, and
    rejected if they number at least `r`; otherwise the next sample is taken.

    Parameters
    ----------
    n : int or sequence of int
        The size of the sample, or of each stage's own sample.
    c : int or sequence of int
        The acceptance number of each stage; -1 where a stage cannot accept.
    r : sequence of int, optional
        The rejection number of each stage; by default one more than the last `c` throughout.
    lot_size : int, optional
        The number of items in a lot.
    distribution : {"binomial", "hypergeometric", "poisson"}, optional
        Hypergeometric when there is a lot size, and otherwise binomial.

    Attributes
    ----------
    n, c, r : int or tuple of int
        Numbers for a single plan, and tuples for one with several stages.

    Examples
    --------
    >>> plan = pdqc.sampling.AttributePlan(n=[50, 100], c=[1, 3])
    >>> round(plan.accept_probability(0.05), 4)
    0.2904
    >>> plan.decide(2)
    <Take sample 2, of 100 items: 2 defectives in 50 is more than 1 and fewer than 4.>
    """

    def __init__(
        self,
        n: int | Sequence[int],
        c: int | Sequence[int],
        r: int | Sequence[int] | None = None,
        *,
        lot_size: int | None = None,
        distribution: Distribution | None = None,
    ) -> None:
        self._n = _per_stage("n", n, 1, MOST_ITEMS)
        self._c = _per_stage("c", c, -1, MOST_DEFECTIVES)
        default = [max(self._c[-1], 0) + 1] * len(self._c)
        self._r = _per_stage("r", default if r is None else r, 1, MOST_DEFECTIVES + 1)
        super().__init__(self._n, lot_size)
        self._counts = count_distribution(distribution, lot_size)
        self.distribution = self._counts.name
        self._check_stages()
        single = len(self._n) == 1
        self.n: Any = self._n[0] if single else self._n
        self.c: Any = self._c[0] if single else self._c
        self.r: Any = self._r[0] if single else self._r

    def _check_stages(self) -> None:
        n, c, r = self._n, self._c, self._r
        if not len(n) == len(c) == len(r):
            raise ValueError(f"n, c and r need a number for each stage, not {n}, {c} and {r}.")
        if r[-1] != c[-1] + 1:
            raise ValueError("The last stage must decide: its c must be 0 or more, and r be c + 1.")
        if (np.diff(c) < 0).any() or (np.diff(r) < 0).any():
            raise ValueError("c and r apply to the running total, so they cannot decrease.")
        if (np.subtract(r, c)[:-1] < 2).any():
            raise ValueError("Before the last stage r must exceed c + 1, or no more is sampled.")
        if self.distribution != "poisson" and (np.array(c) >= np.cumsum(n)).any():
            raise ValueError("c must be below the number sampled, or every lot is accepted.")

    def _stages(self, p: Array) -> tuple[Array, Array]:
        return curves.attribute_stages(self._counts, self._n, self._c, self._r, p)

    def _attainable(self, p: Array) -> Array:
        return self._counts.attainable(p)

    def decide(self, defectives: int | Sequence[int] | pd.Series) -> Decision:
        """Sentence a lot.

        Parameters
        ----------
        defectives : int or sequence
            The number of defectives in the sample, or in each sample taken so far; or a value
            for every item inspected, true where it is defective.

        Returns
        -------
        Decision
        """
        found = self._found(defectives)
        total = 0
        for stage, number in enumerate(found):
            total += number
            accept, reject = self._c[stage], self._r[stage]
            seen = f"{count(total, 'defective')} in {sum(self._n[: stage + 1]):,}"
            if accept < total < reject:
                continue
            if stage + 1 < len(found):
                raise DataError(f"Sample {stage + 1} decides the lot, with {seen}. Pass no more.")
            if total <= accept:
                return Decision("accept", total, f"Accept the lot: {seen} is at most {accept}.")
            return Decision("reject", total, f"Reject the lot: {seen} is at least {reject}.")
        step = f"Take sample {len(found) + 1}, of {count(self._n[len(found)], 'item')}"
        between = f"more than {accept} and fewer than {reject}" if accept >= 0 else "not decisive"
        return Decision("continue", total, f"{step}: {seen} is {between}.")

    def _found(self, defectives: Any) -> list[int]:
        """Return the number of defectives in each sample taken."""
        given = pd.Series(defectives, name="defectives")
        table = Table(given, missing="raise")
        values, ends = table.counts(None), np.cumsum(self._n)
        if len(values) > len(ends) or given.dtype.kind == "b" or not len(values):
            if len(values) not in ends:
                raise DataError(
                    f"There are results for {count(len(values), 'item')}, but the plan decides "
                    f"after {join(ends.tolist())}. Pass every item, or each sample's count."
                )
            if self.distribution != "poisson":
                table.refuse(None, values > 1, "too many for one item", "Give true or false.")
            return [int(part.sum()) for part in np.split(values, ends[ends < len(values)])]
        if self.distribution != "poisson":
            excess = values > self._sizes[: len(values)]
            table.refuse(None, excess, "more than the items sampled", "Correct the count.")
        return [int(value) for value in values]

    def _rule(self) -> Description:
        stages = len(self._n)
        title = (
            f"{ {1: 'Single', 2: 'Double'}.get(stages, 'Multiple') } sampling plan by attributes"
        )
        facts: dict[str, Any] = {"Distribution": self.distribution}
        rule = f"Inspect {count(self._n[0], 'item')}, and accept the lot "
        if stages == 1:
            facts |= {"Sample size": self.n, "Acceptance number": self.c}
            rule += f"with at most {count(self.c, 'defective')}." if self.c else "if all are good."
            return Description(title, facts, {}, rule)
        table = pd.DataFrame(
            {"n": self._n, "total": np.cumsum(self._n), "c": self._c, "r": self._r},
            index=pd.RangeIndex(1, stages + 1, name="stage"),
        )
        rule = (
            f"Inspect {join(self._n, stages)} items in turn. Accept the lot once the defectives so "
            f"far are at most {join(self._c, stages)} respectively; reject it once they reach "
            f"{join(self._r, stages)}."
        )
        return Description(title, facts, {"Stages": table}, rule)


def _per_stage(name: str, values: Any, minimum: int, maximum: int) -> tuple[int, ...]:
    listed = list(values) if np.ndim(values) else [values]
    if not listed:
        raise ValueError(f"{name} needs a number for each stage.")
    return tuple(check_integer(name, value, minimum, maximum) for value in listed)
