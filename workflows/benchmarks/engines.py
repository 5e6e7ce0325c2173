"""A nonlinear model, a sweep of tolerances, and OpenTURNS."""

from harness import cpu_seconds, rates_in_turn, show

# isort: split

import numpy as np
import openturns
from scipy import stats
from stack import (
    BLOCK,
    DIMENSIONS,
    LOWER,
    MIDDLE,
    NOMINAL,
    SENSITIVITY,
    TOLERANCE,
    UPPER,
    numpy_stack,
    numpy_tally,
    stack_study,
)

LOW, WIDTH = NOMINAL - TOLERANCE, 2 * TOLERANCE
PROCESSES = {
    "normal": stats.norm(NOMINAL, TOLERANCE / 3),
    "uniform": stats.uniform(LOW, WIDTH),
    "triangular": stats.triang(0.5, LOW, WIDTH),
    "parabolic": stats.beta(2, 2, LOW, WIDTH),
}


def against_openturns():
    names = [f"x{i}" for i in range(DIMENSIONS)]
    model = openturns.SymbolicFunction(names, [stack_study(1)["outputs"]["gap"]["formula"]])
    whole = openturns.Normal([NOMINAL] * DIMENSIONS, [TOLERANCE / 3] * DIMENSIONS)
    parts = openturns.JointDistribution([openturns.Normal(NOMINAL, TOLERANCE / 3)] * DIMENSIONS)
    openturns.TBB.Disable()

    def ratio(inputs):
        def blocks():
            for _ in range(500):
                numpy_tally(np.asarray(model(inputs.getSample(BLOCK)))[:, 0])

        ours, theirs = rates_in_turn(stack_study(4e8), 4e8, blocks, 500 * BLOCK)
        return ours / theirs

    show("the normal stack against OpenTURNS", ratio(whole), "×")
    show("the same, with a distribution for each dimension", ratio(parts), "×")


def nonlinear():
    kinds = [*PROCESSES] * (DIMENSIONS // 4)
    terms = (f"hypot(x{i}, x{i + 1}) * x{i + 2} / x{i + 3}" for i in range(0, DIMENSIONS, 4))
    size = f"{NOMINAL} ±{TOLERANCE}"
    study = {
        "trials": 1e8,
        "dimensions": {f"x{i}": {"size": size, "distribution": k} for i, k in enumerate(kinds)},
        "outputs": {"y": {"formula": " + ".join(terms), "lower": LOWER, "upper": UPPER}},
    }
    rng = np.random.default_rng(0)

    def blocks():
        for _ in range(400):
            a, b, c, d = (each.rvs((5, BLOCK), random_state=rng) for each in PROCESSES.values())
            numpy_tally((np.sqrt(a * a + b * b) * c / d).sum(axis=0), (69, 73))

    ours, theirs = rates_in_turn(study, 1e8, blocks, 400 * BLOCK)
    show("20 mixed dimensions, nonlinear, against NumPy and SciPy", ours / theirs, "×", at_least=6)


def sweep():
    tolerances = np.linspace(0.05, 0.15, 1000)
    study = stack_study(2e6, f"{NOMINAL} ±t") | {"sweep": {"t": tolerances}}

    def reusing():
        draws = np.random.default_rng(0).standard_normal((BLOCK, DIMENSIONS))
        for tolerance in tolerances:
            numpy_tally(MIDDLE + draws @ (SENSITIVITY * tolerance / 3))

    ours, looping = rates_in_turn(
        study, 2e9, lambda: [numpy_stack(1, t) for t in tolerances], 1000 * BLOCK
    )
    show("1,000 tolerances against a NumPy loop", ours / looping, "×", at_least=60)
    show("against NumPy reusing its draws", ours * cpu_seconds(reusing) / (1000 * BLOCK), "×")


def main():
    against_openturns()
    nonlinear()
    sweep()
