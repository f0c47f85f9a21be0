"""The results of a response-surface experiment."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataWarning, warn
from pdqc.core.options import check_choice, check_number
from pdqc.core.table import Table
from pdqc.core.text import format_number, join, quote, suggest
from pdqc.core.types import Array
from pdqc.doe import contours, plots
from pdqc.doe.coding import Coding
from pdqc.doe.experiment import ExperimentResults
from pdqc.doe.optimum import Bounds, Quadratic, highest
from pdqc.regression import Sample, shorten, t_critical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Goal: TypeAlias = Literal["maximize", "minimize"]
Region: TypeAlias = Literal["design", "cube"] | Mapping[Any, Any]
_MOST_DRAWN = 6


class ResponseSurfaceResults(ExperimentResults):
    """The results of `ResponseSurface`: those of a regression on the coded factors, and more.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients on the coded factors, and their tests.
    stationary_point, stationary_point_coded : Series
        Where the surface is level, in real and in coded units; NaN if there is no one such point.
    stationary_value : float
        The response there.
    nature : str
        "maximum", "minimum", "saddle", "ridge" (an eigenvalue is zero) or "plane".
    eigenvalues : Series
        The curvature along each canonical axis, in coded units, from the highest down.
    eigenvectors : DataFrame
        The axes as columns, each with its largest entry positive.
    coding : DataFrame
        The settings coded as -1 and 1.
    """

    def __init__(self, model: Any, sample: Sample, units: Coding) -> None:
        super().__init__(model, sample, units)
        self.coding, self._factors = units.to_frame(), list(units.ranges)
        self._runs = self._design.variables[self._factors].to_numpy()
        self._constant, self._slopes, self._bends = self._expand_columns()
        coef = self._solution.coef
        self._surface = Quadratic(self._constant @ coef, self._slopes @ coef, self._bends @ coef)
        self._analyse()

    def _rows(self, points: Array) -> Array:
        return self._coded_rows(
            Table(pd.DataFrame(dict(zip(self._factors, points.T, strict=True))))
        )

    def _expand_columns(self) -> tuple[Array, Array, Array]:
        """Return each model column as a quadratic, read off from its values at a few points."""
        k = len(self._factors)
        unit, probe = np.eye(k), np.linspace(0.3, 0.8, k)
        points = np.vstack([np.zeros(k), probe, unit, -unit, (unit[:, None] + unit).reshape(-1, k)])
        (centre, probed), up, down, sums = np.split(self._rows(points), [2, 2 + k, 2 + 2 * k])
        slopes, bends = (up - down) / 2, (sums.reshape(k, k, -1) - up[:, None] - up + centre) / 2
        if not np.allclose(centre + probe @ slopes + probe @ (probe @ bends), probed):
            raise ValueError("A surface has terms up to the second order. Use .qc.regression().")
        return centre, slopes, bends

    def _analyse(self) -> None:
        surface = self._surface
        values, vectors = np.linalg.eigh(surface.curvature)
        values, vectors = values[::-1], vectors[:, ::-1]
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(values))])
        axes = pd.RangeIndex(1, len(values) + 1, name="axis")
        self.eigenvalues = pd.Series(values, axes, name="eigenvalue")
        self.eigenvectors = pd.DataFrame(vectors, self.coding.index, axes)
        y = self._design.response()
        flat = np.abs(values) <= 1e-12 * np.ptp(y) + 1e-15 * np.abs(y).max()
        if flat.any():
            self.nature, point = "plane" if flat.all() else "ridge", np.full(len(values), np.nan)
        else:
            self.nature = "maximum" if values[0] < 0 else "minimum" if values[-1] > 0 else "saddle"
            point = -np.linalg.solve(surface.curvature, surface.slopes) / 2
        self.stationary_point = self._real(point, "stationary_point")
        self.stationary_point_coded = pd.Series(point, self.coding.index, name="coded")
        self.stationary_value = float(surface(point))

    @property
    def params_uncoded(self) -> pd.Series:
        """The same surface's coefficients in real units, for the mean of any blocks."""
        low, high = self.coding.to_numpy().T
        half, origin = (high - low) / 2, -(high + low) / (high - low)
        surface, names = self._surface, [str(name) for name in self._factors]
        slopes = (surface.slopes + 2 * surface.curvature @ origin) / half
        bends = surface.curvature / np.outer(half, half)
        terms = {"Intercept": float(surface(origin))} | dict(zip(names, slopes, strict=True))
        used = np.abs(self._bends).sum(axis=2) > 0
        pairs = itertools.combinations(range(len(names)), 2)
        terms |= {f"{names[i]}:{names[j]}": 2 * bends[i, j] for i, j in pairs if used[i, j]}
        return pd.Series(
            terms | {f"I({x} ** 2)": bends[j, j] for j, x in enumerate(names) if used[j, j]}
        )

    def sequential_anova(self) -> pd.DataFrame:
        """Test the blocks, then the linear terms, the interactions and the squares, in turn.

        Returns
        -------
        DataFrame
            An analysis of variance that ends with the residual and, where runs are replicated,
            its lack of fit and pure error.
        """
        square = np.einsum("iij->ij", self._bends).any(axis=0)
        curved, sloped = self._bends.any(axis=(0, 1)), self._slopes.any(axis=0)
        groups = {
            "Blocks": ~(curved | sloped) & (self._constant == 0),
            "Linear": sloped & ~curved,
            "Interaction": curved & ~square,
            "Square": square,
        }
        return self._sequential_anova({n: np.flatnonzero(g).tolist() for n, g in groups.items()})

    def steepest_ascent(
        self, distances: Sequence[float] = (0, 0.5, 1, 1.5, 2, 2.5, 3), *, goal: Goal = "maximize"
    ) -> pd.DataFrame:
        """Return the best settings at each coded distance from the centre.

        For a plane they lie on a straight line; for a curved surface the path bends (ridge
        analysis). Beyond the design they are proposals for new runs, not predictions to trust.

        Parameters
        ----------
        distances : sequence of float
            The distances, in coded units.
        goal : {"maximize", "minimize"}
            "minimize" gives the steepest descent.

        Returns
        -------
        DataFrame
            A row per distance, with the settings in real units and the response ``predicted``.
        """
        radii = [check_number("A distance", radius) for radius in np.ravel(distances).tolist()]
        if not radii or min(radii) < 0:
            raise ValueError(f"distances must be numbers of zero or more, not {distances!r}.")
        points = np.array([self._facing(goal).highest_at(radius) for radius in radii])
        values = np.column_stack([self._units.decode(self._factors, points), self._surface(points)])
        return pd.DataFrame(values, pd.Index(radii, name="distance"), [*self._factors, "predicted"])

    def optimum(
        self, goal: Goal = "maximize", *, region: Region = "design", alpha: float = 0.05
    ) -> pd.Series:
        """Return the best point within the region, even if the stationary point is outside it.

        Parameters
        ----------
        goal : {"maximize", "minimize"}
            Which way is better.
        region : {"design", "cube"} or dict
            "design" keeps each factor within its settings, and goes no farther from the centre
            than the farthest run. "cube" is -1 to 1 in coded units. A dict gives ``(low, high)``
            or one fixed value in real units, with the other factors in the cube.
        alpha : float
            One minus the confidence level of the interval for the mean response there.

        Returns
        -------
        Series
            The settings in real units, then ``predicted, se, lower, upper``.
        """
        settings = self._real(highest(self._facing(goal), self._bounds(region)), goal)
        response = self.predict(settings.to_frame().T, interval="mean", alpha=alpha).iloc[0]
        return pd.concat([settings, response]).rename("optimum")

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the contours for each pair of the first six factors, the others at the centre."""
        pairs = list(itertools.combinations(self._factors[:_MOST_DRAWN], 2))
        if len(pairs) < 2 or ax is not None:
            return self.plot_contour(ax=ax)
        if len(self._factors) > _MOST_DRAWN:
            warn(f"Only {_MOST_DRAWN} factors fit. Draw others with plot_contour().", DataWarning)
        panels = plots.grid_of_panels(None, len(pairs), across=3, size=(3.7, 3.2))
        for panel, (x, y) in zip(panels, pairs, strict=True):
            self.plot_contour(x, y, ax=panel)
        return panels

    def plot_contour(
        self,
        x: Hashable | None = None,
        y: Hashable | None = None,
        *,
        at: Mapping[Any, float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the contours over two factors, or the curve of a model with one.

        Parameters
        ----------
        x, y : hashable, optional
            The factors across and up; the first two by default.
        at : dict, optional
            The real settings of the other factors; their centres by default.
        ax : Axes, optional
            Where to draw.
        """
        shown = [self._position(name) for name in (x, y) if name is not None]
        if len(set(shown)) < len(shown):
            raise ValueError("x and y must be different factors.")
        spare = (j for j in range(len(self._factors)) if j not in shown)
        found = [next(spare, None) if name is None else self._position(name) for name in (x, y)]
        shown = [j for j in found if j is not None]
        base = np.zeros(len(self._factors))
        for name, value in (at or {}).items():
            base[self._position(name)] = self._coded(name, value)
        name = self._sample.response_name
        ax = plotting.axes(ax, width=6.5, height=5)
        section = contours.Section(self._surface, self._units, self._runs, shown, base)
        if len(shown) == 1:
            section.draw_curve(ax, self._design.response(), name)
        else:
            section.draw_contours(ax, self.stationary_point_coded.to_numpy(), self.nature)
        held = self._real(base, "held").drop([self._factors[j] for j in shown])
        at_text = f" at {self._spell(held)}" if 0 < len(held) <= 2 else ""
        plotting.label(ax, title=f"Fitted {name}{at_text}")
        return ax

    def _facing(self, goal: Goal) -> Quadratic:
        up = check_choice("goal", goal, ("maximize", "minimize")) == "maximize"
        return self._surface if up else -self._surface

    def _position(self, name: Hashable) -> int:
        if name not in self._factors:
            raise ValueError(f"There is no factor {quote(name)}.{suggest(name, self._factors)}")
        return self._factors.index(name)

    def _coded(self, name: Hashable, value: Any) -> float:
        low, high = self._units.ranges[name]
        return (2 * check_number(f"The setting of {quote(name)}", value) - low - high) / (
            high - low
        )

    def _real(self, point: Array, name: str) -> pd.Series:
        return pd.Series(self._units.decode(self._factors, point), self.coding.index, name=name)

    def _spell(self, settings: pd.Series) -> str:
        texts = []
        for name, value in settings.items():
            span = float(np.ptp(self._units.ranges[name]))
            shown = format_number(value if abs(value) > 1e-12 * span else 0, span, digits=4)
            texts.append(f"{name} = {shown}")
        return join(texts, 8)

    def _bounds(self, region: Region) -> Bounds:
        runs, ones = self._runs, np.ones(len(self._factors))
        if not isinstance(region, Mapping):
            if check_choice("region", region, ("design", "cube")) == "cube":
                return Bounds(-ones, ones, runs)
            radius = float(np.linalg.norm(runs, axis=1).max())
            return Bounds(runs.min(axis=0), runs.max(axis=0), runs, radius)
        lower, upper = -ones, ones.copy()
        for name, given in region.items():
            j = self._position(name)
            ends = [self._coded(name, value) for value in np.ravel(given).tolist()]
            if len(ends) not in (1, 2) or ends[0] > ends[-1]:
                raise ValueError(f"The region of {quote(name)} must be (low, high), or one value.")
            lower[j], upper[j] = ends[0], ends[-1]
        return Bounds(lower, upper, runs)

    def _canonical_table(self) -> pd.DataFrame:
        vectors = self.eigenvectors.to_numpy()
        # An eigenvalue is v'Bv, which for a fixed axis is linear in the coefficients.
        rows = np.einsum("ia,ja,ijp->ap", vectors, vectors, self._bends)
        se = np.sqrt(self.scale * self._solution.variance(rows))
        table = self.eigenvalues.to_frame().assign(se=se)
        return pd.concat([table, self.eigenvectors.T.round(4) + 0.0], axis=1)

    def _describe(self) -> Description:
        tables = {
            "Coded coefficients": plots.denoise(self._coefficient_table(), "estimate"),
            "Sequential analysis of variance": plots.denoise(self.sequential_anova(), "sum_sq"),
        }
        if self.nature != "plane":
            tables["Canonical analysis"] = self._canonical_table()
        title = f"Response surface: {shorten(self.model.formula)}"
        return Description(
            title, self._facts(), tables | self._units.tables(), self._verdict(), self._notes()
        )

    def _verdict(self) -> str:
        name = self._sample.response_name
        if self.nature == "plane":
            return f"The fitted {name} is a plane; steepest_ascent() gives the way up or down."
        if self.nature == "ridge":
            return f"The fitted {name} is a ridge, with no one stationary point; see optimum()."
        value = format_number(self.stationary_value, float(np.ptp(self._design.response())))
        kind = "saddle point" if self.nature == "saddle" else self.nature
        return f"The fitted {name} has a {kind} of {value} at {self._spell(self.stationary_point)}."

    def _notes(self) -> list[str]:
        notes = []
        point = self.stationary_point_coded.to_numpy()
        if np.isfinite(point).all():
            if not self._bounds("design").contains(point):
                notes.append(
                    "That point lies outside the design, so it is an extrapolation. optimum() "
                    "gives the best point within it, and steepest_ascent() the way on."
                )
            elif self.nature == "saddle":
                notes.append("A saddle is neither best nor worst; optimum() gives the best point.")
            values, se = self._canonical_table().to_numpy()[:, :2].T
            if len(
                weak := self.eigenvalues.index[
                    np.abs(values) < t_critical(self.df_resid, 0.05) * se
                ]
            ):
                notes.append(
                    f"The curvature along axis {join(weak)} could be zero, so the surface may be "
                    "a ridge and the stationary point is poorly located."
                )
        return [*notes, *self._residual_notes()]

    def _form_note(self) -> str | None:
        note = super()._form_note()
        remedy = (
            "Transform the response, or narrow the ranges" if self._bends.any() else "Fit degree=2"
        )
        return note and f"{note.partition('). ')[0]}). {remedy}."
