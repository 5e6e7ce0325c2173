"""Rare failure rates by subset simulation (Au and Beck, 2001), in the space of normal scores.

Each level keeps the worst tenth of its samples and grows them back by Markov chains that may not
improve. The rate is the product of the shares kept. It assumes no shape of the limit.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from tolpipe.analysis.capability import replicated
from tolpipe.analysis.interruption import checkpoint
from tolpipe.study.arrays import Array, Flags

Excess = Callable[[Array], Array]
"""From scores (input, sample) to how far each sample is beyond a limit. Above 0 it fails."""

PRECISION = 0.2  # an estimate has converged if its interval is within this share of it
# Two limits in 20 repeats take at most 40 × (10,000 + 13 × 18,000) evaluations: under 1e7.
_CHAINS, _LENGTH, _STEPS, _LEVELS = 1000, 10, 2, 13
_ACCEPTANCE = 0.4  # near which chains move fastest


def descents(sides: Sequence[Excess], inputs: int, rng: Generator) -> Array:
    """One repeat, as in `_descend`. Each limit is searched apart, so that the likelier does not
    crowd out the other."""
    return np.asarray(np.sum([_descend(side, inputs, rng) for side in sides], axis=0))


def failure_rate(repeats: Array) -> Array:
    """From `descents` along the first axis: the estimate, and the ends of its 95% interval. The
    estimate is NaN if no failure was reached."""
    rate, margin = replicated(repeats[..., 0])
    high = np.minimum(rate + margin + repeats[..., 1].mean(axis=0), 1)
    return np.array([np.where(rate > 0, rate, np.nan), np.maximum(rate - margin, 0), high])


def has_converged(rate: Array, low: Array, high: Array) -> Flags:
    return np.asarray(np.maximum(high - rate, rate - low) <= PRECISION * rate)


def _descend(excess: Excess, inputs: int, rng: Generator) -> tuple[float, float]:
    """The rate; or else 0, and the share of all assemblies within which any failure must lie."""
    scores = rng.standard_normal((inputs, _CHAINS * _LENGTH))
    values, share, stride = excess(scores), 1.0, 0.6
    for level in range(_LEVELS + 1):
        threshold = np.partition(values, -_CHAINS - 1)[-_CHAINS - 1]
        worse = np.flatnonzero(values > threshold)
        if threshold >= 0 or level == _LEVELS or not len(worse):
            break
        share *= len(worse) / len(values)  # less than a tenth, if some tie
        seeds = np.resize(rng.permutation(worse), _CHAINS)
        stays = partial(np.less, threshold)
        scores, values, stride = _grow(excess, scores[:, seeds], values[seeds], stays, stride, rng)
    failing = float((values > 0).mean())
    return (share * failing, 0) if failing else (0, share / _LENGTH)


def _grow(
    excess: Excess,
    scores: Array,
    values: Array,
    stays: Callable[[Array], Array],
    stride: float,
    rng: Generator,
) -> tuple[Array, Array, float]:
    """A step mixes in fresh scores, which leaves them normal however many inputs there are."""
    states = [(scores, values)]
    for step in range(1, (_LENGTH - 1) * _STEPS + 1):
        checkpoint()
        proposed = np.sqrt(1 - stride**2) * scores + stride * rng.standard_normal(scores.shape)
        accepted = stays(reached := excess(proposed))
        scores, values = np.where(accepted, proposed, scores), np.where(accepted, reached, values)
        stride = min(stride * float(np.exp((accepted.mean() - _ACCEPTANCE) / np.sqrt(step))), 1)
        if step % _STEPS == 0:
            states.append((scores, values))
    return np.hstack([each for each, _ in states]), np.hstack([each for _, each in states]), stride
