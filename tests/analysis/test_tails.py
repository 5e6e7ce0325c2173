"""Rare failure rates against closed forms."""

import numpy as np
import pytest
from scipy import stats

import tolpipe
from tests.support import designs, refusal
from tolpipe.analysis import tails
from tolpipe.analysis.capability import REPEATS

Z = stats.norm.isf(1e-9)
NORMALS = dict.fromkeys("abcd", "0 ±3")
UNIFORMS = {name: {"size": "0..1", "distribution": "uniform"} for name in "abcd"}
RADIUS = float(np.sqrt(stats.chi2.isf(1e-9, 2)))
TWO_SIDES = stats.norm.sf(6.1) + stats.norm.sf(6.2)

CASES = {
    "one limit": (NORMALS, "(a + b + c + d) / 2", {"upper": Z}, 1e-9),
    "two limits": (NORMALS, "(a + b + c + d) / 2", {"lower": -6.1, "upper": 6.2}, TWO_SIDES),
    "a far second limit": (NORMALS, "a", {"lower": -Z, "upper": 50}, 1e-9),
    "a radial error": (NORMALS, "hypot(a, b)", {"upper": RADIUS}, 1e-9),
    "two ways to fail": (NORMALS, "max(a, b)", {"upper": 6}, 2 * stats.norm.sf(6)),
    "a corner of uniforms": (UNIFORMS, "a + b + c + d", {"lower": 0.0125}, 0.0125**4 / 24),
    "steps": (NORMALS, "round(4 * a)", {"upper": 20}, stats.norm.sf(20.5 / 4)),
    "no value": (NORMALS, "sqrt(a + 2)", {"lower": -1, "upper": 9}, stats.norm.cdf(-2)),
}


def rare(dimensions, formula, limits):
    found = designs(
        dimensions=dimensions, outputs={"y": {"formula": formula, "rare": True} | limits}
    )
    return [found[f"outputs/rare_ppm{end}"].item() / 1e6 for end in ("", "_low", "_high")]


@pytest.mark.parametrize("case", CASES)
def test_the_rate_is_within_a_fifth_and_near_its_interval(case):
    *study, exact = CASES[case]
    rate, low, high = rare(*study)
    assert rate == pytest.approx(exact, rel=0.2)
    assert tails.has_converged(rate, low, high)
    # One 95% interval in twenty misses, so these are given half as much again.
    assert abs(rate - exact) <= 1.5 * (high - low) / 2


def failure_rate(sides, inputs, seed):
    rng = np.random.default_rng(seed)
    return tails.failure_rate(
        np.array([tails.descents(sides, inputs, rng) for _ in range(REPEATS)])
    )


def test_the_intervals_cover(monkeypatch):
    monkeypatch.setattr(tails, "_CHAINS", 100)
    exact = stats.norm.sf(3.5)
    found = [failure_rate([lambda z: z[0] - 3.5], 2, [seed]) for seed in range(60)]
    assert sum(low <= exact <= high for _, low, high in found) >= 53  # else p < 0.01


def test_it_keeps_to_ten_million_evaluations():
    counted = []

    def never(scores):
        counted.append(scores.shape[1])
        return scores[0] - 100

    rate, low, high = failure_rate([never, never], 1, [0])
    assert sum(counted) <= 1e7
    assert np.isnan(rate)
    assert low == 0 < high < 1e-13


def test_the_summary_gives_the_rate_or_says_that_it_has_not_converged(cli):
    outputs = {
        "near": {"formula": "a", "upper": 4, "rare": True},
        "hidden": {"formula": "a > 7", "upper": 0.5, "rare": True},
    }
    tolpipe.run({"trials": 1000, "dimensions": {"a": "0 ±3"}, "outputs": outputs}, "s.zarr")
    text = cli("summary", "s.zarr").stdout
    assert "rare ppm" in text
    assert "hidden: the rare-event estimate has not converged" in text
    assert "near" not in next(line for line in text.splitlines() if "converged" in line)


def test_it_needs_a_limit():
    assert "limit" in refusal(
        {"dimensions": NORMALS, "outputs": {"y": {"formula": "a", "rare": True}}}
    )
