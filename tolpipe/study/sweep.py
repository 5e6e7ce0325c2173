"""Parameters, the axes that sweep them, and the grid of points that the axes span."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tolpipe.base.arrays import Array, Flags, Integers
from tolpipe.base.errors import Place
from tolpipe.study.language.expression import Constant, Expression, Name, evaluate, names_in
from tolpipe.study.language.units import Unit

CASE, SAMPLE = "case", "sample"  # the names of their axes


@dataclass(frozen=True)
class Axis:
    name: str
    values: NDArray[Any]
    place: Place
    unit: Unit | None = None  # an angle unit that the user wrote; the values are in radians
    parameters: tuple["Axis", ...] = ()  # of cases or a sample, each with a value at every step

    @property
    def varied(self) -> tuple["Axis", ...]:
        """The parameters that it gives values to: itself, unless it has others."""
        return self.parameters or (self,)

    @property
    def is_sample(self) -> bool:
        return bool(self.parameters) and self.name == SAMPLE

    @property
    def is_choice(self) -> bool:
        """Whether its values are words."""
        return self.values.dtype.kind == "U"

    @cached_property
    def codes(self) -> Array:
        words, which = np.unique(self.values, return_inverse=True)
        return np.array(list(map(code_of, words.tolist())))[which]

    def labels(self, step: int) -> dict[str, str]:
        """By name: its own value at a step, and those of its parameters."""
        return {each.name: each.label(each.values[step]) for each in (self, *self.parameters)}

    def label(self, value: Any) -> str:
        if self.unit is None:
            return label(value)
        symbol = self.unit.symbol
        return f"{label(value / float(self.unit.size))}{' ' * symbol.isalpha()}{symbol}"


class _Shown(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise LookupError(f"a model read the parameter {name!r}, which is not among its `reads`.")


@dataclass(frozen=True)
class Points:
    """Some points of a sweep, with the value of every parameter at each."""

    indices: Integers  # into the flattened grid
    values: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.indices)

    def take(self, rows: slice | Integers) -> "Points":
        return Points(self.indices[rows], {name: v[rows] for name, v in self.values.items()})

    def repeated(self, count: int) -> "Points":
        """A single point, so many times."""
        return self.take(np.zeros(count, dtype=np.int64))

    def having(self, values: Mapping[str, Array]) -> "Points":
        """The same points, with some chosen values."""
        return Points(self.indices, {**self.values, **values})

    def showing(self, names: Iterable[str]) -> "Points":
        """The same points, with all other parameters hidden."""
        return Points(self.indices, _Shown({name: self.values[name] for name in names}))

    def by_option(self, axis: str, options: Sequence[str]) -> Iterator[tuple[str, Integers]]:
        """The rows at which each option holds. A lone option need not be an axis."""
        for option in options:
            holds = self.values[axis] == option if len(options) > 1 else np.ones(len(self), bool)
            if holds.any():
                yield option, np.flatnonzero(holds)

    def column(self, expression: Expression) -> Array:
        return np.broadcast_to(evaluate(expression, self.values), len(self))

    def table(self, expressions: Sequence[Expression | None]) -> Array:
        """The values of expressions as (point, expression), with NaN for an absent one."""
        # Columns are contiguous: sums over a few of them then run along the many points.
        table = np.empty((len(self), len(expressions)), order="F")
        table[:] = [each.value if isinstance(each, Constant) else np.nan for each in expressions]
        for column, expression in enumerate(expressions):
            if expression is not None and not isinstance(expression, Constant):
                table[:, column] = evaluate(expression, self.values)
        return table


@dataclass(frozen=True)
class Sweep:
    axes: tuple[Axis, ...]
    parameters: Mapping[str, Expression]  # those not swept, each after the ones that it names

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def names(self) -> frozenset[str]:
        """Every parameter, swept or not."""
        return frozenset(self.parameters) | {each.name for each in self.varied}

    @property
    def coordinates(self) -> list[Axis]:
        """The axes, each followed by any parameters of its own."""
        return [each for axis in self.axes for each in (axis, *axis.parameters)]

    @property
    def varied(self) -> list[Axis]:
        """The swept parameters."""
        return [each for axis in self.axes for each in axis.varied]

    @cached_property
    def numbers(self) -> frozenset[str]:
        """The parameters that formulas may name."""
        return self.names - {each.name for each in self.varied if each.is_choice}

    def points(self, indices: Iterable[int] | Integers) -> Points:
        flat = np.asarray(indices, dtype=np.int64)
        values = self._values(np.unravel_index(flat, self.shape) if self.axes else ())
        return Points(flat, {name: np.broadcast_to(v, len(flat)) for name, v in values.items()})

    def spanning(self, expressions: Iterable[Expression]) -> Points:
        """The fewest points of the grid at which some expressions take all their values."""
        involved = frozenset[str]().union(*map(self.swept, expressions))
        flat = np.zeros(1, dtype=np.int64)
        for axis in self.axes:
            steps = np.arange(len(axis.values) if axis.name in involved else 1)
            flat = np.add.outer(flat * len(axis.values), steps).ravel()
        return self.points(flat)

    def swept(self, expression: Expression) -> frozenset[str]:
        """The axes along which an expression varies. A chosen value may vary along any."""
        if not expression.names <= self._behind.keys():
            return frozenset(axis.name for axis in self.axes)
        behind = self.behind([expression])
        return frozenset(a.name for a in self.axes if any(p.name in behind for p in a.varied))

    def behind(self, expressions: Iterable[Expression]) -> frozenset[str]:
        """The swept parameters that some expressions rest on."""
        return frozenset[str]().union(*(self._behind.get(n, ()) for n in names_in(expressions)))

    def require(
        self, holds: Callable[..., Flags], *expressions: Expression, place: Place, message: str
    ) -> None:
        """Refuse the study unless `holds` is true at every point. `message` may show the values."""
        values = np.broadcast_arrays(*(evaluate(each, self._open_grid) for each in expressions))
        broken = ~np.asarray(holds(*values))
        if not broken.any():
            return
        position = np.unravel_index(broken.argmax(), broken.shape)
        involved = frozenset[str]().union(*map(self.swept, expressions))
        where = ", ".join(
            f"{axis.name} = {axis.label(axis.values[position[number]])}"
            for number, axis in enumerate(self.axes)
            if axis.name in involved
        )
        text = message.format(*(f"{value[position]:.10g}" for value in values))
        raise place.error(f"at {where}, {text}" if where else text)

    def describe(self, index: int) -> str:
        """A point as `t = 0.3, A = 2`."""
        position = np.unravel_index(index, self.shape) if self.axes else ()
        return ", ".join(
            f"{axis.name} = {axis.label(axis.values[step])}"
            for axis, step in zip(self.axes, position, strict=True)
        )

    def _values(self, steps: Sequence[NDArray[np.intp]]) -> dict[str, Array]:
        values: dict[str, Array] = {}
        for axis, step in zip(self.axes, steps, strict=True):
            values |= {each.name: each.values[step] for each in axis.varied}
            values |= {choice_of(e.name).name: e.codes[step] for e in axis.varied if e.is_choice}
        for name, expression in self.parameters.items():
            values[name] = evaluate(expression, values)
        return values

    @cached_property
    def _open_grid(self) -> dict[str, Array]:
        """Each parameter spans only the axes behind it, so checking a huge grid is cheap."""
        return self._values(np.indices(self.shape, sparse=True))

    @cached_property
    def _behind(self) -> dict[str, frozenset[str]]:
        behind = {each.name: frozenset([each.name]) for each in self.varied}
        behind |= {choice_of(name).name: own for name, own in behind.items()}
        for name, expression in self.parameters.items():
            if name.startswith("`"):  # a chosen value, at its start
                continue
            behind[name] = frozenset[str]().union(*(behind[used] for used in expression.names))
        return behind


def label(value: object) -> str:
    """A value of an axis as people read it."""
    return str(value) if isinstance(value, str | int | np.integer) else f"{value:.6g}"


def choice_of(parameter: str) -> Name:
    """The `code_of` a parameter whose values are words. No name of the user's holds a backtick."""
    return Name(f"`choice of {parameter}")


def code_of(word: str) -> float:
    """A number that stands for it in any study."""
    return float(zlib.crc32(word.encode()))


def option_at(axis: str, options: Sequence[str]) -> Expression:
    """The `code_of` the option of a method that holds at a point."""
    return choice_of(axis) if len(options) > 1 else Constant(code_of(options[0]))
