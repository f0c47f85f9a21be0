"""Average false-alarm rates of charts whose limits are estimated from 50 subgroups of 5.

Run ``python -m benchmarks.studies.chart_false_alarms``.
"""

import numpy as np
import pandas as pd

import pdqc

SUBGROUPS, SIZE, NEW = 50, 5, 2000
VAR = pdqc.VARMA(ar=[[[0.7, 0.1], [0.0, 0.5]]], cov=[[1, 0.5], [0.5, 1]])
CASES = [
    ("AR(1) 0.7", pdqc.ARMA(ar=[0.7]), 1000),
    ("AR(1) 0.3", pdqc.ARMA(ar=[0.3]), 300),
    ("MA(1) 0.7", pdqc.ARMA(ma=[0.7]), 300),
    ("independent", pdqc.ARMA(), 300),
    ("VAR(1), two variables", VAR, 100),
]


def draw(process, baselines, subgroups, seed):
    values = process.simulate(SIZE, size=baselines * subgroups, rng=seed)
    rows = pd.DataFrame(values.reshape(-1, process.variables))
    return rows.assign(baseline=np.arange(len(rows)) // (subgroups * SIZE))


def rate(chart, new):
    rates = 100 * chart.apply(new).to_frame().groupby("baseline")["signal"].mean()
    return f"{rates.mean():.2f}% ± {rates.sem():.2f}"


print("| process | baselines | X-bar or T2 | correlated chart, automatic order |")
print("|---|--:|--:|--:|")
for name, process, baselines in CASES:
    old, new = draw(process, baselines, SUBGROUPS, 1), draw(process, baselines, NEW, 2)
    if process.variables == 1:
        charts, columns = (old.qc.xbar_chart, old.qc.correlated_mean_chart), 0
    else:
        charts, columns = (old.qc.t2_chart, old.qc.correlated_t2_chart), [0, 1]
    rates = [rate(chart(columns, subgroup=SIZE, by="baseline"), new) for chart in charts]
    print(f"| {name} | {baselines:,} | {rates[0]} | {rates[1]} |", flush=True)
