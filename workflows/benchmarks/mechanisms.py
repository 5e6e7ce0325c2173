"""Formulas of sines, logarithms and powers, against NumPy; and against loops in numba and JAX."""

from harness import rates_in_turn, run_study, show

# isort: split
import math

import jax
import numba
import numpy as np
from stack import BLOCK, DIMENSIONS, LOWER, MIDDLE, SENSITIVITY, TOLERANCE, UPPER, stack_study

jax.config.update("jax_enable_x64", True)

BINS = 1024
LINKS, ANGLES = np.linspace(100, 50, 6), np.radians(np.linspace(20, 45, 6))


class Mechanism:
    """`function` takes NumPy or its like, and then a row of trials for each dimension."""

    def __init__(self, formula, function, **dimensions):
        self.formula, self.function, self.dimensions = formula, function, dimensions
        self.nominals, tolerances = np.transpose(list(dimensions.values()))[..., None]
        self.sigmas = tolerances / 3
        sample = self.trials(np.random.default_rng(1))
        self.lower, self.upper = np.quantile(sample, [0.001, 0.999]).tolist()
        self.bounds = 1.5 * self.lower - self.upper / 2, 1.5 * self.upper - self.lower / 2

    def study(self, trials):
        return {
            "trials": trials,
            "dimensions": {name: f"{x} ±{t}" for name, (x, t) in self.dimensions.items()},
            "outputs": {"y": {"formula": self.formula, "lower": self.lower, "upper": self.upper}},
        }

    def trials(self, rng):
        scores = rng.standard_normal((len(self.sigmas), BLOCK))
        return self.function(np, self.nominals + self.sigmas * scores)

    def in_numpy(self, blocks):
        """Each baseline gives the sums of the values and of their squares, and keeps a tally."""
        rng, sums = np.random.default_rng(0), 0
        for _ in range(blocks):
            y = self.trials(rng)
            np.histogram(y, BINS, self.bounds)
            sums += np.array(
                [y.sum(), y @ y, np.count_nonzero((y < self.lower) | (y > self.upper))]
            )
        return sums


def reach(np, x):
    angles = np.cumsum(x[6:], axis=0)
    return np.hypot((x[:6] * np.cos(angles)).sum(axis=0), (x[:6] * np.sin(angles)).sum(axis=0))


def along(function):
    angles = (" + ".join(f"t{j}" for j in range(i + 1)) for i in range(6))
    return " + ".join(f"L{i} * {function}({angle})" for i, angle in enumerate(angles))


def mixture(np, x):
    a, b, c, d = x
    return np.exp(-a / b) * np.log(c) + d**1.7 + np.arctan2(a, b) + np.tan(a)


ARM = Mechanism(
    f"hypot({along('cos')}, {along('sin')})",
    reach,
    **{f"L{i}": (length, 0.1) for i, length in enumerate(LINKS)},
    **{f"t{i}": (angle, 0.01) for i, angle in enumerate(ANGLES)},
)
CLUTCH = Mechanism(
    "degrees(acos((a + c)/(r - c)))",
    lambda np, x: np.degrees(np.arccos((x[0] + x[1]) / (x[2] - x[1]))),
    a=(27.645, 0.05),
    c=(11.43, 0.01),
    r=(50.8, 0.0125),
)
MIXTURE = Mechanism(
    "exp(-a/b)*log(c) + d^1.7 + atan2(a, b) + tan(a)",
    mixture,
    **{name: (nominal, 0.1) for nominal, name in enumerate("abcd", 1)},
)


@numba.njit(fastmath=True)
def one_stack(rng):
    gap = MIDDLE
    for i in range(DIMENSIONS):
        gap += SENSITIVITY[i] * (TOLERANCE / 3) * rng.standard_normal()
    return gap


@numba.njit(fastmath=True)
def one_arm(rng):
    x = y = angle = 0.0
    for i in range(6):
        length = LINKS[i] + 0.1 / 3 * rng.standard_normal()
        angle += ANGLES[i] + 0.01 / 3 * rng.standard_normal()
        x, y = x + length * math.cos(angle), y + length * math.sin(angle)
    return math.sqrt(x * x + y * y)


@numba.njit(fastmath=True)
def numba_loop(one, rng, trials, lower, upper, low, high):
    total, squares, outside, counts = 0.0, 0.0, 0, np.zeros(BINS, np.int64)
    for _ in range(trials):
        y = one(rng)
        total, squares, outside = total + y, squares + y * y, outside + (y < lower or y > upper)
        counts[min(max(int((y - low) * (BINS / (high - low))), 0), BINS - 1)] += 1
    return total, squares, outside, counts


def in_numba(one, limits):
    return lambda blocks: numba_loop(one, np.random.default_rng(0), blocks * BLOCK, *limits)


def in_jax(of_scores, inputs, limits):
    """Its scores are float32s, as tolpipe's are, which is much the faster."""
    lower, upper, low, high = limits

    @jax.jit
    def block(number):
        key = jax.random.fold_in(jax.random.key(0), number)
        y = of_scores(jax.random.normal(key, (inputs, BLOCK), np.float32))
        bins = ((y - low) * (BINS / (high - low))).astype(int).clip(0, BINS - 1)
        return (
            y.sum(),
            y @ y,
            ((y < lower) | (y > upper)).sum(),
            jax.numpy.bincount(bins, length=BINS),
        )

    return lambda blocks: [
        sum(each) for each in zip(*jax.device_get([*map(block, range(blocks))]), strict=True)
    ]


def compare(name, study, baseline, blocks, at_least):
    mean, std = run_study(
        study | {"trials": 1e6}, lambda r: r.outputs[["mean", "std"]].to_array().values.ravel()
    )
    first, second = np.array(baseline(100)[:2]) / (100 * BLOCK)
    off = max(abs(mean - first), abs(std - np.sqrt(second - first**2))) / std
    ours, theirs = rates_in_turn(study, study["trials"], lambda: baseline(blocks), blocks * BLOCK)
    show(name, ours / theirs, "×", at_least=at_least)
    show("  tolpipe", ours / 1e6, "M/CPU s")
    show("  difference in mean or σ, of σ", 100 * off, "%", at_most=1)


def main():
    compare("a six-link arm against NumPy", ARM.study(2e8), ARM.in_numpy, 500, 12)
    compare("the clutch against NumPy", CLUTCH.study(6e8), CLUTCH.in_numpy, 2000, 8)
    compare(
        "exp, log, a power, atan2 and tan against NumPy",
        MIXTURE.study(3e8),
        MIXTURE.in_numpy,
        1000,
        6,
    )
    limits, weights = (LOWER, UPPER, MIDDLE - 1, MIDDLE + 1), SENSITIVITY * TOLERANCE / 3
    compare("the stack against numba", stack_study(2e8), in_numba(one_stack, limits), 1000, 3)
    stack = in_jax(lambda z: MIDDLE + weights @ z, DIMENSIONS, limits)
    compare("the stack against JAX", stack_study(2e8), stack, 1000, 3)
    limits = ARM.lower, ARM.upper, *ARM.bounds
    compare("the arm against numba", ARM.study(2e8), in_numba(one_arm, limits), 1000, 3)
    arm = in_jax(lambda z: reach(jax.numpy, ARM.nominals + ARM.sigmas * z), 12, limits)
    compare("the arm against JAX", ARM.study(2e8), arm, 500, 3)
