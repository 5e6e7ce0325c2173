"""The dual simplex method on tangents, in lanes.

With the play v, ring i clears by the margin m if |offset_i + levers_i·v| + weight_i·m ≤ radius_i.
That is convex. The method keeps one more tangent than there are plays, and trades one for the
tangent of the ring that is most exceeded.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tolpipe.kernels.native import (
    Index,
    Number,
    Value,
    fma,
    for_each,
    greatest,
    intrinsic,
    repeat,
    where,
)
from tolpipe.kernels.processor import PER_REGISTER

LANES = 2 * PER_REGISTER
_MOST_TRADES = 300


class Ring(NamedTuple):
    x: Value
    y: Value
    radius: Value
    weight: Value


@dataclass(frozen=True)
class Rings:
    room: Value  # (ring, field, lane)
    levers: Value  # (ring, x or y, play)
    handles: Value  # for each play, the ring at which it is an offset
    count: Value
    plays: int

    def __getitem__(self, ring: Index) -> Ring:
        return Ring(*(self.room.load((ring * 4 + n) * LANES, LANES) for n in range(4)))

    def change(self, ring: Index, **fields: Value) -> None:
        for name, value in fields.items():
            self.room.store((ring * 4 + Ring._fields.index(name)) * LANES, value)

    def lever(self, ring: Index, axis: int) -> list[Value]:
        return [self.levers.load((ring * 2 + axis) * self.plays + j) for j in range(self.plays)]

    def offset(self, ring: Index, play: Sequence[Value]) -> tuple[Value, Value, Value]:
        """With its length."""
        x, y = (dot(self.lever(ring, axis), play, self[ring][axis]) for axis in (0, 1))
        return x, y, intrinsic("sqrt", fma(x, x, y * y))


class Solution(NamedTuple):
    point: Sequence[Value]  # the play, and then the margin
    owners: Sequence[Value]  # the ring of each tangent that holds it there
    forces: Sequence[Value]  # their multipliers

    @classmethod
    def of(cls, values: Sequence[Value]) -> "Solution":
        return cls(*_rows(values, len(values) // 3))

    def flat(self) -> list[Value]:
        return [*self.point, *self.owners, *self.forces]


class _Corner(NamedTuple):
    """Where the tangents that are kept meet."""

    point: Sequence[Value]
    owners: Sequence[Value]
    # Their inverse. Each row ends with that tangent's force, which for the margin is its own last.
    edges: Sequence[Sequence[Value]]

    def flat(self) -> list[Value]:
        return [*self.point, *self.owners, *(each for edge in self.edges for each in edge)]

    def refilled(self, values: Sequence[Value]) -> "_Corner":
        n = len(self.point)
        return _Corner(values[:n], values[n : 2 * n], _rows(values[2 * n :], len(self.edges[0])))


def _rows(values: Sequence[Value], length: int) -> list[Sequence[Value]]:
    return [values[at : at + length] for at in range(0, len(values), length)]


def dot(one: Sequence[Value], other: Sequence[Value], start: Value) -> Value:
    """As far as the shorter goes."""
    for a, b in zip(one, other, strict=False):
        start = fma(a, b, start)
    return start


def maximise(
    rings: Rings, size: Value, slack: Value, goal: Sequence[Value] | None = None
) -> tuple[Solution, Value]:
    """The margin, or else a goal. It also gives by how much a ring is still exceeded."""
    start = _start(rings, size, goal)
    cut_length = rings.plays + 3

    def step(trades: Value, *values: Value) -> tuple[Value, list[Value]]:
        excess, owner, *cut = values[:cut_length]
        corner = _traded(start.refilled(values[cut_length:]), cut, owner, excess, excess > slack)
        worst = _most_exceeded(rings, corner.point)
        goes_on = (worst[0] > slack).any() & (trades < _MOST_TRADES)
        return goes_on, [trades + 1, *worst, *corner.flat()]

    first = _most_exceeded(rings, start.point)
    _, *last = repeat(step, rings.count.like(1), *first, *start.flat())
    point, owners, edges = start.refilled(last[cut_length:])
    return Solution(point, owners, [edge[-1] for edge in edges]), last[0]


def _start(rings: Rings, size: Value, goal: Sequence[Value] | None) -> _Corner:
    """From a bound at each handle, and a margin that is out of reach."""
    point, owners, edges, slopes = [], [], list[list[Number]](), list[Number]()
    for j in range(rings.plays):
        handle = rings.handles.load(j)
        x, y, radius, weight = rings[handle]
        side = where(goal[j] < 0, -1, 1) if goal else 1.0
        point.append((radius + abs(x) + abs(y) - 2 * weight * size) * side)
        owners.append(size.like(handle.as_float()))
        edge = (side if c == j else 0 for c in range(rings.plays + 1))
        edges.append([*edge, abs(goal[j])] if goal else [*edge])
        slopes.append(-weight * side)
    edges.append([*slopes, 1, 0] if goal else [*slopes, 1])
    rows = [list(map(size.like, edge)) for edge in edges]
    return _Corner([*point, 2 * size], [*owners, size.like(-1)], rows)


def _most_exceeded(rings: Rings, point: Sequence[Value]) -> list[Value]:
    """By how much, which ring it is, and its tangent."""
    *play, margin = point

    def look_at(i: Value, *worst: Value) -> list[Value]:
        x, y, length = rings.offset(i, play)
        slopes = (
            fma(x, a, y * b) for a, b in zip(*(rings.lever(i, n) for n in (0, 1)), strict=True)
        )
        _, _, radius, weight = rings[i]
        own = [length + fma(weight, margin, -radius), i.as_float(), length, weight, *slopes]
        is_worse = own[0] > worst[0]
        return [where(is_worse, new, old) for new, old in zip(own, worst, strict=True)]

    nothing = [margin.like(-1e300), *[margin.like(0)] * (len(play) + 3)]
    excess, which, length, weight, *slopes = for_each(0, rings.count, 1, look_at, *nothing)
    inverse = 1 / greatest(length, 1e-300)
    return [excess, which, *(each * inverse for each in slopes), weight]


def _traded(
    corner: _Corner, cut: Sequence[Value], owner: Value, excess: Value, is_open: Value
) -> _Corner:
    """Take in the cut, and drop the tangent whose force first falls to 0. A lane that is not open
    stays as it is, to the bit."""
    zero = excess.like(0)
    rates = [dot(cut[1:], edge[1:], cut[0] * edge[0]) for edge in corner.edges]
    least, pivot, dropped = where(is_open, 1, 0), zero, excess.like(-1)
    for j, (rate, edge) in enumerate(zip(rates, corner.edges, strict=True)):
        force = greatest(edge[-1], 0) + 1e-13
        is_first = (rate > 1e-9) & (least * rate > force * pivot)
        least, pivot = where(is_first, force, least), where(is_first, rate, pivot)
        dropped = where(is_first, j, dropped)
    inverse, is_dropped = 1 / pivot, [dropped.equals(j) for j in range(len(rates))]
    shares = [where(each, inverse, 0) for each in is_dropped]
    way = [dot(shares[1:], c[1:], shares[0] * c[0]) for c in zip(*corner.edges, strict=True)]
    moves = (where(each, 1, 0) - rate for each, rate in zip(is_dropped, rates, strict=True))
    return _Corner(
        [fma(-excess, along, x) for along, x in zip(way, corner.point, strict=False)],
        [where(each, owner, old) for each, old in zip(is_dropped, corner.owners, strict=True)],
        [
            [fma(move, along, x) for along, x in zip(way, edge, strict=True)]
            for move, edge in zip(moves, corner.edges, strict=True)
        ],
    )
