"""Eyrich's (1975) two 2^5 experiments on what drives MANOVA's power, on raw and adjusted power.

Run with ``python -m benchmarks.studies.manova_power_factors``. The factors' levels are those of
his Tables 1 and 2. He states neither the design whose power is simulated nor the correlation
matrices, so these are his 2 by 3 example and equal correlations with the stated determinant.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import pdqc
from pdqc.core.errors import hold_warnings

DEPARTURES = {2: (0.5, 1.0), 3: (0.61, 1.225)}
FACTORS = ["n", "departure", "alpha", "autocorrelation", "determinant"]
# As in the thesis, the interactions of four and five factors serve as the error.
TERMS = f"({' + '.join(FACTORS)}) ** 3"


def equicorrelation(p, determinant):
    rho = brentq(lambda r: (1 - r) ** (p - 1) * (1 + (p - 1) * r) - determinant, 0, 1)
    return np.full((p, p), rho) + (1 - rho) * np.eye(p)


def experiment(p, reps, recursion="smoothing"):
    """Return the 32 settings with their simulated rates, in percent."""
    levels = [(4, 6), DEPARTURES[p], (0.05, 0.10), (0.2, 0.5), (0.4, 0.8)]
    runs = pd.MultiIndex.from_product(levels, names=FACTORS).to_frame(index=False)
    rates = []
    for run in runs.itertuples():
        with hold_warnings():
            result = pdqc.power.manova(
                levels=(2, 3),
                n=run.n,
                corr=equicorrelation(p, run.determinant),
                departure=run.departure,
                alpha=run.alpha,
                autocorrelation=run.autocorrelation,
                recursion=recursion,
                reps=reps,
                rng=run.Index,
            )
        rates.append([result.power, result.adjusted_power, result.size])
    return runs.join(100 * pd.DataFrame(rates, columns=["power", "adjusted_power", "size"]))


def effects(runs, response):
    """Return each term's effect (high mean less low mean) and its p-value."""
    result = runs.qc.factorial(f"{response} ~ {TERMS}")
    return pd.DataFrame({"effect": result.effects, "pvalue": result.anova()["pvalue"]}).dropna()


def main(reps=50_000):
    columns, sizes = {}, {}
    for p, recursion in ((2, "smoothing"), (3, "smoothing"), (2, "stationary")):
        runs = experiment(p, reps, recursion)
        sizes[p, recursion] = runs["size"]
        for response, name in (("power", "raw"), ("adjusted_power", "adjusted")):
            label = f"p = {p}{', AR(1)' if recursion == 'stationary' else ''}, {name}"
            columns[label] = runs[response].mean(), effects(runs, response)
    largest = pd.concat([table["effect"].abs() for _, table in columns.values()], axis=1).max(
        axis=1
    )
    terms = [*FACTORS, *(t for t in largest.index[largest >= 2] if t not in FACTORS)]
    print(f"| term | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    print(f"| mean power | {' | '.join(f'{mean:.1f}' for mean, _ in columns.values())} |")
    for term in terms:
        rows = (table.loc[term] for _, table in columns.values())
        cells = (f"{row.effect:+.1f}{'' if row.pvalue < 0.01 else ' (ns)'}" for row in rows)
        print(f"| {term} | {' | '.join(cells)} |")
    for (p, recursion), size in sizes.items():
        print(f"\nTrue size at p = {p}, {recursion}: {size.min():.1f}% to {size.max():.1f}%.")


if __name__ == "__main__":
    main()
