"""One call of every accessor method, on simulated data that suit it."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import pdqc
from tests.charts.kinds import KINDS, simulated


@dataclass
class Call:
    """`column` is the measurement, a column of numbers that the call names."""

    name: str
    data: pd.DataFrame
    arguments: tuple
    options: dict = field(default_factory=dict)
    column: str = "x"

    def run(self, data=None, column=None, **options):
        """Run on `data`, in which the measurement goes by the name `column`."""
        arguments, options = self.arguments, self.options | options
        if column is not None:
            arguments = [self._rename(argument, column) for argument in arguments]
            options |= {"weight": column} if "weight" in options else {}
        analysis = getattr((self.data if data is None else data).qc, self.name)
        return analysis(*arguments, **options)

    def _rename(self, argument, column):
        if isinstance(argument, list):
            return [self._rename(item, column) for item in argument]
        if "~" in argument:
            return re.sub(rf"\b{self.column}\b", lambda _: f"`{column}`", argument)
        return column if argument == self.column else argument


def _plant():
    data = simulated(3, lots=18, gaps=False)
    rng, row = np.random.default_rng(3), np.arange(len(data))
    data["x"] -= 1.5 * ~data["early"]
    data["z"] = data["x"] + data["y"] + rng.standard_normal(len(data))
    data["dose"] = 1.0 + row % 6
    data["gauge"] = data["dose"] + rng.normal(0, 0.1, len(data))
    data["part"], data["operator"] = row % 6, np.array(["ann", "bo"])[row // 6 % 2]
    return data.iloc[:72].round(dict.fromkeys(("x", "y", "z", "wait", "gauge"), 4))


def _with_response(design):
    noise = np.random.default_rng(1).normal(0, 0.3, len(design))
    sheet = design.reset_index(drop=True)
    sheet["x"] = (10 + 2 * sheet["A"] - sheet["A"] ** 2 - sheet["B"] ** 2 + noise).round(4)
    return sheet.assign(when=pd.date_range("2025", periods=len(sheet), freq="h"))


PLANT = _plant()
CUBE = _with_response(pdqc.doe.factorial(3, replicates=3))
STAR = _with_response(pdqc.doe.central_composite(2))
BLENDS = _with_response(pdqc.doe.mixture(3, replicates=3))
XYZ = ["x", "y", "z"]


def _on_plant(name, *arguments, column="x", **options):
    return Call(name, PLANT, arguments, options, column)


def _chart(kind):
    first, options = KINDS[kind]
    return _on_plant(kind, first, column=first if first in ("bad", "wait") else "x", **options)


CALLS = [
    *map(_chart, KINDS),
    *(
        _on_plant(name, "x")
        for name in (
            "boxcox",
            "correlogram",
            "periodogram",
            "randomness_test",
            "smooth",
            "time_sequence",
            "tolerance_interval",
            "trend",
            "trend_test",
        )
    ),
    _on_plant("arima", "x", order=(1, 0, 0)),
    _on_plant("best_subsets", "x ~ y + z + dose"),
    _on_plant("calibration", "gauge ~ dose", column="gauge"),
    _on_plant("capability", "x", lsl=5, usl=15),
    _on_plant("cluster", XYZ),
    _on_plant("correlation_test", "x", "y"),
    _on_plant("cross_correlogram", "x", "y"),
    _on_plant("decompose", "x", period=4),
    _on_plant("discriminant", "shift ~ x + y"),
    _on_plant("factor_analysis", XYZ, factors=1),
    _on_plant("gage_bias", "x", reference=10, tolerance=50),
    _on_plant("gage_linearity", "gauge", column="gauge", reference="dose"),
    _on_plant("gage_rr", "gauge", column="gauge", part="part", operator="operator"),
    _on_plant("independence_test", XYZ),
    _on_plant("intervention", "x", at=PLANT.index[36]),
    _on_plant("logistic", "bad ~ dose", column="bad", trials="n"),
    _on_plant("manova", "x + y ~ shift"),
    _on_plant("multivariate_intervention", ["x", "y"], at=PLANT.index[36]),
    _on_plant("nonlinear", "gauge ~ a * dose**b", column="gauge", start={"a": 2, "b": 0.5}),
    _on_plant("pareto", "operator", column="wait", weight="wait"),
    _on_plant("pca", XYZ),
    _on_plant("regression", "x ~ y * shift"),
    _on_plant("review", "x"),
    _on_plant("ridge", "x ~ y + z"),
    _on_plant("sequential_test", "x", group="lot", max_groups=18),
    _on_plant("variance_components", "gauge ~ part", column="gauge"),
    Call("design_summary", CUBE, ("~ A + B + C",), column="A"),
    Call("factorial", CUBE, ("x ~ A * B + C",)),
    Call("mixture", BLENDS, ("x ~ A + B + C",)),
    Call("response_surface", STAR, ("x ~ A + B",)),
    Call("signal_to_noise", CUBE, ("x ~ A + B + C",)),
]
