"""The least total cost and the best yield for a budget, against closed forms for normal parts."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import tolpipe
from tests.support import designs, refusal, row

A, SLOPES = np.array([1.0, 4.0, 0.5]), np.array([1.0, 2.0, 1.0])
GRADES = {0.02: 30, 0.05: 13, 0.08: 9, 0.12: 7.5, 0.2: 7}


def stack(limits=(-0.3, 0.3), **allocate):
    return {
        "dimensions": {
            name: {"nominal": 0, "cost": {"A": a}}
            for name, a in zip("abc", A.tolist(), strict=True)
        },
        "outputs": {"y": {"formula": "a + 2 * b - c", "lower": limits[0], "upper": limits[1]}},
        "allocate": allocate,
    }


def sigma(t):
    return np.linalg.norm(SLOPES * t, axis=-1) / 3


def failing(t):
    return 2 * stats.norm.sf(0.3 / sigma(t))


def least(cost):
    return optimize.minimize(lambda x: cost(np.exp(x)), np.full(3, -2.5), method="Nelder-Mead").fun


def tolerances(study):
    return designs(**study)["allocation/tolerance"][0]


@pytest.mark.parametrize(("scrap", "loss"), [(300, 0), (1e4, 0), (1e6, 0), (0, 2000), (1000, 500)])
def test_total_cost_is_least(scrap, loss):
    def cost(t):
        return (A / t).sum() + scrap * failing(t) + loss * sigma(t) ** 2

    found = designs(**stack(scrap=scrap, loss=loss))
    true = cost(found["allocation/tolerance"][0])
    assert true == pytest.approx(least(cost), rel=0.005)
    assert found["balance/expected_cost"].item() == pytest.approx(true, rel=0.01)


def test_a_loss_needs_no_limits_and_pulls_a_free_nominal_to_its_target(run):
    results = run(
        trials=200_000,
        dimensions={"a": {"nominal": 10, "cost": {"A": 2}}, "b": "3 ±0.3"},
        outputs={"y": "a - b"},
        allocate={"loss": {"k": 90, "target": 7.5}, "centre": ["b"]},
    )
    tolerance = (2 * 9 / (2 * 90)) ** (1 / 3)
    table, balance = results.table("allocation"), row(results.table("balance"))
    assert table["tolerance"][0] == pytest.approx(tolerance, rel=0.01)
    assert table["nominal"].values == pytest.approx([10, 2.5], abs=0.003)
    total = 2 / tolerance + 90 * (tolerance**2 + 0.09) / 9
    assert [balance["expected_cost"], balance["simulated_cost"]] == pytest.approx(
        [total] * 2, rel=0.01
    )
    assert "The loss is 90 × (y − 7.5)²" in str(tolpipe.summarise(results))


def test_a_dimension_that_only_a_loss_depends_on_is_not_free():
    study = stack(scrap=1000, loss={"z": 900})
    study["dimensions"]["d"] = {"nominal": 5, "cost": {"A": 1}}
    study["outputs"]["z"] = "d"
    assert tolerances(study)[3] == pytest.approx((9 / 1800) ** (1 / 3), rel=0.01)


def test_a_bounded_process_goes_right_up_to_its_limits():
    study = {"dimensions": {"a": {"nominal": 0, "cost": {"A": 1}, "distribution": "uniform"}}}
    study |= {
        "outputs": {"y": {"formula": "a", "lower": -1, "upper": 1}},
        "allocate": {"scrap": 50},
    }
    assert tolerances(study).item() == pytest.approx(1, rel=0.005)


def test_scrap_that_costs_too_little_is_pointed_out(run):
    assert "Mostly scrap" in str(tolpipe.summarise(run(trials=0, **stack(scrap=1))))


@pytest.mark.parametrize("budget", [8, 40, 60, 120])
def test_a_budget_buys_the_least_sigma(budget):
    best = (A / SLOPES**2) ** (1 / 3)
    best *= (A / best).sum() / budget
    found = tolerances(stack(budget=budget))
    assert budget * (1 - 1e-4) < (A / found).sum() <= budget * (1 + 1e-9)
    assert sigma(found) == pytest.approx(sigma(best), rel=0.005)


def test_a_budget_is_shared_between_outputs_for_the_yield_of_the_whole():
    def passing(t):
        return (1 - 2 * stats.norm.sf(3 * np.array([0.1, 1]) / t)).prod(axis=-1)

    found = tolerances(
        {
            "dimensions": {name: {"nominal": 0, "cost": {"A": 1}} for name in "ab"},
            "outputs": {"a": {"lower": -0.1, "upper": 0.1}, "b": {"lower": -1, "upper": 1}},
            "allocate": {"budget": 8},
        }
    )
    spent = np.linspace(0.01, 7.99, 9999)
    best = passing(1 / np.column_stack([spent, 8 - spent])).max()
    assert 1 - passing(found) == pytest.approx(1 - best, rel=0.01)


def test_a_budget_below_the_loosest_cost_is_infeasible_and_a_large_one_is_not_all_spent(run):
    study = stack(budget="money") | {"sweep": {"money": [5, 1e4]}, "trials": 1000}
    for part in study["dimensions"].values():
        part["range"] = [0.01, 1]
    results = run(**study)
    assert results.table("allocation")["total_cost"][:, 0].values == pytest.approx(
        [np.nan, 550], nan_ok=True
    )
    assert "Infeasible" in str(tolpipe.summarise(results))


@pytest.mark.parametrize(
    "allocate", [{"budget": 30}, {"budget": 52}, {"scrap": 200}, {"scrap": 3000}]
)
def test_grades_are_the_best_of_all(allocate):
    study = stack(**allocate)
    choices = [{"tolerance": t, "cost": cost} for t, cost in GRADES.items()]
    study["dimensions"] = {name: {"nominal": 0, "choices": choices} for name in "abc"}

    def merit(t):
        cost = sum(map(GRADES.get, t))
        if "scrap" in allocate:
            return cost + allocate["scrap"] * failing(np.array(t))
        return sigma(np.array(t)) if cost <= allocate["budget"] else np.inf

    best = min(map(merit, itertools.product(GRADES, repeat=3)))
    assert merit(tolerances(study)) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("allocate", [{"budget": 50}, {"scrap": 1000}])
def test_a_rule_keeps_its_proportions(allocate):
    found = tolerances(stack(method="equal", **allocate))
    scales = np.linspace(0.05, 0.3, 999)
    costs = A.sum() / scales + 1000 * failing(scales[:, None] * np.ones(3))
    assert found == pytest.approx(
        A.sum() / 50 if "budget" in allocate else scales[costs.argmin()], rel=0.02
    )


@pytest.mark.parametrize(
    ("allocate", "said"),
    [
        ({"budget": 9, "yield": 0.99}, "takes one target"),
        ({"criterion": "rss", "budget": 9}, "takes one target"),
        ({"criterion": "total_cost"}, "'scrap' cost"),
        ({"criterion": "rss", "scrap": 9}, "'scrap' cost"),
        ({"loss": {"z": 1}}, "'z' is not an output"),
        ({"scrap": -1}, "below 0"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(allocate, said):
    assert said in refusal(stack(**allocate))
