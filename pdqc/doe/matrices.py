"""Hadamard matrices, conference matrices and orthogonal arrays, built from finite fields."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from pdqc.core.types import Array


def prime_power(number: int) -> tuple[int, int] | None:
    """Return (p, r) such that the number is the prime p to the power r, if there are such."""
    prime = next((p for p in range(2, number + 1) if number % p == 0), None)
    if prime is None:
        return None
    return next(((prime, r) for r in range(1, number.bit_length()) if prime**r == number), None)


@functools.cache
def field(size: int) -> tuple[Array, Array]:
    """Return the addition and multiplication tables of the finite field of this size.

    An element's digits in base p are the coefficients of a polynomial.
    """
    prime, degree = prime_power(size) or (size, 1)
    places = prime ** np.arange(degree)
    digits = np.arange(size)[:, None] // places % prime
    add = (digits[:, None] + digits) % prime @ places
    # Try each way to reduce x**degree, until the powers of x run through all that is not zero.
    for reduction in digits[1:]:
        powers, current = [], digits[1]
        for _ in range(size - 1):
            powers.append(int(current @ places))
            current = (np.append(0, current[:-1]) + current[-1] * reduction) % prime
        if set(powers) == set(range(1, size)):
            break
    logs = np.argsort(powers)
    multiply = np.zeros((size, size), dtype=int)
    multiply[1:, 1:] = np.array(powers)[(logs[:, None] + logs) % (size - 1)]
    return add, multiply


def _jacobsthal(size: int) -> Array:
    """Return the matrix that is 1 where column minus row is a square in the field, else -1 or 0."""
    add, multiply = field(size)
    character = np.full(size, -1)
    character[multiply.diagonal()] = 1
    character[0] = 0
    negatives = add.argmin(axis=1)
    return character[add[negatives]]


def conference(order: int) -> Array | None:
    """Return C with a zero diagonal, -1 or 1 elsewhere and orthogonal columns, if one is known.

    It is antisymmetric when the order is a multiple of 4, and otherwise symmetric.
    """
    if order % 2:
        return None
    if prime_power(order - 1):
        matrix = np.zeros((order, order), dtype=int)
        matrix[0, 1:] = 1
        matrix[1:, 0] = 1 if order % 4 else -1
        matrix[1:, 1:] = _jacobsthal(order - 1)
        return matrix
    if order % 8 == 0 and (half := conference(order // 2)) is not None:
        unit = np.eye(order // 2, dtype=int)
        return np.block([[half, half + unit], [half - unit, -half]])
    return None


def hadamard_columns(runs: int) -> Array | None:
    """Return ``runs - 1`` balanced, orthogonal columns of -1 and 1, if they are known.

    The constructions are Paley's two (1933) and doubling. The last run is all low.
    """
    if runs % 4:
        return None
    if prime_power(runs - 1):
        cyclic = _jacobsthal(runs - 1) + np.eye(runs - 1, dtype=int)
        return np.vstack([cyclic, np.full(runs - 1, -1)])
    if runs % 8 and (core := conference(runs // 2)) is not None:
        matrix = np.kron(core, [[1, 1], [1, -1]]) + np.kron(np.eye(len(core)), [[1, -1], [-1, -1]])
        columns = (matrix * matrix[:, :1])[:, 1:]
    elif (half := hadamard_columns(runs // 2)) is not None:
        # The mirrored columns come first: a design that needs no others has resolution IV.
        ones = np.ones((runs // 2, 1))
        columns = np.block([[half, half, ones], [-half, half, -ones]])
    else:
        return None
    return (-columns * columns[-1]).astype(int)


def linear_array(levels: int, basic: int) -> Array:
    """Return the saturated orthogonal array with ``levels**basic`` runs (Rao, 1947).

    Levels count from 0. The first column changes slowest, and each basic column is followed by
    its interactions with the earlier ones, as in Taguchi's tables.
    """
    add, multiply = field(levels)
    runs = np.array(list(itertools.product(range(levels), repeat=basic)))
    columns = []
    for last in range(basic):
        for weights in itertools.product(range(levels), repeat=last):
            column = runs[:, last]
            for earlier, weight in enumerate(reversed(weights)):
                column = add[column, multiply[weight, runs[:, earlier]]]
            columns.append(column)
    return np.column_stack(columns)


def array_18() -> Array:
    """Return the 18-run array of one two-level and seven three-level columns."""
    # Any two columns of this matrix differ by 0, 1 and 2 (modulo 3) equally often.
    differences = np.pad(_jacobsthal(5), (1, 0)) % 3
    row, shift = np.divmod(np.arange(18), 3)
    return np.column_stack([row // 3, row % 3, (differences[row] + shift[:, None]) % 3])


def mixed_array(basic: int, four_level: int) -> Array:
    """Return an 8- or 16-run array whose first columns have four levels and the rest two."""
    if basic == 3:
        two = linear_array(2, 3)
        return np.column_stack([2 * two[:, 0] + two[:, 1], two[:, 3:]])
    four = linear_array(4, 2)
    # A four-level column carries three two-level ones: its two bits and their interaction.
    high, low = np.divmod(four[:, four_level:], 2)
    return np.hstack([four[:, :four_level], high, low, high ^ low])
