"""Textbook model matrices and criteria, written without the package."""

import itertools

import numpy as np


def quadratic_formula(names):
    return f"~ ({' + '.join(names)})**2 + " + " + ".join(f"I({name}**2)" for name in names)


def linear(design):
    x = np.asarray(design, dtype=float)
    return np.column_stack([np.ones(len(x)), x])


def products(design):
    x = np.asarray(design, dtype=float)
    return np.column_stack([a * b for a, b in itertools.combinations(x.T, 2)])


def quadratic(design):
    return np.column_stack([linear(design), products(design), np.asarray(design, dtype=float) ** 2])


def d_efficiency(x):
    return 100 * np.exp(np.linalg.slogdet(x.T @ x)[1] / x.shape[1]) / len(x)


def defining_words(design):
    """Count, by length, the sets of columns whose product is constant."""
    x = np.asarray(design)
    product, length = np.ones((1, len(x)), dtype=np.int8), np.zeros(1, dtype=int)
    for column in x.T.astype(np.int8):
        product, length = np.vstack([product, product * column]), np.append(length, length + 1)
    constant = np.abs(product.sum(axis=1, dtype=int)) == len(x)
    return np.bincount(length[constant], minlength=x.shape[1] + 1)[1:].tolist()


def block_overlap(x, block):
    """The largest gap between a column's mean in a block and its mean overall."""
    block = np.asarray(block)
    return max(np.abs(x[block == one].mean(axis=0) - x.mean(axis=0)).max() for one in set(block))


def rows(design):
    return sorted(map(tuple, np.asarray(design).tolist()))
