"""How well a subgroup of each size shows a shift in the mean of a stationary process."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pdqc.core.types import Array
from pdqc.process.moments import block_toeplitz

#: The most rows of a covariance matrix that is factorised: 130 MB.
MAX_ROWS = 4_096
_SETTLED = 1e-7


def plain_noncentrality(lagged: Array, shift: Array) -> Array:
    """Return ``shift' Cov(mean)^-1 shift`` for subgroups of 1 up to ``len(lagged)``.

    `lagged` holds the autocovariance matrices from lag 0.
    """
    both_ways = lagged + lagged.transpose(0, 2, 1)
    both_ways[0] = lagged[0]
    total = both_ways.cumsum(axis=0).cumsum(axis=0)
    solved = np.linalg.solve(total, np.broadcast_to(shift[:, None], (*total.shape[:2], 1)))
    return np.arange(1.0, len(lagged) + 1) ** 2 * (solved[:, :, 0] @ shift)


def efficient_noncentrality(lagged: Array, shift: Array, order: int) -> Array:
    """Return the same for the generalised least-squares mean.

    One Cholesky factor serves every size, since each covariance matrix is a corner of the next.
    Once the predictor of an observation from the earlier ones has settled, each further
    observation adds the same amount, so large subgroups cost no more.
    """
    sizes, variables = len(lagged), len(shift)
    most = MAX_ROWS // variables
    # Short of the process's longest lag, `order`, the predictor may only seem to have settled.
    length = min(sizes, most, 4 * order + 64)
    while True:
        factor = linalg.cholesky(block_toeplitz(lagged[:length]), lower=True, overwrite_a=True)
        white = linalg.solve_triangular(factor, np.tile(shift, length), lower=True)
        gains = (white.reshape(length, variables) ** 2).sum(axis=1)
        if length == sizes or np.ptp(gains[length // 2 :]) < _SETTLED * gains[-1]:
            return np.pad(gains, (0, sizes - length), mode="edge").cumsum()
        if length == most:
            raise ValueError(
                f"The efficient mean of this process needs subgroups beyond {most:,} to be "
                'worked out, which is the limit. Use statistic="mean", or a larger shift.'
            )
        length = min(2 * length, sizes, most)
