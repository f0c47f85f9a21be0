"""Run the chosen chart, the tests for a change and the capability study."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pdqc.core.errors import DataError, hold_warnings
from pdqc.review.choice import FAILURES, MEASUREMENTS, Choice
from pdqc.review.screening import Pattern
from pdqc.review.script import Traced

#: The chance that any one check condemns a stable process.
_LEVEL = 0.01
_THREE_SIGMA = 0.0027


class Study:
    """The analyses of one review, each run through its script.

    Attributes
    ----------
    verdict : str
        "stable", "shift", "drift", "wandering", "spread" or "signals".
    pattern : Pattern
        The account of the points that goes with the verdict.
    notes : list of str
        Why an analysis could not be run, or deserves doubt.
    """

    chart: Traced
    points: Traced
    pattern: Pattern
    capability: Traced | None

    def __init__(self, choice: Choice) -> None:
        self.choice, self.model, self._let = choice, choice.model, choice.script.let
        self.notes: list[str] = []
        self._first_chart()
        self.trend = self._test_trend()
        self.shift = self._test_shift()
        self.spread: Traced | None = None
        self.verdict = self._judge()
        if self.verdict in ("shift", "drift") and self.chart.value.in_control:
            self._show_runs()
        specified = (self.model.lsl, self.model.usl) != (None, None)
        self.capability = self._capability() if specified and self.verdict == "stable" else None

    def _first_chart(self) -> None:
        choice, column = self.choice, self.model.column
        alpha = min(_THREE_SIGMA, float(f"{_LEVEL / choice.size:.1g}"))
        width = (
            f"The limits are wider than 3 sigma, since all {choice.size:,} points are judged at "
            "once and chance alone should not condemn the process."
        )
        if choice.correlated:
            serial = (
                f"Neighbouring points are correlated ({choice.patterns[0].correlation:.2f}), "
                "beyond what a shift or a drift explains, so each is judged against its forecast."
            )
        else:
            serial = "Apart from any shift or drift, neighbouring points look independent."
        # The ARIMA chart reads measurements at even times itself, and anything else as points.
        direct = choice.correlated and choice.kind == MEASUREMENTS and choice.evenly_timed
        indirect = choice.correlated and not direct
        self._draw = getattr(choice.source.qc, "arima_chart" if direct else choice.name)
        self._arguments: list[Any] = [column]
        self._options = choice.options | choice.shared
        reasons = choice.reasons if indirect else [*choice.reasons, serial, width]
        limits = {"alpha": None if indirect else alpha}
        if not choice.correlated and (k := self._width_for_ties(alpha)):
            limits = {"k": k}
            reasons.append("They are multiples of sigma, so that equal readings do not signal.")
        self._fit_chart(" ".join(reasons), **limits)

        points = self.chart.to_frame()["statistic"]
        name = column[0] if isinstance(column, list) else column
        self.points = self._let("points", points.rename(name) if isinstance(name, str) else points)
        self._sequence = self.points
        if not choice.evenly_timed:
            reason = "The points are not at even times, so they are taken as consecutive."
            self._sequence = self._let("sequence", self.points.reset_index(drop=True), reason)
        if indirect:
            self._draw, self._arguments, self._options = self._sequence.qc.arima_chart, [], {}
            self._fit_chart(f"{serial} {width}", alpha=alpha)

    def _width_for_ties(self, alpha: float) -> float | None:
        """Return a `k` to use where probability limits would take mere rounding for a signal."""
        with hold_warnings():
            probe = self._draw(*self._arguments, **self._options, alpha=alpha).value
        if len(probe._panels) < 2:
            return None
        spread, values = probe.dispersion._trace, probe._layout.sample.values
        resolution = np.diff(np.unique(values[~np.isnan(values)])).min()
        if not np.any((spread.statistic < spread.lcl) & (spread.lcl < 2 * resolution)):
            return None
        return round(float(np.nanmax((spread.ucl - spread.center) / spread.se)), 1)

    def _fit_chart(self, reason: str, **limits: Any) -> None:
        fitted = self._draw(*self._arguments, **self._options, **limits)
        self.chart = self._let("chart", fitted, reason)

    def _show_runs(self) -> None:
        reason = "Single points do not reveal that change, so runs rules show where it lies."
        self._fit_chart(reason, rules="western_electric")

    def _test_trend(self) -> Traced:
        correlated = self.choice.correlated
        series = self._sequence if correlated else self.points
        test = series.qc.trend_test(autocorrelation=correlated or None, alpha=_LEVEL)
        return self._let("trend", test, "A slow drift can stay within the limits.")

    def _test_shift(self) -> Traced | None:
        choice = self.choice
        self.steps = next(pattern for pattern in choice.patterns if pattern.changes)
        labels = self._sequence.value.index[self.steps.changes].tolist()
        # Searching n points for the likeliest time is worth about 8 log(n) independent tests.
        self._shift_level = float(f"{_LEVEL / (8 * math.log(choice.size)):.1g}")
        try:
            fit = self._sequence.qc.intervention(
                at=labels if len(labels) > 1 else labels[0],
                order=(int(choice.correlated), 0, 0),
                alpha=self._shift_level,
            )
        except DataError as error:
            self.notes.append(f"The test for a shift could not be run. {error}")
            return None
        reason = "So can a shift. The level is strict because the likeliest time was searched for."
        return self._let("shift", fit, reason)

    def _test_spread(self) -> Traced | None:
        reason = "The spread can change too."
        if self.choice.name == "xbar_chart":
            table = self._let("table", self.chart.dispersion.to_frame(), reason)
            # The centre allows for each subgroup's size.
            sizes = table["statistic"].div(table["center"])
        else:
            table = self._let("table", self.chart.to_frame(), reason)
            sizes = table["statistic"].sub(table["center"]).abs()
        sizes = self._let("scatter", sizes)
        if not self.choice.evenly_timed:
            sizes = sizes.reset_index(drop=True)
        try:
            test = sizes.qc.trend_test(alpha=_LEVEL)
        except DataError as error:
            self.notes.append(f"The test for a change in spread could not be run. {error}")
            return None
        return self._let("spread", test)

    def _judge(self) -> str:
        patterns = self.choice.patterns
        if self.shift is None:
            shifted = self.steps.score == -math.inf  # the steps leave no noise at all
        else:
            shifted = self.shift.value.pvalues.filter(like="step").max() <= self._shift_level
        found = {"shift": self.steps} if shifted else {}
        if self.trend.value.reject:
            found["drift"] = next(pattern for pattern in patterns if pattern.path == "line")
        if found:
            verdict = min(found, key=lambda name: found[name].score)
            self.pattern = found[verdict]
            return verdict
        self.pattern = next(pattern for pattern in patterns if pattern.path == "level")
        if self.choice.correlated and self.pattern.wanders:
            return "wandering"
        # Scatter about one level means nothing if the level moves, and that of counts follows it.
        if self.choice.kind == MEASUREMENTS:
            self.spread = self._test_spread()
            if self.spread is not None and self.spread.value.reject:
                return "spread"
        return "stable" if self.chart.value.in_control else "signals"

    def _capability(self) -> Traced | None:
        choice, model = self.choice, self.model
        data, arguments = choice.data, [model.column]
        options = {"lsl": model.lsl, "usl": model.usl, "target": model.target} | choice.shared
        options |= self._capability_law()
        # Neither neighbours' differences nor subgroups' ranges show all of such a process's spread.
        hidden = choice.correlated or choice.between_subgroups or choice.within_subgroups
        hidden = hidden and choice.kind == MEASUREMENTS and "order" not in options
        if hidden:
            method = None if options.get("distribution") == "pearson" else "overall"
            options |= {"subgroup": None, "sigma_method": method}
            if isinstance(model.column, list):
                data, arguments, options["time"] = self._stacked(), [], None
        try:
            # Its doubts go into the review's notes, since they are about one part of it alone.
            with hold_warnings():
                study = data.qc.capability(*arguments, **options)
        except DataError as error:
            self.notes.append(f"Capability could not be studied. {error}")
            return None
        doubts = study.value._describe().notes
        if hidden:
            # Its own check of stability takes the values as independent too.
            doubts = [doubt for doubt in doubts if "not stable" not in doubt]
            doubts.append(
                "It uses the overall sigma and takes the values as independent, which they are "
                "not, so its intervals have the wrong width."
            )
        self.notes += [f"On capability: {doubt}" for doubt in doubts]
        reason = "The process is stable, so its past says what it can be expected to make."
        return self._let("capability", study, reason)

    def _capability_law(self) -> dict[str, Any]:
        """Return the keywords that tell the capability study how the values are distributed."""
        choice, model = self.choice, self.model
        if choice.kind != MEASUREMENTS:
            law = "binomial" if choice.kind == FAILURES else "poisson"
            return {"distribution": law, "size": model.size}
        if choice.boxcox is not None:
            threshold = -choice.boxcox.value.model.shift
            rows = choice.data.value
            limits = [rows[one].min() if one in rows else one for one in model._specification]
            if min(limits) <= threshold:  # such a limit has no transform
                return {"distribution": "pearson"}
            return {"distribution": "boxcox", "threshold": threshold or None}
        single = choice.subgroup is None and not isinstance(model.column, list)
        return {"order": "auto"} if choice.correlated and choice.evenly_timed and single else {}

    def _stacked(self) -> Traced:
        """Return the subgroups' columns as one Series, with any specification in its index."""
        data, model = self.choice.data, self.model
        if named := [one for one in model._specification if one in data.value]:
            data = data.set_index(named)
        return data[model.column].stack()
