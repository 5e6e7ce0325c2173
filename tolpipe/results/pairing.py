"""The sweep points of two runs that answer the same question."""

import numpy as np

from tolpipe.base.arrays import Array, Integers
from tolpipe.base.errors import given_as
from tolpipe.results.view import View


def paired(one: View, other: View) -> tuple[Integers, Integers]:
    """Points agree in the parameters that both sweep, and in those that one sweeps through the
    other's fixed value. If one run then has several points for a point of the other, each is paired
    with it."""
    values = [dict(view.points().values) for view in (one, other)]
    swept = [{each.name for axis in view.swept for each in axis.varied} for view in (one, other)]
    keys = np.zeros(one.size + other.size, dtype=np.int64)
    named = [
        [axis for axis in view.swept if axis.parameters and axis.is_choice] for view in (one, other)
    ]
    if all(named) and np.isin(named[0][0].values, named[1][0].values).any():
        # Cases with names are the same cases, whatever has become of their values.
        for view, (axis,), own, known in zip((one, other), named, swept, values, strict=True):
            own -= {each.name for cases in named for each in cases[0].parameters}
            own.add(axis.name)
            steps = np.unravel_index(np.arange(view.size), view.shape)[view.axes.index(axis.name)]
            known[axis.name] = axis.values[steps]
    for name in sorted((swept[0] | swept[1]) & values[0].keys() & values[1].keys()):
        if len({each[name].dtype.kind == "U" for each in values}) > 1:
            continue
        codes = _codes(np.concatenate([each[name] for each in values]))
        is_met = np.isin(np.unique(codes[: one.size]), codes[one.size :]).any()
        is_compared = all(np.ptp(own) == 0 for own in np.split(codes, [one.size]))
        if is_met or (name in swept[0] & swept[1] and not is_compared):
            keys = np.unique(keys * (codes.max() + 1) + codes, return_inverse=True)[1]
    sides = np.split(keys, [one.size])
    for first, second in ((0, 1), (1, 0)):
        shared = np.flatnonzero(np.isin(sides[first], sides[second]))
        distinct, places = np.unique(sides[first][shared], return_index=True)
        if len(distinct) == len(shared):
            many = np.flatnonzero(np.isin(sides[second], distinct))
            few = shared[places[np.searchsorted(distinct, sides[second][many])]]
            return (few, many) if first == 0 else (many, few)
    if one.shape == other.shape and (sides[0] == sides[1]).all() and swept[0] == swept[1]:
        return np.arange(one.size), np.arange(one.size)  # some cases are given twice
    spare = min(swept[0] ^ swept[1] or swept[0])
    raise given_as("where").error(
        f"each run sweeps what the other does not. Pick one value of {spare!r}."
    )


def _codes(values: Array) -> Integers:
    """Numbers that differ by rounding alone have the same."""
    distinct, which = np.unique(values, return_inverse=True)
    if values.dtype.kind == "U":
        return which
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-12 * abs(distinct)
    return np.asarray(is_new.cumsum()[which])
