"""The summary of a run: yield first, then what explains it."""

import os
from collections.abc import Iterator

from tolpipe.base.wording import counted
from tolpipe.pipeline.stored.outline import Outline
from tolpipe.report import phrasing
from tolpipe.report.methods import presenter_of
from tolpipe.report.methods.presenter import Presenter
from tolpipe.report.notes import beside_the_verdict, notes_on
from tolpipe.report.terminal import Cells, Printout, Section
from tolpipe.results.results import Results, as_results
from tolpipe.results.rows import Row
from tolpipe.results.selection import Where
from tolpipe.results.view import View

_MOST_ROWS = 30
_EXTREMES = 5
_MOST_CONTRIBUTORS = 8
WARNING = "Warning: "


def summarise(results: Results | str | os.PathLike[str], where: Where | None = None) -> Printout:
    """The summary of a run, as the commands print it.

    Parameters
    ----------
    results
        From `run` or `open_results`, or the path of a store.
    where
        The one value to keep along some axes.
    """
    return Printout(sections(presenter_of(View(as_results(results), where or {}))))


def sections(presenter: Presenter) -> Iterator[Section]:
    view, (point, role) = presenter.view, presenter.focal_point()
    yield Section(_heading(view.outline), notes=list(_extent(view)))
    if lead := presenter.lead():
        yield from lead
        if role:
            yield Section(f"With those tolerances{view.at(point)}", verdict(presenter, point))
    else:
        yield from _ranked(view)
    yield Section(notes=[f"{WARNING}{text}" for text in beside_the_verdict(view)])
    if role:
        yield from _details(view, point)
        yield from presenter.details(point)
    yield Section(notes=[*presenter.notes(), *notes_on(view, presenter.notes_on_outputs())])


def verdict(presenter: Presenter, point: int) -> list[Cells]:
    return [*_verdict_lines(presenter.view, point), *presenter.verdict_rows(point)]


def _verdict_lines(view: View, point: int) -> Iterator[Cells]:
    return (_verdicts if view.outline.trials else _closed_forms)(view, point)


def _heading(outline: Outline) -> str:
    points = outline.sweep.size
    if not outline.trials:
        return f"{outline.name}: closed forms only{f', at {points:,} sweep points' * (points > 1)}"
    trials = "up to " * outline.stops_early + counted(outline.trials, "trial")
    size = f"{trials} at each of {points:,} sweep points" if points > 1 else trials
    return f"{outline.name}: {size}, seed {outline.seed}"


def _extent(view: View) -> Iterator[str]:
    """How much of what was asked for the tables cover."""
    outline, trials = view.outline, view.column("assemblies", "trials")
    span = f"{trials.min():,} to " * int(trials.min() < trials.max()) + counted(
        int(trials.max()), "trial"
    )
    if view.partial:
        covered = f": these results rest on {span}" if outline.trials else ""
        yield f"PARTIAL{covered}. Points not reached yet are blank. Run the study again to finish."
    elif (precision := view.facts.get("precision")) and outline.trials:
        width = view.column("assemblies", "yield_high") - view.column("assemblies", "yield_low")
        short = 0 if "measured_parts" in view.tables["outputs"] else int((width > precision).sum())
        missed = f" At {counted(short, 'point')} the trials ran out first." * bool(short)
        yield f"Stopped at a precision of {precision:g}, after {span}.{missed}"


def _ranked(view: View) -> Iterator[Section]:
    order = view.worst_first

    def table(points: list[int]) -> list[Cells]:
        return [
            (view.labels(point) if number == 0 else {}) | line
            for point in points
            for number, line in enumerate(_verdict_lines(view, point))
        ]

    if (
        view.size * view.tables["outputs"].sizes["output"] <= _MOST_ROWS
        or view.size <= 2 * _EXTREMES
    ):
        yield Section(rows=table(sorted(order)))
    else:
        yield Section(
            f"Best {_EXTREMES} of {view.size:,} points", table(order[: -_EXTREMES - 1 : -1])
        )
        yield Section(f"Worst {_EXTREMES}", table(order[:_EXTREMES]))


def _details(view: View, point: int) -> Iterator[Section]:
    outline, at = view.outline, view.at(point)
    if rare := {output.name for output in outline.outputs if output.rare}:
        rows = [row for row in view.rows("outputs", point) if row["output"] in rare]
        yield Section(
            f"Rare failures{at}", [phrasing.rare_rate(row, outline.outputs) for row in rows]
        )
    if outline.trials:
        yield Section(f"Closed forms{at}", list(_closed_forms(view, point)))
    if contributors := list(_contributors(view, point)):
        yield Section(f"Contributors{at}", contributors)
    if "compensators" in view.tables:
        yield Section(
            f"Compensators{at}", list(map(phrasing.compensator, view.rows("compensators", point)))
        )


def _verdicts(view: View, point: int) -> Iterator[Cells]:
    outputs = view.rows("outputs", point)
    yield from (phrasing.verdict(row, view.outline.outputs) for row in outputs)
    (assembly,) = view.rows("assemblies", point)
    limited = [o for o in view.outline.outputs if o.has_limits]
    if len(limited) > 1 or any(row["yield"] > assembly["yield"] for row in outputs):
        yield {"output": "all at once"} | phrasing.yield_of(assembly)


def _closed_forms(view: View, point: int) -> Iterator[Cells]:
    return (phrasing.closed_forms(row, view.outline.outputs) for row in view.rows("outputs", point))


def _contributors(view: View, point: int) -> Iterator[Cells]:
    by_output: dict[str, list[Row]] = {}
    for row in view.contributors(point):
        if phrasing.share_of(row) > 0 or row["wc_share"] > 0:
            by_output.setdefault(row["output"], []).append(row)
    most = _MOST_CONTRIBUTORS if len(by_output) <= 3 else 3
    for output, rows in by_output.items():
        rows.sort(key=lambda row: -phrasing.share_of(row))
        for number, row in enumerate(rows[:most]):
            yield {"output": output * (number == 0)} | phrasing.contributor(row)
        if len(rows) > most:
            yield {"dimension": f"and {len(rows) - most:,} smaller"}
