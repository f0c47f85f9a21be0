"""How often Lenth's margins flag an effect that is not there, and what run order is worth.

Run ``python -m benchmarks.studies.doe_error_rates``.
"""

import numpy as np

import pdqc
from pdqc.doe.lenth import lenth

EXPERIMENTS = 40_000


def lenth_rates(rng):
    print("| effects | one effect beyond `me` | any effect beyond `sme` |")
    print("|--:|--:|--:|")
    for size in (7, 15, 31, 63):
        effects = rng.normal(size=(EXPERIMENTS, size))
        margins = np.array([lenth(row, 0.05)[1:3] for row in effects])
        single = np.mean(np.abs(effects) > margins[:, :1])
        overall = np.mean(np.abs(effects).max(axis=1) > margins[:, 1])
        print(f"| {size} | {single:.3f} | {overall:.3f} |")


def run_orders():
    """Main effects of four factors in 16 runs, with AR(1) errors."""
    print(
        "| lag-one correlation | factorial in random order (median of 50) | `optimal(process=)` |"
    )
    print("|--:|--:|--:|")
    for rho in (-0.5, 0.3, 0.7):
        process = pdqc.ARMA(ar=[rho])
        designs = [pdqc.doe.factorial(4, rng=seed) for seed in range(50)]
        designs.append(pdqc.doe.optimal("~ A + B + C + D", 4, runs=16, process=process))
        *shuffled, chosen = (d.qc.design_summary(process=process).d_efficiency for d in designs)
        print(f"| {rho} | {np.median(shuffled):.1f} | {chosen:.1f} |")


if __name__ == "__main__":
    lenth_rates(np.random.default_rng(0))
    print()
    run_orders()
