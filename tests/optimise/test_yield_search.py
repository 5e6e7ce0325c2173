"""The search for a yield, against optima that are found without it."""

import numpy as np
import pytest
from scipy import optimize, stats

import tolpipe
from tests.support import designs
from tolpipe.optimise.allocation.search import by_simulation


def product(z="normal", **allocate):
    return {
        "dimensions": {
            "x": {"nominal": 0, "cost": {"A": 1}},
            "y": {"nominal": 0, "cost": {"A": 4}},
            "z": {"nominal": 0, "cost": {"A": 0.3}, "distribution": z},
        },
        "outputs": {"g": {"formula": "x * y + z", "lower": -0.1, "upper": 0.1}},
        "allocate": {"yield": 0.99} | allocate,
    }


def test_it_finds_the_optimum_of_a_product_from_a_bad_start():
    rng = np.random.default_rng(0)
    xy, z = rng.normal(0, 1 / 3, (2, 10**6)).prod(axis=0), rng.uniform(-1, 1, 10**6)

    def cost(ratio):  # for a given product, 1/x + 4/y is least at y = 4x
        scale = 0.1 / np.quantile(abs(xy + ratio * z), 0.99)
        return 4 / np.sqrt(scale) + 0.3 / (ratio * scale)

    least = optimize.minimize_scalar(cost, bounds=(0.05, 2)).fun
    assert designs(**product("uniform"))["allocation/total_cost"][0, 0] == pytest.approx(
        least, rel=0.02
    )


def test_it_never_loses_to_a_rule():
    costs = designs(**product(method=["exact", "equal", "engineering"]))["allocation/total_cost"]
    assert costs[0, 0] <= costs[1:, 0].min()


def test_it_says_when_it_has_not_converged(monkeypatch, run):
    monkeypatch.setattr(by_simulation, "_MOST_TRADES", 1)
    assert "Not converged" in str(tolpipe.summarise(run(trials=0, **product())))


@pytest.mark.parametrize(
    ("process", "allocate"),
    [
        ({"distribution": "lognormal"}, {"yield": 0.999}),
        ({"distribution": "weibull"}, {"yield": 0.999}),
        ({"distribution": "lognormal"}, {"cpk": 1}),
        ({"distribution": "lognormal", "truncate": True}, {"criterion": "rss"}),
        ({"distribution": "lognormal"}, {"criterion": "worst_case"}),
    ],
)
def test_the_chosen_tolerance_gives_the_same_in_a_plain_study(process, allocate, run):
    study = {"trials": 300_000, "outputs": {"g": {"formula": "a", "lower": 0, "upper": 2}}}
    priced = {"size": "1 ±0.03", "cost": {"A": 5}} | process
    chosen = run(**study, dimensions={"a": priced}, allocate=allocate)
    tolerance = chosen.table("allocation")["tolerance"].item()
    plain = run(**study, dimensions={"a": {"nominal": 1, "tolerance": tolerance} | process})
    for column in ("yield", "cpk", "rss_low", "rss_high"):
        assert chosen.outputs[column].item() == pytest.approx(
            plain.outputs[column].item(), abs=1e-6
        )
    ((key, target),) = allocate.items()
    if key == "criterion":
        low = plain.outputs["rss_low" if target == "rss" else "wc_low"].item()
        high = plain.outputs["rss_high" if target == "rss" else "wc_high"].item()
        assert max(-low, high - 2) == pytest.approx(0, abs=1e-6)
    else:
        assert plain.outputs[f"{key}_high"].item() > target


def test_a_lognormal_gets_the_tolerance_that_scipy_gives():
    def failing(tolerance):
        variance = np.log1p((tolerance / 3) ** 2)
        return stats.lognorm(np.sqrt(variance), scale=np.exp(-variance / 2)).sf(2)

    found = designs(
        dimensions={"a": {"size": "1 ±0.03", "cost": {"A": 5}, "distribution": "lognormal"}},
        outputs={"g": {"formula": "a", "upper": 2}},
        allocate={"yield": 0.999},
    )
    assert 0.0008 < failing(found["allocation/tolerance"].item()) < 0.001


@pytest.mark.parametrize("kind", ["lognormal", "weibull"])
def test_a_shape_follows_its_tolerance_across_a_sweep_with_an_infeasible_point(kind, run):
    found = run(
        trials=200_000,
        dimensions={"a": {"size": "1 ±0.03", "cost": {"A": 5}, "distribution": kind}},
        outputs={"g": {"formula": "a", "upper": "most"}},
        allocate=True,
        sweep={"most": [0.9, 1.3, 2]},
    ).outputs
    assert found["trials"].values.ravel().tolist() == [0, 200_000, 200_000]
    assert (found["min"][1:] > 0).all()
    assert found["skewness"][2].item() > found["skewness"][1].item() + 0.5
