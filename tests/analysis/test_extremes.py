"""The searched worst case, and outputs that have no slope."""

import itertools

import numpy as np
import pytest

import tolpipe
from tests.support import CONFIGS, designs
from tolpipe.analysis.linearity import Caution


def found(formula, dimensions, **study):
    fields = designs(dimensions=dimensions, outputs={"y": formula}, **study)
    return [fields[f"outputs/extreme_{end}"].item() for end in ("low", "high")]


ROUND = {"tolerance": 0.1, "zone": "circular"}


@pytest.mark.parametrize(
    ("formula", "dimensions", "expected"),
    [
        ("a * b", {"a": "0 ±2", "b": "0 ±3"}, [-6, 6]),
        ("sin(a)", {"a": "1.4 ±0.5"}, [np.sin(0.9), 1]),
        ("hypot(a - 0.3, b + 0.1)", {"a": "0 ±1", "b": "0 ±1"}, [0, np.hypot(1.3, 1.1)]),
        ("hypot(p.x + q.x + 0.05, p.y + q.y)", {"p": ROUND, "q": ROUND}, [0, 0.25]),
        ("max(a + b, 1 - 2 * a + b)", {"a": "0.3 ±0.5", "b": "0 ±0.1"}, [1 / 3 - 0.1, 1.5]),
        ("sqrt(a)", {"a": "0.5 ±1"}, [0, np.sqrt(1.5)]),
        (
            "abs(" + " - ".join(f"d{n}" for n in range(40)) + ")",
            {f"d{n}": f"0 ±{n + 1}" for n in range(40)},
            [0, 820],
        ),
    ],
)
def test_it_finds_known_extremes_from_inside(formula, dimensions, expected):
    low, high = found(formula, dimensions)
    assert [low, high] == pytest.approx(expected, abs=3e-3 * np.ptp(expected))
    assert expected[0] - 1e-9 <= low
    assert high <= expected[1] + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_best_stationary_point_of_any_face_for_a_quadratic(seed):
    weights = np.random.default_rng(seed).normal(size=(6, 6)).round(3)
    formula = " + ".join(f"({w}) * d{i} * d{j}" for (i, j), w in np.ndenumerate(weights))
    hessian, values = weights + weights.T, []
    for x in map(np.array, itertools.product([-0.8, np.nan, 1.2], repeat=6)):
        free = np.isnan(x)
        x[free] = np.linalg.solve(hessian[free][:, free], -hessian[free][:, ~free] @ x[~free])
        values += [x @ weights @ x] * bool((abs(x - 0.2) < 1 + 1e-9).all())
    ends = found(formula, {f"d{n}": "0.2 ±1" for n in range(6)})
    assert ends == pytest.approx([min(values), max(values)], rel=1e-4)


def test_it_searches_where_there_is_doubt_or_on_request():
    dimensions = {"a": "1 ±0.1", "b": "2 ±0.2"}
    assert np.isnan(found("a + b", dimensions)).all()
    assert found("a + b", dimensions, extremes=True) == pytest.approx([2.7, 3.3])
    swept = {"dimensions": {"a": "0 ±t"}, "outputs": {"y": "a^2"}}
    swept["sweep"] = {"t": {"from": 1, "to": 60, "step": 1}}
    assert "outputs/extreme_high" not in designs(**swept)
    highest = designs(**swept, extremes=True)["outputs/extreme_high"]
    assert highest.ravel() == pytest.approx(np.arange(1, 61) ** 2)


def test_the_summary_says_that_the_linear_worst_case_passes_wrongly(run):
    results = run(
        trials=0, dimensions={"a": "0 ±1"}, outputs={"y": {"formula": "exp(a)", "upper": 2.5}}
    )
    summary = " ".join(str(tolpipe.summarise(results)).split())
    assert "0.368 to 2.718" in summary
    assert "the search found an assembly beyond them" in summary
    assert "at least as wide" in summary


def test_a_tilt_has_no_linear_range_and_no_slope_of_rounding():
    results = tolpipe.run(tolpipe.load_study(CONFIGS / "zoom_group2.yaml", trials=2000))
    tilt = results.outputs.sel(output="L5_tilt")
    assert np.isnan(tilt[["wc_low", "wc_high", "rss_high", "mrss_high"]].to_array()).all()
    assert tilt["extreme_high"] > tilt["max"]
    assert not results.table("contributors")["sensitivity"].sel(output="L5_tilt").any()
    assert "0 to 0 " not in str(tolpipe.summarise(results))


def test_a_kink_beside_a_slope_has_none():
    fields = designs(
        dimensions={"a": "0 ±0.1", "b": "1 ±0.1"}, outputs={"y": "abs(a + 1e-6 * a^2) + b"}
    )
    assert fields["contributors/sensitivity"].ravel().tolist() == [0, pytest.approx(1)]


def test_failed_assemblies_stand_beside_cpk(run):
    results = run(
        trials=10_000,
        dimensions={"a": {"size": "0.5 ±1", "distribution": "uniform"}},
        outputs={"y": {"formula": "sqrt(a)", "upper": 3}},
    )
    row = results.outputs.squeeze()
    assert row["failed"] == pytest.approx(2500, abs=150)
    beside = f"{row['cpk']:.2f} ({row['failed'] / 100:.3g}% failed)"
    assert beside in str(tolpipe.summarise(results))


@pytest.mark.parametrize("count", [20, 60])
def test_the_tallest_of_many_unlike_parts(count):
    rng = np.random.default_rng(count)
    nominals, tolerances = (
        rng.uniform(9.97, 10.03, count).round(3),
        rng.uniform(0.04, 0.1, count).round(3),
    )
    dimensions = {f"d{n}": f"{nominals[n]} ±{tolerances[n]}" for n in range(count)}
    tallest, shortest = (f"{which}({', '.join(dimensions)})" for which in ("max", "min"))
    assert found(tallest, dimensions) == pytest.approx(
        [max(nominals - tolerances), max(nominals + tolerances)]
    )
    assert found(f"{tallest} - {shortest}", dimensions)[0] == pytest.approx(0, abs=1e-3)


def test_a_lens_that_may_not_fit_its_bore_is_pointed_out():
    lens = {"surfaces": [40, -60], "thickness": "4 ±0.05", "diameter": "20 +0.01/-0.03"}
    parts = {
        "L1": lens,
        "S1": {"length": "5 ±0.02", "seats": [16, 16], "diameter": 19.9},
        "L2": lens,
    }
    cell = {"bore": "20 +0.02/-0", "from_right": {"shoulder": {"diameter": 16}, "parts": parts}}
    fields = designs(cells={"C": cell}, outputs={"despace": "L2.despace"})
    assert Caution.undefined in Caution(int(fields["outputs/caution"].item()))
