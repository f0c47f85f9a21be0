"""What a design confounds, computed from its matrix alone."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Hashable
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import linalg

from pdqc.core.formula import Design
from pdqc.core.types import Array

#: The word lengths compare every pair of distinct runs.
MAX_DISTINCT_RUNS = 8192
_MOST_CELLS = 20_000_000
_MOST_EFFECTS = 50_000
_SHOWN = 3


def word_length_pattern(levels: Array) -> list[Fraction]:
    """Return the generalised word-length pattern (Xu and Wu, 2001), for lengths 1 to k.

    `levels` holds each run's level numbers. For a regular two-level fraction the pattern counts
    the defining words. It is the mean, over all pairs of runs, of the coefficients of the product
    over the factors of 1 + (s - 1) z where the two runs agree, and of 1 - z where they differ.
    """
    runs, repeats = np.unique(levels, axis=0, return_counts=True)
    sizes = levels.max(axis=0) + 1
    kinds, members = np.unique(sizes, return_counts=True)
    # One number holds, for each kind of factor, how many of them two runs agree in.
    places = np.cumprod([1, *(members + 1)[:-1]])
    indicators = np.hstack([np.eye(size)[runs[:, j]] for j, size in enumerate(sizes)])
    worth = np.repeat(places[np.searchsorted(kinds, sizes)], sizes)
    pairs: Counter[int] = Counter()
    for start in range(0, len(runs), 256):
        part = slice(start, start + 256)
        which, keys = pd.factorize(((indicators[part] * worth) @ indicators.T).ravel())
        totals = np.bincount(which, np.outer(repeats[part], repeats).ravel())
        pairs.update({int(key): int(total) for key, total in zip(keys, totals, strict=True)})
    # Python's integers keep the sum exact, however much its terms cancel.
    total = np.zeros(len(sizes) + 1, dtype=object)
    for key, weight in pairs.items():
        product = np.array([weight] + [0] * len(sizes), dtype=object)
        for size, number, place in zip(kinds.tolist(), members.tolist(), places, strict=True):
            agreeing = key // int(place) % (number + 1)
            for slope in [size - 1] * agreeing + [-1] * (number - agreeing):
                product[1:] = product[1:] + slope * product[:-1]
        total += product
    return [Fraction(value, len(levels) ** 2) for value in total[1:]]


def word_lengths(settings: pd.DataFrame) -> pd.Series:
    """Return the word-length pattern of coded runs; NaN where it has no meaning.

    It is that of the corner runs, if the others are centre and axial runs. Otherwise each factor
    must take its levels equally often.
    """
    index = pd.RangeIndex(1, settings.shape[1] + 1, name="length")
    levels = _level_numbers(settings[_corners(settings)])
    sizes = levels.max(axis=0) + 1
    balanced = all(np.ptp(np.bincount(x)) == 0 for x in levels.T) and sizes.max() < len(levels)
    repeats = np.unique(levels, axis=0, return_counts=True)[1]
    if len(repeats) == math.prod(sizes.tolist()) and np.ptp(repeats) == 0:
        return pd.Series(0, index, name="words")
    too_large = len(repeats) > MAX_DISTINCT_RUNS or sizes.max() > 100 or len(sizes) > 200
    if too_large or not (balanced or (sizes == 2).all()):
        return pd.Series(np.nan, index, name="words")
    pattern = word_length_pattern(levels)
    whole = all(words.denominator == 1 and words < 2**63 for words in pattern)
    return pd.Series([(int if whole else float)(words) for words in pattern], index, name="words")


def _corners(settings: pd.DataFrame) -> Array:
    """Mark the corner runs if all the others are centre or axial runs; otherwise mark all."""
    coded = settings.select_dtypes("float").to_numpy()
    corner = (np.abs(coded) == 1).all(axis=1)
    moved = (coded[~corner] != 0).sum(axis=1)
    everything = np.ones(len(settings), dtype=bool)
    # In a three-level factorial, too, the runs off the corners can lie on the axes.
    balanced = all(column.value_counts().nunique() == 1 for _, column in settings.items())
    if balanced or (moved > 1).any() or (settings[corner].nunique() < 2).any():
        return everything
    return corner


def _level_numbers(settings: pd.DataFrame) -> Array:
    return np.column_stack([pd.factorize(column)[0] for _, column in settings.items()])


def interactions(signs: dict[Hashable, Array], highest: int) -> dict[frozenset[Hashable], Array]:
    """Return the products of these columns, up to order `highest` or as far as memory allows."""
    found: dict[frozenset[Hashable], Array] = {}
    runs = max(map(len, signs.values()), default=1)
    for order in range(1, highest + 1):
        effects = len(found) + math.comb(len(signs), order)
        if order > 1 and (effects > _MOST_EFFECTS or effects * runs > _MOST_CELLS):
            break
        for names in itertools.combinations(signs, order):
            found[frozenset(names)] = found.get(frozenset(names[:-1]), 1.0) * signs[names[-1]]
    return found


def omitted_effects(
    design: Design, factors: list[Hashable], highest: int | None = None
) -> pd.DataFrame:
    """Return the interactions of the numeric and two-level factors that the model leaves out.

    By default these are all of them for up to 8 factors, and otherwise those up to order 3.
    """
    signs = {}
    for name in factors:
        column = design.variables[name]
        if column.dtype.kind == "f":
            signs[name] = column.to_numpy()
        elif len(column.cat.categories) == 2:
            signs[name] = 2.0 * column.cat.codes.to_numpy() - 1
    highest = highest or (len(signs) if len(signs) <= 8 else 3)
    present = {
        frozenset(design.columns_of[factor][0] for factor in term)
        for term in design.factors.values()
        if all(is_plain(design, factor) for factor in term)
    }
    order = {name: position for position, name in enumerate(signs)}
    columns = {
        ":".join(str(name) for name in sorted(names, key=order.__getitem__)): values
        for names, values in interactions(signs, highest).items()
        if names not in present
    }
    matrix = np.column_stack([np.empty((len(design.x), 0)), *columns.values()])
    return pd.DataFrame(matrix, columns=list(columns))


def is_plain(design: Design, factor: str) -> bool:
    """Tell whether a formula's factor is one column as it stands, or as categories."""
    if len(design.columns_of[factor]) != 1:
        return False
    (name,) = design.columns_of[factor]
    labelled = factor in design.levels and design.variables[name].dtype.kind != "f"
    return (
        labelled or factor == str(name) or bool(re.fullmatch(r"Q\((?:'.*'|\".*\"|-?\d+)\)", factor))
    )


def alias_chains(design: Design, omitted: pd.DataFrame) -> dict[str, list[str]]:
    """Return, for each term, the effects in or out of the model that it cannot be told from.

    An effect's name has a minus sign if its column is the negative of the term's.
    """
    spans = {term: linalg.orth(design.x[:, columns]) for term, columns in design.terms.items()}
    single = {t: design.x[:, c.start] for t, c in design.terms.items() if c.stop - c.start == 1}
    names = np.array([*single, *omitted.columns], dtype=object)
    effects = np.column_stack([*single.values(), omitted.to_numpy()])
    sizes = np.einsum("ij,ij->j", effects, effects)
    chains = {}
    for term, span in spans.items():
        shares = span.T @ effects
        same = (np.einsum("ij,ij->j", shares, shares) > (1 - 1e-10) * sizes) & (names != term)
        negative = single[term] @ effects[:, same] < 0 if term in single else [False] * same.sum()
        chains[term] = ["-" * bool(m) + n for m, n in zip(negative, names[same], strict=True)]
    for term in spans:
        for other in single:
            if term not in single and other in chains[term]:
                chains[other].append(term)
    return {term: sorted(chain, key=lambda name: name.count(":")) for term, chain in chains.items()}


def repeated_terms(design: Design, chains: dict[str, list[str]]) -> list[str]:
    """Return the one-column terms that are wholly aliased with an earlier term of the model."""
    earlier: set[str] = set()
    repeated = []
    for term, span in design.terms.items():
        partners = {name for alias in chains[term] for name in (alias, alias.removeprefix("-"))}
        if span.stop - span.start == 1 and (partners & earlier or not design.x[:, span].any()):
            repeated.append(term)
        earlier.add(term)
    return repeated


def show_chain(chain: list[str]) -> str:
    """Return the lowest-order aliases as text for a table."""
    more = f" and {len(chain) - _SHOWN} more" if len(chain) > _SHOWN else ""
    return ", ".join(chain[:_SHOWN]) + more
