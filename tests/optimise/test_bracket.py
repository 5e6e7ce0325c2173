import numpy as np
import pytest

from tolpipe.optimise.allocation.bracket import Bracket

ROOTS = np.random.default_rng(0).uniform(0, 1, 200)


def narrowed(function, halvings):
    calls = []
    bracket = Bracket(lambda x: calls.append(x) or function(x - ROOTS), len(ROOTS))
    assert not bracket.widen([1], bracket.start_at_any([0])).any()
    return bracket.narrowed(halvings), len(calls) - 2


@pytest.mark.parametrize(
    ("function", "most_calls"),
    [
        (lambda x: x, 2),
        (np.expm1, 8),
        (lambda x: np.maximum(x, 5 * x), 30),
        (lambda x: x**9, 30),
        (lambda x: np.where(x > 0, 1e-3, -1), 30),
        (lambda x: np.where(x > 0, np.nan, x), 30),
        (lambda x: np.where(x > 0, np.inf, -np.inf), 20),
    ],
)
def test_it_ends_where_halving_would(function, most_calls):
    low, calls = narrowed(function, 20)
    np.testing.assert_array_equal(low, np.floor(ROOTS * 2**20) / 2**20)
    assert calls <= most_calls


def test_among_many_crossings_it_ends_just_below_one():
    def wavy(x):
        return np.where(abs(x) < 1e-3, np.sin(1e5 * x), x)

    low = narrowed(lambda x: np.where(x + ROOTS == 0, -1, wavy(x)), 20)[0]
    assert (wavy(low - ROOTS) <= 0).all()
    assert (wavy(low + 2**-20 - ROOTS) > 0).all()


def test_it_says_where_there_is_no_low_end_and_no_high_one():
    bracket = Bracket(lambda x: x - np.array([-9, -0.5, 9]), 3)
    found = bracket.start_at_any([0, -1])
    assert found.tolist() == [False, True, True]
    assert bracket.widen([1, 2], found).tolist() == [False, False, True]
    assert bracket.narrowed(10).tolist() == [0, -0.5, 3]
