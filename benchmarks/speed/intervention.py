"""Intervention models beside statsmodels, on simulated series with a step in the middle."""

import numpy as np
import pandas as pd

import pdqc
from benchmarks.harness import Case


def series(n, process):
    step = (np.arange(n) >= n // 2).astype(float)
    return pd.DataFrame({"y": 10 + 2 * step + process.simulate(n, rng=1), "step": step})


def univariate(size, order=(0, 0, 1), summary=False, gaps=False, peer=True):
    def prepare(scale):
        from statsmodels.tsa.arima.model import ARIMA

        n = size * scale
        data = series(n, pdqc.ARMA(ar=[0.6] * order[0], ma=[0.5]))
        if gaps:
            data.loc[np.random.default_rng(0).random(n) < 0.05, "y"] = np.nan

        def ours():
            result = data.qc.intervention("y", at=n // 2, order=order)
            return result.summary().as_text() if summary else result

        def theirs():
            result = ARIMA(data["y"], data[["step"]], order=order).fit()
            return result.summary().as_text() if summary else result

        return ours, theirs if peer else None

    return prepare


def multivariate(scale):
    from statsmodels.tsa.statespace.varmax import VARMAX

    n = 200 * scale
    data = pd.DataFrame(
        pdqc.VARMA(ma=[[[0.5, 0.2], [0, -0.4]]]).simulate(n, rng=1), columns=["a", "b"]
    )
    step = (np.arange(n) >= n // 2).astype(float)
    return (
        lambda: data.qc.multivariate_intervention(["a", "b"], at=n // 2),
        lambda: VARMAX(data, step, order=(0, 1)).fit(disp=False, maxiter=500),
    )


PEER = "statsmodels ARIMA"
CASES = [
    Case("Intervention, MA(1), n = 40", PEER, univariate(40), target=10),
    Case("Intervention, MA(1), n = 1,000", PEER, univariate(1000), target=25),
    Case("Intervention, MA(1), n = 100,000", PEER, univariate(100_000), target=25, scales=False),
    Case(
        "Intervention, MA(1), n = 1,000,000", PEER, univariate(1_000_000, peer=False), scales=False
    ),
    Case("Intervention and summary, n = 40", PEER, univariate(40, summary=True)),
    Case("Intervention and summary, n = 1,000", PEER, univariate(1000, summary=True)),
    Case(
        "Intervention and summary, n = 100,000",
        PEER,
        univariate(100_000, summary=True),
        scales=False,
    ),
    Case("Intervention, ARMA(1,1), n = 1,000", PEER, univariate(1000, (1, 0, 1))),
    Case("Intervention, MA(1), 5% missing, n = 1,000", PEER, univariate(1000, gaps=True)),
    Case("Multivariate intervention, 2 series, n = 200", "statsmodels VARMAX", multivariate),
]
