"""The capability study: its options, and the choice of an estimate."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Number
from typing import Any

from pdqc.capability import correlated, families, nonnormal
from pdqc.capability.counted import CountedCapabilityResults
from pdqc.capability.estimates import Estimate, NormalEstimate
from pdqc.capability.grouped import GroupedCapability
from pdqc.capability.measurements import Measurements
from pdqc.capability.results import CapabilityResults
from pdqc.capability.specification import Limit, check_limits
from pdqc.core.errors import AssumptionWarning, DataError, warn
from pdqc.core.model import Model
from pdqc.core.options import (
    check_choice,
    check_integer,
    check_number,
    check_positive,
    check_probability,
)
from pdqc.core.points import read_points
from pdqc.core.sigma import choose_method
from pdqc.core.table import Table
from pdqc.core.timeline import Timeline
from pdqc.core.types import Columns, Data, Missing, Seed
from pdqc.process import ARMA, Autocorrelation, check_orders

_COUNTED = ("binomial", "poisson")
_MEASURED = (*families.FAMILIES, "auto", "pearson", "boxcox", "percentile")
#: The distributions that each optional keyword applies to.
_APPLIES = {
    "lsl": _MEASURED,
    "target": _MEASURED,
    "sigma_method": ("normal", "boxcox"),
    "sigma": ("normal",),
    "process": ("normal",),
    "order": ("normal",),
    "power": ("boxcox",),
    "threshold": (*families.POSITIVE, "auto", "boxcox"),
    "size": _COUNTED,
}


class Capability(Model):
    """How well a process meets its specification.

    ``Cp = (usl - lsl) / (6 sigma)`` and ``Cpk = min(usl - mean, mean - lsl) / (3 sigma)`` use the
    within (short-term) sigma; ``Pp`` and ``Ppk`` use the overall standard deviation. Intervals are
    the chi-square and that of Bissell (1990), with the degrees of freedom that the estimator of
    sigma really has. See Kotz and Johnson (1993), *Process Capability Indices*.

    Parameters
    ----------
    data : DataFrame or Series
        The measurements, or the counts.
    column : hashable or list, optional
        The measurement, or a list of columns that make each row a subgroup.
    lsl, usl, target : float or str, optional
        The specification, as numbers or as columns that are constant within each group of `by`.
        One limit is enough. The target is by default the midpoint. For counts, `usl` is the
        highest acceptable fraction or rate, and is optional.
    subgroup : hashable, int or str, optional
        A column, a fixed size or a time window such as ``"1h"``.
    sigma_method : str, optional
        The estimator of the within sigma: "range" (the default), "std", "pooled", "rms",
        "weighted_range" or "weighted_std" for subgroups, and "moving_range" (the default),
        "median_moving_range" or "overall" for individual values.
    span : int
        The number of values in a moving range.
    sigma : float, optional
        A known within sigma.
    process : ARMA or Autocorrelation, optional
        Known serial correlation (within each subgroup, if there are subgroups); its scale is not
        used. The within sigma is corrected to estimate the process's standard deviation, and
        the intervals allow for the correlation.
    order : tuple of int or "auto", optional
        The ``(p, 0, q)`` of serial correlation to estimate from individual values, instead.
    distribution : str
        "normal"; "boxcox"; "pearson" for a curve with the data's skewness and kurtosis;
        "percentile" for the data's own percentiles; a family to fit, of "lognormal", "weibull",
        "gamma", "exponential", "rayleigh", "logistic", "loglogistic", "largest_extreme" and
        "smallest_extreme", or "auto" for the best by AIC; or, for counts, "binomial" or "poisson".
    threshold : float, optional
        The known lower bound of a positive family or of Box-Cox, if it is not 0.
    power : float, optional
        The Box-Cox power, if it is not to be estimated.
    size : float or str, optional
        The items or units behind each count, as a number or a column; 1 by default.
    required : float
        The Cpk that the summary judges the process against.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        One study for each group; normal studies of independent values are computed together.
    missing : {"drop", "raise"}
        What to do with missing values.
    rng : int or Generator, optional
        The seed of the simulated intervals of ``order=`` and of Pearson curves.

    Examples
    --------
    >>> df = pd.DataFrame({"x": [9, 11, 10, 14, 13, 15], "lot": [1, 1, 2, 2, 3, 3]})
    >>> res = df.qc.capability("x", usl=21, subgroup="lot")
    >>> print(res.params[["Cp", "Cpk", "Ppk"]].round(3).to_dict())
    {'Cp': nan, 'Cpk': 1.269, 'Ppk': 1.268}
    """

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        lsl: Limit = None,
        usl: Limit = None,
        target: Limit = None,
        subgroup: Any = None,
        sigma_method: str | None = None,
        span: int = 2,
        sigma: float | None = None,
        process: ARMA | Autocorrelation | None = None,
        order: tuple[int, int, int] | str | None = None,
        distribution: str = "normal",
        threshold: float | None = None,
        power: float | None = None,
        size: float | Hashable | None = None,
        required: float = 1.33,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
        rng: Seed = None,
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        table = self._table
        self.distribution = check_choice("distribution", distribution, (*_MEASURED, *_COUNTED))
        listed = isinstance(column, list) and distribution not in _COUNTED
        self.column: Any = table.resolve_all(column) if listed else table.resolve(column)  # type: ignore[arg-type]
        self.lsl, self.usl, self.target = lsl, usl, target
        self.subgroup, self.time, self.rng = subgroup, time, rng
        self.sigma_method, self.span = sigma_method, check_integer("span", span, 2, 100)
        self.sigma = None if sigma is None else check_positive("sigma", sigma)
        self.process, self.order, self.size = process, order, size
        self.threshold = None if threshold is None else check_number("threshold", threshold)
        self.power = None if power is None else check_number("power", power)
        self.required = check_positive("required", required)
        for name, distributions in _APPLIES.items():
            if getattr(self, name) is not None and distribution not in distributions:
                raise ValueError(f"{name}= does not apply to distribution={distribution!r}.")
        if distribution in _COUNTED:
            self._check_counted()
        else:
            self._limits = check_limits(table, lsl, usl, target)
            self._subgrouped = listed or subgroup is not None
            self._method = self._check_sigma_method()

    def _check_counted(self) -> None:
        binomial = self.distribution == "binomial"
        if self.usl is not None:
            self.usl = (check_probability if binomial else check_positive)("usl", self.usl)
        if isinstance(self.size, Number):
            self.size = float((check_integer if binomial else check_positive)("size", self.size))
        elif self.size is not None:
            self._table.resolve(self.size)

    def _check_sigma_method(self) -> str:
        method, subgrouped = self.sigma_method, self._subgrouped
        if self.order is not None:
            if subgrouped or (method, self.sigma, self.process) != (None, None, None):
                raise ValueError(
                    "order= models the rows as one series and takes sigma from that model, so "
                    "leave out subgroup=, sigma_method=, sigma= and process=."
                )
            if self.order != "auto" and check_orders(self.order, None)[0][1]:
                raise ValueError(
                    "A process that needs differencing wanders, and has no capability."
                )
            return "overall"
        if self.process is None:
            return choose_method(method, subgrouped)
        if not isinstance(self.process, ARMA | Autocorrelation):
            raise ValueError(f"process must be an ARMA or Autocorrelation, not {self.process!r}.")
        # These are the estimators whose bias under correlation is known.
        allowed = ("pooled",) if subgrouped else ("moving_range", "overall")
        if self.span != 2:
            raise ValueError("With process=, moving ranges have a span of 2.")
        return check_choice("With process=, sigma_method", method or allowed[0], allowed)

    def fit(self) -> Any:
        """Run the study.

        Returns
        -------
        CapabilityResults or CountedCapabilityResults
        """
        independent = self.process is None and self.order is None
        if self.by is None or self.distribution != "normal" or not independent:
            return self._fit_each(self._fit)
        points = read_points(self._table, subgroup=self.subgroup, time=self.time, by=self.by)
        data = Measurements(self._table, self.column, points, self._limits)
        return GroupedCapability(self, NormalEstimate(data, self._method, self.sigma, self.span))

    def _fit(self, table: Table) -> CapabilityResults | CountedCapabilityResults:
        points = read_points(table, subgroup=self.subgroup, time=self.time)
        results: CapabilityResults | CountedCapabilityResults
        if self.distribution in _COUNTED:
            limit = self.usl if isinstance(self.usl, float) else float("nan")
            results = CountedCapabilityResults(self, table, points, limit)
        else:
            data = Measurements(table, self.column, points, self._limits)
            _raise_fault(data)
            estimate = self._estimate(table, data)
            _raise_fault(data)
            results = CapabilityResults(self, estimate)
        for doubt in results._doubts():
            warn(doubt, AssumptionWarning)
        return results

    def _estimate(self, table: Table, data: Measurements) -> Estimate:
        distribution, threshold = self.distribution, self.threshold or 0.0
        if distribution in (*families.POSITIVE, "boxcox"):
            for name in self.column if isinstance(self.column, list) else [self.column]:
                fault = f"but distribution={distribution!r} needs values above {threshold:g}"
                remedy = "Lower threshold=, or choose another distribution."
                table.refuse(name, table.numbers(name) <= threshold, fault, remedy)
        if distribution == "boxcox":
            return nonnormal.BoxCoxEstimate(data, self._method, self.span, self.power, threshold)
        if distribution == "pearson":
            return nonnormal.PearsonEstimate(data, self.rng)
        if distribution == "percentile":
            return nonnormal.EmpiricalEstimate(data)
        if distribution != "normal":
            return nonnormal.FittedEstimate(data, distribution, threshold)
        if self.process is None and self.order is None:
            return NormalEstimate(data, self._method, self.sigma, self.span)
        periods = None if self._subgrouped else Timeline(table, self.time).periods()
        if self.process is None:
            return correlated.ModelledEstimate(data, self.order, periods, self.rng)
        return correlated.CorrelatedEstimate(data, self._method, self.sigma, self.process, periods)


def _raise_fault(data: Measurements) -> None:
    if data.faults:
        raise DataError(data.faults[0])
