"""Formulas as a model."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from tolpipe.base.arrays import Array
from tolpipe.kernels.memory import aligned
from tolpipe.models.compiler import compile_formulas
from tolpipe.models.instructions import is_elementary
from tolpipe.models.interface import Block, Evaluator, Frame
from tolpipe.models.machine import Machine
from tolpipe.study.language.expression import Constant, Expression, Name, call


class Formulas:
    def __init__(
        self,
        formulas: Mapping[str, Expression],
        gives: Sequence[str],
        inputs: Mapping[str, int],
        parameters: Collection[str],
        factors: Mapping[str, float] = {},
    ) -> None:
        """What it gives is multiplied by any of its `factors`, which other formulas do not see."""
        self.gives = tuple(gives)
        scaled = {
            f"`{name}": call("*", Constant(each), Name(name)) for name, each in factors.items()
        }
        results = [f"`{name}" if name in factors else name for name in gives]
        self._program = compile_formulas({**formulas, **scaled}, results, inputs, parameters)
        self._machine, ops = Machine(self._program), self._program.code[:, 0].tolist()
        slow = sum(map(is_elementary, ops))
        self.cost = 0.03 * len(self._program.weights) + 0.04 * len(ops) + 2.0 * slow

    @classmethod
    def of(
        cls,
        expressions: Sequence[Expression],
        inputs: Mapping[str, int],
        parameters: Collection[str],
    ) -> "Formulas":
        """For a kernel's arguments, which have no names."""
        named = {f"`argument {number}": each for number, each in enumerate(expressions)}
        return cls(named, list(named), inputs, parameters)

    def bind(self, frame: Frame) -> Evaluator:
        fill = self.filler(frame)
        return lambda block: fill(aligned(len(self.gives), len(frame), block.trials), block)

    def filler(self, frame: Frame) -> Callable[[Array, Block], Array]:
        """It fills an array (quantity, point, trial) from a block."""
        return self._machine.filler(self._weights(frame))

    @np.errstate(all="ignore")
    def _weights(self, frame: Frame) -> Array:
        """w·(centre + scale·deviate) is a constant, w·centre, and a weight, w·scale."""
        weights = frame.points.table(self._program.weights)
        for each in self._program.sums:
            rows = self._program.sources[each.inputs]
            if len(rows):
                # cumsum adds in one order whatever the number of points; sum does not.
                centres = np.cumsum(weights[:, each.inputs] * frame.centre[:, rows], axis=1)
                weights[:, each.constant] += centres[:, -1]
                weights[:, each.inputs] *= frame.scale[:, rows]
        return np.ascontiguousarray(weights)
