"""Charts of counts: p and np for defective items, u and c for defects."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Unpack

from scipy import special

from pdqc import runlength
from pdqc.charts.counts import CountChart, CountOptions
from pdqc.core.options import check_positive, check_probability
from pdqc.core.types import Array, Data


class BinomialChart(CountChart):
    """A chart of defective items.

    Parameters
    ----------
    p : float, optional
        The known fraction defective; estimated from the baseline by default.
    """

    _level, _binomial = "p", True

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        p: float | None = None,
        **options: Unpack[CountOptions],
    ) -> None:
        super().__init__(data, column, **options)
        self.p = self._standard = None if p is None else check_probability("p", p)

    def _law(self, level: Array, size: Array) -> Any:
        from scipy import stats

        return stats.binom(size, level)

    def _exact_interval(self, count: Array, size: Array, alpha: float) -> tuple[Array, Array]:
        lower = special.betaincinv(count, size - count + 1, alpha / 2)
        return lower, special.betaincinv(count + 1, size - count, 1 - alpha / 2)

    def _scheme(self, level: float, size: float, **limits: Any) -> Any:
        return runlength.BinomialScheme(p=level, size=int(size), **limits)


class PoissonChart(CountChart):
    """A chart of defects.

    Parameters
    ----------
    rate : float, optional
        The known mean count per unit; estimated from the baseline by default.
    """

    _level, _binomial = "rate", False

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        rate: float | None = None,
        **options: Unpack[CountOptions],
    ) -> None:
        super().__init__(data, column, **options)
        self.rate = self._standard = None if rate is None else check_positive("rate", rate)

    def _law(self, level: Array, size: Array) -> Any:
        from scipy import stats

        return stats.poisson(level * size)

    def _exact_interval(self, count: Array, size: Array, alpha: float) -> tuple[Array, Array]:
        lower = special.gammaincinv(count, alpha / 2)
        return lower / size, special.gammaincinv(count + 1, 1 - alpha / 2) / size

    def _scheme(self, level: float, size: float, **limits: Any) -> Any:
        return runlength.PoissonScheme(rate=level, size=size, **limits)


class PChart(BinomialChart):
    """Chart the fraction of defective items, with limits ``p ± k * sqrt(p * (1 - p) / n)``.

    Examples
    --------
    >>> data = pd.DataFrame({"bad": [1, 9], "n": [10, 190]})
    >>> data.qc.p_chart("bad", size="n").to_frame()["ucl"].round(3).tolist()
    [0.257, 0.097]
    """

    _title, _statistic, _per_unit = "p chart", "fraction", True


class NpChart(BinomialChart):
    """Chart the number of defective items, with limits ``n * p ± k * sqrt(n * p * (1 - p))``.

    Examples
    --------
    >>> pd.Series([4, 6, 5, 19]).qc.np_chart(size=100, p=0.05).signals.index.tolist()
    [3]
    """

    _title, _per_unit = "np chart", False


class UChart(PoissonChart):
    """Chart the defects per unit, with limits ``rate ± k * sqrt(rate / n)``.

    Examples
    --------
    >>> cloth = pd.DataFrame({"flaws": [14, 12, 20], "area": [10, 8, 13.5]})
    >>> cloth.qc.u_chart("flaws", size="area").params.round(3).to_dict()
    {'rate': 1.46}
    """

    _title, _statistic, _per_unit = "u chart", "count per unit", True


class CChart(PoissonChart):
    """Chart the number of defects, with limits ``rate ± k * sqrt(rate)``.

    Examples
    --------
    >>> pd.Series([4, None, 6]).qc.c_chart().params.to_dict()
    {'rate': 5.0}
    """

    _title, _per_unit = "c chart", False
