"""A table of cases: a column for each parameter, and a row for each set of them."""

import re
from dataclasses import astuple, replace

from tolpipe.base.errors import Place
from tolpipe.study.document import Document, texts_in
from tolpipe.study.files.grids import Cell, Row, Table, narrow, split_heading
from tolpipe.study.files.tables import TIER, read_table
from tolpipe.study.language.heading_units import with_unit
from tolpipe.study.language.units import find_unit
from tolpipe.study.study_file import CASE_NAME

_LABELS = ("name", "case", "label", "id", "run", "no", "no.", "#", "variant", "design")
_MOST_CASES = 100_000


def with_cases_from_table(document: Document) -> Document:
    """If `cases` names a file, the document with that file's rows in its place."""
    key = next((key for key in document.data if key.lower() == "cases"), "")
    if not isinstance(file := document.data.get(key), str):
        return document
    named = _names_used(document, key)
    table = _find_table(document, key, file, named)
    columns = {
        n: found for n, cell in enumerate(table.header.cells) if (found := _parameter(cell, named))
    }
    if twice := [
        n for n, (name, _) in columns.items() if [c[0] for c in columns.values()].count(name) > 1
    ]:
        raise table.place(table.header, twice[-1]).error("this heading appears twice. Remove one.")
    rows = [
        r
        for r in table.rows
        if not r.is_comment and r.cells != table.header.cells and any(r[n] != "" for n in columns)
    ]
    table.check_widths(rows)
    if not rows:
        raise Place(table.file).error("it has no rows below its header. Add the cases.")
    others = [
        n
        for n, cell in enumerate(table.header.cells)
        if n not in columns and any(r[n] != "" for r in rows)
    ]
    labels = [n for n in others if split_heading(table.header[n])[0] in (*_LABELS, "")][:1]
    cases, cells = [], dict(document.cells)
    for number, row in enumerate(rows):
        case = {CASE_NAME: row[labels[0]]} if labels and row[labels[0]] != "" else {}
        cells[f"{key}.{number}"] = (table.file, row.line, f"row {row.line}")
        for n, (name, unit) in columns.items():
            cells[f"{key}.{number}.{name}"] = astuple(place := table.place(row, n))
            with place.blamed():
                case |= {name: _value(row[n], unit)} if row[n] != "" else {}
        cases.append(case)
    left_out = ", ".join(repr(table.header[n]) for n in others if n not in labels)
    doubts = [
        f"{table.file}: the study names no parameter for {left_out}, which is left out."
    ] * bool(left_out)
    return replace(
        document, data=document.data | {key: cases}, cells=cells, doubts=[*document.doubts, *doubts]
    )


def _names_used(document: Document, key: str) -> set[str]:
    data = {name.lower(): value for name, value in document.data.items() if name != key}
    wording = ("name", "description", "unit")
    texts = texts_in({name: value for name, value in data.items() if name not in wording})
    declared = data.get("parameters")
    words = {word for text in texts for word in re.findall(r"(?<![\w.])[^\W\d]\w*", text)}
    return words | set(declared if isinstance(declared, dict) else ())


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


def _parameter(heading: Cell, named: set[str]) -> tuple[str, str] | None:
    """Its name, and any unit."""
    written = re.sub(r"\s*[(\[].*", "", narrow(heading), flags=re.DOTALL).strip().replace(" ", "_")
    alike = [name for name in named if name.casefold() == written.casefold()]
    name = written if written in named else alike[0] if len(alike) == 1 else None
    return (name, split_heading(heading)[1]) if name and name != CASE_NAME else None


def _value(cell: Cell, unit: str) -> Cell:
    if unit == "%":
        return f"({cell}) / 100"
    return with_unit(str(cell), unit) if find_unit(unit) else cell
