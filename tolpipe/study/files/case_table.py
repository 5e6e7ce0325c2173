"""A table of cases: a column for each parameter, and a row for each set of them."""

import re
from collections.abc import Iterator
from dataclasses import astuple, replace

from tolpipe.base.errors import Place
from tolpipe.study.document import Document, texts_in
from tolpipe.study.files.grids import Cell, Row, Table, narrow, split_heading
from tolpipe.study.files.tables import TIER, read_table
from tolpipe.study.language.heading_units import with_unit
from tolpipe.study.language.units import find_unit
from tolpipe.study.study_file import CASE_NAME

_LABELS = ("", "name", "case", "label", "id", "run", "no", "no.", "#", "variant", "design")
_MOST_CASES = 100_000


def with_cases_from_table(document: Document) -> Document:
    """If `cases` names a file, the document with that file's rows in its place."""
    key = next((key for key in document.data if key.lower() == "cases"), "")
    if not isinstance(file := document.data.get(key), str):
        return document
    named = _names_used(document, key)
    sheet = _CaseSheet(_find_table(document, key, file, named), named)
    cells, table = dict(document.cells), sheet.table
    for number, row in enumerate(sheet.rows):
        cells[f"{key}.{number}"] = (table.file, row.line, f"row {row.line}")
        for column, name in sheet.columns.items():
            cells[f"{key}.{number}.{name}"] = astuple(table.place(row, column))
    data = document.data | {key: list(map(sheet.case, sheet.rows))}
    return replace(document, data=data, cells=cells, doubts=[*document.doubts, *sheet.doubts()])


class _CaseSheet:
    def __init__(self, table: Table, named: set[str]) -> None:
        self.table, self.columns = table, dict[int, str]()
        for column, heading in enumerate(table.header.cells):
            if (name := _parameter(heading, named)) in self.columns.values():
                raise table.place(table.header, column).error(
                    "this heading appears twice. Remove one."
                )
            self.columns |= {column: name} if name else {}
        self.units = {column: split_heading(table.header[column])[1] for column in self.columns}
        rows = [row for row in table.rows if not row.is_comment and row.cells != table.header.cells]
        rows = [row for row in rows if any(row[column] != "" for column in self.columns)]
        if rows and all(_is_unit(rows[0][column]) for column in self.columns):
            units = rows.pop(0)
            self.units |= {n: unit for n in self.columns if (unit := str(units[n]).strip("()[] "))}
        self.rows, self.totals = table.trimmed(rows, lambda row: row.summary(only_totals=True))
        table.check_widths(self.rows)
        if not self.rows:
            raise Place(table.file).error("it has no rows below its header. Add the cases.")
        width = range(len(table.header.cells))
        others = [n for n in width if n not in self.columns and any(r[n] != "" for r in self.rows)]
        self.label = next((n for n in others if split_heading(table.header[n])[0] in _LABELS), None)
        self.unused = [column for column in others if column != self.label]

    def case(self, row: Row) -> dict[str, Cell]:
        case = {} if self.label is None or row[self.label] == "" else {CASE_NAME: row[self.label]}
        for column, name in self.columns.items():
            with self.table.place(row, column).blamed():
                case |= {name: _value(row[column], self.units[column])} if row[column] != "" else {}
        return case

    def doubts(self) -> Iterator[str]:
        if headings := ", ".join(repr(self.table.header[column]) for column in self.unused):
            problem = f"the study names no parameter for {headings}, which is left out."
            yield f"{self.table.file}: {problem}"
        for row in self.totals:
            yield f"{self.table.file}:{row.line}: this is taken for a total, and is no case."


def _names_used(document: Document, key: str) -> set[str]:
    data = {name.lower(): value for name, value in document.data.items() if name != key}
    wording = ("name", "description", "unit")
    texts = texts_in({name: value for name, value in data.items() if name not in wording})
    declared = data.get("parameters")
    words = {word for text in texts for word in re.findall(r"(?<![\w.])[^\W\d]\w*", text)}
    return (words | set(declared if isinstance(declared, dict) else ())) - {CASE_NAME}


def _find_table(document: Document, key: str, file: str, named: set[str]) -> Table:
    path, _, sheet = re.sub(r"\[(.*)\]$", r"`\1", file).partition("`")
    place = document.place(key)

    def fitness(row: Row) -> int:
        count = sum(bool(_parameter(cell, named)) for cell in row.cells)
        return 0 if row.is_comment else count and TIER + min(count, TIER - 1)

    table = read_table(
        document.resolve(path),
        place,
        fitness,
        sheet or None,
        which_sheet=lambda first: f"Say which, as in '{path}[{first}]'.",
        most_rows=_MOST_CASES,
    )
    if table is None:
        raise place.error(
            f"no column of {path!r} is headed with a parameter of the study. Head each with its "
            "name, and declare those of a Python model under 'parameters'."
        )
    return table


def _parameter(heading: Cell, named: set[str]) -> str | None:
    written = re.sub(r"\s*[(\[].*", "", narrow(heading), flags=re.DOTALL).strip().replace(" ", "_")
    alike = [name for name in named if name.casefold() == written.casefold()]
    return written if written in named else alike[0] if len(alike) == 1 else None


def _is_unit(cell: Cell) -> bool:
    text = str(cell).strip("()[] ")
    return text in ("", "%") or bool(find_unit(text))


def _value(cell: Cell, unit: str) -> Cell:
    if unit == "%":
        return f"({narrow(cell)}) / 100"
    if find_unit(unit):
        return with_unit(narrow(cell), unit)
    return narrow(cell) if isinstance(cell, str) else cell
