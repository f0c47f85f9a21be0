"""Analysis-of-variance tables, and the test for lack of fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core.blocks import divide
from pdqc.core.types import Array

Source = tuple[str, int, float]


def anova_table(sources: list[Source], error: Source) -> pd.DataFrame:
    """Test each source, given as its name, degrees of freedom and sum of squares, against error."""
    names, df, sum_sq = (np.array(column) for column in zip(*sources, error, strict=True))
    mean_sq = divide(sum_sq, df)
    statistic = np.append(divide(mean_sq[:-1], mean_sq[-1]), np.nan)
    columns = {"df": df, "sum_sq": sum_sq, "mean_sq": mean_sq, "F": statistic}
    columns["pvalue"] = special.fdtrc(df, df[-1], statistic)
    return pd.DataFrame(columns, index=names.tolist())


def lack_of_fit_table(
    inputs: pd.DataFrame, resid: Array, weights: Array | None, rank: int
) -> pd.DataFrame:
    """Split the residuals into the scatter of replicates and what the model misses."""
    setting = _settings(inputs)
    weights = np.ones(len(resid)) if weights is None else weights
    totals = np.bincount(setting, weights)
    means = np.bincount(setting, weights * resid) / totals
    df_lack, df_pure = max(len(totals) - rank, 0), len(resid) - len(totals)
    lack = float(totals @ means**2) if df_lack else 0.0
    pure = float(weights @ (resid - means[setting]) ** 2) if df_pure else 0.0
    if pure < 1e-24 * lack:  # identical replicates, up to rounding
        pure = 0.0
    return anova_table([("Lack of fit", df_lack, lack)], ("Pure error", df_pure, pure))


def _settings(inputs: pd.DataFrame) -> Array:
    """Number the distinct rows."""
    setting = np.zeros(len(inputs), dtype=np.intp)
    for _, column in inputs.items():
        codes, levels = pd.factorize(column)
        setting, distinct = pd.factorize(setting * len(levels) + codes)
        if len(distinct) == len(inputs):
            break
    return setting
