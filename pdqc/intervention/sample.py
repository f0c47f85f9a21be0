"""Read one series, and build the regressors of its level."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from pdqc.core.errors import DataError
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import quote
from pdqc.core.types import Array
from pdqc.intervention.effects import Effect, TransferCurves
from pdqc.intervention.schedule import Schedule
from pdqc.process.likelihood import Likelihood
from pdqc.process.noise import NoiseModel

if TYPE_CHECKING:
    from pdqc.core.formula import Design
    from pdqc.intervention.model import Intervention


def is_formula(first: Any, table: Table) -> bool:
    """Tell a formula from the name of a column."""
    return isinstance(first, str) and "~" in first and first not in table


class Sample:
    """One series in time order, with a row for each of the caller's.

    Attributes
    ----------
    name : hashable
        The response, as the caller wrote it.
    y, x : ndarray
        The response, and the regressors that have no rate; NaN where missing.
    names : list of str
        The names of the columns of `x`.
    effects : list of Effect
        The interventions' terms; those with a rate come last.
    """

    def __init__(self, model: Intervention, table: Table) -> None:
        self._model, self.criterion = model, model.criterion
        self.design: Design | None = None
        y, covariates, self._covariate_names = self._read(table)
        usable = ~np.isnan(y + covariates.sum(axis=1))
        terms = len(self._covariate_names) + model.trend + sum(map(len, model._kinds))
        needed = terms + model._noise.size + model._noise.lost + 2
        require_rows(int(np.count_nonzero(usable)), needed, self.name, "this intervention model")
        self.schedule = schedule = Schedule(table, model.time, model._at, model.transition, usable)
        self.y = y[schedule.rows]
        schedule.require([1] * (len(model._at) + 1), "an intervention", self._subject)
        require_variation(self.y[schedule.used], self.name, "an intervention model")
        effects = [
            Effect(kind + suffix, kind, event, start)
            for event, (start, suffix) in enumerate(
                zip(schedule.starts, schedule.suffixes(), strict=True)
            )
            for kind in model._kinds[schedule.order[event]]
        ]
        self.effects = sorted(effects, key=lambda effect: effect.has_rate)
        curved = [effect for effect in effects if effect.has_rate]
        self.curves = TransferCurves(curved) if curved else None
        self.names = [*self._covariate_names, *["trend"] * model.trend]
        self.names += [effect.name for effect in effects if not effect.has_rate]
        self._refuse_clash({*["trend"] * model.trend, *(one.name for one in effects), "sigma2"})
        self.x = self._regressors(covariates[schedule.rows], schedule.periods)

    @property
    def _subject(self) -> str:
        return f"Column {quote(self.name)} has"

    def _read(self, table: Table) -> tuple[Array, Array, list[str]]:
        """Differencing removes the intercept, so it is then left out."""
        formula, differenced = self._model.formula, bool(self._model._noise.lost)
        if not is_formula(formula, table):
            self.name: Hashable = table.resolve(formula)
            names = [] if differenced else ["Intercept"]
            return table.numbers(self.name), np.ones((len(table), len(names))), names
        from pdqc.core.formula import Design

        self.design = design = Design(str(formula), table)
        y, x = np.full(len(table), np.nan), np.full((len(table), len(design.names)), np.nan)
        if len(design.rows) < len(table):
            # A row that lacks only the response still has a level, unless its category is new.
            with contextlib.suppress(DataError):
                x = design.transform(table)
        y[design.rows], x[design.rows] = design.response(), design.x
        self.name = design.response_names[0]
        self._kept = [not (differenced and name == "Intercept") for name in design.names]
        names = [name for name, kept in zip(design.names, self._kept, strict=True) if kept]
        return y, x[:, self._kept], names

    def _refuse_clash(self, reserved: set[str]) -> None:
        for name in reserved.intersection(self._covariate_names):
            raise DataError(f"The covariate {name!r} has the name of a model term. Rename it.")

    def _regressors(self, covariates: Array, periods: Array) -> Array:
        columns = list(covariates.T)
        if self._model.trend:
            columns.append(periods - self.schedule.periods[0] + 1.0)
        columns += [effect.response(periods) for effect in self.effects if not effect.has_rate]
        return np.array(columns).reshape(len(columns), len(periods)).T

    def future(self, steps: int, data: Any) -> tuple[Array, Array]:
        """Return the periods after the last row, and their regressors that have no rate."""
        periods = self.schedule.periods[-1] + np.arange(1, steps + 1)
        if self.design is None or not self.design.variables.shape[1]:
            return periods, self._regressors(np.ones((steps, len(self._covariate_names))), periods)
        if data is None or len(data) != steps:
            raise DataError(
                f"The model has covariates, so the forecast needs their {steps:,} future rows. "
                "Pass them as new=."
            )
        covariates = self.design.transform(Table(data, "raise"))[:, self._kept]
        return periods, self._regressors(covariates, periods)

    def with_curves(self, x: Array, periods: Array, rates: Array) -> Array:
        """Return the regressors followed by the curves at these rates."""
        if self.curves is None:
            return x
        return np.hstack([x, self.curves.columns(rates[None], periods)[:, 0].T])

    def effect_rows(self, periods: Array, rates: Array, total: bool = False) -> Array:
        """Return the effects' regressors, as rows of rates by periods by effects."""
        rows = np.empty((len(rates) if self.curves else 1, len(periods), len(self.effects)))
        fixed = len(self.effects) - rates.shape[1]
        for place, effect in enumerate(self.effects):
            rate = rates[:, place - fixed, None] if effect.has_rate else 0.5
            rows[..., place] = effect.response(periods, rate, total)
        return rows

    def noise(self, order: tuple[int, ...], changes: tuple[str, ...]) -> NoiseModel:
        """Return the noise model of this order, if each regime is long enough for it."""
        schedule = self.schedule
        suffixes = [f".post{suffix}" for suffix in schedule.suffixes()]
        noise = NoiseModel(order, self._model.seasonal_order, changes, schedule.starts, suffixes)
        if changes:
            changed = sum(name.endswith(suffixes[0]) for name in noise.names)
            later = changed + len(self.effects) // len(suffixes) + 2
            first = noise.lost + max(later, noise.ar_lags)
            purpose = f"changes={list(changes)} in {noise} noise"
            schedule.require([first, *[later] * len(suffixes)], purpose, self._subject)
        if "variance" in changes:
            values = np.where(schedule.used, self.y, np.nan)
            for stretch in np.split(values, schedule.positions):
                require_variation(stretch, self.name, "changes=['variance'], in each stretch,")
        return noise

    def likelihood(self, noise: NoiseModel) -> Likelihood:
        """Return the likelihood of the rows that are used."""
        used = slice(None) if self.schedule.used.all() else self.schedule.used
        rows = self.y[used], self.x[used], self.schedule.periods[used]
        try:
            return Likelihood(*rows, noise, self.names, self.curves)
        except DataError as error:
            raise DataError(f"Column {quote(self.name)} cannot be modelled. {error}") from None
