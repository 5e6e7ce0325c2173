"""How the results of a study's method are shown."""

from collections.abc import Iterable, Iterator
from typing import Any

from numpy.typing import NDArray

from tolpipe.base.arrays import Array
from tolpipe.report.notes import Note
from tolpipe.report.terminal import Cells, Section, cells
from tolpipe.results.view import View

Regimes = dict[str, tuple[NDArray[Any], list[str]]]
"""For each thing that can change over a sweep: a code at every point, and what the codes mean."""

_OF_EVERY_STUDY = ("outputs", "assemblies", "contributors", "compensators")
_MOST_ROWS = 30


class Presenter:
    """This one suits any method, or none: it prints the method's tables as they are."""

    def __init__(self, view: View) -> None:
        self.view = view

    def focal_point(self) -> tuple[int, str]:
        """The point shown in detail, and what it is, or "" if it has no results."""
        return self.view.worst_first[0], "worst"

    def lead(self) -> list[Section]:
        """What opens the summary, in place of the yields over the sweep."""
        return []

    def verdict_rows(self, point: int) -> Iterable[Cells]:
        """What it judges beside the outputs."""
        return ()

    def verdict_notes(self, point: int) -> list[str]:
        return []

    def details(self, point: int) -> Iterator[Section]:
        view = self.view
        for name in (name for name in view.tables if name not in _OF_EVERY_STUDY):
            rows = [
                {k: v for k, v in r.items() if k not in view.labels(point)}
                for r in view.rows(name, point)
            ]
            more = [f"and {len(rows) - _MOST_ROWS:,} more rows"] * (len(rows) > _MOST_ROWS)
            title = f"{name.replace('_', ' ').capitalize()}{view.at(point)}"
            yield Section(title, list(map(cells, rows[:_MOST_ROWS])), more)

    def notes(self) -> Iterable[str]:
        return ()

    def notes_on_outputs(self) -> Iterable[Note]:
        return ()

    def measures(self) -> Iterable[tuple[str, Array]]:
        """Its figures of merit at every point, for the report."""
        return ()

    def regimes(self) -> Regimes:
        """The first says whether a point is feasible."""
        return {}
