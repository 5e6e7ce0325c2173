"""A program's way to the processor: by the interpreter at first, and fused in a long run."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from threading import Lock

import numpy as np

from tolpipe.base.arrays import Array
from tolpipe.kernels.memory import Held, aligned, layout
from tolpipe.kernels.native import FLOATS, SINGLES, Code, Kind
from tolpipe.models.compiler import Program
from tolpipe.models.fusion import fused_passes, trials_to_repay
from tolpipe.models.interface import Block
from tolpipe.models.interpreter import LANES, ROW, driver, single_pass

_MANY_POINTS = 4
_KINDS = {np.dtype(np.float32): SINGLES, np.dtype(np.float64): FLOATS}


class _Lines:
    """Instructions, each with the address of its pass in place of its op."""

    def __init__(self, program: Program, passes: Mapping[int, Code]) -> None:
        table = program.code[list(passes)]
        table[:, 0] = [each.address for each in passes.values()]
        self.passes, self.table, self.end = passes, Held(table), table.size


class Machine:
    def __init__(self, program: Program) -> None:
        self._program, self._fusing = program, Lock()
        self._interpreted, self._fused = dict[Kind, _Lines](), dict[Kind, _Lines]()
        self._trials = Counter[Kind]()
        inputs = [program.sources[each.inputs] for each in program.sums]
        self._rows = np.unique(np.concatenate([program.sources[:0], *inputs]))

    def filler(self, weights: Array) -> Callable[[Array, Block], Array]:
        """For `weights` (point, weight). Not for sharing between threads."""
        program, points, rows = self._program, len(weights), self._rows
        widens = points >= _MANY_POINTS and len(rows) > 0
        registers = aligned(program.registers, ROW)
        widened = aligned(rows[-1] + 1 if widens else 0, ROW)
        given_rows = np.zeros(len(program.given), dtype=np.int64)
        held = Held(weights, given_rows, program.sources, registers, widened, rows)

        def fill(results: Array, block: Block) -> Array:
            assert results.shape[1:] == (points, block.trials)
            if not results.size:
                return results
            deviates, given = block.padded(LANES).deviates, block.given
            assert not len(rows) or rows[-1] < len(deviates)
            if program.given:
                assert given.shape[1:] == results.shape[1:]
                given_rows[:] = [block.names[name] for name in program.given]
            kind = _KINDS[deviates.dtype]
            lines = self._lines(FLOATS if widens else kind, points, block.trials)
            (*given_at, given_point), (*results_at, results_point) = map(layout, (given, results))
            driver(kind, widens=widens).run(
                *(*lines.table.addresses, block.trials, *layout(deviates), *given_at, *results_at),
                *(*held.addresses, len(rows), given_point, results_point, weights.shape[1]),
                *(points, lines.end),
            )
            return results

        return fill

    @cached_property
    def _trials_to_repay(self) -> float:
        return trials_to_repay(self._program)

    def _lines(self, kind: Kind, points: int, count: int) -> _Lines:
        if count % LANES == 0:  # fused passes take whole lanes
            self._trials[kind] += points * count
            if kind not in self._fused and self._trials[kind] > self._trials_to_repay:
                self._fuse(kind)
            if kind in self._fused:
                return self._fused[kind]
        if kind not in self._interpreted:
            ops = self._program.code[:, 0].tolist()
            passes = {line: single_pass(op, kind) for line, op in enumerate(ops)}
            self._interpreted[kind] = _Lines(self._program, passes)
        return self._interpreted[kind]

    def _fuse(self, kind: Kind) -> None:
        """Other threads go on interpreting meanwhile."""
        if self._fusing.acquire(blocking=False):
            try:
                if kind not in self._fused:
                    self._fused[kind] = _Lines(self._program, fused_passes(self._program, kind))
            finally:
                self._fusing.release()
