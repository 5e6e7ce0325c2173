"""The keys of the `screen` section."""

from typing import Annotated, Literal

from tolpipe.study.schema import Lowered, Scalar, Section, Text

Policy = Annotated[Literal["risk", "exact", "zero_risk", "no_test"], Lowered]


class ScreenSection(Section):
    output: Text | None = None
    units: Scalar = 1
    """How many units add up."""
    limit: Scalar | list[Scalar]
    """How far their sum may be from its nominal: either way, or as +5/-3 or [-3, 5]."""
    side: Annotated[Literal["both", "upper", "lower"], Lowered] = "both"
    risk: Scalar | None = None
    """The chance allowed for the sum to be beyond the limit."""
    failure_cost: Scalar | None = None
    """Of a sum beyond the limit. The cheapest risk is then chosen, up to any that is given."""
    fixed_cost: Scalar = 0
    """Of each unit made, beside its components."""
    test_cost: Scalar = 0
    """For each unit. Like the salvage, it may name screen.sigma and screen.reject_limit."""
    salvage: Scalar = 0
    """The share of a rejected unit's component cost that is recovered."""
    policy: Policy | list[Policy] = "risk"
