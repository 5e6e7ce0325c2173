import numba
import numpy as np
import pytest
from scipy import special, stats

from tests.support import drawing
from tolpipe.kernels.compiled import kernel
from tolpipe.sampling import streams
from tolpipe.sampling.pages import PAGE

LOW = 0xFFFFFFFF

normal_body, normal_tail = map(kernel, (streams.normal_body, streams.normal_tail))


def philox_twin(counter, key):
    a, b, c, d = (np.asarray(word, dtype=np.uint64) for word in np.broadcast_arrays(*counter))
    low, high = key & LOW, key >> 32
    for _ in range(10):
        p, q = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (q >> 32) ^ b ^ low, q & LOW, (p >> 32) ^ d ^ high, p & LOW
        low, high = (low + 0x9E3779B9) & LOW, (high + 0xBB67AE85) & LOW
    return np.array([a, b, c, d])


def words_twin(key, trials, level):
    page, position = np.divmod(trials, 1024)
    words = philox_twin((page & LOW, position // 2 % 256, page >> 32, level), key)
    return words[2 * (position // 512) + position % 2, np.arange(len(trials))].astype(np.uint32)


def normal_twin(words, further):
    """SciPy's Φ⁻¹ at the middle of the 64-bit cell, counted from the nearer end."""
    tail = (2**31 - 0.5 - abs(words + 0.5) + (further + 0.5) / 2**32) / 2**32
    return -np.sign(words + 0.5) * special.ndtri(tail)


def sampler(*names, seed=0, distribution="normal"):
    dimensions = {name: {"size": "0 ±3", "distribution": distribution} for name in names}
    return drawing(seed=seed, dimensions=dimensions)[1]


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # from kat_vectors in D. E. Shaw Research's Random123
        ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((LOW,) * 4, 2**64 - 1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            0x299F31D0_A4093822,
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_answers(counter, key, expected):
    words = numba.njit(streams.philox)(tuple(map(np.uint64, counter)), np.uint64(key))
    assert tuple(word & LOW for word in words) == expected
    assert tuple(philox_twin(counter, key)) == expected


@pytest.mark.parametrize("start", [0, 1234, 2**32 - 500, 10**14])
def test_draws_are_the_inverse_normal_of_the_generators_words(start):
    trials, key = start + np.arange(200_000), streams.stream_key(5, "a")
    words = words_twin(key, trials, 0).view(np.int32)
    expected = normal_twin(words, words_twin(key, trials, 1))
    drawn = sampler("a", seed=5).draw(start, len(trials))[0]
    tails = abs(expected) > 3.7
    assert tails.sum() > 20
    np.testing.assert_allclose(drawn, expected, rtol=0, atol=2e-6)
    uniform = sampler("a", seed=5, distribution="uniform").draw(start, len(trials))[0]
    np.testing.assert_array_equal(uniform, (words + 0.5) / 2**31)


def test_the_body_agrees_with_scipy_from_end_to_end():
    from_end = np.geomspace(2**19, 2**31 - 1, 2**20).astype(np.int64)
    words = np.concatenate([2**31 - 1 - from_end, from_end - 2**31]).astype(np.int32)
    drawn = np.empty(len(words))
    for start in range(0, len(words), PAGE):
        normal_body(words[start:], drawn[start:])
    np.testing.assert_allclose(drawn, normal_twin(words, 2**31), rtol=6e-7, atol=1e-9)


@pytest.mark.parametrize("sigmas", [3.67, 4, 5, 6, 6.5, 7, 8, 9])
def test_the_tails_are_right_past_eight_sigma(sigmas):
    from_end, further = divmod(int(special.ndtr(-sigmas) * 2**64), 2**32)
    word = np.int32(2**31 - 1 - from_end)
    assert normal_tail(word, further) == pytest.approx(normal_twin(word, further), abs=2e-7)
    assert normal_tail(~word, further) == -normal_tail(word, further)
    if sigmas <= 8:
        assert normal_tail(word, further) == pytest.approx(sigmas, abs=1e-4)


def test_a_large_sample_is_normal_in_body_and_tails():
    edges = np.array([-np.inf, -5, -4.5, *np.linspace(-4, 4, 33), 4.5, 5, np.inf])
    source, counts = sampler("a"), 0
    for start in range(0, 2**25, 2**22):
        counts += np.histogram(source.draw(start, 2**22), edges)[0]
    assert stats.chisquare(counts, np.diff(special.ndtr(edges)) * 2**25).pvalue > 0.01


def test_streams_are_uncorrelated():
    draws = sampler(*(f"x{i}" for i in range(30))).draw(0, 200_000)
    other_seed = sampler("x0", seed=1).draw(0, 200_000)
    lagged = [np.roll(draws[0], lag) for lag in (1, 2, 512, 1024)]
    rows = np.vstack([draws, other_seed, lagged])
    for power in (1, 2):
        scores = np.corrcoef(rows**power)[np.triu_indices(len(rows), 1)] * np.sqrt(200_000)
        assert abs(scores).max() < 4.5
        assert stats.kstest(scores, "norm").pvalue > 0.01


def test_a_draw_depends_only_on_seed_name_and_trial():
    alone = sampler("b").draw(0, 5000)[0]
    np.testing.assert_array_equal(sampler("a", "b", "c").draw(1021, 2000)[1], alone[1021:3021])
    np.testing.assert_array_equal(sampler("b").draw(0, 2), sampler("b").draw(0, 3)[:, :2])
    assert sampler("b").draw(4097, 1) == alone[4097]
