"""Least-cost tolerances for cost curves, at many points at once, with a proof of optimality."""

import numpy as np

from tolpipe.analysis.pricing import Pricing
from tolpipe.optimise.allocation.linear.by_prices import least_cost_by_prices
from tolpipe.optimise.allocation.linear.interior_point import least_cost_from_inside
from tolpipe.optimise.allocation.linear.optimum import Optimum
from tolpipe.optimise.allocation.requirements import Requirements


def least_cost(requirements: Requirements, pricing: Pricing) -> Optimum:
    """By the quick method where that proves its answer, and elsewhere by the general one.

    Tolerances that matter to no row must be held.
    """
    optimum = least_cost_by_prices(requirements, pricing)
    if len(left := np.flatnonzero(np.isnan(optimum.gap))):
        optimum.fill(left, least_cost_from_inside(requirements.take(left), pricing.take(left)))
    return optimum
