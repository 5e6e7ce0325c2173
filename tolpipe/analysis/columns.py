"""What a table of results is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tolpipe.analysis.capability import proportion
from tolpipe.base.arrays import Integers

Kind = Literal["number", "count", "trial", "caution", "flag", "text"]
Stage = Literal["prepared", "simulated", "derived"]

Fields = dict[str, NDArray[Any]]
"""By `table/column`, with a row for each sweep point or check."""

CHOSEN = "chosen"
"""The field of the values that a method chose, as (point, value). NaN where none will do.
Its name is written to the store."""


@dataclass(frozen=True)
class Column:
    meaning: str
    kind: Kind = "number"
    stage: Stage = "simulated"
    unit: str = "1"  # that of its "output" or "dimension", or a word; a/b is a ratio

    def blank(self, shape: tuple[int, ...]) -> NDArray[Any]:
        """Where nothing is known, counts are 0 and the rest is undefined."""
        if self.kind == "text":
            return np.full(shape, "", dtype=object)
        return np.full(shape, np.nan if self.kind in ("number", "trial") else 0.0)


@dataclass(frozen=True)
class Table:
    name: str
    labels: Mapping[str, Sequence[str] | Sequence[int]]  # of the axes after those of the sweep
    columns: Mapping[str, Column]

    @property
    def row_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))


def prepared(meaning: str, kind: Kind = "number", unit: str = "1") -> Column:
    """A column that is known before any trial is run."""
    return Column(meaning, kind, "prepared", unit)


def derived(meaning: str, unit: str = "1") -> Column:
    """A column that follows from the others, when the tables are written."""
    return Column(meaning, stage="derived", unit=unit)


def share_columns(name: str, count: Integers, trials: Integers) -> Fields:
    """A share, and the ends of its interval."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), proportion(count, trials), strict=True))
