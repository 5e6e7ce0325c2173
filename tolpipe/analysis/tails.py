"""Rare failure rates by subset simulation (Au and Beck, 2001), in the space of normal scores.

A search closes in on the failures through ever rarer sets. At each level it keeps some samples and
grows them back by Markov chains, and the rate is the product of the shares kept. There are two:

- One *follows* the output toward a limit. It finds a failure in any direction, but of two ways to
  fail it loses the one that shows only far out.
- One *magnifies* all scores until failures are common, and shrinks them back. It needs no slope and
  loses no such way, but sees only the failures that stay failures when magnified.

Each can only miss failures, so they check each other.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from tolpipe.analysis.capability import replicated
from tolpipe.analysis.interruption import checkpoint
from tolpipe.sampling.laws import REACH
from tolpipe.study.arrays import Array, Flags

Output = Callable[[Array], Array]
"""From scores (input, sample) to values."""

PRECISION = 0.2  # an estimate has converged if its interval is within this share of it
FINDINGS = 5  # the length of what `search` returns
# In 20 repeats, two limits take at most 40 × (7,500 + 13 × 13,500) evaluations, and magnifying
# 20 × (5,000 + 9 × 14,000): under 1e7 in all.
_FOLLOWING_CHAINS, _MAGNIFYING_CHAINS, _LENGTH, _STEPS, _LEVELS = 750, 500, 10, 2, 13
_MAGNIFICATIONS = np.linspace(0.1, 1, 10) ** -0.5  # in such steps a rate falls by equal factors
_ACCEPTANCE = 0.4  # near which chains move fastest
_DISAGREEMENT = 1.4  # times the 95% margin of a difference, which chance exceeds once in 200


def search(output: Output, lower: float, upper: float, inputs: int, rng: Generator) -> Array:
    """One repeat. An absent limit is infinite. Each limit is followed apart, so that the likelier
    does not crowd out the other."""

    def excess(sign: int, limit: float, scores: Array) -> Array:
        return np.where(np.isfinite(values := output(scores)), sign * (values - limit), np.inf)

    def fails(magnification: float, scores: Array) -> Array:
        values = output(np.clip(magnification * scores, -REACH, REACH))
        return np.where(np.isfinite(values) & (lower <= values) & (values <= upper), 0.0, 1.0)

    beyond, no_value, unexplored = np.transpose(
        [
            _follow(partial(excess, sign, limit), inputs, rng) if np.isfinite(limit) else (0, 0, 0)
            for sign, limit in ((-1, lower), (1, upper))
        ]
    )
    magnified = _magnify(fails, inputs, rng)
    return np.array([beyond.sum(), *no_value, unexplored.sum(), magnified])


def failure_rate(repeats: Array) -> Array:
    """From searches along the first axis: the estimate, and the ends of its 95% interval. The
    estimate is NaN if no failure was reached."""
    beyond, from_below, from_above, unexplored, magnified = np.moveaxis(repeats, -1, 0)
    # The way to either limit may lead to the same trials with no value.
    no_value = np.where(from_below.mean(axis=0) > from_above.mean(axis=0), from_below, from_above)
    (one, margin), (other, other_margin) = replicated(beyond + no_value), replicated(magnified)
    close = abs(one - other) <= _DISAGREEMENT * np.hypot(margin, other_margin)
    agree = close & (one > 0) & (other > 0)
    is_first = np.where(agree, margin <= other_margin, one >= other)
    rate, own_margin = np.where(is_first, (one, margin), (other, other_margin))
    # Where they disagree, they may have found different failures.
    both = one + margin + other + other_margin + is_first * unexplored.mean(axis=0)
    high = np.where(agree, np.max([rate + own_margin, one, other], axis=0), both)
    low = rate - own_margin
    return np.array([np.where(rate > 0, rate, np.nan), low, high]).clip(0, 1)


def has_converged(rate: Array, low: Array, high: Array) -> Flags:
    return np.asarray(np.maximum(high - rate, rate - low) <= PRECISION * rate)


def _follow(excess: Output, inputs: int, rng: Generator) -> tuple[float, float, float]:
    """The rates at which the excess is above 0, and infinite. Then, if no sample failed, the share
    of all assemblies that might."""
    chains = _FOLLOWING_CHAINS
    scores = rng.standard_normal((inputs, chains * _LENGTH))
    values, share, stride = excess(scores), 1.0, 0.6
    for level in range(_LEVELS + 1):
        threshold = np.partition(values, -chains - 1)[-chains - 1]
        worse = np.flatnonzero(values > threshold)
        if threshold >= 0 or level == _LEVELS or not len(worse):
            break
        share *= len(worse) / len(values)  # less than a tenth, if some tie
        seeds = np.resize(rng.permutation(worse), chains)
        scores, values, stride = _grow(
            excess, scores[:, seeds], values[seeds], threshold, stride, rng
        )
    if not (values > 0).any():
        return 0, 0, share / chains
    no_value = values == np.inf
    return share * ((values > 0) & ~no_value).mean(), share * no_value.mean(), 0


def _magnify(fails: Callable[[float, Array], Array], inputs: int, rng: Generator) -> float:
    """The rate of the assemblies that fail at every magnification, of which the last is 1."""
    chains, share, stride = _MAGNIFYING_CHAINS, 1.0, 0.6
    scores = rng.standard_normal((inputs, chains * _LENGTH))
    for magnification in _MAGNIFICATIONS:
        failing = np.flatnonzero(fails(magnification, scores))
        share *= len(failing) / scores.shape[1]
        if magnification == 1 or not share:
            break
        seeds = scores[:, np.resize(rng.permutation(failing), chains)]
        scores, _, stride = _grow(
            partial(fails, magnification), seeds, np.ones(chains), 0, stride, rng
        )
    return share


def _grow(
    excess: Output, scores: Array, values: Array, threshold: float, stride: float, rng: Generator
) -> tuple[Array, Array, float]:
    """Chains that stay above a threshold. A step mixes in fresh scores, which leaves them normal
    however many inputs there are."""
    states = [(scores, values)]
    for step in range(1, (_LENGTH - 1) * _STEPS + 1):
        checkpoint()
        proposed = np.sqrt(1 - stride**2) * scores + stride * rng.standard_normal(scores.shape)
        accepted = (reached := excess(proposed)) > threshold
        scores, values = np.where(accepted, proposed, scores), np.where(accepted, reached, values)
        stride = min(stride * float(np.exp((accepted.mean() - _ACCEPTANCE) / np.sqrt(step))), 1)
        if step % _STEPS == 0:
            states.append((scores, values))
    return np.hstack([each for each, _ in states]), np.hstack([each for _, each in states]), stride
