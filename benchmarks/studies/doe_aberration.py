"""Check by exhaustive search that the fractions of up to 64 runs and 15 factors are the best.

Run ``python -m benchmarks.studies.doe_aberration``. Every fraction can be written with the basic
factors as its first columns, so adding a column at a time in every way reaches them all. Two
reductions lose nothing: designs that differ only in the order of the basic factors are merged, and
since words are never lost, a design is dropped once it has more words of length 3 or 4 than pdqc's
largest fraction.
"""

import itertools
import math

import numpy as np

from pdqc import doe

MOST_FACTORS = 15


def pattern(highs):
    """The word lengths of designs, from each run's number of high factors (MacWilliams)."""
    k = int(highs.max())
    krawtchouk = [
        [sum((-1) ** i * math.comb(w, i) * math.comb(k - w, j - i) for i in range(j + 1))
         for j in range(1, k + 1)]
        for w in range(k + 1)
    ]  # fmt: skip
    counts = np.stack([(highs == k - w).sum(axis=1) for w in range(k + 1)], axis=1)
    return counts @ np.array(krawtchouk) // highs.shape[1]


def own_pattern(factors, runs):
    x = doe.fractional_factorial(factors, runs=runs).to_numpy()
    return pattern((x == x[0]).sum(axis=1)[None])[0]


def merged(members, basic):
    """One of each kind of design; `members` marks each design's columns."""
    bits = np.arange(2**basic)[:, None] >> np.arange(basic) & 1
    names = np.full(len(members), np.iinfo(np.uint64).max)
    for order in itertools.permutations(range(basic)):
        packed = np.packbits(members[:, bits @ 2 ** np.array(order)], axis=1)
        padded = np.zeros((len(members), 8), dtype=np.uint8)
        padded[:, : packed.shape[1]] = packed
        names = np.minimum(names, padded.view(np.uint64)[:, 0])
    return members[np.unique(names, return_index=True)[1]]


if __name__ == "__main__":
    print("| runs | factors | fractions compared | pdqc's is the best |")
    print("|--:|---|--:|---|")
    for basic in range(3, 7):
        runs, compared, agree = 2**basic, 0, []
        most = min(MOST_FACTORS, runs - 1)
        even = np.array([[(u & c).bit_count() % 2 == 0 for u in range(runs)] for c in range(runs)])
        ceiling = own_pattern(most, runs)[2:4]
        members = np.isin(np.arange(runs), 2 ** np.arange(basic))[None]
        for factors in range(basic + 1, most + 1):
            parent, column = np.nonzero(~members[:, 1:])
            members = members[parent] | np.eye(runs, dtype=bool)[column + 1]
            words = pattern(members.astype(np.float32) @ even)
            agree.append(min(words.tolist()) == own_pattern(factors, runs).tolist())
            compared += len(words)
            if factors < most:
                members = merged(members[(words[:, 2:4] <= ceiling).all(axis=1)], basic)
        verdict = f"{sum(agree)} of {len(agree)}"
        print(f"| {runs} | {basic + 1} to {most} | {compared:,} | {verdict} |", flush=True)
