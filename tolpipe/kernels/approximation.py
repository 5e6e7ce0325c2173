"""What the elementary functions share.

Each works in lanes for ordinary arguments, within two units in the last place, and leaves the
others to the C library. A *pair* is a number as the sum of a high part and a lower one, which keeps
the digits that adding them would lose.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce

from numpy.polynomial import Chebyshev, Polynomial

from tolpipe.kernels.native import Value, fma, from_library, if_any, where
from tolpipe.kernels.processor import FUSES

Pair = tuple[Value, Value]
_InLanes = Callable[..., tuple[Value, Value | None]]
ROUNDER = 1.5 * 2.0**52  # added to a number, it leaves the nearest integer in the last bits
_TERMS = 32  # more than any series here needs


def mended(values: Mapping[str, Value], beyond: Value | None, *arguments: Value) -> Sequence[Value]:
    """The values of some functions, by their names in the C library, which takes the lanes that are
    `beyond` them."""
    if not FUSES:  # the pairs rest on exact products
        return [from_library(name, *arguments) for name in values]
    if beyond is None:
        return list(values.values())

    def mend() -> list[Value]:
        return [where(beyond, from_library(name, *arguments), own) for name, own in values.items()]

    return if_any(beyond, mend, *values.values())


def or_library(name: str) -> Callable[[_InLanes], Callable[..., Value]]:
    """For a function that gives its value, and any lanes that are beyond it."""

    def whole(function: _InLanes, *arguments: Value) -> Value:
        value, beyond = function(*arguments)
        return mended({name: value}, beyond, *arguments)[0]

    return lambda function: partial(whole, function)


def series(
    term: Callable[[int], float], low: float, high: float, count: int
) -> Callable[[Value], Value]:
    """Σ term(n)·xⁿ for x from low to high, with only `count` terms. The later ones are folded into
    those by Chebyshev's economisation, which comes near to the best polynomial."""

    @cache
    def coefficients() -> list[float]:
        later = Polynomial([term(n) * (n >= count) for n in range(_TERMS)])
        folded = later.convert([low, high], Chebyshev).truncate(count).convert(kind=Polynomial)
        return [term(n) + float(each) for n, each in enumerate(folded.coef)]

    def at(x: Value) -> Value:
        first, *rest = coefficients()
        square = x * x  # two chains, so that neither waits long for its last step
        return fma(fma(_horner(rest[1::2], square), x, _horner(rest[::2], square)), x, first)

    return at


def _horner(coefficients: Sequence[float], x: Value) -> Value:
    *lower, highest = coefficients
    return reduce(lambda total, each: fma(total, x, each), reversed(lower), x.like(highest))


def exact_sum(larger: Value, smaller: Value) -> Pair:
    """Dekker's."""
    high = larger + smaller
    return high, (larger - high) + smaller


def product(factor: Value, pair: Pair) -> Pair:
    high = factor * pair[0]
    return high, fma(factor, pair[1], fma(factor, pair[0], -high))


def quotient(above: Pair, below: Pair) -> Value:
    inverse = 1 / (below[0] + below[1])
    rough = (above[0] + above[1]) * inverse
    rest = fma(-rough, below[0], above[0]) + fma(-rough, below[1], above[1])
    return fma(rest, inverse, rough)
