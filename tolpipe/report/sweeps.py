"""What a sweep shows: which axes matter, where decisions change, and where nothing will do."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from tolpipe.base.arrays import Flags, Integers
from tolpipe.base.wording import counted
from tolpipe.report import numbers, phrasing
from tolpipe.report.measures import Measure
from tolpipe.report.methods.presenter import Presenter, Regimes
from tolpipe.report.terminal import Cells, Section
from tolpipe.results.changes import changes
from tolpipe.results.effects import Effect, effects
from tolpipe.results.pareto import front
from tolpipe.results.view import View

_FEW_ROWS, _MOST_ROWS, _MOST_COLUMNS = 16, 50, 8
_EXTREMES, _ON_THE_FRONT, _FLIPS = 5, 8, 2


class Findings:
    def __init__(self, presenter: Presenter) -> None:
        self.presenter, self.view = presenter, presenter.view
        self.point = presenter.focal_point()[0]
        every = list(presenter.headline())
        self.measures = [each for each in every if each.varies] or every[:1]
        self.varied = [number for number, length in enumerate(self.view.shape) if length > 1]

    @cached_property
    def effects(self) -> list[dict[str, Effect]]:
        """For each measure, by parameter, the one that matters most first."""
        found = [
            {e.parameter.name: e for e in effects(m.values, self.view.swept)} for m in self.measures
        ]
        names = sorted(found[0], key=lambda name: -np.nan_to_num(found[0][name].share))
        return [{name: each[name] for name in names if name in each} for each in found]

    @cached_property
    def front(self) -> tuple[Measure, Measure, Integers] | None:
        """Of cost and yield, at the middle of any prices and requirements."""
        by_name = {each.name: each for each in self.measures}
        if self.view.outline.method or not by_name.keys() >= {"cost", "yield"}:
            return None
        cost, passing = by_name["cost"], by_name["yield"]
        central = np.where(self.view.off_centre == 0, cost.values, np.nan)
        points = front(central, -passing.values)
        return (cost, passing, points) if (self.view.off_centre == 0).sum() > 1 else None

    @cached_property
    def every_point(self) -> list[Cells]:
        """If they fit on a screen."""
        rows = self.listed(range(self.view.size)) if self.view.size <= _FEW_ROWS else []
        return rows if len(rows) <= 1.5 * _FEW_ROWS else []

    @property
    def is_answered(self) -> bool:
        """Whether the verdict at one point would add nothing."""
        return bool(self.front) or (bool(self.every_point) and not self.presenter.point_rows(0))

    def sections(self) -> Iterator[Section]:
        if self.every_point:
            yield Section(rows=self.every_point)
        elif not self.front:
            yield self._grid()
        if len(self.effects[0]) > 1 or not self.every_point:
            yield self._effects()
        yield self._front()
        yield Section("Where the decision changes" * bool(rows := list(self._changes())), rows)
        yield Section(notes=list(self._gaps()))

    def more_points(self) -> Iterator[Section]:
        view = self.view
        if view.size <= _MOST_ROWS:
            if not self.every_point:
                yield Section("Every point", self.listed(range(view.size)))
            return
        chief = self.measures[0]
        worst_first = np.argsort(
            np.nan_to_num(chief.values * (1 if chief.is_better_larger else -1), nan=-np.inf),
            kind="stable",
        )
        order = worst_first if view.outline.method else np.array(view.worst_first)
        if len(central := order[view.off_centre[order] == 0]) > _EXTREMES:
            title = f"Best {_EXTREMES} of {len(central):,} points{self._held()}"
            yield Section(title, self.listed(central[: -_EXTREMES - 1 : -1].tolist()))
        if not view.outline.method:
            yield Section(f"Worst {_EXTREMES}", self.listed(order[:_EXTREMES].tolist()))

    def listed(self, points: Iterable[int]) -> list[Cells]:
        view, costs = self.view, [each for each in self.measures if each.name == "cost"]

        def opening(point: int) -> Cells:
            return view.labels(point) | {each.name: each.show(each.values[point]) for each in costs}

        return [
            (opening(point) if number == 0 else {}) | line
            for point in points
            for number, line in enumerate(
                self.presenter.point_rows(point) or phrasing.verdict_lines(view, point)
            )
        ]

    def _held(self) -> str:
        """The middle values of what is given, for the end of a title."""
        labels = self.view.labels(int(self.view.off_centre.argmin()))
        held = [f"{name} = {value}" for name, value in labels.items() if name in self.view.given]
        return f", at {', '.join(held)}" if self.view.off_centre.any() else ""

    def _grid(self) -> Section:
        """The chief measure at every point, if one axis fits across and the others down."""
        view, chief = self.view, self.measures[0]
        fitting = [
            n
            for n in self.varied
            if view.shape[n] <= _MOST_COLUMNS and view.size <= _FEW_ROWS * view.shape[n]
        ]
        if not fitting or len(self.varied) < 2:
            return Section()
        across = view.swept[number := fitting[-1]]
        lines = np.moveaxis(np.arange(view.size).reshape(view.shape), number, -1).reshape(
            -1, len(across.values)
        )
        rows = [
            {k: v for k, v in view.labels(line[0]).items() if k not in across.labels(0)}
            | {
                f"{across.name} = {across.label(value)}": chief.show(chief.values[point])
                for value, point in zip(across.values, line, strict=True)
            }
            for line in lines.tolist()
        ]
        return Section(
            chief.name[0].upper() + chief.name[1:] if chief.name.isascii() else chief.name, rows
        )

    def _effects(self) -> Section:
        view, rows = self.view, []
        swept = {each.name: each for axis in view.swept for each in (axis, *axis.parameters)}
        for name, effect in self.effects[0].items():
            values = swept[name].values
            ends = (
                " → ".join(map(swept[name].label, np.sort(values)[[0, -1]]))
                if effect.is_ordered
                else counted(len(values), "value")
            )
            rows.append({"axis": name, "is a": view.given.get(name, ""), "over": ends})
            for measure, own in zip(self.measures, self.effects, strict=True):
                rows[-1][measure.name] = (
                    _course(own[name], measure, measure is self.measures[0]) if name in own else ""
                )
        ranges = {
            m.name: " to ".join(map(m.show, (np.nanmin(m.values), np.nanmax(m.values))))
            for m in self.measures
            if np.isfinite(m.values).any()
        }
        note = "Means over the other axes, with the share of the variance that each explains alone."
        return Section(
            "What each axis does",
            [*rows, {"axis": "all points"} | ranges],
            [note] * (len(rows) > 1),
        )

    def _front(self) -> Section:
        if not self.front:
            return Section()
        view, (cost, passing, points) = self.view, self.front
        shown = points[
            np.unique(np.linspace(0, len(points) - 1, _ON_THE_FRONT).round().astype(int))
        ]
        rows = [
            {k: v for k, v in view.labels(point).items() if k not in view.given}
            | {each.name: each.show(each.values[point]) for each in (cost, passing, *self.measures)}
            for point in shown.tolist()
        ]
        more = f"These are {len(shown)} of {len(points):,}. '--pareto cost,yield' gives them all."
        return Section(
            f"The cheapest for each yield{self._held()}", rows, [more] * (len(shown) < len(points))
        )

    def _changes(self) -> Iterator[Cells]:
        """For each axis: on how many lines something changes, and how on the nearest."""
        view, regimes = self.view, self.presenter.regimes()
        if not regimes or (view.outline.method and not view.section(view.outline.method)):
            return
        for change in changes(view.shape, [codes for codes, _ in regimes.values()], self.point):
            axis = view.swept[change.axis]
            if axis.parameters or axis.is_choice:  # whose steps are in no order
                continue
            elsewhere = view.labels(change.steps[0][0]).items() - view.labels(self.point).items()
            rows = [
                {
                    "step": " → ".join(view.labels(point)[axis.name] for point in step),
                    "such as": _changed(regimes, *step),
                }
                for step in change.steps[:_FLIPS]
            ]
            lines = view.size // len(axis.values)
            at = ", ".join(
                f"{name} = {value}" for name, value in sorted(elsewhere) if name != axis.name
            )
            yield (
                {
                    "axis": axis.name,
                    "on": f"{change.lines:,} of {counted(lines, 'line')}" * (lines > 1),
                }
                | rows[0]
                | {"at": at}
            )
            yield from rows[1:]

    def _gaps(self) -> Iterator[str]:
        view = self.view
        for cost in (each for each in self.presenter.headline() if each.name == "cost"):
            if view.partial or not (missing := np.isnan(cost.values).reshape(view.shape)).any():
                return
            what = (
                "Infeasible" if view.outline.method else "No process is tight enough to give a cost"
            )
            where = ", ".join(_bounds(view, missing))
            shared = f": all have {where}" * bool(where)
            yield f"{what} at {missing.sum():,} of {view.size:,} points{shared}."


def _course(effect: Effect, measure: Measure, is_chief: bool) -> str:
    """From the first value to the last, by way of any peak. Choices have only a range."""
    known = np.flatnonzero(np.isfinite(effect.means))
    means, share = (
        effect.means[known],
        f" ({effect.share:.0%})" if math.isfinite(effect.share) else "",
    )
    if (
        measure.show(means.min()) == measure.show(means.max()) and not effect.share > 0.005
    ) or np.ptp(means) <= 1e-9 * abs(means).max():
        return "no effect" if len(means) > 1 else numbers.UNDEFINED
    if not effect.is_ordered:
        labels = [f" [{label}]" * is_chief for label in effect.parameter.values[known]]
        return (
            " to ".join(
                measure.show(means[n]) + labels[n] for n in (means.argmin(), means.argmax())
            )
            + share
        )
    beyond = np.maximum(means - means[[0, -1]].max(), means[[0, -1]].min() - means)
    steps = [0, *[beyond.argmax()] * bool(beyond.max() > 0.2 * np.ptp(means)), -1]
    return " → ".join(measure.show(means[step]) for step in steps) + share


def _changed(regimes: Regimes, one: int, other: int) -> str:
    what = [
        f"{thing}{words[codes[one]]} → {words[codes[other]]}"
        for thing, (codes, words) in regimes.items()
        if codes[one] != codes[other]
    ]
    return "; ".join(what[:1] if "feasible" in what[0] else what[:3])


def _bounds(view: View, marked: Flags) -> Iterator[str]:
    """What all the marked points have in common."""
    for number, axis in enumerate(view.swept):
        steps = np.moveaxis(marked, number, 0).reshape(len(axis.values), -1).any(axis=1)
        for each in axis.varied:
            own, every = np.unique(each.values[steps]), np.unique(each.values)
            if len(own) == len(every):
                continue
            if each.is_choice or len(own) == 1:
                yield f"{each.name} = {' or '.join(map(each.label, own))}"
                continue
            yield from [f"{each.name} ≥ {each.label(own[0])}"] * bool(own[0] > every[0])
            yield from [f"{each.name} ≤ {each.label(own[-1])}"] * bool(own[-1] < every[-1])
