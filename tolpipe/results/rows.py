"""A labelled table as flat rows: one key for each axis, then the columns."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tolpipe.pipeline.slabs import Slabs

Row = dict[str, Any]
_ROWS_AT_ONCE = 2**15


def axes_of(table: xr.Dataset) -> list[str]:
    return [str(axis) for axis in next(iter(table.data_vars.values())).dims]


def coordinates_along(table: xr.Dataset, axis: str) -> list[str]:
    """The axis itself, and then the parameters of cases or a sample."""
    return [axis, *(str(n) for n, c in table.coords.items() if c.dims == (axis,) and n != axis)]


def count_rows(table: xr.Dataset) -> int:
    return math.prod(table.sizes.values())


def rows(table: xr.Dataset) -> Iterator[Row]:
    """Read a piece at a time, so a table of any size streams."""
    if not count_rows(table):
        return
    axes = axes_of(table)
    slabs = Slabs.of_at_most(_ROWS_AT_ONCE, tuple(table.sizes[axis] for axis in axes))
    for slab in range(len(slabs)):
        piece = table.isel(dict(zip(axes, slabs.region(slab), strict=True)))
        steps = np.indices(slabs.shape(slab)).reshape(len(axes), count_rows(piece))
        columns = {
            str(name): piece[name].values[step].tolist()
            for axis, step in zip(axes, steps, strict=True)
            for name in coordinates_along(piece, axis)
        }
        like = next(iter(piece.data_vars.values()))
        columns |= {
            str(n): _values(c if c.dims == like.dims else c.broadcast_like(like))
            for n, c in piece.data_vars.items()
        }
        for values in zip(*columns.values(), strict=True):
            yield dict(zip(columns, values, strict=True))


def rows_at(table: xr.Dataset, axes: list[str], points: Iterable[int]) -> Iterator[Row]:
    """The rows at some points of the grid that `axes` span."""
    shape = [table.sizes[axis] for axis in axes]
    for point in points:
        steps = np.unravel_index(point, shape)
        yield from rows(table.isel({a: [step] for a, step in zip(axes, steps, strict=True)}))


def trial_rows(blocks: Iterable[Mapping[str, NDArray[Any]]]) -> Iterator[Row]:
    trials = (
        dict(zip(block, values, strict=True))
        for block in blocks
        for values in zip(*(column.tolist() for column in block.values()), strict=True)
    )
    return ({"trial": number} | row for number, row in enumerate(trials))


def _values(column: xr.DataArray) -> list[Any]:
    values: NDArray[Any] = column.values.ravel()
    if column.attrs.get("kind") == "trial":
        return [value if math.isnan(value) else int(value) for value in values.tolist()]
    if column.attrs.get("kind") == "caution":
        flags = list(
            zip(column.attrs["flag_masks"], column.attrs["flag_meanings"].split(), strict=True)
        )
        words = {
            v: " ".join(word for mask, word in flags if v & mask) for v in set(values.tolist())
        }
        return [words[value] or None for value in values.tolist()]
    return list(values.tolist())
