import numpy as np
import pytest
from scipy import optimize

from tests.support import designs
from tolpipe.analysis.pricing import Pricing
from tolpipe.optimise.allocation.linear import by_prices
from tolpipe.optimise.allocation.linear.by_prices import least_cost_by_prices
from tolpipe.optimise.allocation.linear.interior_point import least_cost_from_inside
from tolpipe.optimise.allocation.linear.least_cost import least_cost
from tolpipe.optimise.allocation.requirements import Requirements

SIZES = [(1, 1), (1, 6), (2, 10), (5, 3), (6, 12)]  # outputs, tolerances


def problems(points, outputs, columns, is_rss, seed=0):
    """With two limits to each output, ranges that bind or not, and a few held tolerances."""
    rng, shape = np.random.default_rng(seed), (points, columns)
    slopes = rng.uniform(0.1, 2, (points, outputs, columns))
    slopes[:, 1:] *= rng.random(slopes[:, 1:].shape) < 0.6
    slopes = slopes.repeat(2, axis=1)
    margin, typical = rng.uniform(0.8, 1.5, slopes.shape[:2]), columns ** (-0.5 if is_rss else -1)
    low = np.where(rng.random(shape) < 0.5, 0, rng.uniform(0.01, 0.25, shape) * typical)
    high = np.where(rng.random(shape) < 0.5, np.inf, low + rng.uniform(0.01, 2, shape) * typical)
    high = np.where((low > 0) & (rng.random(shape) < 0.2), low, high)
    a, exponent = 10 ** rng.uniform(-2, 2, shape), rng.choice([0.5, 1, 2], shape)
    needs = Requirements(
        linear=slopes * (not is_rss),
        spread=slopes * is_rss,
        offset=rng.uniform(0, 0.1, margin.shape),
        base=rng.uniform(0, 0.1, margin.shape) * is_rss,
        margin=margin,
        noise=0 * margin,
        leverage=0 * margin + 1,
        correlations=np.empty((points, 0)),
        pairs=np.empty((0, 2), dtype=int),
        quantities=np.arange(outputs).repeat(2),
        sides=np.tile([-1.0, 1.0], outputs),
    )
    return needs, Pricing(a, 0 * a, exponent, low, high, {})


def slsqp_cost(needs, pricing):
    """At a single point."""
    (a,), _, (k,), (low,), (high,) = pricing.curves

    def room(logs):
        t = np.exp(logs)
        root = np.sqrt(needs.base[0] + needs.spread[0] ** 2 @ t**2)
        return needs.margin[0] - needs.offset[0] - needs.linear[0] @ t - root

    bounds = np.log(np.column_stack([np.maximum(low, 1e-6), np.minimum(high, 100)]))
    found = optimize.minimize(
        lambda logs: np.log(a @ np.exp(-k * logs)),
        np.log(np.clip(0.01, low, high)),
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return np.exp(found.fun)


@pytest.mark.parametrize("is_rss", [False, True])
@pytest.mark.parametrize(("outputs", "columns"), SIZES)
def test_prices_find_and_prove_the_optimum_of_two_other_solvers(outputs, columns, is_rss):
    needs, pricing = problems(100, outputs, columns, is_rss)
    found, other = least_cost_by_prices(needs, pricing), least_cost_from_inside(needs, pricing)
    cost, other_cost = (pricing.curve(each.tolerances).sum(axis=1) for each in (found, other))
    np.testing.assert_allclose(cost, other_cost, rtol=1e-10)
    assert needs.met_by(pricing.rounded(found.tolerances)).all()
    assert ((pricing.low <= found.tolerances) & (found.tolerances <= pricing.high)).all()
    assert ((found.gap >= 0) & (found.gap < 1e-11 * cost)).all()
    assert (cost - found.gap <= other_cost * (1 + 1e-14)).all()
    expected = [slsqp_cost(needs.take([i]), pricing.take([i])) for i in range(3)]
    np.testing.assert_allclose(cost[:3], expected, rtol=1e-6)


@pytest.mark.parametrize("is_rss", [False, True])
def test_a_price_is_the_slope_of_the_least_cost(is_rss):
    needs, pricing = problems(20, 3, 8, is_rss)
    found = least_cost_by_prices(needs, pricing)
    cost = pricing.curve(found.tolerances).sum(axis=1)
    for row in range(6):
        looser = needs.take(np.arange(20))
        looser.margin[:, row] += 1e-6
        saving = cost - pricing.curve(least_cost_by_prices(looser, pricing).tolerances).sum(axis=1)
        np.testing.assert_allclose(found.prices[:, row] / cost, saving / 1e-6 / cost, atol=1e-4)


@pytest.mark.parametrize("is_rss", [False, True])
@pytest.mark.parametrize(("outputs", "columns"), SIZES)
def test_a_point_has_the_same_bits_in_any_batch(outputs, columns, is_rss):
    needs, pricing = problems(40, outputs, columns, is_rss)
    together = least_cost(needs, pricing)
    for rows in ([0], [17], [39, 3, 4]):
        for name, values in vars(least_cost(needs.take(rows), pricing.take(rows))).items():
            np.testing.assert_array_equal(values, getattr(together, name)[rows])


def test_outputs_that_are_alike_share_their_price():
    needs, pricing = problems(20, 2, 5, is_rss=True)
    for values in (needs.spread, needs.offset, needs.base, needs.margin):
        values[:] = values[:, :1]
    found = least_cost_by_prices(needs, pricing)
    np.testing.assert_allclose(found.prices, found.prices[:, :1].repeat(4, axis=1), rtol=1e-4)
    other = least_cost_from_inside(needs, pricing)
    np.testing.assert_allclose(found.prices, other.prices, rtol=1e-3, atol=1e-6)


def test_a_limit_that_the_loosest_tolerances_just_meet_has_no_price():
    found = designs(
        dimensions={name: {"cost": {"A": 1}, "range": [0.01, 0.25]} for name in "ab"},
        outputs={"y": {"formula": "a + b", "upper": 0.5}},
        allocate={"criterion": "worst_case"},
    )
    assert found["chosen"].tolist() == [[0.25, 0.25]]
    assert found["requirements/price"].item() == 0


def test_the_general_method_gives_a_point_the_same_bits_in_any_batch():
    needs, pricing = problems(30, 2, 10, is_rss=True)
    needs.linear[:] = 0.1 * needs.spread * needs.sides[:, None]
    together = least_cost(needs, pricing)
    for rows in ([0], [29, 3, 4]):
        for name, values in vars(least_cost(needs.take(rows), pricing.take(rows))).items():
            np.testing.assert_array_equal(values, getattr(together, name)[rows])


def test_what_prices_cannot_prove_is_left_to_the_general_method(monkeypatch):
    needs, pricing = problems(4, 2, 5, is_rss=True)
    needs.linear[0] = 0.1 * needs.spread[0] * needs.sides[:, None]  # a biased process
    needs.margin[1] = 0.01  # infeasible
    assert np.isnan(least_cost_by_prices(needs, pricing).gap).tolist() == [True, True, False, False]
    expected = least_cost_from_inside(needs, pricing).tolerances
    np.testing.assert_allclose(least_cost(needs, pricing).tolerances, expected, rtol=1e-5)
    monkeypatch.setattr(by_prices, "_MOST_STEPS", 0)
    monkeypatch.setattr(by_prices, "_RESCALINGS", 0)
    np.testing.assert_array_equal(least_cost(needs, pricing).tolerances, expected)
