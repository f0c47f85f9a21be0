"""The analysis of a response-surface experiment, for one response or several."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import count, quote, suggest
from pdqc.core.types import Columns, Data, Missing
from pdqc.doe import coding, plots
from pdqc.doe.aliasing import is_plain
from pdqc.doe.desirability import DesirabilityResults, Goals, read_wishes
from pdqc.doe.experiment import coded_sample, product, require_estimable
from pdqc.doe.surface_results import Region, ResponseSurfaceResults
from pdqc.regression import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResponseSurface(FormulaModel):
    """A second-order surface, its canonical analysis and its best point.

    The model is ``y = b0 + x'b + x'Bx`` in coded factors. Its stationary point is
    ``-inv(B) b / 2``, and the eigenvalues of B tell a maximum from a minimum or a saddle. See Box
    and Draper (2007), *Response Surfaces, Mixtures, and Ridge Analyses*.

    Parameters
    ----------
    data : DataFrame
        The run sheet, in any units, with the responses.
    formula : str
        ``"y ~ x1 + x2"`` names the factors, and their products and squares are added. A formula
        that has any of those itself is fitted as written. ``"y1 + y2 ~ x1 + x2"`` fits a surface
        to each response, for a `desirability` optimum.
    degree : {2, 1}
        1 fits a plane, for steepest ascent from a two-level design.
    factors : dict, optional
        The ``(low, high)`` settings to code as -1 and 1. By default they are each column's
        extremes, or the cube's in a central composite design.
    block : hashable, optional
        The column of blocks. Predictions without it average the blocks.
    time : hashable, optional
        The column that gives the run order, for the checks of the residuals.
    by : hashable or list, optional
        Analyse each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> runs = pdqc.doe.central_composite({"time": (80, 90), "temp": (170, 180)})
    >>> runs["y"] = 80 - (runs["time"] - 86) ** 2 / 20 - (runs["temp"] - 177) ** 2 / 30
    >>> res = runs.qc.response_surface("y ~ time + temp")
    >>> res.nature, res.stationary_point.round(3).to_dict()
    ('maximum', {'time': 86.0, 'temp': 177.0})
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        degree: int = 2,
        factors: Mapping[Any, Any] | None = None,
        block: Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.block, self.time = formula, block, time
        self.degree = check_choice("degree", degree, (1, 2))
        self._factors = coding.read_coding(factors, self._table)

    def fit(self) -> Any:
        """Fit the surface.

        Returns
        -------
        ResponseSurfaceResults or ResponseSurfaces
            The latter for several responses.
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> Results:
        right = coding.right_side(self.formula)
        # The coding comes from the plan, so that it is the same for every response.
        plan = coding.read_runs(right, table, self.block)
        for name, column in plan.variables.items():
            if column.dtype.kind != "f":
                raise DataError(
                    f"Factor {quote(name)} holds categories, but a surface needs numbers. Pass it "
                    "as block= or by=."
                )
        if coding.codable(plan, table) != list(plan.variables):
            raise ValueError(
                "A surface has an intercept and terms up to the second order. Put a transformed "
                "factor in a column of its own, or use .qc.regression()."
            )
        units = coding.find_coding(plan, list(plan.variables), self._factors)
        units.categories = [] if self.block is None else [self.block]
        terms = [*map(coding.in_formula, units.categories), *self._terms(plan, right)]
        fits = []
        for response in coding.responses(self.formula):
            runs = coding.read_runs(response + right, table, self.block)
            sample = coded_sample(runs, table, units, terms, self.time)
            remedy = "Add axial runs (pdqc.doe.central_composite), or pass degree=1."
            require_estimable(sample, "a surface", remedy)
            fits.append(ResponseSurfaceResults(self, sample, units))
        return fits[0] if len(fits) == 1 else ResponseSurfaces(self, fits)

    def _terms(self, plan: Design, right: str) -> list[str]:
        listing = all(len(parts) < 2 for parts in plan.factors.values())
        if not listing or not all(is_plain(plan, factor) for factor in plan.columns_of):
            return [right[1:]]
        names = list(plan.variables)
        linear = [coding.in_formula(name) for name in names]
        pairs = map(product, itertools.combinations(names, 2))
        return linear if self.degree == 1 else [*linear, *pairs, *(f"I({x} ** 2)" for x in linear)]


class ResponseSurfaces(Results):
    """The results of `ResponseSurface` for several responses; ``res[name]`` is one of them.

    Attributes
    ----------
    params : DataFrame
        The coded coefficients, with a column per response.
    """

    def __init__(self, model: ResponseSurface, fits: list[ResponseSurfaceResults]) -> None:
        self.model = model
        self._fits = {fit._sample.response_name: fit for fit in fits}
        self.params = pd.DataFrame({name: fit.params for name, fit in self._fits.items()})

    def __getitem__(self, response: str) -> ResponseSurfaceResults:
        if response not in self._fits:
            raise KeyError(
                f"There is no response {quote(response)}.{suggest(response, self._fits)}"
            )
        return self._fits[response]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def predict(self, new: Any) -> pd.DataFrame:
        """Predict every response at the settings in a DataFrame or dict, in real units."""
        return pd.DataFrame({name: fit.predict(new) for name, fit in self._fits.items()})

    def desirability(
        self,
        goals: Goals,
        *,
        importance: Mapping[str, float] | None = None,
        shape: Mapping[str, float] | None = None,
        region: Region = "design",
    ) -> DesirabilityResults:
        """Find the settings with the highest geometric mean of the responses' desirabilities.

        Parameters
        ----------
        goals : dict
            For each response that matters, ``("maximize", low, high)``, ``("minimize", low,
            high)`` or ``("target", low, target, high)``. Desirability runs from 0 at the bad limit
            to 1 at the good one. Limits that are left out are the extremes observed.
        importance : dict, optional
            The responses' weights in the mean; 1 by default.
        shape : dict, optional
            The power to which a response's desirability is raised; above 1 it is harder to please.
        region : {"design", "cube"} or dict
            As for ``res[name].optimum``.

        Returns
        -------
        DesirabilityResults
            With the ``settings``, their ``desirability`` and each response's prediction.
        """
        observed = {name: fit._design.response() for name, fit in self._fits.items()}
        wishes = read_wishes(goals, observed, importance, shape)
        return DesirabilityResults(self._fits, wishes, self[next(iter(wishes))]._bounds(region))

    def to_frame(self) -> pd.DataFrame:
        """Return a row per response: its runs, fit and kind of stationary point."""
        columns = ("nobs", "df_resid", "sigma", "rsquared", "nature", "stationary_value")
        rows = [[getattr(fit, column) for column in columns] for fit in self._fits.values()]
        return pd.DataFrame(rows, pd.Index(list(self._fits), name="response"), columns)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw each response's contours over the first two factors, and return the Axes."""
        panels = plots.grid_of_panels(ax, len(self), across=3, size=(4, 3.4))
        for panel, fit in zip(panels, self._fits.values(), strict=False):
            fit.plot_contour(ax=panel)
        return panels

    def _describe(self) -> Description:
        fits = self._fits.values()
        first = next(iter(fits))
        facts = {"Responses": len(self), "Rows left out": max(f._sample.omitted for f in fits)}
        tables = {"Fits": self.to_frame(), "Coded coefficients": self.params}
        conclusion = (
            f"{count(len(self), 'surface')} fitted; res[name].summary() gives each in full, and "
            "res.desirability() the best compromise."
        )
        return Description(
            f"Response surfaces: {shorten(self.model.formula)}",
            facts | {"Estimator": first._estimator()},
            tables | first._units.tables(),
            conclusion,
            [
                f"{name}: {note}"
                for name, fit in self._fits.items()
                for note in fit._residual_notes()
            ],
        )
