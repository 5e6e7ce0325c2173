"""The best pose of a part within its clearances, and its margin there.

The margin comes first. A part that is pushed then goes as far as it can. After that, each stage
holds the rings that bound the last, and centres the part in the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from tolpipe.geometry.assembly.simplex import LANES, Rings, Solution, dot, maximise
from tolpipe.kernels.native import (
    FLOAT,
    FLOATS,
    INTEGER,
    INTEGERS,
    Code,
    Value,
    for_each,
    greatest,
    if_any,
    least,
    repeat,
    where,
)


class _Arguments(NamedTuple):
    given: Value  # (value, point, trial): the offsets, and then the radii
    found: Value  # the same: the margin, and then the play
    levers: Value  # (point, ring and then the goal, x or y, play)
    weights: Value
    room: Value  # (ring and one more, 4, lane)
    handles: Value
    precision: Value  # of the clearances
    rounding: Value
    rings: Value
    points: Value
    trials: Value  # in whole lanes


@cache
def best_poses(plays: int, *, is_centred: bool, is_pushed: bool) -> Code:
    """It takes `_Arguments`."""

    def write(*values: Value) -> None:
        given = _Arguments(*values)
        solve = partial(_solve, given, plays, is_centred, is_pushed)
        for_each(0, given.points, 1, lambda p: for_each(0, given.trials, LANES, partial(solve, p)))

    return Code(write, [*[FLOATS] * 5, INTEGERS, FLOAT, FLOAT, *[INTEGER] * 3])


def _solve(
    given: _Arguments, plays: int, is_centred: bool, is_pushed: bool, point: Value, trial: Value
) -> None:
    levers = given.levers.at(point * (given.rings + 1) * (2 * plays))
    rings = Rings(given.room, levers, given.handles, given.rings, plays)
    first, row = point * given.trials + trial, given.points * given.trials

    def take(i: Value, size: Value) -> list[Value]:
        rows = 2 * i, 2 * i + 1, 2 * given.rings + i
        x, y, radius = (given.given.load(first + row * each, LANES) for each in rows)
        rings.change(i, x=x, y=y, radius=radius, weight=given.weights.load(i).spread(LANES))
        largest = greatest(greatest(size, abs(x)), greatest(abs(y), abs(radius)))
        return [largest + 0 * (x + y + radius)]  # a NaN stays

    (size,) = for_each(0, rings.count, 1, take, given.precision.like(0).spread(LANES))
    search = _Search(size, size * given.precision + given.rounding / 100)
    solution, excess = maximise(rings, size, search.slack)
    margin = solution.point[-1] - where(excess > search.slack, excess, 0)
    margin = where((margin < 0) & (margin > -given.rounding), 0, margin)
    if is_pushed:
        solution = search.pushed(rings, solution, margin, given.weights)
        rings = replace(rings, count=rings.count + 1)
    if is_centred:
        solution = search.centred(rings, solution, plays + 1 - is_pushed)
    for number, value in enumerate([margin, *solution.point[:-1]]):
        given.found.store(first + row * number, value + 0 * size)


@dataclass(frozen=True)
class _Search:
    size: Value  # of the largest offset or radius
    slack: Value  # by which a ring may be exceeded

    def pushed(self, rings: Rings, best: Solution, margin: Value, weights: Value) -> Solution:
        """Where the part does not fit, the rings give way as far as they must. One more ring then
        keeps the gain: a wide slot, one of whose sides the play just clears."""
        zero, goal = margin.like(0), rings.lever(rings.count, 0)

        def allow_contact(i: Value) -> None:
            radius = rings[i].radius - rings[i].weight * least(margin, 0) + 10 * self.slack
            rings.change(i, radius=radius, weight=zero)

        for_each(0, rings.count, 1, allow_contact)
        solution = self._improved(rings, best, zero.equals(0), goal)
        for_each(0, rings.count, 1, lambda i: rings.change(i, weight=zero.like(weights.load(i))))
        gain = dot(goal, solution.point, zero)
        rings.change(rings.count, x=-gain - self.size, y=zero, radius=self.size, weight=zero)
        return solution

    def centred(self, rings: Rings, start: Solution, stages: int) -> Solution:
        def stage(number: Value, *values: Value) -> tuple[Value, list[Value]]:
            solution = Solution.of(values)
            is_left = self._hold_what_binds(rings, solution) > 0
            after = if_any(
                is_left, lambda: self._improved(rings, solution, is_left).flat(), *values
            )
            return is_left.any() & (number < stages), [number + 1, *after]

        return Solution.of(repeat(stage, rings.count.like(1), *start.flat())[1:])

    def _improved(
        self, rings: Rings, before: Solution, is_wanted: Value, goal: Sequence[Value] | None = None
    ) -> Solution:
        solution, excess = maximise(rings, self.size, self.slack, goal)
        is_kept = ~is_wanted | (excess > self.slack)
        pairs = zip(before.point, solution.point, strict=True)
        return solution._replace(point=[where(is_kept, old, new) for old, new in pairs])

    def _hold_what_binds(self, rings: Rings, solution: Solution) -> Value:
        """Returns the weight of the rings that are left to centre in."""
        zero = self.size.like(0)

        def hold(i: Value, left: Value) -> list[Value]:
            tangents = zip(solution.owners, solution.forces, strict=True)
            force = sum(
                (where(owner.equals(i.as_float()), own, 0) for owner, own in tangents), zero
            )
            binds = (force > 1e-5) & (rings[i].weight > 0)
            radius = where(binds, rings.offset(i, solution.point)[2], rings[i].radius)
            weight = where(binds, 0, rings[i].weight)
            # Rings that just touch need some room.
            rings.change(i, radius=radius + 1000 * self.slack, weight=weight)
            return [left + weight]

        return for_each(0, rings.count, 1, hold, zero)[0]
