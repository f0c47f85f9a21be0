"""The base of the charts of counts."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar, Literal, NamedTuple, Unpack

import numpy as np

from pdqc import runlength
from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart, known
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions, Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import finite_k
from pdqc.charts.engine.width import Width
from pdqc.charts.summaries import read_sizes
from pdqc.core.blocks import Blocks, divide
from pdqc.core.points import Points
from pdqc.core.sigma import Sigma, estimate_sigma, sigma_interval
from pdqc.core.subgroups import Subgroups
from pdqc.core.table import Table
from pdqc.core.text import quote
from pdqc.core.types import Array, Data
from pdqc.runlength.inputs import check_limits

_FEW_EXPECTED = 5


class CountOptions(ChartOptions, total=False):
    """The keywords of every chart of counts."""

    size: Hashable | None
    subgroup: Any
    k: Sides
    alpha: Sides
    arl0: float | None
    limits: Literal["varying", "fixed"]
    laney: bool
    standardize: bool


class Counts(NamedTuple):
    """Each point's count (NaN at a gap) and size, and the number of rows left out."""

    events: Array
    n: Array
    missing: int


class CountResults(ChartResults):
    """A fitted chart of counts."""

    model: CountChart

    def capability(self, *, usl: Any = None, **options: Any) -> Any:
        """Study the binomial or Poisson capability of the baseline.

        Parameters
        ----------
        usl : float or hashable, optional
            The highest acceptable fraction or rate.
        **options
            As for `pdqc.Capability`.

        Returns
        -------
        CountCapabilityResults
        """
        law = "binomial" if self.model._binomial else "poisson"
        return self._study(usl=usl, size=self.model.size, distribution=law, **options)


class CountChart(Chart[CountResults]):
    """A chart of counts in samples of known size.

    Parameters
    ----------
    column : hashable, optional
        The counts; left out on a Series.
    size : hashable or number, optional
        The column of sample sizes, or one size for all. Without it each row is one unit.
    subgroup : hashable, list, int or str, optional
        Add up the rows' counts and sizes by a column, a fixed number of rows or a time window.
    limits : {"varying", "fixed"}
        Limits for each point's own size, or for the baseline's average size.
    laney : bool
        Widen or narrow the limits by the point-to-point variation (Laney, 2002), for large samples
        whose underlying level wanders.
    """

    _results = CountResults
    #: The name of the level, its value if known, and whether counts are shown per unit.
    _level: ClassVar[str]
    _standard: float | None
    _per_unit: ClassVar[bool]
    _binomial: ClassVar[bool]

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        size: Hashable | None = None,
        subgroup: Any = None,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        limits: Literal["varying", "fixed"] = "varying",
        laney: bool = False,
        standardize: bool = False,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.column, self.size, self.subgroup = self._table.resolve(column), size, subgroup
        self.k, self.alpha, self.arl0, self._width = k, alpha, arl0, Width(k, alpha, arl0)
        self.limits, self.laney, self.standardize = check_limits(limits), laney, standardize
        if arl0 and len(self.rules) > 1:
            raise ValueError("Counts are too coarse to design for arl0= with runs rules. Use k=.")

    @abstractmethod
    def _law(self, level: Array, size: Array) -> Any:
        """Return the frozen SciPy distribution of a count."""

    @abstractmethod
    def _exact_interval(self, count: Array, size: Array, alpha: float) -> tuple[Array, Array]:
        """Return the exact confidence limits of the level."""

    @abstractmethod
    def _scheme(self, level: float, size: float, **limits: Any) -> Any:
        """Return the run-length scheme."""

    @property
    def _estimates_anything(self) -> bool:
        return self._standard is None or self.laney

    def _read(self, table: Table, points: Points) -> Counts:
        counts = table.counts(self.column)
        sizes = np.ones(len(table))
        if self.size is not None:
            sizes = read_sizes(table, self.size, whole=self._binomial)
        sized = "Name the column of sizes with size=." if self.size is None else "Correct either."
        table.refuse(self.column, (sizes == 0) & (counts > 0), "but a size of 0", sized)
        if self._binomial:
            table.refuse(self.column, counts > sizes, "more than the sample's size", sized)
        present = (~np.isnan(counts) & (sizes > 0))[points.rows]
        counts, sizes = (np.where(present, values[points.rows], 0) for values in (counts, sizes))
        if points.starts is not None:
            counts, sizes = map(Blocks(points.starts).total, (counts, sizes))
        whole = self._binomial or self.size is None
        missing = int(np.count_nonzero(~present))
        return Counts(
            np.where(sizes > 0, counts, np.nan), sizes.astype(int if whole else float), missing
        )

    def _unit_variance(self, level: Array) -> Array:
        return level * (1 - level) if self._binomial else level

    def _estimate(self, baseline: Baseline) -> Params:
        sample, runs, use = baseline.sample, baseline.runs, baseline.use
        count, size = runs.total(sample.events, use), runs.total(sample.n, use)
        level = divide(count, size) if self._standard is None else baseline.constant(self._standard)
        baseline.fail(
            self._unit_variance(level) == 0,
            f"Column {quote(self.column)} has no variation in the baseline: no count is above zero"
            f"{', or none is below its size' if self._binomial else ''}. Lengthen the baseline, "
            f"give {self._level}=, or use g_chart for rare events.",
        )
        params = {"level": level, "count": count, "size": size}
        params["average_size"] = divide(size, runs.total(use))
        if self.laney:
            z = Subgroups(self._scores(sample, level, runs), None)
            found = estimate_sigma(z, runs, use, "moving_range")
            baseline.require(runs.total(use) * (found.value >= 0), 2, "laney=True", "neighbour")
            baseline.require_variation(found.value == 0, "laney=False and " + self._level)
            params |= {"sigma_z": found.value, "df": found.df, "bias": found.bias}
        return params

    def _scores(self, sample: Counts, level: Array, runs: Blocks) -> Array:
        level = runs.spread(level)
        deviation = np.sqrt(self._unit_variance(level) * sample.n)
        return divide(sample.events - level * sample.n, deviation)

    def _trace(self, sample: Counts, params: Params, flow: Flow) -> Trace:
        level = flow.runs.spread(params["level"])
        if self.limits == "fixed":
            size = flow.runs.spread(params["average_size"])
        elif self.size is None and self.subgroup is None:
            size = np.ones(1)
        else:
            size = np.where(sample.n > 0, sample.n, np.nan)
        se = np.sqrt(self._unit_variance(level) * size)
        if self.laney:
            se = se * flow.runs.spread(params["sigma_z"])
        trace = Trace.around(sample.events, level * size, se, self._width.k)
        if self._width.exact and not self.laney:
            size = np.maximum(size.round(), 1) if self._binomial else size
            trace.lcl, trace.ucl = self._count_limits(level, size)
        trace = trace.within(0, size if self._binomial else np.inf)
        if not self._per_unit:
            return trace
        lines = (trace.lcl / size, trace.ucl / size, se / size)
        return Trace(divide(sample.events, sample.n), level, *lines)

    def _count_limits(self, level: Array, size: Array) -> tuple[Array, Array]:
        """Return the counts beyond which each tail has at most its share of alpha."""
        # Quantiles are slow, and most points share their level and size with others.
        pairs, which = np.unique(level + 1j * np.nan_to_num(size), return_inverse=True)
        with np.errstate(all="ignore"):
            law = self._law(pairs.real, np.where(pairs.imag > 0, pairs.imag, np.nan))
            return law.ppf(self._width.tails[0])[which], law.isf(self._width.tails[1])[which]

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        level = known(params["level"])
        if self._standard is None:
            # Extra variation makes a sample worth less than its size.
            worth = params["sigma_z"] ** -2 if self.laney else 1
            limits = self._exact_interval(params["count"] * worth, params["size"] * worth, alpha)
            level = (params["level"], *limits)
        if not self.laney:
            return {self._level: level}
        sigma = Sigma(params["sigma_z"], params["df"], params["bias"])
        return {self._level: level, "sigma_z": (sigma.value, *sigma_interval(sigma, alpha))}

    def _fitted_scheme(self, params: dict[str, Any]) -> Any:
        width = finite_k({"k": self._width.k})
        if self.laney:
            return runlength.ShewhartScheme(rules=self.rules, **width)
        size = max(round(params["average_size"]), 1) if self._binomial else params["average_size"]
        if self._width.exact:
            lcl, ucl = self._count_limits(np.array([params["level"]]), np.array([size]))
            width = {"counts": (max(lcl[0], 0), min(ucl[0], 1e15))}
        return self._scheme(params["level"], size, rules=self.rules, **width)

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        limits = str(self._width) + (", Laney's" if self.laney else "")
        limits += ", at the average size" if self.limits == "fixed" else ""
        level = "total count / total size" if self._standard is None else "known"
        return {"Centre": level, "Limits": limits}

    def _notes(self, results: ChartResults) -> list[str]:
        params, layout = results._params, results._layout
        z = checks.in_baseline(results, self._scores(layout.sample, params["level"], layout.runs))
        notes = checks.autocorrelation(results, z, "chart the rates with arima_chart")
        if self.laney:
            return notes
        law = "binomial" if self._binomial else "Poisson"
        finding = (
            f"the counts vary {{:.1f}} times as much as {law} counts do, which raises false alarms:"
        )
        notes += checks.extra_variation(results, z, finding, "pass laney=True")
        expected = (self._unit_variance(params["level"]) * params["average_size"]).min()
        if expected < _FEW_EXPECTED and not self._width.exact:
            notes.append(
                "The counts are so small that sigma limits do not give their nominal false-alarm "
                "rate: pass alpha=0.0027 for exact limits."
            )
        return notes
