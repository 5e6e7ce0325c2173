"""Allocation by rule: choose the tolerances' proportions, then scale them as far as they may go."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tolpipe.analysis.pricing import Pricing
from tolpipe.base.arrays import Array
from tolpipe.optimise.allocation.bracket import Bracket
from tolpipe.optimise.allocation.requirements import Requirements

_STEPS = np.array([0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 12.8, 20, 25])  # in the logarithm of a scale
_CRAMPED = 0.99


class Unbounded(Exception):
    """The requirements hold however loose the tolerance of the column that is its argument."""


@np.errstate(divide="ignore", invalid="ignore")
def willeys_proportions(requirements: Requirements, pricing: Pricing) -> Array:
    """Divide each row by its margin, keep each column's largest entry, and solve that one row."""
    held = np.where(pricing.low == pricing.high, pricing.low, 0)
    statistical = bool(requirements.spread.any())
    taken = requirements.root(held)[0]
    room = requirements.margin - requirements.usage(held)
    room = np.sqrt(room * (room + 2 * taken))  # what is left, in quadrature or not
    entries = (abs(requirements.spread) + np.maximum(requirements.linear, 0)) / room[..., None]
    weights = np.nan_to_num(entries, posinf=0).max(axis=1) ** (1 + statistical) * (held == 0)
    # The merged row is stricter than any real one, so the tightest tolerances may leave it no room.
    is_cramped = (weights * pricing.low ** (1 + statistical)).sum(axis=1, keepdims=True) > _CRAMPED
    pricing = replace(pricing, low=np.where(is_cramped, held, pricing.low))
    log_price = pricing.price_for(weights, 1 + statistical, np.ones(len(weights)))
    wished = pricing.at_price(weights, 1 + statistical, log_price)
    return np.where(np.isfinite(wished) & (wished > 0), wished, 1.0)


def scale_to_fit(
    proportions: Array, pricing: Pricing, overshoot: Callable[[Array], Array], halvings: int = 48
) -> Array:
    """The loosest obtainable multiple whose `overshoot` is 0 or less, or NaN if none is found.

    It feels its way outward, so a model is not asked about absurd sizes without need.
    """

    def at(log_scale: Array) -> Array:
        return pricing.obtainable(proportions * np.exp(log_scale)[:, None])

    bracket = Bracket(lambda log_scale: overshoot(at(log_scale)), len(proportions))
    # Tighter is mostly safer, but against a correlated or biased part looser can be.
    feasible = bracket.start_at_any((0, *-_STEPS, *_STEPS[_STEPS < 5]))
    rising = bracket.widen(_STEPS, feasible)
    if (endless := rising[:, None] & np.isinf(pricing.high)).any():
        raise Unbounded(int(endless.any(axis=0).argmax()))
    low = bracket.narrowed(halvings)
    # Tolerances that have all but vanished meet even a margin of 0, to within rounding.
    vanished = (low[:, None] < -_STEPS[-2]) & (pricing.low == 0) & ~pricing.graded & (pricing.a > 0)
    return np.where((feasible & ~vanished.any(axis=1))[:, None], at(low), np.nan)
