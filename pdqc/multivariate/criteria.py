"""The four MANOVA criteria and their F approximations, for one sample or a batch."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdqc.core.types import Array

CRITERIA = {
    "wilks": "Wilks' lambda",
    "pillai": "Pillai's trace",
    "hotelling_lawley": "Hotelling-Lawley trace",
    "roy": "Roy's largest root",
}


class Criterion(NamedTuple):
    """A criterion's value and its F, which rises with the evidence against the hypothesis."""

    statistic: Any
    F: Any
    df_num: float
    df_den: float

    def pvalue(self) -> Any:
        """Return the upper tail of F."""
        return special.fdtrc(self.df_num, self.df_den, self.F)


def relative_roots(effects: Array, error_root: Array) -> Array:
    """Return the non-zero eigenvalues of ``inv(E) H``, largest first.

    H is ``effects' effects`` and E is ``error_root error_root'``, with `error_root` lower
    triangular. Leading axes are a batch.
    """
    scaled = np.array(effects, dtype=float)
    # Forward substitution by hand runs over the whole batch at once, where LAPACK would loop.
    for j in range(scaled.shape[-1]):
        scaled[..., j] -= np.einsum("...qi,...i->...q", scaled[..., :j], error_root[..., j, :j])
        scaled[..., j] /= error_root[..., j, j, None]
    if min(scaled.shape[-2:]) == 1:
        return np.einsum("...qp,...qp->...", scaled, scaled)[..., None]
    if scaled.ndim == 2:
        return np.linalg.svd(scaled, compute_uv=False) ** 2
    flipped = np.swapaxes(scaled, -1, -2)
    gram = scaled @ flipped if scaled.shape[-2] < scaled.shape[-1] else flipped @ scaled
    return np.linalg.eigvalsh(gram)[..., ::-1].clip(0)


def approximate(test: str, roots: Array, p: int, df: int, df_resid: int) -> Criterion:
    """Return a criterion from the roots, for p responses and a term with `df` degrees of freedom.

    The F is Rao's for Wilks, Pillai's for his trace, Pillai and Samson's for Hotelling and
    Lawley's, and an upper bound for Roy's. All are the same exact F when there is one root.
    """
    s, larger = min(p, df), max(p, df)
    if test == "wilks":
        t = np.sqrt((p**2 * df**2 - 4) / (p**2 + df**2 - 5)) if p**2 + df**2 > 5 else 1.0
        log_inverse = np.log1p(roots).sum(axis=-1)
        statistic, odds = np.exp(-log_inverse), np.expm1(log_inverse / t)
        df_num, df_den = p * df, (df_resid - (p - df + 1) / 2) * t - (p * df - 2) / 2
    elif test == "pillai":
        statistic = (roots / (1 + roots)).sum(axis=-1)
        odds = statistic / (1 / (1 + roots)).sum(axis=-1)
        df_num, df_den = p * df, s * (df_resid - p + s)
    elif test == "hotelling_lawley":
        statistic = roots.sum(axis=-1)
        odds = statistic / s
        df_num, df_den = p * df, s * (df_resid - p - 1) + 2
    else:
        statistic = odds = roots[..., 0]
        df_num, df_den = larger, df_resid - larger + df
    # With as few residual degrees of freedom as responses, an approximation can have none left.
    df_den = float(df_den) if df_den > 0 else np.nan
    return Criterion(statistic, odds * df_den / df_num, float(df_num), df_den)
