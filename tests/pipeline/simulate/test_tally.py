import itertools
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tolpipe import RunError
from tolpipe.pipeline.reduce.columns import describe
from tolpipe.pipeline.simulate import histogram
from tolpipe.pipeline.simulate.counting import Checks, absorb, counter
from tolpipe.pipeline.simulate.tally import Tally

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1.5, size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "half at zero": lambda rng, n: np.maximum(rng.normal(size=n), 0),
    "steps": lambda rng, n: rng.integers(0, 3, n).astype(float),
}


def tally_of(values, cuts=(), limits=((np.nan, np.nan),) * 2):
    """Of `values` (quantity, trial), with each piece between cuts tallied on its own."""
    checks = Checks(np.array([0, 1]), np.array([limits[: len(values)]], dtype=float), len(values))
    pieces = []
    for start, stop in itertools.pairwise([0, *sorted(cuts), values.shape[1]]):
        piece = Tally.empty(1, 1, len(values))
        piece.bins[:] = histogram.choose_bins(values[:, :4096])
        add = counter(piece, 0, 1, checks, np.empty((2, 128)))
        for first in range(start, stop, 300):
            add(np.ascontiguousarray(values[:, None, first : min(first + 300, stop)]), first)
        pieces.append(piece)
    return reduce(absorb, pieces)


@given(
    shape=st.sampled_from(list(SHAPES)),
    size=st.integers(50, 2000),
    seed=st.integers(0, 1000),
    placing=st.sampled_from([(0, 1), (1e6, 1e-2), (-3e-9, 1e-9)]),
    failures=st.sampled_from([0, 0.01, 0.5]),
    cuts=st.lists(st.floats(0, 1), max_size=6),
)
def test_split_and_merged_anywhere_a_tally_matches_numpy(
    shape, size, seed, placing, failures, cuts
):
    rng, (offset, scale) = np.random.default_rng(seed), placing
    values = offset + scale * np.array([SHAPES[shape](rng, size), rng.normal(size=size)])
    broken = rng.random(size) < failures
    values[0, broken] = rng.choice([np.nan, np.inf, -np.inf], broken.sum())
    lower, upper = offset, offset + scale
    limits = ((lower, upper), (np.nan, upper))
    tally = tally_of(values, [int(cut * size) for cut in cuts], limits)
    found = {name: column[0, 0] for name, column in describe(tally).items()}

    kept = values[0, ~broken]
    centred = kept - offset
    assert (tally.trials[0], found["count"]) == (size, len(kept))
    assert found["mean"] - offset == pytest.approx(centred.mean(), abs=1e-6 * scale)
    assert found["std"] == pytest.approx(centred.std(ddof=1), rel=1e-7)
    assert found["skewness"] == pytest.approx(stats.skew(centred), abs=1e-6)
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(centred), rel=1e-6, abs=1e-6)
    assert (found["min"], found["max"]) == (kept.min(), kept.max())
    masked = np.where(broken, np.nan, values[0])
    assert (found["min_trial"], found["max_trial"]) == (np.nanargmin(masked), np.nanargmax(masked))
    np.testing.assert_equal(found["failed_trial"], broken.argmax() if broken.any() else np.nan)
    assert tally.outside[0].tolist() == [
        [(kept < lower).sum(), (kept > upper).sum()],
        [0, (values[1] > upper).sum()],
    ]
    assert tally.passed[0] == ((masked >= lower) & (masked <= upper) & (values[1] <= upper)).sum()
    np.testing.assert_array_equal(tally.histogram, tally_of(values).histogram)


@pytest.mark.parametrize("shape", ["normal", "lognormal", "cauchy"])
def test_bins_hold_the_values_between_their_edges(shape):
    values = SHAPES[shape](np.random.default_rng(1), 50_000)
    tally = tally_of(values[None])
    edges = histogram.value_at(histogram.EDGES, tally.bins[0, 0])
    # The bin is found in float32, so a value within 1e-7 of an edge may fall on its other side.
    assert abs(tally.histogram[0, 0] - np.histogram(values, edges)[0]).sum() <= 2


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("probability", [0.00135, 0.02, 0.5, 0.9, 0.99865])
def test_quantiles_lie_within_their_stated_error(shape, probability):
    values = SHAPES[shape](np.random.default_rng(2), 200_000)
    tally = tally_of(values[None])
    estimate, bound = histogram.quantile(
        tally.histogram[0, 0], tally.bins[0, 0], values.min(), values.max(), probability
    )
    assert abs(estimate - np.quantile(values, probability, method="inverted_cdf")) <= bound
    assert bound < 0.01 * np.ptp(np.quantile(values, [0.00135, 0.99865]))
    if shape == "normal":
        assert bound < 0.015


def test_shards_that_disagree_about_the_pilot_do_not_merge():
    one, other = (tally_of(np.random.default_rng(seed).normal(size=(1, 99))) for seed in (0, 1))
    with pytest.raises(RunError, match="not repeatable"):
        absorb(one, other)
