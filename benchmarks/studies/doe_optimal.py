"""The D-efficiency of optimal designs over many seeds, beside pyoptex's.

Run ``python -m benchmarks.studies.doe_optimal``.
"""

import itertools

import numpy as np

from benchmarks.speed.doe import HAS_PYOPTEX, ours, pyoptex


def d_efficiency(design):
    """For the full quadratic model, from the textbook formula."""
    x = design.to_numpy(dtype=float)
    products = [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    model = np.column_stack([np.ones(len(x)), x, *products])
    return 100 * np.exp(np.linalg.slogdet(model.T @ model)[1] / model.shape[1]) / len(x)


# Factors, runs, the search, its options and the number of seeds.
SEARCHES = [
    (6, 40, pyoptex, {"starts": 10}, 20),
    (6, 40, ours, {}, 50),
    (6, 40, ours, {"starts": 20}, 15),
    (10, 80, pyoptex, {"starts": 10}, 3),
    (10, 80, ours, {}, 3),
    (20, 250, ours, {}, 1),
]

if __name__ == "__main__":
    print("| factors | runs | search | seeds | lowest | median | highest |")
    print("|--:|--:|---|--:|--:|--:|--:|")
    for factors, runs, search, options, seeds in SEARCHES:
        if search is ours or HAS_PYOPTEX:
            found = [d_efficiency(search(factors, runs, seed, **options)) for seed in range(seeds)]
            starts = f"{options['starts']} starts" if options else "default"
            name = f"{'pdqc' if search is ours else 'pyoptex'}, {starts}"
            figures = " | ".join(f"{value:.2f}" for value in np.percentile(found, [0, 50, 100]))
            print(f"| {factors} | {runs} | {name} | {seeds} | {figures} |", flush=True)
