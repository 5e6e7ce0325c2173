"""The tables of a run, as far as a selection leaves them."""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from tolpipe.base.arrays import Array
from tolpipe.results.results import Results, described, open_group
from tolpipe.results.rows import Row, count_rows, rows_at
from tolpipe.results.selection import Where, positions
from tolpipe.study.extensions import Facts
from tolpipe.study.sweep import Points

_MOST_LOADED = 2**16  # rows


class View:
    """Its points are numbered from 0, in the order of the grid."""

    def __init__(self, results: Results, where: Where) -> None:
        self.results, self.partial, self.described = results, results.partial, described(results)
        self.outline, self.facts = self.described.outline, self.described.facts
        self.tables = {"outputs": results.table("outputs", where)}
        for name in results.tables[1:]:
            own = {
                axis: value for axis, value in where.items() if axis in results.table(name).coords
            }
            self.tables[name] = results.table(name, own)
        axes = {axis.name: axis.values for axis in self.outline.sweep.axes}
        swept = {k: v for k, v in where.items() if k in {*axes, *self.outline.sweep.names}}
        kept = positions(axes, swept, self.outline.sweep, self.outline.unit)
        self.axes = list(axes)
        self._steps = [np.array(kept.get(name, range(len(axes[name])))) for name in axes]
        self.shape = tuple(map(len, self._steps))
        self.size = math.prod(self.shape)

    @cached_property
    def histograms(self) -> xr.Dataset:
        return open_group(self.results.path, "histograms")

    def column(self, table: str, name: str, **position: int) -> Array:
        """As (point, row)."""
        return self.tables[table][name].isel(position).values.reshape(self.size, -1)

    @cached_property
    @np.errstate(invalid="ignore", divide="ignore")
    def worst_first(self) -> list[int]:
        """By yield. Cpk tells apart those that had no bad trial or no trial, and σ those that have
        no limits."""
        cpk = self.column("outputs", "cpk")
        if np.isnan(cpk).all():
            lower, upper, centre, high = (
                self.column("outputs", name) for name in ("lower", "upper", "probable", "rss_high")
            )
            cpk = np.fmin(centre - lower, upper - centre) / (high - centre)
        is_one_of_several = cpk.shape[1] < len(self.outline.outputs)
        passing = self.column("outputs" if is_one_of_several else "assemblies", "yield")[:, 0]
        spread = self.column("outputs", "std" if self.outline.trials else "rss_high")[:, 0]
        spread = spread - (0 if self.outline.trials else self.column("outputs", "probable")[:, 0])
        keys = [-spread, np.fmin.reduce(cpk, axis=1), passing]
        return list(np.lexsort(np.nan_to_num(keys, nan=-np.inf)).tolist())

    def rows(self, table: str, point: int) -> list[Row]:
        if count_rows(self.tables[table]) <= _MOST_LOADED:  # one read of a column serves all points
            self.tables[table].load()
        return list(rows_at(self.tables[table], self.axes, [point]))

    def contributors(self, point: int) -> list[Row]:
        """With like parts as one, whose shares add up. Sobol's indices need not, and stay apart."""
        rows = self.rows("contributors", point)
        like = {
            row["name"]: row["one_of"] for row in self.facts.get("dimensions", ()) if row["one_of"]
        }
        if "sobol_total" in self.tables["contributors"]:
            return rows
        counts, merged = Counter(like.values()), dict[tuple[str, str], Row]()
        for row in rows:
            name = (
                f"{of} ({counts[of]}×)" if (of := like.get(row["dimension"])) else row["dimension"]
            )
            if earlier := merged.get((row["output"], name)):
                earlier |= {key: earlier[key] + row[key] for key in row if key.endswith("_share")}
            else:
                merged[row["output"], name] = row | {"dimension": name}
        return list(merged.values())

    def points(self) -> Points:
        sweep = replace(self.outline.sweep, parameters=self.facts.get("parameters", {}))
        grid = np.arange(sweep.size).reshape(sweep.shape)
        return sweep.points(grid[np.ix_(*self._steps)].ravel())

    def section(self, key: str) -> Facts:
        """The facts of a geometry or a method. A store of format version 1 may have none."""
        return cast(Facts, self.facts.get("sections", {}).get(key, {}))

    def labels(self, point: int) -> dict[str, str]:
        """By axis, and by parameter of a case or sample."""
        found: dict[str, str] = {}
        position = np.unravel_index(point, self.shape)
        for axis, steps, step in zip(self.outline.sweep.axes, self._steps, position, strict=True):
            found |= axis.labels(steps[step])
        return found

    def describe(self, point: int) -> str:
        return ", ".join(f"{axis} = {value}" for axis, value in self.labels(point).items())

    def at(self, point: int) -> str:
        """For the end of a title, if there is more than one point."""
        return f" at {self.describe(point)}" if self.size > 1 else ""
