"""The rows of a table that meet conditions, in order."""

import logging
import operator
import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import xarray as xr

from tolpipe.base.arrays import Array
from tolpipe.base.errors import Place, given_as, suggest
from tolpipe.pipeline.stored.outline import Outline
from tolpipe.results.pareto import front, is_better_larger
from tolpipe.results.rows import coordinates_along
from tolpipe.results.selection import constant

_COMPARISONS = {
    ">=": operator.ge,
    "≥": operator.ge,
    "<=": operator.le,
    "≤": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_CONDITION = re.compile(rf"\s*(.+?)\s*({'|'.join(_COMPARISONS)})\s*(.+?)\s*")


def find(
    table: xr.Dataset,
    of_points: dict[str, Callable[[], xr.DataArray]],
    outline: Outline,
    conditions: Sequence[str],
    sort: str | None,
    top: int | None,
    pareto: Sequence[str] = (),
    given: Collection[str] = (),
) -> xr.Dataset:
    """`of_points` are further columns, with one value for each sweep point. Each value of the
    `given` parameters has a Pareto front of its own."""
    like, joined = next(iter(table.data_vars.values())), dict[str, xr.DataArray]()
    axes = [str(axis) for axis in like.dims]
    if "row" in axes and "row" not in outline.sweep.names:
        raise given_as("table").error(
            "this table is from a search. Give all the conditions at once."
        )

    def column(name: str, place: Place) -> Array:
        if name not in table.variables and name not in joined:
            if name not in of_points:
                remedy = suggest(name, [*map(str, table.variables), *of_points])
                if own := [each for each in of_points if each.endswith(f".{name}")]:
                    remedy = f"Say whose: {', '.join(own[:8])}."
                raise place.error(f"there is no column {name!r}. {remedy}")
            whole = of_points[name]()
            joined[name] = whole.sel({axis: table[axis] for axis in whole.dims})
        found = joined[name] if name in joined else table[name]
        if found.dtype.kind not in "fib":
            raise place.error(f"{name!r} holds no numbers. Pick a value with {name}=VALUE.")
        return found.broadcast_like(like).transpose(*axes).values.astype(np.float64).ravel()

    meets = np.ones(like.size, dtype=bool)
    for text in conditions:
        place = given_as("conditions", text)
        if not (match := _CONDITION.fullmatch(text)):
            raise place.error("write a condition like 'yield>=0.999'.")
        values, bound = column(match[1], place), _bound(outline, table, match[1], match[3], place)
        meets &= _COMPARISONS[match[2]](values, bound) & ~np.isnan(values)
    rows = np.flatnonzero(meets)
    if pareto:
        names = [name.strip().removeprefix("-") for name in pareto]
        place = given_as("pareto", ",".join(pareto))
        if len(set(names)) != 2 or len(names) != 2:
            raise place.error("name two columns, like cost,yield.")
        first, second = (
            column(name, place)[rows] * (-1 if is_better_larger(name) or "-" in written else 1)
            for name, written in zip(names, pareto, strict=True)
        )
        for name in (
            n for n, v in zip(names, (first, second), strict=True) if len(v) and np.isnan(v).all()
        ):
            raise place.error(f"{name!r} has no value in these rows. Name another column.")
        own = [axis for axis in axes if axis not in {a.name for a in outline.sweep.axes}]
        apart = [name for name in (*given, *own) if name not in names and name in table.coords]
        groups = [_ranks(table[name], like)[rows] for name in apart]
        if alone := [
            n for n, own in zip(apart, groups, strict=True) if 1 < len(rows) == len(np.unique(own))
        ]:
            logging.getLogger("tolpipe").warning(
                f"Every row has another {alone[0]!r}, which is no choice, so none can beat "
                "another. Sweep a price or a requirement on an axis of its own."
            )
        rows = rows[front(first, second, groups)]
    if sort:
        values = column(sort.removeprefix("-"), given_as("sort", sort))[rows]
        rows = rows[np.argsort(-values if sort.startswith("-") else values, kind="stable")]
    if top is not None and top < 1:
        raise given_as("top", top).error("give 1 or more.")
    rows = rows[:top]

    steps = dict(zip(axes, np.unravel_index(rows, like.shape) if axes else (), strict=True))

    def picked(source: xr.DataArray) -> xr.Variable:
        # Through a copy, so that the table does not keep all that is read.
        values = source.variable.copy(deep=False).compute().values
        at = tuple(steps[str(axis)] for axis in source.dims)
        return xr.Variable("row", np.broadcast_to(values[at], rows.shape), source.attrs)

    columns = (
        {n: table[n] for axis in axes for n in coordinates_along(table, axis)}
        | joined
        | dict(table.data_vars)
    )
    return xr.Dataset({n: picked(c) for n, c in columns.items()}, {"row": np.arange(len(rows))})


def _ranks(coordinate: xr.DataArray, like: xr.DataArray) -> Array:
    ranks = coordinate.copy(data=np.unique(coordinate.values, return_inverse=True)[1])
    return np.ravel(ranks.broadcast_like(like).values)


def _bound(outline: Outline, table: xr.Dataset, column: str, written: str, place: Place) -> float:
    owner, _, name = column.rpartition(".")
    axis = next((axis for axis in outline.sweep.varied if axis.name == column), None)
    shown = table["output"].values.tolist() if "output" in table.coords else None
    names = [owner] if owner else shown or [output.name for output in outline.outputs]
    owners = [] if axis else [output for output in outline.outputs if output.name in names]
    bound = constant(written, outline.unit, place, share=True, of=owners)
    if axis and axis.unit and bound and re.fullmatch(r"[-+\d.,eE]+", written):
        raise place.error(f"{column} is an angle. Give a unit, as in {written}{axis.unit.symbol}.")
    if name.startswith("yield") and bound > 1:
        raise place.error(f"a yield is a share of 1. Write {written}% or {bound / 100:g}.")
    return bound
