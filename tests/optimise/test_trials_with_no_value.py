"""Allocations in which an assembly fails by having no value, against the closed form."""

import numpy as np
import pytest
from scipy import optimize, stats

PRICES = np.array([8, 0.1, 1])
FAILING = {
    "alone": {"g": {"formula": "sqrt(a - b - c - 1.85)", "upper": 5}},
    "beside a limit": {"g": {"formula": "sqrt(a - b - c - 1.85)", "upper": 0.3**0.5}},
    "with no limits": {"g": "sqrt(a - b - c - 1.85)", "h": {"formula": "a - b - c", "upper": 2.15}},
}


def allocated(run, way, **allocate):
    dimensions = {
        name: {"size": f"{size} ±0.1", "cost": {"A": price}, "range": [0.001, 2]}
        for name, size, price in zip("abc", (10, 5, 3), PRICES.tolist(), strict=True)
    }
    results = run(trials=0, dimensions=dimensions, outputs=FAILING[way], allocate=allocate)
    return results.table("allocation").squeeze()


def failing(way, tolerances):
    return (1 + (way != "alone")) * stats.norm.sf(0.45 / np.linalg.norm(tolerances))


def best_at(cost):
    """For a sum of squares, tolerances go as the cube roots of their prices."""
    return PRICES ** (1 / 3) * (PRICES ** (2 / 3)).sum() / cost


@pytest.mark.parametrize("way", FAILING)
def test_the_total_cost_is_least(run, way):
    def total(tolerances):
        return (PRICES / tolerances).sum() + 20_000 * failing(way, tolerances)

    least = optimize.minimize_scalar(lambda cost: total(best_at(cost)), bounds=(30, 300)).fun
    found = allocated(run, way, scrap=20_000, trials=1e6)["tolerance"].values
    assert total(found) == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("way", FAILING)
def test_a_target_yield_costs_the_least(run, way):
    found = allocated(run, way, **{"yield": 0.99})["tolerance"].values
    assert failing(way, found) == pytest.approx(0.0095, abs=5e-4)
    assert np.linalg.norm(best_at((PRICES / found).sum())) > 0.99 * np.linalg.norm(found)


@pytest.mark.parametrize("way", FAILING)
def test_a_budget_buys_the_best_yield(run, way):
    found = allocated(run, way, budget=70)["tolerance"].values
    assert (PRICES / found).sum() <= 70 * (1 + 1e-9)
    assert failing(way, found) == pytest.approx(failing(way, best_at(70)), rel=0.1)


@pytest.mark.parametrize("least_yield", [0.97, 0.99, 0.995])
@pytest.mark.parametrize("output", ["sqrt(a + b - c)", "a + b - c"])
def test_grades_are_traded_against_a_curve(run, output, least_yield):
    grades, prices = np.array([0.03, 0.06, 0.1, 0.15, 0.2, 0.3]), np.array([1, 4, 9])
    dimensions = {
        name: {"nominal": 5, "choices": [{"tolerance": t, "cost": a / t} for t in grades.tolist()]}
        for name, a in (("a", 1), ("b", 4))
    }
    found = (
        run(
            trials=0,
            dimensions=dimensions | {"c": {"nominal": 9.8, "cost": {"A": 9}}},
            outputs={"y": {"formula": output, "lower": 0}},
            allocate={"yield": least_yield, "trials": 2e5},
        )
        .table("allocation")["tolerance"]
        .values.ravel()
    )
    a, b = np.meshgrid(grades, grades)
    c = np.sqrt(np.maximum((0.6 / stats.norm.ppf(least_yield)) ** 2 - a**2 - b**2, 1e-12))
    assert stats.norm.cdf(0.6 / np.linalg.norm(found)) >= least_yield
    assert (prices / found).sum() < 1.02 * (1 / a + 4 / b + 9 / c).min()
