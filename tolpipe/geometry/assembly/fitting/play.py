"""Placing a part within its clearances: at its best pose, or anywhere that it clears."""

import math
from collections.abc import Callable

import numpy as np
from numpy import uint64

from tolpipe.base.arrays import Array, Integers
from tolpipe.geometry.assembly.fitting.best_pose import best_poses
from tolpipe.geometry.assembly.fitting.clearances import BestPose
from tolpipe.geometry.assembly.fitting.quick_margin import quick_margins
from tolpipe.geometry.assembly.fitting.rings import ROOM
from tolpipe.geometry.tape_model import LANES
from tolpipe.kernels.compiled import inlined, kernel, routine
from tolpipe.kernels.memory import Held, aligned
from tolpipe.models.interface import Frame

_COARSE, _FINE = 1e-7, 1e-12  # of the clearances: for a margin, and for a pose or a derivative
_MOST_TRIES, _WALK = 200, 100


def bound(solver: BestPose, frame: Frame, *, is_posed: bool) -> Callable[[Array, Array], None]:
    rings, plays = len(solver.weights), len(solver.handles)
    levers = np.ascontiguousarray(frame.points.table(solver.levers))
    levers = levers.reshape(len(frame), rings, 2, plays)
    is_drawn = is_posed and solver.rule in ("uniform", "within")
    is_exact = frame.smooth or (is_posed and not is_drawn)
    goals, with_goal = frame.points.table(solver.goal), np.zeros((len(frame), rings + 1, 2, plays))
    with_goal[:, :rings] = levers
    with_goal[:, rings, 0] = goals / np.maximum(abs(goals).max(axis=1, initial=0), 1e-300)[:, None]
    weights, handles = np.array(solver.weights, float), np.array(solver.handles, np.int64)
    held = Held(with_goal, with_goal.astype(np.float32), weights, aligned(rings + 1, ROOM), handles)
    settings = _FINE if is_exact else _COARSE, solver.rounding, rings
    is_pushed = is_posed and solver.rule == "toward"
    is_quick = rings > 1 and not is_exact
    find_best = best_poses(plays, is_centred=is_posed and is_exact, is_pushed=is_pushed).run

    def solve(given: Array, found: Array) -> None:
        shape = len(frame), found.shape[2] // LANES * LANES
        assert given.shape[1:] == found.shape[1:] == shape
        tables = Held(given, found, np.empty(shape[1], np.int64))
        job = *tables.addresses, *held.addresses, *settings, *shape
        if is_quick:
            quick_margins(plays).run(*job)
        else:
            found[0] = np.nan
        find_best(*job)
        if is_drawn and solver.rule == "within":
            draw_in(given, levers, np.empty(plays), found)
        elif is_drawn:
            scatter(given, levers, handles, frame.smooth, np.empty((3, plays)), found)

    return solve


@kernel
def scatter(
    given: Array, levers: Array, handles: Integers, is_smooth: bool, room: Array, found: Array
) -> None:
    """From the best pose in `found`, to one that is even over all that clear. The draws, which
    follow the radii in `given`, are the first candidate, and seed the others. For closed forms,
    which need it smooth, they say which way to go from the best pose, and what share of the way."""
    count, plays = levers.shape[1], len(handles)
    play, way = room[0], room[1]
    for point in range(given.shape[1]):
        for trial in range(given.shape[2]):
            if not found[0, point, trial] > 0:
                continue
            own, best = given[:, point, trial], found[1:, point, trial]
            state, share = uint64(0), 0.0
            for j in range(plays):
                draw = own[3 * count + j]
                beside = own[3 * count + j - 1] if j and handles[j] == handles[j - 1] else 0.0
                share = max(share, math.sqrt(draw * draw + beside * beside))
                state = _mixed(state + uint64((draw + 2) * 2.0**50))
                play[j] = way[j] = draw * own[2 * count + handles[j]]
            if is_smooth:
                reach = share and share * _chord(own, levers[point], best, way)[1]
                for j in range(plays):
                    best[j] += reach * way[j]
                continue
            for _ in range(_MOST_TRIES):
                if _clears(own, levers[point], play):
                    for j in range(plays):
                        best[j] = play[j]
                    break
                for j in range(plays):
                    state = _mixed(state)
                    play[j] = _signed(state) * own[2 * count + handles[j]]
            else:
                _walk(own, levers[point], state, way, room[2], best)


@kernel
def draw_in(given: Array, levers: Array, way: Array, found: Array) -> None:
    """From the best pose toward the play that follows the radii in `given`, as far as clears."""
    first = 3 * levers.shape[1]
    for point in range(given.shape[1]):
        for trial in range(given.shape[2]):
            own, best = given[:, point, trial], found[1:, point, trial]
            for j in range(len(way)):
                way[j] = own[first + j] - best[j]
            reach = _chord(own, levers[point], best, way)[1] if found[0, point, trial] > 0 else 0.0
            for j in range(len(way)):
                best[j] += min(reach, 1.0) * way[j]


@inlined
def _clears(own: Array, levers: Array, play: Array) -> bool:
    for i in range(len(levers)):
        x, y = own[2 * i], own[2 * i + 1]
        for j in range(len(play)):
            x, y = x + levers[i, 0, j] * play[j], y + levers[i, 1, j] * play[j]
        if x * x + y * y > own[2 * len(levers) + i] ** 2:
            return False
    return True


@routine
def _chord(own: Array, levers: Array, play: Array, way: Array) -> tuple[float, float]:
    """The least and the greatest multiple of a way that still clears."""
    low, high = -math.inf, math.inf
    for i in range(len(levers)):
        x, y, dx, dy = own[2 * i], own[2 * i + 1], 0.0, 0.0
        for j in range(len(play)):
            x, y = x + levers[i, 0, j] * play[j], y + levers[i, 1, j] * play[j]
            dx, dy = dx + levers[i, 0, j] * way[j], dy + levers[i, 1, j] * way[j]
        square = dx * dx + dy * dy
        if square > 0:
            ahead, room = x * dx + y * dy, max(own[2 * len(levers) + i] ** 2 - x * x - y * y, 0.0)
            root = math.sqrt(ahead * ahead + square * room)
            low, high = max(low, (-root - ahead) / square), min(high, (root - ahead) / square)
    return (low, high) if high < math.inf else (0.0, 0.0)


@inlined
def _walk(own: Array, levers: Array, state: uint64, way: Array, widths: Array, play: Array) -> None:
    """Hit and run, for a part that only just fits, so that candidates seldom clear."""
    for j in range(len(play)):
        for c in range(len(play)):
            way[c] = c == j
        low, high = _chord(own, levers, play, way)
        widths[j] = high - low
    for _ in range(_WALK):
        for j in range(len(play)):
            state = _mixed(state)
            way[j] = _signed(state) * widths[j]
        (low, high), state = _chord(own, levers, play, way), _mixed(state)
        for j in range(len(play)):
            play[j] += (low + high + (high - low) * _signed(state)) / 2 * way[j]


@inlined
def _mixed(state: uint64) -> uint64:
    """SplitMix64, of Steele, Lea and Flood."""
    state += uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> uint64(27)) * uint64(0x94D049BB133111EB)
    return state ^ state >> uint64(31)


@inlined
def _signed(state: uint64) -> float:
    return float(state >> uint64(11)) * 2.0**-52 - 1
