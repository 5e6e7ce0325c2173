"""A column of inspection data."""

import math
import re
import statistics
from collections.abc import Callable
from pathlib import Path

from tolpipe.study.errors import TextError
from tolpipe.study.formula import Scope
from tolpipe.study.notation import comma_is_decimal, read_measure
from tolpipe.study.reader import Reader
from tolpipe.study.tables import SUMMARY, Cell, Row, Table, read_table, split_heading
from tolpipe.study.units import INCH_MARK_DOUBT, INCH_MARKS, Unit, find_unit


def read_measurements(
    path: Path, column: str | None, sheet: str | None, name: str, reader: Reader
) -> list[float]:
    """The column that `column` names; by default the dimension's own, or the only one."""
    place = reader.place
    wanted = split_heading(column or name)[0]

    def matches(row: Row) -> list[int]:
        return [i for i, cell in enumerate(row.cells) if split_heading(cell)[0] == wanted]

    table = read_table(path, place, lambda row: bool(matches(row)), sheet)
    if table is None and column is None:
        table = _only_column(read_table(path, place, lambda row: True, sheet))
    if table is None:
        raise place.error(
            f"{path.name!r} has no column headed {column or name!r}. Give its heading as 'column'."
        )
    index, *others = matches(table.header) or [0]
    if others:
        raise table.place(table.header, others[0]).error("this heading appears twice. Rename one.")
    return _numbers(table, index, reader.scope, reader.warnings.append)


def _only_column(table: Table | None) -> Table | None:
    if table is None or any(len(row.cells) > 1 for row in (table.header, *table.rows)):
        return None
    if re.match(r"[-+]?[.,]?\d", str(table.header[0])):  # no heading: this is the first value
        return Table(table.file, Row(0, [""]), [table.header, *table.rows], "")
    return table


def _numbers(table: Table, column: int, scope: Scope, warn: Callable[[str], None]) -> list[float]:
    def summary(row: Row) -> str:
        return label if SUMMARY.fullmatch(label := row.label(before=column + 1)) else ""

    rows = [row for row in table.body(warn, summary) if row[column] != ""]
    unit = heading_unit(table, column)
    decimal_comma = decimal_commas(table, [column], rows)
    values = []
    for row in rows:
        with table.place(row, column).blamed():
            values.append(_number(row[column], unit, decimal_comma, scope))
    if len(values) > 3 and values[-1] and math.isclose(values[-1], math.fsum(values[:-1])):
        raise table.place(rows[-1], column).error(
            "this is the sum of the values above it. Label its row 'Total', or remove it."
        )
    low, middle, high = statistics.quantiles(values) if len(values) > 4 else (0, 0, 0)
    for row, value in zip(rows, values, strict=True):
        if low < high and abs(value - middle) > 200 * (high - low):
            raise table.place(row, column).error(
                f"{value:g} is far from the other values, which lie about {middle:g}. Correct it, "
                "or if it is no measurement, remove it."
            )
    return values


def heading_unit(table: Table, column: int) -> Unit | None:
    """The unit in a heading such as `bore (in)`."""
    written = split_heading(table.header[column])[1]
    if written in INCH_MARKS:
        raise table.place(table.header, column).error(INCH_MARK_DOUBT)
    return find_unit(written)


def decimal_commas(table: Table, columns: list[int], rows: list[Row]) -> bool:
    """Whether a comma in these columns is known to mark decimals, as in 1,250."""
    texts = [(row, c, cell) for row in rows for c in columns if isinstance(cell := row[c], str)]
    points = [(row, c, text) for row, c, text in texts if re.search(r"\d\.\d", text)]
    if not any(comma_is_decimal(text) for _, _, text in texts):
        return table.separator == ";" and not points
    for row, column, text in points:
        if re.search(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?!\d)", text):
            raise table.place(row, column).error(
                f"{text!r} is ambiguous: other cells have a decimal comma, so this point may mark "
                "thousands. Use one decimal mark throughout."
            )
    return True


def _number(cell: Cell, default: Unit | None, decimal_comma: bool, scope: Scope) -> float:
    measure = read_measure(cell, Scope(scope.length), decimal_comma)
    if measure is None or measure.unit == "%":
        raise TextError(f"{cell!r} is not a measurement. Correct it, or leave the cell empty.")
    unit = measure.unit or default
    return unit.convert(measure.value, scope.length) if unit else measure.value
