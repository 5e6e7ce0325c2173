from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import tolpipe
from tests.support import CONFIGS, assert_same_bits, drawing, refusal
from tolpipe.analysis.draws import draws_at
from tolpipe.loading.build_model import build_model
from tolpipe.models.interface import Block
from tolpipe.optimise.allocation.search.trials import _FIRST_TRIAL
from tolpipe.pipeline.plan import Tile
from tolpipe.pipeline.reduce.columns import simulated_columns
from tolpipe.pipeline.simulate.simulation import simulate
from tolpipe.sampling.pages import PAGE, SCRAMBLES
from tolpipe.sampling.sobol import direction_numbers
from tolpipe.study.document import read_yaml

UNIFORM = {"size": "0 ±1", "distribution": "uniform"}
STUDY = {"sampling": "sobol", "dimensions": {"a": "0 ±3", "b": "0 ±3"}}
STUDY["outputs"] = {"y": {"formula": "hypot(a, b)", "upper": 2}}


def test_the_direction_numbers_give_the_points_of_scipy():
    gray = np.arange(256) ^ (np.arange(256) >> 1)
    bits = (gray[:, None, None] >> np.arange(32)) & 1
    points = np.bitwise_xor.reduce(bits * direction_numbers(40), axis=2) / 2**32
    assert (points == qmc.Sobol(40, scramble=False).random(256)).all(), "SciPy has changed `_sv`"


def test_each_scramble_is_a_net_and_any_range_draws_the_same():
    _, sampler = drawing(sampling="sobol", dimensions={"a": UNIFORM, "b": UNIFORM})
    drawn = sampler.draw(0, 4 * SCRAMBLES * PAGE).copy()
    by_scramble = drawn.reshape(2, 4, SCRAMBLES, PAGE)
    for scramble in (0, 5):
        x, y = by_scramble[:, :, scramble].reshape(2, -1)
        for shape in ((4096, 1), (64, 64), (2, 2048)):
            assert (np.histogram2d(x, y, shape, [[-1, 1]] * 2)[0] == 1).all()
    assert (sampler.draw(1000, 20_000) == drawn[:, 1000:21_000]).all()


def test_a_smooth_mean_has_a_tenth_of_the_error_of_random_sampling():
    """Against the exact standard error of 2^20 random trials."""
    errors = []
    for seed in range(8):
        dimensions = dict.fromkeys("abcde", "0 ±0.9")
        written = {
            "seed": seed,
            "dimensions": dimensions,
            "outputs": {"y": "exp(a + b + c + d + e)"},
        }
        study = tolpipe.load_study(written | {"sampling": "sobol"})
        ((_, frame, sampler),) = draws_at(study, study.sweep.points([0]))
        errors.append(build_model(study).bind(frame)(Block(sampler.draw(0, 2**20))).mean())
    exact = stats.lognorm(0.3 * np.sqrt(5))
    assert np.sqrt(np.mean((np.array(errors) - exact.mean()) ** 2)) < exact.std() / 2**10 / 10


@pytest.mark.parametrize("trials", [2**16, 50_000])
def test_the_intervals_cover_and_are_narrower(trials):
    exact, covered = 1 - np.exp(-2), 0
    tile = Tile(0, np.array([0]), np.array([0, 1]), np.empty((1, 0)), np.array([1]))
    for seed in range(100):
        study = tolpipe.load_study(STUDY, seed=seed)
        tally = simulate(study, build_model(study), tile, range(trials), np.array([0]))
        columns = simulated_columns(study, tile, tally)
        low, high = (columns[f"outputs/yield_{end}"].item() for end in ("low", "high"))
        assert columns["assemblies/yield_low"].item() == pytest.approx(low)
        assert high - low < 0.5 * 2 * 1.96 * np.sqrt(exact * (1 - exact) / trials)
        covered += low <= exact <= high
    assert covered >= 89  # else p < 0.005


def test_the_intervals_cover_for_a_pair_of_dimensions_that_the_sequence_spreads_badly():
    limits = {"lower": -2 * 2**0.5, "upper": 2 * 2**0.5}
    written = {"sampling": "sobol", "outputs": {"y": {"formula": "x48 - x96"} | limits}}
    written["dimensions"] = {f"x{i}": "0 ±3" for i in range(100)}
    tile = Tile(0, np.array([0]), np.array([0, 1]), np.empty((1, 0)), np.array([1]))
    study, covered = tolpipe.load_study(written), {"yield": 0, "cpk": 0}
    for seed in range(100):
        seeded = replace(study, seed=seed)
        tally = simulate(seeded, build_model(study), tile, range(2**14), np.array([0]))
        columns = simulated_columns(study, tile, tally)
        for name, exact in ("yield", 1 - 2 * stats.norm.sf(2)), ("cpk", 2 / 3):
            low, high = (columns[f"outputs/{name}_{end}"].item() for end in ("low", "high"))
            covered[name] += low <= exact <= high
    assert min(covered.values()) >= 89  # else p < 0.005


def test_a_precision_is_that_of_the_interval_shown_and_comes_sooner(run):
    wanted = STUDY | {"trials": 1e8, "precision": 2e-4}
    found = run(**wanted).assemblies
    assert found["yield_high"] - found["yield_low"] <= 2e-4
    share = 1 - np.exp(-2)
    assert found["trials"] < 0.2 * share * (1 - share) * (1.96 / 1e-4) ** 2


def test_cpk_keeps_an_interval_when_some_scramble_has_no_spread(run):
    outputs = {"y": {"formula": "max(0, a - 3.3) + 0 * b", "upper": 0.3}}
    found = run(**STUDY | {"trials": 20_000, "outputs": outputs}).outputs
    assert found["cpk_low"] < found["cpk"] < found["cpk_high"]


def test_too_few_trials_for_every_scramble_are_refused():
    assert "16,384 trials or more" in refusal(STUDY | {"trials": 10_000})


def test_a_longer_run_resumes_to_the_same_bits():
    swept = STUDY | {"dimensions": {"a": "0 ±t", "b": "0 ±3"}, "sweep": {"t": [2, 3]}}
    tolpipe.run(swept | {"trials": 150_000}, "resumed.zarr")
    for store in ("resumed.zarr", "fresh.zarr"):
        results = tolpipe.run(swept | {"trials": 1_200_000}, store)
    assert_same_bits("resumed.zarr", "fresh.zarr")
    assert results.assemblies["yield"].sel(t=3) == pytest.approx(1 - np.exp(-2), abs=1e-4)


@pytest.mark.parametrize("start", [2**36, _FIRST_TRIAL])
def test_far_trials_such_as_those_of_a_search_are_not_the_first_again(start):
    _, sampler = drawing(sampling="sobol", dimensions={"a": UNIFORM})
    near, far = (sampler.draw(first, 2**14)[0].copy() for first in (0, start))
    assert len(np.intersect1d(near, far)) < 3


def test_a_screen_is_refused():
    study = read_yaml(CONFIGS / "design_space.yaml").data
    assert "sampling: random" in refusal(study | {"sampling": "sobol"})
