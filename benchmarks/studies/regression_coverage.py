"""How often regression's 95% intervals cover, and how often its notes fire, on simulated data."""

import argparse
import warnings

import numpy as np
import pandas as pd

import pdqc
from benchmarks.studies.capability_coverage import row

NOISES = {
    "white": (pdqc.ARMA(), (1, 0, 0), 40),
    "AR(1) 0.5": (pdqc.ARMA(ar=[0.5]), (1, 0, 0), 40),
    "AR(1) 0.8": (pdqc.ARMA(ar=[0.8]), (1, 0, 0), 40),
    "MA(1) -0.5": (pdqc.ARMA(ma=[-0.5]), (0, 0, 1), 40),
    "AR(2) 1, -0.3": (pdqc.ARMA(ar=[1, -0.3]), (2, 0, 0), 100),
}


def covers(limits, truth):
    return limits.iloc[-2] <= truth <= limits.iloc[-1]


def correlated_errors(runs):
    print("| errors | n | least squares | order=, Wald | order= | order=, 2 df | serial note |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, (process, order, n) in NOISES.items():
        frame = pd.DataFrame({"t": range(n), "shift": np.resize(np.repeat(list("ABC"), 5), n)})
        outcomes = []
        for y in process.simulate(n, size=runs, rng=1):
            data, formula = frame.assign(y=y), "y ~ t + shift"
            plain = pdqc.Regression(data, formula).fit()
            fit = pdqc.Regression(data, formula, order=order).fit()
            wald = pdqc.Regression(data, formula, process=fit.process).fit()
            kept = [res.pvalues["t"] > 0.05 for res in (plain, wald, fit)]
            noted = any("serially" in note for note in plain.summary().notes)
            outcomes.append([*kept, fit.anova().loc["shift", "pvalue"] > 0.05, noted])
        row(name, n, *np.mean(outcomes, axis=0))


def comparisons(runs):
    """Fit many responses at once, and judge them by the margins that pdqc gives."""
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"a": np.repeat(list("ABCDE"), [3, 4, 6, 9, 3])})
    data["x"] = rng.normal(size=25) + (data["a"] < "C")
    fit = pdqc.Regression(data.assign(y=rng.normal(size=25)), "y ~ a + x").fit()
    x = np.column_stack([pd.get_dummies(data["a"], dtype=float), data["x"]])
    y = rng.normal(size=(25, runs))
    coef, ssr = np.linalg.lstsq(x, y, rcond=None)[:2]
    print("\n| method | all intervals cover |\n|---|--:|")
    for method in ("lsd", "tukey", "mvt", "sidak", "bonferroni", "scheffe", "dunnett"):
        table = fit.compare("a", method=method, control="A" if method == "dunnett" else None)
        first, second = np.array([["ABCDE".index(n[k]) for k in (0, -1)] for n in table.index]).T
        margins = (table["upper"] - table["estimate"]).to_numpy()[:, None] / fit.sigma
        inside = np.abs(coef[first] - coef[second]) <= margins * np.sqrt(ssr / fit.df_resid)
        row(method, inside.all(axis=0).mean())


def curves(runs):
    rng, outcomes = np.random.default_rng(3), []
    data = pd.DataFrame({"x": np.arange(1.0, 9)})
    for _ in range(runs):
        line = data.assign(y=data["x"] + 1.5 * rng.normal(size=8)).qc.calibration("y ~ x")
        reading = 7.5 + 1.5 * rng.normal()
        found = [covers(line.inverse(reading, method=m), 7.5) for m in ("wald", "fieller")]
        y = 20 * (1 - np.exp(-0.3 * data["x"])) + 1.5 * rng.normal(size=8)
        start = {"top": 20, "rate": 0.3}
        fit = data.assign(y=y).qc.nonlinear("y ~ top * (1 - exp(-rate * x))", start=start)
        found += [covers(fit.conf_int(method=m).loc["top"], 20) for m in ("wald", "profile")]
        outcomes.append(found)
    print("\n| interval | coverage |\n|---|--:|")
    names = ["calibration, Wald", "calibration, Fieller", "nonlinear, Wald", "nonlinear, profile"]
    for name, share in zip(names, np.mean(outcomes, axis=0), strict=True):
        row(name, share)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", pdqc.QCWarning)
    correlated_errors(runs)
    comparisons(400 * runs)
    curves(runs)
