"""Yield and Cpk under screening, unequal limits, a price on risk, and costs that vary."""

import numpy as np
import pytest
from scipy import optimize, stats

import tolpipe
from tests.support import CONFIGS, refusal, row


def study(part=None, trials=0, **screen):
    """A unit is its one part, whose σ is a third of its tolerance and costs 1/σ."""
    return {
        "trials": trials,
        "dimensions": {"a": {"nominal": 10, "cost": {"A": 3}} | (part or {})},
        "outputs": {"y": "a"},
        "screen": {"units": 10, "limit": 5, "fixed_cost": 0.3, "salvage": 0.5} | screen,
    }


def screened(run, **keys):
    return row(run(**study(**keys)).table("screening"))


def evans(sigma, low, high, limits=(-5, 5), test_cost=0, salvage=0.5):
    """The cost of a good unit and the risk, on SciPy's distributions."""
    a, b = low / sigma, high / sigma
    passing = stats.norm.cdf(b) - stats.norm.cdf(a)
    mean = sigma * (stats.norm.pdf(a) - stats.norm.pdf(b)) / passing
    square = sigma**2 * (1 + (a * stats.norm.pdf(a) - b * stats.norm.pdf(b)) / passing)
    total = stats.norm(10 * mean, np.sqrt(10 * (square - mean**2)))
    cost = (0.3 + test_cost + (1 - salvage) / sigma) / passing + salvage / sigma
    return cost, total.cdf(limits[0]) + total.sf(limits[1])


def least(cost, *bounds):
    options = {"vectorized": True, "updating": "deferred", "tol": 1e-9, "polish": False, "rng": 0}
    return optimize.differential_evolution(cost, bounds, popsize=30, **options).fun


def allowing(most, cost, risk):
    return np.where(risk <= most, cost, 1e3 + risk)


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
def test_yield_and_cpk_are_those_of_a_truncated_normal(side, run):
    found = screened(run, risk=1e-3, side=side, trials=1e6, part={"range": [1, 3]})
    z = found["reject_limit"] / found["sigma"]
    ends = -np.inf if side == "upper" else -z, np.inf if side == "lower" else z
    unit = stats.truncnorm(*ends, scale=found["sigma"])
    expected = {
        "unit_cpk": (found["reject_limit"] + abs(unit.mean())) / (3 * unit.std()),
        "sum_cpk": (5 + 10 * abs(unit.mean())) / (3 * unit.std() * np.sqrt(10)),
    }
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-6)
        assert found[f"simulated_{name}"] == pytest.approx(value, rel=0.005)
    assert found["unit_yield"] == pytest.approx(np.diff(stats.norm.cdf(ends)).item())
    assert found["sum_yield"] == pytest.approx(0.999)


def test_simulated_cpk_is_that_of_the_trials_themselves(run):
    part = {"distribution": {"kind": "pearson", "skew": 0.8, "kurtosis": 1}}
    results = run(**study(part, 100_000, risk=1e-3, policy="exact"), keep_trials="all")
    found = row(results.table("screening"))
    units = results.kept_trials.sel(quantity="a").values.ravel() - 10
    units = units[abs(units) <= found["reject_limit"]]
    cpk = (5 - 10 * abs(units.mean())) / (3 * units.std() * np.sqrt(10))
    assert found["simulated_sum_cpk"] == pytest.approx(cpk, rel=5e-4)
    assert found["sum_cpk"] == pytest.approx(cpk, rel=0.01)


def test_the_design_space_has_them_at_every_point():
    results = tolpipe.run(tolpipe.load_study(CONFIGS / "design_space.yaml", trials=5000))
    table = results.table("screening")
    assert np.isfinite(
        table[["unit_yield", "sum_yield", "sum_cpk", "simulated_sum_cpk"]].to_array()
    ).all()
    assert (np.isfinite(table["unit_cpk"]) == np.isfinite(table["reject_limit"])).all()
    assert "sum of 10" in str(tolpipe.summarise(results))


@pytest.mark.parametrize("policy", ["risk", "exact", "zero_risk", "no_test"])
@pytest.mark.parametrize("side", ["both", "lower"])
def test_the_search_at_one_point_agrees_with_the_closed_rules(policy, side, run):
    keys = {"risk": 1e-4, "policy": policy, "side": side, "part": {"range": [0.1, 4]}}
    closed = screened(run, test_cost=0.1, **keys)
    searched = screened(run, test_cost="0.1 + 0 * screen.reject_limit", **keys)
    assert searched["cost"] == pytest.approx(closed["cost"], rel=2e-4)
    assert searched["sum_cpk"] == pytest.approx(closed["sum_cpk"], rel=0.01)


@pytest.mark.parametrize("limit", [[-2, 8], "+8/-2"])
def test_unequal_limits_get_the_best_window(limit, run):
    found = screened(run, limit=limit, risk=1e-4)
    best = least(lambda x: allowing(1e-4, *evans(*x, (-2, 8))), (0.1, 4), (-2, -0.2), (0.8, 9))
    assert found["cost"] == pytest.approx(best, rel=2e-4)
    window = found["reject_low"], found["reject_high"]
    assert evans(found["sigma"], *window, (-2, 8)) == pytest.approx((found["cost"], 1e-4), rel=1e-4)


@pytest.mark.parametrize("kind", ["normal", "uniform"])
def test_unequal_limits_keep_their_risk_in_the_simulation(kind, run):
    found = screened(
        run, part={"distribution": kind}, trials=4e6, limit=[-7, 2], risk=0.002, policy="exact"
    )
    assert found["reject_low"] < -found["reject_high"]
    assert found["simulated_risk"] == pytest.approx(0.002, rel=0.15)
    assert found["simulated_rejection_rate"] == pytest.approx(found["rejection_rate"], abs=1e-3)


def test_with_no_risk_each_unequal_limit_is_shared_out(run):
    found = screened(run, limit=[-2, 8], policy="zero_risk")
    assert (found["reject_low"], found["reject_high"]) == pytest.approx((-0.2, 0.8))


@pytest.mark.parametrize(("price", "most"), [(100, None), (1e6, None), (100, 1e-4)])
def test_a_price_on_risk_finds_the_cheapest_risk(price, most, run):
    def cost(x):
        making, risk = evans(x[0], -x[1], x[1])
        return allowing(most or 1, making + price * risk / 10, risk)

    found = screened(run, failure_cost=price, risk=most)
    assert found["cost"] == pytest.approx(least(cost, (0.1, 4), (0.5, 5)), rel=1e-4)
    assert found["risk_cost"] == pytest.approx(price * found["risk"] / 10)


def test_a_dear_test_is_left_out_and_the_tolerance_then_weighed_against_the_risk(run):
    def cost(x):
        return 0.3 + 1 / x[0] + 1000 * 2 * stats.norm.sf(5 / (x[0] * np.sqrt(10))) / 10

    found = screened(run, failure_cost=1000, test_cost=5)
    assert np.isnan(found["reject_limit"])
    assert found["cost"] == pytest.approx(least(cost, (0.1, 4)), rel=1e-5)


def test_a_price_too_low_to_hold_the_risk_is_pointed_out(run):
    assert "the most that is tried" in str(tolpipe.summarise(run(**study(failure_cost=0.1))))


def test_test_cost_and_salvage_follow_the_test(run):
    def cost(x):
        sigma, reject = x
        costs = {"test_cost": 0.05 * sigma / reject, "salvage": 0.8 - 0.3 * sigma}
        return allowing(1e-4, *evans(sigma, -reject, reject, **costs))

    found = screened(
        run,
        risk=1e-4,
        test_cost="0.05 * screen.sigma / screen.reject_limit",
        salvage="0.8 - 0.3 * screen.sigma",
    )
    assert found["cost"] == pytest.approx(least(cost, (0.1, 4), (0.5, 5)), rel=1e-4)


def test_evanss_rule_for_a_few_units_is_pointed_out(run):
    results = run(**study({"range": [6, 9]}, units=1, limit=1, risk=1e-4))
    assert "Too few units" in str(tolpipe.summarise(results))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"limit": [5, 15]}, "signed deviations"),
        ({"limit": [-1, 1, 2]}, "name a parameter"),
        ({"limit": [-1, 2], "side": "upper"}, "two limits"),
        ({"test_cost": "1 / screen.reject"}, "screen.reject_limit"),
        ({"failure_cost": -1}, "below 0"),
    ],
)
def test_bad_keys_are_refused(keys, said):
    assert said in refusal(study(risk=1e-4, **keys))


def test_a_formula_of_the_test_is_in_the_studys_unit_whatever_that_of_the_output(run):
    costs = []
    for unit in ("mm", "µm"):
        keys = study(
            {"nominal": "10 mm"}, limit="5 mm", risk=1e-4, test_cost="100 µm / screen.reject_limit"
        )
        keys["outputs"] = {"y": {"formula": "a", "unit": unit}}
        costs.append(run(**keys).table("screening")["cost"].item())
    assert costs[1] == pytest.approx(costs[0], rel=1e-6)


def test_a_far_reject_limit_makes_no_test_cheaper(run):
    def cost(x):
        return allowing(1e-4, *evans(*x, (-2, 8), test_cost=0.1 / np.minimum(-x[1], x[2])))

    found = screened(run, limit=[-2, 8], risk=1e-4, test_cost="0.1 / screen.reject_limit")
    assert found["cost"] == pytest.approx(least(cost, (0.1, 4), (-2, -0.2), (0.8, 9)), rel=2e-4)


def test_a_priced_risk_that_the_simulation_contradicts_is_pointed_out(run):
    part = {"distribution": {"kind": "pearson", "skew": 0, "kurtosis": 6}}
    results = run(**study(part, 1e6, units=2, failure_cost=1000, test_cost=9))
    assert "the simulated risk is above" in " ".join(str(tolpipe.summarise(results)).split())
