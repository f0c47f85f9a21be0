"""Sums of squares and cross-products of types 1, 2 and 3 for the terms of a formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares, compress, triangulate
from pdqc.core.options import check_choice
from pdqc.core.types import Array
from pdqc.regression.terms import Terms


@dataclass(frozen=True)
class TermSum:
    """What one term explains.

    Attributes
    ----------
    effects : ndarray
        Degrees of freedom by responses: the responses' coordinates in the term's hypothesis.
    """

    effects: Array

    @property
    def df(self) -> int:
        """The degrees of freedom; 0 for a term that is wholly aliased."""
        return len(self.effects)

    @property
    def sscp(self) -> Array:
        """The sums of squares and cross-products, responses by responses."""
        return self.effects.T @ self.effects

    @property
    def sum_sq(self) -> float:
        """The sum of squares, for one response."""
        return float(np.sum(self.effects**2))


def term_sums(
    design: Design,
    fit: LeastSquares,
    type: int = 3,
    *,
    whiten: Callable[[Array], Array] | None = None,
) -> dict[str, TermSum]:
    """Return the hypothesis sums of squares of every term, the intercept included.

    Type 1 adjusts a term for the earlier ones, and type 2 for those that do not contain it. Type 3
    tests equally weighted cell means, by Goodnight's construction as set out in LaMotte (2020), "A
    formula for Type III sums of squares". No type depends on the coding. A category whose levels
    each lie within one level of another is taken as nested in it. A term that is wholly aliased
    with earlier ones has no degrees of freedom, and the others are tested without it.

    Parameters
    ----------
    design : Design
        The formula and its data.
    fit : LeastSquares
        The fit of one or several responses on ``design.x``.
    type : {1, 2, 3}
        The type of sums of squares.
    whiten : callable, optional
        The linear map of rows that was applied before the fit, in generalised least squares.
    """
    check_choice("type", type, (1, 2, 3))
    if type == 1:
        effects = fit.effects.reshape(fit.rank, fit.sscp.shape[0])
        position = np.append(0, np.cumsum(fit.kept))
        return {
            term: TermSum(effects[position[span.start] : position[span.stop]])
            for term, span in design.terms.items()
        }
    terms = Terms(design)
    active = active_terms(terms, fit)
    full_rank = all(fit.kept[design.terms[term]].all() for term in active)
    plain = terms.is_hierarchical and full_rank and (type == 2 or terms.is_sum_coded)
    blocks, responses = _own_columns(design, fit) if plain else _indicators(terms, fit, whiten)
    sums = {term: TermSum(responses[:0]) for term in design.terms}
    for term in active:
        is_above = terms.contains if type == 2 else terms.refines
        above = [] if plain and type == 3 else [t for t in active if is_above(t, term)]
        if plain and not above:
            sums[term] = TermSum(_added_last(fit, design.terms[term]))
            continue
        others = [blocks[t] for t in active if t != term and t not in above]
        finer = [blocks[t] for t in above if type == 3]
        sums[term] = TermSum(_adjusted(others, blocks[term], finer, responses))
    return sums


def active_terms(terms: Terms, fit: LeastSquares) -> list[str]:
    """Return the terms that add to the model, or are the coarser form of one that does."""
    spans = terms.design.terms
    adding = [term for term, span in spans.items() if fit.kept[span].any()]
    return [t for t in spans if t in adding or any(terms.refines(other, t) for other in adding)]


def _own_columns(design: Design, fit: LeastSquares) -> tuple[dict[str, Array], Array]:
    blocks = {term: fit.compressed[:, span] for term, span in design.terms.items()}
    return blocks, fit.compressed[:, len(design.names) :]


def _indicators(
    terms: Terms, fit: LeastSquares, whiten: Callable[[Array], Array] | None
) -> tuple[dict[str, Array], Array]:
    parts = [terms.indicators(term) for term in terms.design.terms]
    if whiten is not None:
        parts = [whiten(part) for part in parts]
    compressed = compress([*parts, fit.y.reshape(fit.nobs, -1)], fit.weights)
    *blocks, responses = np.hsplit(compressed, np.cumsum([part.shape[1] for part in parts]))
    return dict(zip(terms.design.terms, blocks, strict=True)), responses


def _added_last(fit: LeastSquares, span: slice) -> Array:
    """Return the effects of these columns after all the others, without a refit."""
    coef = fit.coef.reshape(len(fit.kept), -1)[span]
    if not len(coef):
        return coef
    root = np.linalg.qr(fit.cov_root[span].T, mode="r")
    return linalg.solve_triangular(root, coef, trans="T")


def _adjusted(others: list[Array], own: Array, finer: list[Array], responses: Array) -> Array:
    """Return the effects of a term after the others, and apart from what only finer terms add."""
    matrix = np.hstack([*others, own, *finer, responses])
    start = sum(block.shape[1] for block in others)
    stop, columns = start + own.shape[1], matrix.shape[1] - responses.shape[1]
    rotated, kept = triangulate(matrix, columns)
    before, through, rank = kept[:start].sum(), kept[:stop].sum(), kept.sum()
    effects = rotated[before:rank, columns:]
    if rank == through:
        return effects
    # The hypothesis must be orthogonal to the contrasts that involve the finer terms alone.
    contrasts = np.linalg.qr(rotated[through:rank, stop:columns].T)[0]
    allowed = rotated[before:rank, stop:columns] @ contrasts
    return np.linalg.qr(allowed, mode="complete")[0][:, rank - through :].T @ effects
