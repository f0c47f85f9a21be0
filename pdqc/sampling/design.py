"""Design a plan from the protection that it must give."""

from __future__ import annotations

from typing import TypeVar

from pdqc.core.options import check_choice, check_probability
from pdqc.sampling import search
from pdqc.sampling.attributes import AttributePlan, Distribution, count_distribution
from pdqc.sampling.plan import Plan, check_lot_size, percent
from pdqc.sampling.search import Rectifying, TwoPoints
from pdqc.sampling.variables import MOST_MEASURED, VariablesPlan

P = TypeVar("P", bound=Plan)


def attribute_plan(
    *,
    aql: float | None = None,
    ltpd: float | None = None,
    alpha: float = 0.05,
    beta: float = 0.10,
    lot_size: int | None = None,
    distribution: Distribution | None = None,
    aoql: float | None = None,
    process_average: float | None = None,
    stages: int = 1,
) -> AttributePlan:
    """Design a sampling plan that counts defectives.

    With `aql` and `ltpd` it is the smallest plan that meets both risks. With `process_average`,
    `lot_size` and either `ltpd` or `aoql`, it is the plan of least average total inspection that
    gives that protection, as in Dodge and Romig (1959), *Sampling Inspection Tables*.

    Parameters
    ----------
    aql : float, optional
        The acceptable quality level, as a fraction defective: 0.01 is 1%.
    ltpd : float, optional
        The lot tolerance, or rejectable quality level, as a fraction defective.
    alpha : float
        The producer's risk: the greatest chance of rejecting a lot at the AQL.
    beta : float
        The consumer's risk: the greatest chance of accepting a lot at the LTPD.
    lot_size : int, optional
        The number of items in a lot.
    distribution : {"binomial", "hypergeometric", "poisson"}, optional
        Hypergeometric when there is a lot size, and otherwise binomial.
    aoql : float, optional
        The greatest average outgoing quality allowed, as a fraction defective.
    process_average : float, optional
        The usual fraction defective, at which the total inspection is minimised.
    stages : {1, 2}
        2 gives, for `aql` and `ltpd`, the double plan with equal samples and one rejection number
        whose average sample number at the AQL is least.

    Returns
    -------
    AttributePlan

    Examples
    --------
    >>> plan = pdqc.sampling.attribute_plan(aql=0.01, ltpd=0.06)
    >>> plan.n, plan.c
    (110, 3)
    """
    goal = _goal(aql, ltpd, alpha, beta, lot_size, aoql, process_average)
    counts = count_distribution(distribution, lot_size)
    double = check_choice("stages", stages, (1, 2)) == 2
    n: int | list[int]
    c: int | list[int]
    if isinstance(goal, Rectifying):
        if double:
            raise ValueError("A double plan is designed from aql= and ltpd=.")
        n, c = search.rectifying_attributes(counts, goal)
    elif counts.attainable(goal.aql) == counts.attainable(goal.ltpd):
        raise ValueError(
            f"In a lot of {lot_size:,}, aql and ltpd come to the same number of defectives, so no "
            "plan can tell them apart. Inspect the whole lot."
        )
    elif double:
        size, *c = search.double_attributes(counts, goal)
        n = [size, size]
    else:
        n, c = search.single_attributes(counts, goal)
    return _labelled(AttributePlan(n, c, lot_size=lot_size, distribution=distribution), goal)


def variables_plan(
    *,
    aql: float | None = None,
    ltpd: float | None = None,
    alpha: float = 0.05,
    beta: float = 0.10,
    sigma_known: bool = False,
    lot_size: int | None = None,
    aoql: float | None = None,
    process_average: float | None = None,
) -> VariablesPlan:
    """Design a sampling plan that measures a normal characteristic against one limit.

    With `aql` and `ltpd`, `n` is the smallest that meets both risks, by the exact noncentral t,
    and `k` meets the producer's risk exactly. With `process_average`, `lot_size` and either
    `ltpd` or `aoql`, it is the plan of least average total inspection that gives that protection.

    Parameters
    ----------
    aql, ltpd, alpha, beta : float
        The quality levels, as fractions, and their risks; see `attribute_plan`.
    sigma_known : bool
        Whether the lot's standard deviation is known, or is estimated from the sample.
    lot_size : int, optional
        The number of items in a lot.
    aoql, process_average : float, optional
        The outgoing quality limit and the usual quality, as fractions; see `attribute_plan`.

    Returns
    -------
    VariablesPlan

    Examples
    --------
    >>> plan = pdqc.sampling.variables_plan(aql=0.01, ltpd=0.06)
    >>> plan.n, round(plan.k, 4)
    (42, 1.9053)
    """
    goal = _goal(aql, ltpd, alpha, beta, lot_size, aoql, process_average)
    check_choice("sigma_known", sigma_known, (True, False))
    if isinstance(goal, Rectifying):
        n, k = search.rectifying_variables(goal, sigma_known)
    else:
        largest = min(check_lot_size(lot_size) or MOST_MEASURED, MOST_MEASURED)
        n, k = search.single_variables(goal, sigma_known, largest)
    return _labelled(VariablesPlan(n, k, sigma_known=sigma_known, lot_size=lot_size), goal)


def _goal(
    aql: float | None,
    ltpd: float | None,
    alpha: float,
    beta: float,
    lot_size: int | None,
    aoql: float | None,
    process_average: float | None,
) -> TwoPoints | Rectifying:
    named = {"aql": aql, "ltpd": ltpd, "aoql": aoql, "process_average": process_average}
    given = {name: check_probability(name, p) for name, p in named.items() if p is not None}
    alpha, beta = check_probability("alpha", alpha), check_probability("beta", beta)
    lot_size = check_lot_size(lot_size)
    for better in ("aql", "process_average"):
        if given.get(better, 0) >= given.get("ltpd", 1):
            raise ValueError(
                f"{better} ({given[better]:g}) must be below ltpd ({given['ltpd']:g})."
            )
    if given.keys() == {"aql", "ltpd"}:
        if alpha + beta >= 1:
            raise ValueError("alpha and beta are the risks of a wrong decision, such as 0.05.")
        return TwoPoints(given["aql"], given["ltpd"], alpha, beta)
    if given.keys() in ({"ltpd", "process_average"}, {"aoql", "process_average"}) and lot_size:
        limit = given["ltpd" if aoql is None else "aoql"]
        return Rectifying(given["process_average"], lot_size, limit, aoql is not None, beta)
    raise ValueError(
        "Give aql= and ltpd=; or, for the least total inspection, process_average=, lot_size= "
        "and one of ltpd= and aoql=."
    )


def _labelled(plan: P, goal: TwoPoints | Rectifying) -> P:
    """Record the goal, for the summary and the plot."""
    if isinstance(goal, TwoPoints):
        plan._levels = {"AQL": goal.aql, "LTPD": goal.ltpd}
        plan._aim = f"a producer's risk of {goal.alpha:g} and a consumer's risk of {goal.beta:g}"
        return plan
    plan._levels = {"process average": goal.process_average}
    if goal.outgoing:
        plan._aim = f"the least total inspection with an AOQL of {percent(goal.limit)}"
    else:
        plan._levels["LTPD"] = goal.limit
        plan._aim = f"the least total inspection with a consumer's risk of {goal.beta:g}"
    return plan
