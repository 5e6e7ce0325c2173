"""The rows that no other beats in both of two columns."""

import re
from collections.abc import Sequence

import numpy as np

from tolpipe.base.arrays import Array, Integers


def is_better_larger(column: str) -> bool:
    return bool(re.search(r"(^|[._])(yield|cpk?)(_low|_high|_percentile)?$", column))


def front(first: Array, second: Array, apart: Sequence[Array] = ()) -> Integers:
    """Smaller is better. Rows are compared only if they agree in all that keeps them `apart`.
    The result is in the order of those, and then of `first`."""
    rows = np.flatnonzero(np.isfinite(first) & np.isfinite(second))
    rows = rows[np.lexsort([each[rows] for each in (second, first, *reversed(apart))])]
    begins = np.zeros(len(rows), dtype=bool)
    for values in apart:
        begins[1:] |= values[rows[1:]] != values[rows[:-1]]
    # Each group is put below all before it, so that one running minimum serves them all.
    ranks = np.unique(second[rows], return_inverse=True)[1] - len(rows) * begins.cumsum()
    is_best = np.ones(len(rows), dtype=bool)
    is_best[1:] = ranks[1:] < np.minimum.accumulate(ranks)[:-1]
    return rows[is_best]
