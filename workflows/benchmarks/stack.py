"""A 20-dimension normal stack through the whole pipeline, against blocked NumPy."""

from harness import cpu_seconds, rates_in_turn, show, study_megabytes

from tolpipe.pipeline.simulate.counting import counter

# isort: split
from functools import partial
from timeit import timeit

import numpy as np

import tolpipe
from tolpipe.analysis.draws import draws_at
from tolpipe.loading.build_model import build_model
from tolpipe.models.interface import Block
from tolpipe.pipeline.simulate.counting import Checks
from tolpipe.pipeline.simulate.histogram import choose_bins
from tolpipe.pipeline.simulate.simulation import block_length
from tolpipe.pipeline.simulate.tally import Tally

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


def profile():
    """The steps of the hot loop, each timed alone. Uniform draws are little but the random bits."""

    def sampling(dimension):
        study = tolpipe.load_study(stack_study(1, dimension))
        ((_, frame, sampler),) = draws_at(study, study.sweep.points([0]))
        return study, frame, lambda: sampler.draw(0, block_length(study))

    study, frame, draw = sampling(f"{NOMINAL} ±{TOLERANCE}")
    block, evaluate, tally = Block(draw()), build_model(study).bind(frame), Tally.empty(1, 1, 1)
    values = evaluate(block)
    tally.bins[:] = choose_bins(values)
    add = counter(
        tally,
        0,
        1,
        Checks(np.array([0, 1]), np.array([[[LOWER, UPPER]]]), 1),
        np.empty((2, block.trials)),
    )
    steps = {
        "a trial's draws": draw,
        "  if they were uniform": sampling({"size": "0 ±1", "distribution": "uniform"})[2],
        "its formula": lambda: evaluate(block),
        "its tally": lambda: add(values, 0),
    }
    for name, step in steps.items():
        seconds = cpu_seconds(partial(timeit, step, number=2000))
        show(name, 1e9 * seconds / (2000 * block.trials), "ns")


def main():
    ours, theirs = rates_in_turn(stack_study(4e8), 4e8, lambda: numpy_stack(1000), 1000 * BLOCK)
    show("blocked NumPy", theirs / 1e6, "M/CPU s")
    show("tolpipe", ours / 1e6, "M/CPU s")
    show("tolpipe against NumPy", ours / theirs, "×", at_least=10)
    profile()
    small, large = (study_megabytes(stack_study(trials)) for trials in (1e7, 1e9))
    show("peak memory at 1e7 trials", small, "MB", at_most=600)
    show("peak memory at 1e9 trials", large, "MB", at_most=600)
    show("peak memory, 1e9 against 1e7", large / small, "×", at_most=1.05)
