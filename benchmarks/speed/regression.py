import numpy as np
import pandas as pd

import pdqc
from benchmarks.harness import Case


def _data(rows, terms):
    rng = np.random.default_rng(0)
    names = [f"x{k}" for k in range(terms)]
    data = pd.DataFrame(rng.standard_normal((rows, terms)), columns=names)
    data["y"] = data[names[::3]].sum(axis=1) / 3 + rng.standard_normal(rows)
    return data, "y ~ " + " + ".join(names)


def linear(scale):
    from statsmodels.formula.api import ols

    data, formula = _data(1_000_000 * scale, 20)
    return lambda: pdqc.Regression(data, formula).fit().bse, lambda: ols(formula, data).fit().bse


def anova(scale):
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    data, _ = _data(100_000 * scale, 1)
    rng = np.random.default_rng(1)
    data = data.assign(
        a=rng.choice(list("ABCDE"), len(data)), b=rng.choice(list("uvwx"), len(data))
    )
    return (
        lambda: pdqc.Regression(data, "y ~ a * b + x0").fit().anova(),
        lambda: anova_lm(ols("y ~ C(a, Sum) * C(b, Sum) + x0", data).fit(), typ=3),
    )


def logistic(scale):
    from statsmodels.formula.api import logit

    data, formula = _data(100_000 * scale, 10)
    data["y"] = (data["y"] > 1).astype(int)
    return (
        lambda: pdqc.Logistic(data, formula).fit().bse,
        lambda: logit(formula, data).fit(disp=False).bse,
    )


def subsets(scale):
    from statsmodels.api import OLS

    data, formula = _data(200, 20)
    x, y = np.column_stack([np.ones(len(data)), data.iloc[:, :-1]]), data["y"].to_numpy()
    chosen = np.random.default_rng(2).random((1024, 21)) < [1, *[0.5] * 20]
    return (
        lambda: pdqc.BestSubsets(data, formula).fit(),
        lambda: [OLS(y, x[:, columns]).fit().ssr for columns in chosen],
    )


CASES = [
    Case("Regression, 1,000,000 rows and 20 terms", "statsmodels ols", linear, 1, scales=False),
    Case("Type 3 ANOVA, 100,000 rows", "statsmodels anova_lm", anova),
    Case("Logistic regression, 100,000 rows and 10 terms", "statsmodels logit", logistic),
    Case(
        "All subsets of 20 terms",
        "statsmodels OLS in a loop",
        subsets,
        peer_share=2**-10,
        scales=False,
    ),
]
