"""Lenth's (1989) estimate of error from the effects of an unreplicated design."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdqc.core.types import Array
from pdqc.regression import t_critical


class Lenth(NamedTuple):
    """The pseudo standard error, and the margins for one effect and for all at once."""

    pse: float
    me: float
    sme: float
    df: float


def lenth(effects: Array, alpha: float) -> Lenth:
    """Estimate the standard error of effects that share one, supposing that most are zero."""
    sizes = np.abs(effects)
    sizes = np.where(sizes > 1e-12 * sizes.max(), sizes, 0)
    rough = 1.5 * np.median(sizes)
    pse = 1.5 * float(np.median(sizes[sizes < 2.5 * rough])) if rough else 0.0
    df = len(effects) / 3
    each = 1 - (1 - alpha) ** (1 / len(effects))
    return Lenth(pse, t_critical(df, alpha) * pse, t_critical(df, each) * pse, df)
