"""How many simulated baselines give the in-control run length that ``guarantee=0.9`` promises.

Each baseline is raw data, charted through the accessor. The true run length of its frozen limits
is then worked out from the known process. Run ``python -m benchmarks.studies.guarantee [TEXT ...]``
for the rows whose chart and options hold each TEXT.
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy import stats

import pdqc
from pdqc import runlength

ARL0, GUARANTEE = 370, 0.9
WHITE, AR = pdqc.ARMA(), pdqc.ARMA(ar=[0.7])
VAR = pdqc.VARMA(ar=[[[0.6, 0.1], [0.0, 0.4]]], cov=[[1, 0.5], [0.5, 1]])


def independent(variables):
    return pdqc.VARMA(cov=0.5 + 0.5 * np.eye(variables))


def as_rows(values):
    """Lay out an array of baselines by subgroups by n by variables."""
    baselines, subgroups, n, variables = values.shape
    rows = pd.DataFrame(values.reshape(-1, variables)).add_prefix("x")
    rows["baseline"] = np.repeat(np.arange(baselines), subgroups * n)
    rows["lot"] = np.tile(np.repeat(np.arange(subgroups), n), baselines)
    return rows


def probe(chart, subgroups):
    """Return the statistic of each of these subgroups on every baseline, and the limits."""
    baselines = len(chart.groups)
    frame = chart.apply(as_rows(np.broadcast_to(subgroups, (baselines, *subgroups.shape))))
    frame = frame.to_frame()
    return (frame[name].to_numpy().reshape(baselines, -1) for name in ("statistic", "lcl", "ucl"))


def linear_arl(chart, process, n):
    """The run length of a weighted mean between two limits."""
    weights, lcl, ucl = probe(chart, np.eye(n)[:, :, None])
    se = np.sqrt(((weights @ process.covariance(n)) * weights).sum(axis=1))
    return 1 / (stats.norm.cdf(lcl[:, 0] / se) + stats.norm.sf(ucl[:, 0] / se))


def quadratic_arl(chart, process, n):
    """The run length of a quadratic form, by where it crosses its limit along random rays."""
    size, variables = n * process.variables, process.variables
    unit, (first, second) = np.eye(size), np.triu_indices(size)
    points = np.vstack([np.zeros(size), unit, unit[first] + unit[second]])
    points = points @ np.linalg.cholesky(process.covariance(n)).T
    values, _, ucl = probe(chart, points.reshape(-1, n, variables))
    rays = np.random.default_rng(1).standard_normal((5000, variables))
    rays = np.vstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]
    arls = []
    for row, limit in zip(values, ucl[:, 0], strict=True):
        constant, single, pairs = row[0], row[1 : size + 1], row[size + 1 :]
        square = np.zeros((size, size))
        square[first, second] = (pairs - single[first] - single[second] + constant) / 2
        scales, axes = (part[..., -variables:] for part in np.linalg.eigh(square, UPLO="U"))
        a, b = rays**2 @ scales, rays @ ((single - constant - np.diag(square)) / 2 @ axes)
        crossing = (np.sqrt(np.maximum(b**2 + a * (limit - constant), 0)) - b) / a
        arls.append(1 / stats.chi2.sf(crossing**2, variables).mean())
    return np.array(arls)


def memory_arl(chart, process, n):
    """The run length of an EWMA or CUSUM whose centre and sigma are off by known amounts."""
    model, top = chart.model, chart.to_frame()["ucl"].groupby("baseline").last()
    arls = []
    for mean, sigma, ucl in zip(chart.params["mean"], chart.params["sigma"], top, strict=True):
        shift = -mean * np.sqrt(n)
        if isinstance(model, pdqc.CusumChart):
            arl = runlength.cusum_arl(
                shift, reference=model.reference * sigma, interval=ucl * sigma
            )
        else:
            keep, points = 1 - model.smoothing, chart.nobs / len(top)
            share = 1 - (model.limits == "varying") * keep ** (2 * points)
            k = (ucl - mean) / np.sqrt(model.smoothing / (1 + keep) * share / n)
            arl = runlength.ewma_arl(shift, smoothing=model.smoothing, k=k, limits=model.limits)
        arls.append(arl)
    return np.array(arls)


# The chart, its options, the process, the baseline's subgroups and their size, and the baselines.
SETTINGS = [
    ("xbar", {}, WHITE, 25, 5, 4000),
    ("xbar", {"sigma_method": "pooled"}, WHITE, 10, 3, 4000),
    ("individuals", {}, WHITE, 20, 1, 4000),
    ("individuals", {}, WHITE, 100, 1, 4000),
    ("ewma", {"smoothing": 0.2}, WHITE, 25, 5, 4000),
    ("ewma", {"smoothing": 0.1, "limits": "fixed"}, WHITE, 50, 1, 4000),
    ("cusum", {}, WHITE, 25, 5, 4000),
    ("cusum", {}, WHITE, 20, 1, 4000),
    ("t2", {}, independent(2), 25, 5, 2000),
    ("t2", {}, independent(5), 50, 1, 2000),
    ("correlated_mean", {"process": AR}, AR, 25, 5, 2000),
    ("correlated_mean", {"order": (1, 0, 0)}, AR, 50, 5, 2000),
    ("correlated_t2", {"process": VAR}, VAR, 25, 4, 1000),
    ("correlated_t2", {"order": (1, 0, 0)}, VAR, 50, 4, 1000),
]
TRUE_ARL = {"ewma": memory_arl, "cusum": memory_arl, "t2": quadratic_arl}
TRUE_ARL["correlated_t2"] = quadratic_arl


def study(name, options, process, subgroups, n, baselines, seed):
    values = process.simulate(n, size=baselines * subgroups, rng=seed)
    rows = as_rows(values.reshape(baselines, subgroups, n, -1))
    columns = "x0" if process.variables == 1 else list(rows.columns[:-2])
    shown = ", ".join(
        f"{key}=known" if key == "process" else f"{key}={options[key]!r}" for key in options
    )
    cells = [f"`{name}_chart({shown})`", process.variables, f"{subgroups} of {n}", f"{baselines:,}"]
    options = options | {"by": "baseline", "arl0": ARL0} | ({"subgroup": "lot"} if n > 1 else {})
    for guarantee in (None, GUARANTEE):
        chart = getattr(rows.qc, f"{name}_chart")(columns, guarantee=guarantee, **options)
        cells.append(f"{np.mean(TRUE_ARL.get(name, linear_arl)(chart, process, n) >= ARL0):.1%}")
    return cells


if __name__ == "__main__":
    print("| chart | variables | baseline | baselines | `arl0=370` | with `guarantee=0.9` |")
    print("|---|--:|--:|--:|--:|--:|")
    for setting, seed in zip(SETTINGS, itertools.count(1)):
        if all(text in str(setting[:2]) for text in sys.argv[1:]):
            print(f"| {' | '.join(map(str, study(*setting, seed)))} |", flush=True)
