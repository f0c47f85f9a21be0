"""How often the trend tests reject at 5% when there is no trend, on simulated AR(1) noise."""

import numpy as np
import pandas as pd

import pdqc

# Options, length, AR(1) coefficient and number of series.
ROWS = [
    ({"method": "kendall"}, 50, 0.5, 10_000),
    ({"method": "kendall"}, 50, 0.0, 2000),
    ({"method": "kendall"}, 50, 0.8, 2000),
    ({"method": "kendall"}, 20, 0.5, 2000),
    ({"method": "kendall", "period": 12}, 60, 0.5, 2000),
    ({"method": "spearman"}, 50, 0.5, 2000),
    ({"method": "cox_stuart"}, 50, 0.5, 2000),
]


def outcomes(values, options):
    plain = pd.Series(values).qc.trend_test(**options)
    corrected = pd.Series(values).qc.trend_test(**options, autocorrelation=True)
    advised = bool(plain._notes)
    return plain.reject, corrected.reject, advised, (corrected if advised else plain).reject


def main():
    print("| test | n | AR(1) | series | plain | corrected | correction advised | as advised |")
    print("|---|---|---|---|---|---|---|---|")
    for seed, (options, n, ar, runs) in enumerate(ROWS):
        series = pdqc.ARMA([ar]).simulate(n, size=runs, rng=seed)
        rates = np.mean([outcomes(values, options) for values in series], axis=0)
        name = options["method"] + ", period 12" * ("period" in options)
        cells = [name, n, ar, f"{runs:,}", *(f"{rate:.3f}" for rate in rates)]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
