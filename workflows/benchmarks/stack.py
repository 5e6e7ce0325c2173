"""A 20-dimension normal stack through the whole pipeline, against blocked NumPy."""

from harness import rates_in_turn, show, study_megabytes

# isort: split
import numpy as np

DIMENSIONS, BLOCK = 20, 16384
SENSITIVITY = np.linspace(0.5, 1.5, DIMENSIONS) * (-1) ** np.arange(DIMENSIONS)
NOMINAL, TOLERANCE = 10.0, 0.1
MIDDLE = float(NOMINAL * SENSITIVITY.sum())
LOWER, UPPER = MIDDLE - 0.5, MIDDLE + 0.5


def stack_study(trials, dimension=f"{NOMINAL} ±{TOLERANCE}"):
    formula = " + ".join(f"{a} * x{i}" for i, a in enumerate(SENSITIVITY))
    return {
        "trials": trials,
        "dimensions": {f"x{i}": dimension for i in range(DIMENSIONS)},
        "outputs": {"gap": {"formula": formula, "lower": LOWER, "upper": UPPER}},
    }


def numpy_tally(gap, bounds=(MIDDLE - 1, MIDDLE + 1)):
    outside = np.count_nonzero((gap < LOWER) | (gap > UPPER))
    return gap.sum(), gap @ gap, outside, np.histogram(gap, 1024, bounds)[0]


def numpy_stack(blocks, tolerance=TOLERANCE):
    generator, weights = np.random.default_rng(0), SENSITIVITY * tolerance / 3
    for _ in range(blocks):
        numpy_tally(MIDDLE + generator.standard_normal((BLOCK, DIMENSIONS)) @ weights)


def main():
    ours, theirs = rates_in_turn(stack_study(4e8), 4e8, lambda: numpy_stack(1000), 1000 * BLOCK)
    show("blocked NumPy", theirs / 1e6, "M/CPU s")
    show("tolpipe", ours / 1e6, "M/CPU s")
    show("tolpipe against NumPy", ours / theirs, "×", at_least=10)
    small, large = (study_megabytes(stack_study(trials)) for trials in (1e7, 1e9))
    show("peak memory at 1e7 trials", small, "MB", at_most=600)
    show("peak memory at 1e9 trials", large, "MB", at_most=600)
    show("peak memory, 1e9 against 1e7", large / small, "×", at_most=1.05)
