"""Ranges whose tightest tolerances leave a requirement little room, or none."""

import numpy as np
import pytest
from scipy import optimize

from tests.support import designs


def priced(nominal, **keys):
    return {"nominal": nominal, "cost": {"A": 1}} | keys


def within(formula, middle, margin):
    return {"formula": formula, "lower": middle - margin, "upper": middle + margin}


@pytest.mark.parametrize("spare", [0, 1e-9, 1e-7, 1e-5])
@pytest.mark.parametrize("others", [{}, {"range": [0.01, 0.5]}])
@pytest.mark.parametrize(
    ("criterion", "tightest", "each"), [("worst_case", 0.04, 0.2), ("rss", 0.08, 0.4 / 2**0.5)]
)
def test_a_requirement_that_is_only_just_met_leaves_the_others_alone(
    spare, others, criterion, tightest, each
):
    found = designs(
        dimensions={"a": priced(10, range=[tightest, 0.2]), "b": priced(10, range=[0.06, 0.2])}
        | dict.fromkeys("cd", priced(5, **others)),
        outputs={"g": within("a + b", 20, 0.1 + spare), "h": within("c + d", 10, 0.4)},
        allocate={"criterion": criterion},
    )
    expected = [tightest, 0.06, each, each]
    np.testing.assert_allclose(found["allocation/tolerance"][0], expected, rtol=5e-4)
    assert found["requirements/binding"][0].all()
    assert found["requirements/price"][0, 1] == pytest.approx(2 / each / 0.4, rel=1e-3)


def sharing_c(c, **allocate):
    """Merged into one, the two requirements could not be met."""
    return {
        "dimensions": dict.fromkeys("ab", priced(10, range=[0.08, 0.2])) | {"c": c},
        "outputs": {"g": within("a - c", 5, 0.1), "h": within("b - c", 5, 0.1)},
        "allocate": allocate,
    }


SKEWED = optimize.brentq(lambda t: t / 3 + np.hypot(0.08, 2**0.5 * t) - 0.1, 0, 1)
CORRELATED = {"correlations": [["a", "b", 0.5]]}


@pytest.mark.parametrize(
    ("study", "tolerance"),
    [
        (sharing_c(priced(5, distribution="triangular_upper"), criterion="rss"), SKEWED),
        (sharing_c(priced(5), criterion="rss") | CORRELATED, 0.06),
        (sharing_c(priced(5), criterion="worst_case") | CORRELATED, 0.02),
        (sharing_c(priced(5, tolerance="+0.02/-0", hold="lower"), criterion="worst_case"), 0.01),
        (sharing_c(priced(5), criterion="worst_case", method="engineering"), 0.02),
    ],
)
def test_a_dimension_with_no_range_takes_what_the_tight_ones_leave(study, tolerance):
    found = designs(**study)["allocation/tolerance"][0]
    np.testing.assert_allclose(found, [0.08, 0.08, tolerance], rtol=1e-5)


def test_a_requirement_binds_though_it_holds_back_a_millionth_of_the_cost():
    fine = {"nominal": 10, "cost": {"A": 1, "exponent": 2}}
    found = designs(
        dimensions={
            "a": fine,
            "b": priced(1000),
            "c": priced(500, distribution="triangular_upper"),
        },
        outputs={"fine": within("a", 10, 0.0005), "coarse": within("b - c", 500, 2)},
        allocate={"criterion": "rss"},
    )
    assert found["requirements/binding"][0].all()
    cost = (1 / found["allocation/tolerance"][0, 1:]).sum()
    assert found["requirements/price"][0, 1] == pytest.approx(cost / 2, rel=0.01)


def test_a_zone_that_grows_away_from_the_only_limit_is_free():
    held = priced(10, tolerance="+0.1/-0", hold="lower", range=[0.01, 0.2])
    found = designs(
        dimensions={"a": held, "b": priced(5)},
        outputs={"g": {"formula": "a - b", "lower": 4.9}},
        allocate={"criterion": "worst_case"},
    )
    np.testing.assert_allclose(found["allocation/tolerance"][0], [0.2, 0.1], rtol=1e-6)
