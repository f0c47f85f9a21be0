"""Brunstetter's Kendall and Spearman tables against the exact distributions.

Spearman's distribution is exact up to 18 values. Beyond that, the table is checked by the chance,
in simulated random orders, of falling below each printed entry.
"""

import numpy as np

from tests.timeseries import guide

EXACT, BATCHES, BATCH = 18, 20, 100_000


def differences(name, table, levels, quantiles, sizes):
    for n in sizes:
        for level, printed, right in zip(levels, table[n], quantiles(n), strict=True):
            if printed != right:
                print(f"| {name} | {n} | {level} | {printed} | {right} |")


def simulated_levels(n, rng):
    ranks, below = np.arange(n), np.zeros(len(guide.SPEARMAN_LEVELS))
    for _ in range(BATCHES):
        squares = ((rng.permuted(np.tile(ranks, (BATCH, 1)), axis=1) - ranks) ** 2).sum(axis=1)
        below += (squares[:, None] < guide.SPEARMAN_TABLE[n]).mean(axis=0)
    return below / BATCHES


def main():
    print("| table | n | p | printed | exact |\n|---|---|---|---|---|")
    kendall = guide.KENDALL_TABLE, guide.KENDALL_LEVELS, guide.kendall_quantiles
    differences("Kendall", *kendall, guide.KENDALL_TABLE)
    spearman = guide.SPEARMAN_TABLE, guide.SPEARMAN_LEVELS, guide.spearman_quantiles
    differences("Spearman", *spearman, range(4, EXACT + 1))
    rng = np.random.default_rng(0)
    levels = np.array([simulated_levels(n, rng) for n in range(EXACT + 1, 31)])
    print("\n| p | lowest true level, n from 19 to 30 | highest |\n|---|---|---|")
    for level, column in zip(guide.SPEARMAN_LEVELS, levels.T, strict=True):
        print(f"| {level} | {column.min():.5f} | {column.max():.5f} |")


if __name__ == "__main__":
    main()
