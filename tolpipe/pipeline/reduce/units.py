"""The attribute `units` of a column."""

from collections.abc import Mapping

from tolpipe.analysis.columns import Column, Table
from tolpipe.study.definition import Study
from tolpipe.study.language.expression import written_unit
from tolpipe.study.language.units import Unit

_MOST_LISTED = 12
_TIMES = {"days": "d", "hours": "h", "minutes": "min", "seconds": "s"}  # xarray would convert these


class Units:
    def __init__(self, study: Study) -> None:
        def base(unit: Unit | None) -> str:
            return "rad" if unit and unit.kind == "angle" else study.unit.symbol

        self.dimensions = {
            d.written_name: base(d.drawing.written_unit({})) for d in study.dimensions
        }
        self.settings = {c.name: base(written_unit(c.high, {})) for c in study.compensators}
        self.outputs = {
            o.name: _TIMES.get(o.unit, o.unit) or (o.values_in.symbol if o.values_in else "unknown")
            for o in study.outputs
        }

    def of_column(self, column: Column, table: Table) -> dict[str, str]:
        if column.kind == "text":
            return {}
        outputs = self.settings if table.name == "compensators" else self.outputs
        named = {"output": outputs, "dimension": self.dimensions}
        parts = (_shared(named[part]) if part in named else part for part in column.unit.split("/"))
        return {"units": " per ".join(parts)}


def _shared(units: Mapping[str, str]) -> str:
    """Where the rows differ, it lists them."""
    distinct = list(dict.fromkeys(units.values()))
    if len(distinct) == 1 or len(units) > _MOST_LISTED:
        return " or ".join(distinct)
    return ", ".join(f"{name}: {unit}" for name, unit in units.items())
